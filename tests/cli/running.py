"""Running the commands as a user does, on a small site of the tests' own."""

import json
import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

ROOT = Path(__file__).parents[2]
DAILYOPF = str(Path(sys.executable).with_name("dailyopf"))
OUR_VARIABLES = ("PREFECT_", "MLFLOW_", "DAILYOPF_", "DO_NOT_TRACK")
ZONE = "America/Chicago"
CASE9_MW = {5: 90.0, 7: 100.0, 9: 125.0}

SETTINGS = """
grid = "case9"
timezone = "America/Chicago"
[loads]
files = "loads"
{loads}
[sampling]
samples = 128
history_days = 2
[training]
labels = 12
held_out = 4
epochs = 3
[schedule]
cron = "{cron}"
[gate]
max_gap_pct = 5
min_certified_share = 0.5
gap_margin_pct = 5
share_margin = 0.5
"""


def write_loads(path, first_day, hours, factor=1.0):
    """Write a plain load file for case9 that peaks at `factor` of nominal, and return its rows."""
    times = pd.date_range(first_day, periods=hours, freq="h", tz=ZONE)
    shape = factor * (0.9 + 0.1 * np.sin(times.hour.to_numpy() * np.pi / 12))
    rows = pd.concat(
        pd.DataFrame({"timestamp": times, "bus": bus, "p_mw": mw * shape})
        for bus, mw in CASE9_MW.items()
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(path, index=False)
    return rows


def write_site(folder, first_day, days, *, cron="0 6 * * *", factor=1.0, loads=""):
    """Write a settings file and its folder of loads, and return the settings file."""
    write_loads(folder / "loads" / "history.csv", first_day, 24 * days, factor)
    (folder / "settings.toml").write_text(SETTINGS.format(cron=cron, loads=loads))
    return folder / "settings.toml"


class Shell:
    """An environment with none of our variables, whose processes can be found again."""

    def __init__(self, folder, **variables):
        self.folder, self.mark = folder, uuid.uuid4().hex
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(OUR_VARIABLES)}
        self.variables = inherited | {"TEST_SHELL": self.mark} | variables

    def start(self, *command, variables=(), **options):
        environment = self.variables | dict(variables)
        options = {"cwd": self.folder, "text": True} | options
        return subprocess.Popen(list(map(str, command)), env=environment, **options)

    def run(self, *command, variables=()):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with self.start(*command, variables=variables, **pipes) as process:
            output, errors = process.communicate(timeout=900)
        return subprocess.CompletedProcess(command, process.returncode, output, errors)

    def json(self, *command, variables=()):
        result = self.run(*command, "--json", variables=variables)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def processes(self):
        """Return the living processes that descend from this shell's, orphans included."""
        found = psutil.process_iter(["environ", "cmdline"])
        return [p for p in found if (p.info["environ"] or {}).get("TEST_SHELL") == self.mark]

    def end_all(self):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):  # it ended with its parent
                process.kill()


def eventually(look, seconds=600):
    """Return the first true value of `look()`."""
    deadline = time.monotonic() + seconds
    while not (value := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)
    return value


def free_ports(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports
