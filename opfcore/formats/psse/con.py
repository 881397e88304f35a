"""The statements of a PSS/E contingency description file, a `.con` file."""

import difflib
import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

from opfcore.errors import InputError

logger = logging.getLogger(__name__)


class OpenBranch(NamedTuple):
    """Opens a branch between two buses, or a transformer between three."""

    line: int
    buses: tuple[int, ...]
    circuit: str
    first_winding_only: bool


class RemoveUnit(NamedTuple):
    """Takes out one unit."""

    line: int
    bus: int
    unit_id: str


class DisconnectBus(NamedTuple):
    """Opens every branch at a bus."""

    line: int
    bus: int


Action = OpenBranch | RemoveUnit | DisconnectBus


class Block(NamedTuple):
    """The actions from `CONTINGENCY` to `END`."""

    line: int
    label: str
    actions: list[Action]


class Singles(NamedTuple):
    """One outage for each element of a kind, in the whole grid or in a part of it."""

    line: int
    kind: str  # branch, unit or tie
    level: str | None  # area or zone
    number: int


# The patterns take a statement in capitals, with single blanks between its words.
_OUT = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BUS = r"(?:BUS )?-?(\d{1,15})"  # a minus sign only marks a metered end
_ID = r"""('[^']*'|"[^"]*"|[^ '"]+)"""
_BRANCH = re.compile(
    rf"{_OUT} (?:(?:BRANCH|LINE|TRANSFORMER) FROM|(THREEWINDING) AT) {_BUS} TO {_BUS}"
    rf"(?: TO {_BUS})?(?: (?:CKT|CCT|CIRC?|CIRCUIT|ID) {_ID})?"
)
_UNIT = re.compile(rf"{_OUT} (?:UNIT|MACHINE) {_ID} (?:FROM|AT) {_BUS}")
_WHOLE_BUS = re.compile(rf"{_OUT} BUS (\d{{1,15}})")
_SINGLES = re.compile(
    r"SINGLE (BRANCH|LINE|UNIT|MACHINE|TIE) (?:IN|FROM) (?:SYSTEM|(AREA|ZONE) (\d{1,15}))"
)
_KINDS = {"LINE": "branch", "MACHINE": "unit"}
# Lists are typed by hand, and other tools skip these words. Verbs are not among them: CONNECT is
# close to DISCONNECT.
_NOUNS = ("BRANCH", "LINE", "TRANSFORMER", "THREEWINDING", "CIRCUIT", "UNIT", "MACHINE", "FROM")

_WORD = re.compile(r"""'[^']*'|"[^"]*"|/.*|[^\s,/'"]+|['"]""")
_COMMENT = re.compile(r"[/!#]|COM\b", re.IGNORECASE)
# A label is free text, which may hold a slash or an apostrophe.
_HEADING = re.compile(
    r"""CONTINGENCY\b[\s,]*+(?:(['"])(.*?)\1\s*+(?:/.*)?|(?!['"])(.*?)(?:(?<=\s)/.*)?)""",
    re.IGNORECASE,
)
_MAX_LINE = 10_000

_STUDY_APART = "Without the line it is another outage, so study this contingency elsewhere"
_WRITE_OUT = "Write each outage between CONTINGENCY and END"
# The first pattern that is found in a statement says why it is refused.
_REFUSALS = {
    r"^CONTINGENCY\b": "the label's quotation mark is not closed, or text follows it. Correct it.",
    r"\bDISPATCH\b": "a dispatch of its own after an outage is not modelled. Remove the "
    "DISPATCH clause and its block if all the other units may make up the loss, and else study "
    "this contingency elsewhere.",
    r"^SINGLE .*SYSTEM .": "a subsystem needs a .sub file, which is not read. Write IN SYSTEM "
    "with no name for the whole grid, or IN AREA or IN ZONE with a number.",
    r"^(SINGLE|DOUBLE|BUSDOUBLE|PARALLEL|SKIP)\b": f"this is not read. {_WRITE_OUT}, or use "
    "SINGLE BRANCH, UNIT or TIE with IN SYSTEM, IN AREA 1 or IN ZONE 1.",
    r"""^(BUS|BRANCH)NAMES|\bBUS ['"]""": "names in place of bus numbers are not read. Write the "
    "file with bus numbers.",
    r"^(CLOSE|ADD|RECONNECT)\b": "putting an element into service is not modelled. "
    f"{_STUDY_APART}.",
    r"^(SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE|MOVE|BLOCK)\b"
    rf"|^{_OUT} (LOAD|SHUNT|SWSHUNT)\b": "only the loss of branches and units is modelled, and no "
    f"change of a load, an output, a shunt or a DC line. {_STUDY_APART}.",
    "": "this is not understood. Write OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1, REMOVE UNIT 1 FROM "
    "BUS 3 or DISCONNECT BUS 4, and begin a comment with COM or a slash.",
}


def read_con(text: str, name: str) -> list[Block | Singles]:
    """Return the file's outages in its order. Messages begin with `name`."""
    found: list[Block | Singles] = []
    block: Block | None = None
    ended = False
    for line, written, statement in _statements(text, name):
        place = f"{name}, line {line}"
        if statement == "END":
            ended, block = block is None, None
            continue
        if ended:
            # Lists are often joined end to end, and to drop the rest would hide outages.
            logger.warning("%s: this follows the END that closes the file, and is read too.", place)
            ended = False
        heading, singles = _HEADING.fullmatch(written), _SINGLES.fullmatch(statement)
        if block and (heading or singles):
            raise InputError(
                f"{place}: the contingency of line {block.line} has no END. Add one above."
            )
        if heading:
            block = Block(line, (heading[2] or heading[3] or "").strip(), [])
            found.append(block)
        elif singles:
            kind, level = _KINDS.get(singles[1], singles[1].lower()), singles[2]
            found.append(Singles(line, kind, level and level.lower(), int(singles[3] or 0)))
        elif action := _action(line, statement) or _action(line, _respelt(statement)):
            if not block:
                raise InputError(f"{place}: the action is in no contingency. {_WRITE_OUT}.")
            block.actions.append(action)
        elif statement != "BUSNUMBERS":
            why = next(why for sign, why in _REFUSALS.items() if re.search(sign, statement))
            raise InputError(f"{place}, {written[:80]!r}: {why}")
    if block:
        logger.warning(
            "%s, line %d: the last contingency has no END. Check that the file is not cut short.",
            name,
            block.line,
        )
    return found


def _statements(text: str, name: str) -> Iterator[tuple[int, str, str]]:
    """Yield each line that is no comment: its number, its text, and its words in capitals."""
    for line, padded in enumerate(text.split("\n"), start=1):
        written = padded.replace("\ufeff", "").strip()
        if not written or _COMMENT.match(written):
            continue
        if len(written) > _MAX_LINE:
            raise InputError(f"{name}, line {line}: this is too long for a statement. Correct it.")
        words = [word for word in _WORD.findall(written.upper()) if word[0] != "/"]
        yield line, written, " ".join(words)


def _action(line: int, statement: str) -> Action | None:
    if match := _BRANCH.fullmatch(statement):
        winding, start, end, third, circuit = match.groups()
        buses = (int(start), int(end), *([int(third)] if int(third or 0) else []))
        if winding and len(buses) < 3:
            return None
        return OpenBranch(line, buses, _identifier(circuit), bool(winding))
    if match := _UNIT.fullmatch(statement):
        return RemoveUnit(line, int(match[2]), _identifier(match[1]))
    if match := _WHOLE_BUS.fullmatch(statement):
        return DisconnectBus(line, int(match[1]))
    return None


def _respelt(statement: str) -> str:
    """Return the statement with slips such as CIRCUT corrected."""

    def noun(word: str) -> str:
        alike = [own for own in _NOUNS if own[0] == word[:1] and abs(len(own) - len(word)) < 2]
        return next(iter(difflib.get_close_matches(word, alike, 1, cutoff=0.75)), word)

    return " ".join(map(noun, statement.split(" ")))


def _identifier(word: str | None) -> str:
    return (word or "").strip("'\" ") or "1"
