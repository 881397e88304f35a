"""The tables of a RAWX file, as records."""

import json
import logging
from typing import Any

from opfcore.errors import InputError
from opfcore.formats.psse.layouts import (
    CASE,
    PARTLY_LISTED,
    RATING_UNITS,
    SUBSTATION_PARTS,
    VERSIONS,
    Section,
    sections,
)
from opfcore.formats.psse.records import Case, Records, check_record_count

logger = logging.getLogger(__name__)

# Settings of PSS/E's own solvers, and the parts of records that are warned of as a whole.
_NOT_NEEDED = {"general", "gauss", "newton", "adjust", "tysl", "solver", "rating"}
_NOT_NEEDED |= {"ntermdcconv", "ntermdcbus", "ntermdclink"}
_AGAIN = "Save the case as RAWX again."


def read_rawx(text: str, name: str) -> Case:
    """Return the records of every section. One that the file lacks has none."""
    try:
        # Numbers stay text, to be checked like those of a RAW file.
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). {_AGAIN}"
        ) from None
    except RecursionError:
        raise InputError(f"the JSON is nested too deeply. {_AGAIN}") from None
    network = _lowered(_lowered(document).get("network"))
    if "caseid" not in network:
        raise InputError(f"not a RAWX case, since it has no network with a caseid. {_AGAIN}")
    if "iatransfer" in network:  # as some programs call it
        network["iatrans"] = network.pop("iatransfer")
    known = {
        "caseid": CASE,
        "swdratnam": RATING_UNITS,
        **sections(VERSIONS[-1]),
        **SUBSTATION_PARTS,
    }
    # Fields go by name here, so those that the newest version dropped can be read too.
    earlier = {table: Records(section).known for table, section in sections(35).items()}
    for table, section in known.items():
        if isinstance(rows := _lowered(network.get(table)).get("data"), list) and table != "caseid":
            check_record_count(section, len(rows), table)
    unknown = [
        table
        for table, content in network.items()
        if table not in known and table not in _NOT_NEEDED and _lowered(content).get("data")
    ]
    case = {}
    for table, section in known.items():
        case[table], fields = _table(table, section, network.get(table))
        if len(case[table]) and table not in PARTLY_LISTED:
            listed = case[table].known + earlier.get(table, [])
            unknown += [f"{table}.{field}" for field in fields if field not in listed]
    if len(case["caseid"]) != 1:
        raise InputError(f"caseid does not have one row of data. {_AGAIN}")
    if unknown:
        shown = ", ".join(part[:40] for part in unknown[:20])
        logger.warning(
            "%s: not known from version %d, and so not read: %s.", name, VERSIONS[-1], shown
        )
    return case


def _lowered(value: Any) -> dict[str, Any]:
    return {key.lower(): part for key, part in value.items()} if isinstance(value, dict) else {}


def _table(table: str, section: Section, content: Any) -> tuple[Records, list[str]]:
    if not content:
        return Records(section), []
    fields, rows = _lowered(content).get("fields"), _lowered(content).get("data")
    if not (_holds(fields, str) and isinstance(rows, list)):
        raise InputError(f"{table} does not have a list of fields and a list of data. {_AGAIN}")
    names = [field.strip().lower() for field in fields or ()]
    if len(set(names)) < len(names):
        raise InputError(f"{table} lists a field twice. Remove one.")
    records = Records(section, names, f"{table} row")
    for position, row in enumerate([rows] if rows and _holds(rows, str | None) else rows, start=1):
        if not _holds(row, str | None) or (len(row) > len(names) and table not in PARTLY_LISTED):
            raise InputError(
                f"{table} row {position} is not a list of up to {len(names)} numbers and texts, "
                "one for each field. Correct it."
            )
        records.add([(cell or "").strip() for cell in row], position)
    return records, names


def _holds(value: Any, kind: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, kind) for item in value)
