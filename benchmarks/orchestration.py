"""What orchestration adds to a run: `python -m benchmarks.orchestration`.

The same small retraining is timed as a whole process: with `opfcore` alone, as `dailyopf retrain`
while `dailyopf up` runs, and as `dailyopf retrain` on its embedded servers. The grid is tiny, so
that the difference is not lost in the training's own variation.
"""

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

GRID, SAMPLES, LABELS, HELD_OUT, EPOCHS = "case14", 256, 20, 10, 5

SETTINGS = f"""
grid = "{GRID}"
warm_start = false
[sampling]
samples = {SAMPLES}
[training]
labels = {LABELS}
held_out = {HELD_OUT}
epochs = {EPOCHS}
"""

ALONE = f"""
import sys, opfcore
grid = opfcore.read_grid("{GRID}")
settings = dict(samples={SAMPLES}, labels={LABELS}, held_out={HELD_OUT}, epochs={EPOCHS})
opfcore.train(grid, **settings).save(sys.argv[1])
"""


def seconds(*command: str | Path) -> float:
    """Return the wall time of a Python process."""
    start = time.perf_counter()
    subprocess.run([sys.executable, *command], check=True, capture_output=True)
    return time.perf_counter() - start


def measure(folder: Path, repeats: int) -> dict[str, list[float]]:
    """Return each way's times."""
    (folder / "settings.toml").write_text(SETTINGS)
    home = ["--home", str(folder / "home")]
    command = ["-m", "dailyopf.cli.main"]
    retrain = [*command, "retrain", "--force", f"--config={folder}/settings.toml", *home]
    times = {
        "Embedded servers, new home": [seconds(*retrain)],
        "opfcore alone": [],
        "With `up`": [],
    }
    up = [sys.executable, *command, "up", *home]
    with subprocess.Popen(up, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as servers:
        try:
            if not (servers.stdout and servers.stdout.readline()):
                raise ChildProcessError("`dailyopf up` did not start.")
            for repeat in range(repeats):
                alone = seconds("-c", ALONE, folder / str(repeat))
                times["opfcore alone"].append(alone)
                times["With `up`"].append(seconds(*retrain))
        finally:
            servers.terminate()
    return times | {"Embedded servers": [seconds(*retrain) for _ in range(repeats)]}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        times = measure(Path(folder), options.repeats)
    alone = statistics.median(times["opfcore alone"])
    print("| Run | Seconds | Added | Ratio |\n| --- | --- | --- | --- |")
    for name, taken in sorted(times.items(), key=lambda item: statistics.median(item[1])):
        median = statistics.median(taken)
        print(f"| {name} | {median:.1f} | {median - alone:.1f} | {median / alone:.1f} |")


if __name__ == "__main__":
    main()
