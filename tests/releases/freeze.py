"""Record a release for the tests: `python -m tests.releases.freeze COMMIT NEW_FOLDER`.

It installs that commit, and uses it in the folder as a site would. COMMIT.tar.xz gets what the
site stored, and COMMIT.json what the release offered and answered. The folder's path is stored in
the site's databases, so choose a neutral one, such as /srv/dailyopf.
"""

import json
import signal
import subprocess
import sys
import tarfile
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.cli.running import ROOT, ZONE, Shell, write_loads
from tests.cli.wheel import install_wheel

HERE = Path(__file__).parent

# Training is left at its defaults, so that the tests notice if a new default undoes finished days.
SETTINGS = f"""\
format = 1
grid = "case9"
timezone = "{ZONE}"
[loads]
files = "loads"
[schedule]
deadline_minutes = 0
"""
HISTORY = [
    (0, "retrain --day 2024-07-05"),
    (0, "retrain --day 2024-07-06"),
    (0, "retrain --day 2024-07-07 --config strict.toml"),
    (2, "retrain --day 2024-01-01"),
    (0, "export champion exported"),
]
# The other network, on a grid with piecewise-linear costs.
LIBRARY = """
import opfcore
grid = opfcore.read_grid("case30pwl")
model = opfcore.train(grid, preset="paper", samples=64, epochs=2, labels=8, uniform_range=0.02)
model.save("saved")
"""
ANSWERS = """
import json, numpy as np, opfcore
answers = {}
for folder in ("exported", "saved"):
    model = opfcore.load_model(folder)
    p_mw = np.outer([0.95, 1], model.grid.buses.p_load * model.grid.base_mva)
    answers[folder] = {"fingerprint": model.grid.fingerprint, "p_mw": p_mw.tolist()}
    for name, raw in (("raw", True), ("certified", False)):
        dispatch = model.solve(p_mw, raw=raw)
        fields = ("status", "cost", "p_mw", "vm_pu")
        answers[folder][name] = {field: getattr(dispatch, field).tolist() for field in fields}
print(json.dumps(answers))
"""
# Run in this order on the stored site, by the release now and by the tests later.
SESSION = [
    "models",
    "inspect case9",
    "inspect loads --grid case9",
    "solve --loads tomorrow.csv --out dispatch --format csv",
    "solve --loads tomorrow.csv --out optimum --exact",
    "export 1 first",
    "backfill --from 2024-07-05 --to 2024-07-08 --dry-run",
    "backfill --from 2024-07-05 --to 2024-07-06",
    "retrain --day 2024-07-06",
    "rollback --reason Trial",
    "promote 2",
    "retrain --day 2024-07-08",
    "dashboard",
]
# Copies of Prefect's and Bokeh's own files, logs, and the stage files of all but the last run.
LEFT_OUT = ["*/prefect/pages", "*/bokeh*.js", "*.log", "*/stages/*/2024-07-0[56]-*"]


def freeze(commit, site, scratch):
    source = scratch / "checkout"
    subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
    subprocess.run(["git", "-C", source, "checkout", "--quiet", commit], check=True)
    programs = install_wheel(scratch, source) / "bin"
    dailyopf, python = programs / "dailyopf", programs / "python"
    shell = Shell(site, DAILYOPF_HOME="home", DAILYOPF_CONFIG="settings.toml")

    def output(*command, code=0, **variables):
        result = shell.run(*command, variables=variables)
        assert result.returncode == code, result.stderr
        return result.stdout

    site.mkdir(parents=True)
    (site / "settings.toml").write_text(SETTINGS)
    (site / "strict.toml").write_text(SETTINGS + "[gate]\nmax_gap_pct = 0\n")
    write_loads(site / "loads" / "july.csv", "2024-07-01", 24 * 7)
    write_loads(site / "tomorrow.csv", "2024-07-08", 3)
    for code, command in HISTORY:
        output(dailyopf, *command.split(), code=code)
    output(python, "-c", LIBRARY)
    with shell.start(dailyopf, "up", "--json", stdout=subprocess.PIPE) as up:
        printed = json.loads("".join(iter(up.stdout.readline, "}\n")) + "}")
        up.send_signal(signal.SIGTERM)
    pack(site, HERE / f"{commit}.tar.xz")

    listing = (HERE / "interface.py").read_text()
    record = {
        "interface": json.loads(output(python, "-c", listing)),
        "answers": json.loads(output(python, "-c", ANSWERS)),
        "up": printed,
        "session": {c: json.loads(output(dailyopf, *c.split(), "--json")) for c in SESSION},
        "tables": {path.name: path.read_text() for path in (site / "dispatch").glob("*.csv")},
    }
    (HERE / f"{commit}.json").write_text(json.dumps(record, indent=1) + "\n")


def pack(site, path):
    def kept(member):
        return None if any(fnmatch(member.name, pattern) for pattern in LEFT_OUT) else member

    with tarfile.open(path, "w:xz") as archive:
        archive.add(site, ".", filter=kept)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        freeze(sys.argv[1], Path(sys.argv[2]).absolute(), Path(folder))
