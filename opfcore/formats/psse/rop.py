"""The sections of a .rop file, which holds the data of PSS/E's own OPF, as records."""

import logging

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.psse.layouts import Section
from opfcore.formats.psse.lines import Lines, count_of
from opfcore.formats.psse.records import Records, check_record_count

logger = logging.getLogger(__name__)

# In their order, after the first line. Those with no fields here are only warned of.
_SECTIONS = {
    "voltage": Section("bus voltage constraints", ""),
    "shunt": Section("adjustable bus shunts", ""),
    "load": Section("adjustable bus loads", ""),
    "load_table": Section("adjustable bus load tables", ""),
    "dispatch": Section("generator dispatch", "", "ibus machid", ("ibus machid=1 disp=1 table",)),
    "table": Section(
        "dispatch table", "", "table", ("table pmax pmin fuelcost=1 ctyp=1 status=1 ctbl",)
    ),
    "reserve": Section("generation reserves", ""),
    "capability": Section("reactive capability curves", ""),
    "reactance": Section("adjustable branch reactances", ""),
    "linear": Section("piecewise-linear cost table", "", "table", ("table label npairs",)),
    "quadratic": Section("piecewise-quadratic cost table", "", "table", ("table",)),
    "polynomial": Section(
        "polynomial cost table",
        "",
        "table",
        ("table label cost=0 costlin=0 costquad=0 costexp=0 expn=0",),
    ),
    "period": Section("period reserve constraints", ""),
    "flow": Section("branch flow constraints", ""),
    "interface": Section("interface flow constraints", ""),
    "equation": Section("linear constraints", ""),
    "dc": Section("DC line constraints", ""),
}
_COST_POINT = Section("cost point", "", "", ("mw cost",))


def read_rop(text: str, file: str, name: str) -> tuple[dict[str, Records], list[Floats]]:
    """Return the sections that costs need, and the points of each piecewise-linear table."""
    counted_as = f"{file}, line"
    data = {key: Records(section, None, counted_as) for key, section in _SECTIONS.items()}
    points, unread = Records(_COST_POINT, None, counted_as), []
    counts: list[int] = []
    try:
        lines = Lines(text, bare_names=True)
        if not (first := lines.take("first")).ends_section:
            raise InputError(
                f"line {first.number} is not the 0 that begins a whole set of OPF data. Give a "
                ".rop file that PSS/E wrote, or move this one away."
            )
        for section, (start, count) in zip(
            _SECTIONS.values(), lines.section_lengths(), strict=False
        ):
            # Half or more of a piecewise table's lines are its points.
            check_record_count(
                section, count // (1 + ("piecewise" in section.what)), f"from line {start}"
            )
        for key, section in _SECTIONS.items():
            # A file may end after its cost tables. One that is missing is noticed by its units.
            if (counts or len(data["polynomial"])) and lines.peek() is None:
                break
            for line in lines.section(section.what):
                if key in ("linear", "quadratic"):
                    count = count_of(line, max(len(line.cells) - 1, 1), "the number of points")
                    pairs = [lines.take(section.what) for _ in range(count)]
                    for pair in pairs if key == "linear" else ():
                        _add(points, pair.cells, pair.number)
                    counts += [count] * (key == "linear")
                    line = line._replace(cells=line.cells[:1])
                if section.lines:
                    _add(data[key], line.cells, line.number)
                elif section.what not in unread:
                    unread.append(section.what)
            lines.end_section()
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if unread:
        logger.warning("%s, %s: not modelled, and so not read: %s.", name, file, ", ".join(unread))
    return data, np.split(
        np.transpose([points["mw"], points["cost"]]), np.cumsum(counts, dtype=int)
    )


def _add(records: Records, cells: list[str], line: int) -> None:
    if len(cells) > len(records.known):
        raise InputError(
            f"line {line} has {len(cells)} fields, and a {records.section.what} has at most "
            f"{len(records.known)}. Check the lines above it, and put names in quotation marks."
        )
    records.add(cells, line)
