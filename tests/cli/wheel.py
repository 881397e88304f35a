"""The project as a user installs it: a built wheel, in an environment outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tests.cli.running import ROOT

# Every Python process of the environment notes the hosts that it reaches for, and where our
# modules came from.
WATCH = """
import sys

def note(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        line = f"host {arguments[1][0]}"
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        line = f"host {arguments[0].decode() if isinstance(arguments[0], bytes) else arguments[0]}"
    elif event == "exec" and hasattr(arguments[0], "co_filename"):
        file = arguments[0].co_filename
        if not file.endswith(("cli/main.py", "flows/retrain.py", "opfcore/errors.py")):
            return
        line = f"code {file}"
    else:
        return
    with open(sys.prefix + "/seen.txt", "a") as seen:
        print(line, file=seen)

sys.addaudithook(note)
"""


def install_wheel(folder, checkout=ROOT):
    """Build and install the wheel, and return the new environment. Dependencies are borrowed."""
    source, environment = folder / "source", folder / "environment"
    source.mkdir()
    # What the image's build sees, so that this also checks .dockerignore.
    for line in (checkout / ".dockerignore").read_text().splitlines():
        if line.startswith("!") and (path := checkout / line[1:]).is_dir():
            shutil.copytree(path, source / path.name, ignore=shutil.ignore_patterns("__pycache__"))
        elif line.startswith("!") and path.is_file():
            shutil.copy(path, source)
    build = ["build", "--wheel", "--no-isolation", "--outdir", folder, source]
    subprocess.run([sys.executable, "-m", *build], check=True, capture_output=True)
    venv.create(environment, symlinks=True)
    python, wheel = environment / "bin" / "python", next(folder.glob("*.whl"))
    install = ["pip", "--python", python, "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
    shutil.rmtree(source)
    packages = next(environment.glob("lib/*/site-packages"))
    # The .pth files of a folder named in a .pth file are not read, so the checkout stays unseen.
    (packages / "borrowed.pth").write_text(f"{sysconfig.get_path('purelib')}\nimport watch\n")
    (packages / "watch.py").write_text(WATCH)
    if checkout == ROOT:
        _borrow_compiled_kernels(packages)
    return environment


def _borrow_compiled_kernels(packages):
    """Spare the new install numba's compiling. The cache goes by the sources' content."""
    for cached in ROOT.glob("opfcore/**/__pycache__/*.nb[ic]"):
        shutil.copy(cached, packages / cached.relative_to(ROOT))


def seen(environment, kind):
    lines = Path(environment, "seen.txt").read_text().splitlines()
    return {line.removeprefix(f"{kind} ") for line in lines if line.startswith(kind)}
