"""The role of each column of an outage file."""

import re
from collections.abc import Sequence

from opfcore.errors import InputError
from opfcore.formats.tables.names import fold, squash, suggestion
from opfcore.inputs.elements import ELEMENT_COLUMNS
from opfcore.inputs.generators.quantities import OTHER_UNITS
from opfcore.inputs.list_rows import RENAME, is_remark

AMOUNTS = ("rating_mva", "p_max_mw", "reduction_mw", "installed_mw")
COLUMNS = ("start", "end", *dict.fromkeys(ELEMENT_COLUMNS.values()), *AMOUNTS, "planned", "type")
IN_WORDS = (
    "An outage file has the columns start and end, which are moments and not the ends of "
    "intervals, and branch or generator. It may have planned, rating_mva for what a branch may "
    "still carry, and p_max_mw for what a unit may still give or reduction_mw for what it loses. "
    "from_bus, to_bus and circuit may name the branch, and bus and unit_id the generator."
)

_OWN = ELEMENT_COLUMNS | {squash(name): name for name in COLUMNS}
_EVENT = "(?:outage|derate|derating|curtailment|unavailability|event)"
_TIME = re.compile(rf"{_EVENT}?(start|end)(?:date)?(?:time|ts)?(?:utc)?")
_TYPE = re.compile(rf"{_EVENT}?type|typeof{_EVENT}")
# Unless there is a column generator, the first of these names the unit.
_UNIT_NAMES = ("duid", "resourceid", "generatorid", "generatorname", "unitname", "resourcename")
_REMARK = re.compile(
    r".* name|county|region|.* entity|nature of work|(?:outage )?mrid|.*qualifying.*"
)

# The name of an amount is one of those below, among words that do not tell which.
_MVA = "mva(?!r(?!at))"
_MEASURE = re.compile(rf"{_MVA}|mw|capacity|power|qty|pmax|maxavail")
_FILLER = re.compile(
    rf"{_MVA}|mw|capacity|power|qty|amount|effective|net|(?:after|during|dueto|from){_EVENT}+"
)
_KINDS = {
    word: kind
    for kind, known in {
        "p_max_mw": "available avail availability maxavail maxavailable maximumavailable remaining "
        "left limit derateto deratedto reducedto limitedto newmax newpmax deratedpmax deratedmax "
        "availablepmax pmaxavailable",
        "reduction_mw": "reduction unavailable unavail unavailability lost loss curtailment "
        "curtailed out outage onoutage offline derateby deratedby reducedby",
        "installed_mw": "installed nominal nameplate rated normal technical registered "
        "resourcepmax seasonalmax seasonalmaxhsl",
        "rating_mva": "rating newrating deratedrating reducedrating",
        "maximum": "pmax max maximum availablemaximum",
        "either": "derate derated derating reduced",
    }.items()
    for word in known.split()
} | {"": "size"}


def is_header(headings: Sequence[str]) -> bool:
    """Say whether two columns are known, so that an error can say which other is misspelt."""
    return len({_role(heading) for heading in headings} & {*COLUMNS}) > 1


def find_columns(file: str, headings: Sequence[str]) -> dict[str, int]:
    """Return the position of each column that is read."""
    roles, squashed = [_role(heading) for heading in headings], list(map(squash, headings))
    if "generator" not in roles and not {"bus", "unit_id"} <= {*roles}:
        for word in [word for word in _UNIT_NAMES if word in squashed][:1]:
            roles[squashed.index(word)] = "generator"
    # Beside what is left or lost, a maximum is the unit's size.
    told = "p_max_mw" in roles or "reduction_mw" in roles
    beside = (
        {"maximum": "installed_mw", "size": "installed_mw"} if told else {"maximum": "p_max_mw"}
    )
    columns: dict[str, int] = {}
    for at, (heading, role) in enumerate(zip(headings, roles, strict=True)):
        role = beside.get(role, role)
        if role in COLUMNS:
            if columns.setdefault(role, at) != at and role != "installed_mw":
                raise InputError(
                    f"{file}: the columns {headings[columns[role]]} and {heading} are both {role}. "
                    "Make them one column."
                )
        elif role or (heading and not _only_describes(heading)):
            raise InputError(f"{file}: the column {heading[:80]} {_advice(heading, role)}")
    if "start" not in columns:
        raise InputError(f"{file} has no column start. {IN_WORDS}")
    return columns


def _role(heading: str) -> str:
    word = squash(heading[:200])
    if OTHER_UNITS.search(heading):
        return ""
    if time := _TIME.fullmatch(word):
        return time[1]
    if _TYPE.fullmatch(word):
        return "type"
    if word in _OWN:
        return _OWN[word]
    kind = _KINDS.get(_FILLER.sub("", word), "") if _MEASURE.search(word) else ""
    if re.search(_MVA, word):
        return "rating_mva" if kind in ("rating_mva", "p_max_mw") else ""
    return "" if kind == "rating_mva" else kind


def _only_describes(heading: str) -> bool:
    return (
        is_remark(heading)
        or squash(heading) in _UNIT_NAMES
        or bool(_REMARK.fullmatch(fold(heading)))
    )


def _advice(heading: str, role: str) -> str:
    if role:
        return (
            "could be what is left of the unit or what it loses. Rename it p_max_mw for what is "
            "left, reduction_mw for what is lost, or installed_mw for its usual size."
        )
    if OTHER_UNITS.search(heading):
        return f"is not in MW or MVA. Convert its values, and rename it. {IN_WORDS}"
    # What is lost is spelt much like what is left, and the end of an interval like a start.
    misleading = re.search("derat|reduc|los|interval|hour|period", squash(heading))
    return f"is not known.{'' if misleading else suggestion(heading, COLUMNS)} {RENAME} {IN_WORDS}"
