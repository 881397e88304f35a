"""Writing a benchmark's figures, with the hardware and versions that gave them."""

import argparse
import json
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from opfcore.cores import core_count

FORMAT_VERSION = 1
PACKAGES = ("dailyopf", "numpy", "scipy", "numba", "torch", "casadi")

Row = Mapping[str, Any]


def arguments(description: str | None, grids: Sequence[str]) -> argparse.ArgumentParser:
    """Return a parser with the options that every benchmark has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("grids", nargs="*", default=list(grids), help="names or files")
    parser.add_argument(
        "--out", type=Path, default=Path(".benchmarks"), help="for the figures and cached labels"
    )
    return parser


def record(out: Path, table: str, rows: Sequence[Row], keys: Sequence[str] = ("grid",)) -> None:
    """Print rows, and put them in `out/<table>.json` in place of older ones with the same keys."""
    path = out / f"{table}.json"
    fresh = [tuple(row[key] for key in keys) for row in rows]
    kept = [row for row in read(out, table) if tuple(row[key] for key in keys) not in fresh]
    stamped = [{**row, "machine": machine()} for row in rows]
    out.mkdir(parents=True, exist_ok=True)
    path.write_text(
        json.dumps({"format_version": FORMAT_VERSION, "rows": kept + stamped}, indent=1)
    )
    print(markdown(rows), flush=True)


def read(out: Path, table: str) -> list[dict[str, Any]]:
    """Return the rows recorded so far."""
    path = out / f"{table}.json"
    return list(json.loads(path.read_text())["rows"]) if path.exists() else []


def markdown(rows: Sequence[Row]) -> str:
    """Return rows as a table, with three significant digits."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[_cell(row.get(name, "")) for name in columns] for row in rows]
    lines = [columns, ["---"] * len(columns), *cells]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def machine() -> dict[str, Any]:
    """Return the processor, the cores in use, and the versions that matter to speed."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.processor(),
        "cores": core_count(),
        "python": platform.python_version(),
    } | {package: version(package) for package in PACKAGES}


def seconds(work: Callable[[], object]) -> float:
    """Return how long a call takes."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def resident_bytes(field: str) -> int:
    """Return `VmRSS`, or its peak `VmHWM` (Linux). `getrusage` would count the parent's too."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition(f"{field}:")[2].split()[0])


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this process to one core, which opfcore's threads and workers then respect (Linux)."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        with threadpool_limits(1):
            yield
    finally:
        os.sched_setaffinity(0, cores)


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
