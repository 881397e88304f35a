"""Record a release for the tests: `python -m tests.releases.freeze COMMIT NEW_FOLDER`.

It installs that commit, and uses it in the folder as `scenario.py` says. COMMIT.tar.xz gets what
the site stored, and COMMIT.json what the release offered and answered. The folder's path is stored
in the site's databases, so choose a neutral one, such as /srv/dailyopf.
"""

import json
import lzma
import signal
import subprocess
import sys
import tarfile
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.cli.running import ROOT, Shell
from tests.cli.scheduled import ANY_PORTS
from tests.cli.wheel import install_wheel
from tests.releases.asking import send
from tests.releases.scenario import (
    CALLS,
    HISTORY,
    LIBRARY,
    REQUESTS,
    RESULTS,
    SESSION,
    write_inputs,
)

HERE = Path(__file__).parent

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
CALLING = f"print(json.dumps({{expression: call(expression) for expression in {CALLS}}}))"
# Copies of Prefect's and Bokeh's own files, logs, and the stage files of all but the last runs.
LEFT_OUT = ["*/prefect/pages", "*/bokeh*.js", "*.log", "*/stages/*/2024-07-0[356]-*"]


def install(commit, scratch):
    """Return the folder of that commit's programs."""
    source = scratch / "checkout"
    subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
    subprocess.run(["git", "-C", source, "checkout", "--quiet", commit], check=True)
    return install_wheel(scratch, source) / "bin"


def freeze(commit, programs, site):
    dailyopf, python = programs / "dailyopf", programs / "python"
    shell = Shell(site, DAILYOPF_HOME="home", DAILYOPF_CONFIG="settings.toml")

    def output(*command, code=0):
        result = shell.run(*command)
        assert result.returncode == code, result.stderr
        return result.stdout

    def printed_by(script):
        return json.loads(output(python, "-c", script))

    site.mkdir(parents=True)
    write_inputs(site)
    for code, command in HISTORY:
        output(dailyopf, *command.split(), code=code)
    for folder, command in RESULTS.items():
        output(dailyopf, *command.split(), "--out", folder)
    output(python, "-c", LIBRARY)
    with shell.start(dailyopf, "up", "--json", *ANY_PORTS, stdout=subprocess.PIPE) as up:
        try:
            printed = json.loads("".join(iter(up.stdout.readline, "}\n")) + "}")
            requests = [[request, send(printed["service"], request)] for request in REQUESTS]
        finally:
            up.send_signal(signal.SIGTERM)
    archive = HERE / f"{commit}.tar.xz"
    pack(site, archive)

    record = {
        "interface": printed_by((HERE / "interface.py").read_text()),
        "answers": printed_by(ANSWERS),
        "calls": printed_by((HERE / "asking.py").read_text() + CALLING),
        "up": printed,
        "requests": requests,
        "results": RESULTS,
        "session": {c: json.loads(output(dailyopf, *c.split(), "--json")) for c in SESSION},
        "tables": {path.name: path.read_text() for path in (site / "dispatch").glob("*.csv")},
    }
    (HERE / f"{commit}.json").write_text(text := json.dumps(record, indent=1) + "\n")
    stored = text.encode() + lzma.decompress(archive.read_bytes())
    for path in (ROOT, programs.parent):
        assert bytes(path) not in stored, f"The record names {path}. Do not commit it."


def pack(site, path):
    def kept(member):
        return None if any(fnmatch(member.name, pattern) for pattern in LEFT_OUT) else member

    with tarfile.open(path, "w:xz") as archive:
        archive.add(site, ".", filter=kept)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        freeze(sys.argv[1], install(sys.argv[1], Path(folder)), Path(sys.argv[2]).absolute())
