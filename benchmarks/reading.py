"""How the time and memory of reading loads grow with the file.

    python -m benchmarks.reading FOLDER

The files hold five-minute loads of 200 buses and take 2 GB. They are written to FOLDER unless
they are there already. Each is read in a process of its own, then parsed by Arrow with no checks.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from pyarrow import csv

from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.stream import stream_loads

BUSES = 200
STEPS_A_DAY = 288
# The layout, the days, and whether it is read piece by piece.
CASES = (
    ("wide", 365, False),
    ("wide", 3650, False),
    ("plain", 365, False),
    ("plain", 36, True),
    ("plain", 365, True),
)


def write_loads(path: Path, layout: str, days: int) -> None:
    """Write a daily curve with noise, the same for every day."""
    random = np.random.default_rng(0)
    curve = 1 + 0.3 * np.sin(np.linspace(0, 2 * np.pi, STEPS_A_DAY, endpoint=False))
    loads = np.outer(curve, random.uniform(5, 60, BUSES))
    loads *= random.uniform(0.98, 1.02, loads.shape)
    buses = range(1, BUSES + 1)
    header = "bus,p_mw" if layout == "plain" else ",".join(f"bus {bus}" for bus in buses)
    lines = []
    for step, row in enumerate(loads):
        stamp = f"DATE {step // 12:02}:{step % 12 * 5:02}Z"
        if layout == "plain":
            lines += [f"{stamp},{bus},{mw:.2f}\n" for bus, mw in zip(buses, row, strict=True)]
        else:
            lines.append(f"{stamp},{','.join(f'{mw:.2f}' for mw in row)}\n")
    day = "".join(lines)
    with path.open("w") as file:
        file.write(f"timestamp,{header}\n")
        for date in np.datetime64("2015-01-01") + np.arange(days):
            file.write(day.replace("DATE", str(date)))


def measure(path: Path, streamed: bool) -> tuple[int, float, float, float]:
    """Return the snapshots, our seconds, the process's peak megabytes and Arrow's seconds."""
    start = time.perf_counter()
    if streamed:
        snapshots = sum(len(piece) for piece in stream_loads([path], LoadSettings()))
    else:
        snapshots = len(read_loads([path], LoadSettings()))
    ours = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    start = time.perf_counter()
    for _ in csv.open_csv(path, csv.ReadOptions(use_threads=False)):
        pass
    return snapshots, ours, peak, time.perf_counter() - start


def main() -> None:
    """Print the table of docs/loads.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write-only", action="store_true", help="make the files and stop")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    paths = [options.folder / f"{layout}_{days}.csv" for layout, days, _ in CASES]
    for path, (layout, days, _) in zip(paths, CASES, strict=True):
        if not path.exists():
            write_loads(path, layout, days)
    if options.write_only:
        return
    print("| File | Days | MB | Seconds | ns a value | Times Arrow's | Peak MB | Numbers, MB |")
    print("| --- " * 8 + "|")
    for path, (layout, days, streamed) in zip(paths, CASES, strict=True):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            snapshots, ours, peak, arrow = fresh.submit(measure, path, streamed).result()
        assert snapshots == days * STEPS_A_DAY
        values = snapshots * BUSES
        print(
            f"| {layout}{', in pieces' * streamed} | {days:,} | {path.stat().st_size / 1e6:,.0f} "
            f"| {ours:.1f} | {1e9 * ours / values:.0f} | {ours / arrow:.1f} | {peak:,.0f} "
            f"| {8 * values / 1e6:,.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
