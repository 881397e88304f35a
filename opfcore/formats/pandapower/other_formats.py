"""What a JSON document or a dict is, when it is not a pandapower network, and what to do."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from opfcore.errors import InputError

WHAT_IS_READ = (
    "Give a MATPOWER .m or .mat file, a PSS/E .raw or .rawx file, or a file that "
    "pandapower.to_json wrote."
)
SHOWN_KEYS = 6
_FROM_POWERMODELS = (
    "In Julia, write it as a MATPOWER file and give that: "
    '`export_matpower("case.m", PowerModels.parse_file("case.json"))`.'
)


class Format(NamedTuple):
    """A kind of document, known by keys that it has at its top level."""

    keys: str
    what: str
    fix: str


# The first that fits is taken, so a format comes before any whose keys it shares.
FORMATS = (
    Format(
        "nw multinetwork",
        "a PowerModels case of several networks",
        "Write one of them as a MATPOWER file with PowerModels' export_matpower, and give that.",
    ),
    Format("bus data_model", "an unbalanced PowerModelsDistribution case", WHAT_IS_READ),
    Format("bus per_unit", "a PowerModels case", _FROM_POWERMODELS),
    Format("solution termination_status", "a PowerModels result", WHAT_IS_READ),
    Format(
        "bus baseMVA",
        "a MATPOWER or PYPOWER case",
        "Write it as a .m or .mat file with savecase, and give that.",
    ),
    Format("thermal_generators", "a PGLib unit commitment case, with no grid", WHAT_IS_READ),
    Format("network time_series_input", "a GO Competition case", WHAT_IS_READ),
    Format("elements system", "an Egret model", WHAT_IS_READ),
    Format("type is_batch data", "a power-grid-model data set", WHAT_IS_READ),
    Format("type features", "a GeoJSON map", WHAT_IS_READ),
)


def known_format(document: Any) -> InputError | None:
    """Return the error for another program's document, if its keys tell which."""
    for keys, what, fix in FORMATS if isinstance(document, Mapping) else ():
        if all(key in document for key in keys.split()):
            return InputError(f"this is {what}, not a pandapower network. {fix}")
    return None


def other_json(document: Any) -> InputError:
    """Return the error for sound JSON that pandapower.to_json did not make of a network."""
    return known_format(document) or InputError(
        f"this is JSON, but not a pandapower network: it holds {_described(document)}. "
        f"{WHAT_IS_READ}"
    )


def _described(document: Any) -> str:
    match document:
        case {"_class": str(kind)}:
            return f"a {kind!r:.40} with no bus table"
        case dict() if document:
            keys = [f"{key!r:.40}" for key in list(document)[:SHOWN_KEYS]]
            more = " and more" * (len(document) > SHOWN_KEYS)
            return f"the key{'s' * (len(keys) > 1)} {', '.join(keys)}{more}"
        case dict():
            return "nothing"
        case list():
            return "a list"
    return "a single value"
