"""The cache of compiled kernels, on a small package of the tests' own, in fresh processes."""

import json
import os
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

from opfcore.kernels.lanes import kernel

CALLER = f"""
from {kernel.__module__} import kernel
from plant.parts import scaled

@kernel
def output(x):
    return scaled(x)
"""
PARTS = f"""
from {kernel.__module__} import inlined
from . import settings

GAIN = settings.GAIN

@inlined
def scaled(x):
    return GAIN * x + 1
"""
RUN = """
import json
from plant.caller import output
print(json.dumps([output(10), bool(output.stats.cache_hits)]))
"""
INTERRUPT_THE_LOADING = """
import contextlib, signal
from numba.core.codegen import CPUCodeLibrary as Library
from plant.caller import output

def hand_over(module, real=Library._object_getbuffer_hook):
    if module.name == "output":
        signal.raise_signal(signal.SIGINT)
    return real(module)

signal.signal(signal.SIGINT, signal.default_int_handler)
output.targetctx.codegen()._engine.set_object_cache(Library._object_compiled_hook, hand_over)
with contextlib.suppress(KeyboardInterrupt):
    output(10)
    raise SystemExit("not interrupted")
output.targetctx.codegen()._engine.set_object_cache(
    Library._object_compiled_hook, Library._object_getbuffer_hook
)
"""
COMPILED, CACHED = False, True


class Install:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "site" / "plant"
        self.package.mkdir(parents=True)
        sources = {"caller": CALLER, "parts": PARTS, "settings": "GAIN = 2", "reader": "ROWS = 1"}
        for name, source in (sources | {"__init__": ""}).items():
            (self.package / f"{name}.py").write_text(source)
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        self.temporary.chmod(0o1777)

    def edit(self, module, old, new):
        """Change a file but not its time, like an upgrade whose files all have one date."""
        file = self.package / f"{module}.py"
        before = file.stat()
        file.write_text(file.read_text().replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

    def run(self, script=RUN):
        variables = {
            "PYTHONPATH": os.pathsep.join([str(self.package.parent), *sys.path]),
            "PYTHONDONTWRITEBYTECODE": "1",
            "HOME": os.devnull,
            "TMPDIR": str(self.temporary),
        }
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        self.warnings = done.stderr
        return json.loads(done.stdout)

    def kept(self):
        return list(self.folder.rglob("*.nb[ic]"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.fixture
def read_only(install):
    # Permissions do not stop root, but a file in the folder's place does.
    (install.package / "__pycache__").touch()
    return install


def test_a_kernel_is_compiled_again_only_when_a_source_that_it_imports_changes(install):
    assert install.run() == [21, COMPILED]
    install.edit("parts", "+ 1", "+ 5")
    assert install.run() == [25, COMPILED]
    install.edit("settings", "2", "3")
    assert install.run() == [35, COMPILED]
    assert len(install.kept()) == 2  # an index and the code, and none of the older ones

    install.edit("reader", "1", "2")
    moved = install.folder / "elsewhere" / "plant"
    install.package = shutil.copytree(install.package, moved, copy_function=shutil.copy)
    assert install.run() == [35, CACHED]


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_next(install):
    (install.package / "first.py").write_text(CALLER)
    upgrade = "import plant.first, plant.settings as s; open(s.__file__, 'w').write('GAIN = 3')"
    assert install.run(upgrade + RUN) == [21, COMPILED]
    assert install.run() == [31, COMPILED]


def test_a_kernel_still_runs_after_an_interrupt_while_it_was_loaded(install):
    install.run()
    assert install.run(INTERRUPT_THE_LOADING + RUN) == [21, CACHED]


def test_with_no_writable_install_or_home_kernels_are_kept_in_a_private_folder(read_only):
    assert read_only.run() == [21, COMPILED]
    assert read_only.run() == [21, CACHED]
    assert read_only.warnings == ""

    [private] = read_only.temporary.iterdir()
    private.chmod(0o777)
    assert read_only.run() == [21, COMPILED]
    assert read_only.warnings.count("Set NUMBA_CACHE_DIR") == 1


def owned_by_another(folder):
    if os.geteuid():
        pytest.skip("only root can give a folder away")
    os.chown(folder, 54321, -1)


def a_link(folder):
    folder.symlink_to(folder.rename(folder.with_name("target")))


@pytest.mark.parametrize(
    "spoil",
    [
        owned_by_another,
        a_link,
        lambda folder: folder.chmod(0o770),
        lambda folder: folder.parent.chmod(0o777),
    ],
    ids=["owner", "link", "group", "parent"],
)
def test_a_folder_that_another_user_could_write_or_replace_is_not_used(
    read_only, monkeypatch, spoil
):
    from opfcore.kernels.cache_folder import cache_folder

    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    monkeypatch.setattr("tempfile.tempdir", str(read_only.temporary))
    monkeypatch.setenv("XDG_CACHE_HOME", str(read_only.temporary))
    spoil(cache_folder(read_only.package).parent)
    assert cache_folder(read_only.package) is None


def test_a_cache_that_is_cut_short_is_replaced(install, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(install.folder / "named"))
    monkeypatch.syspath_prepend(install.package.parent)
    function = import_module("plant.caller").output.py_func
    kernel(function)(10)
    assert len(list(install.folder.glob("named/*/*.nb[ic]"))) == 2
    for file in install.kept():
        file.write_bytes(file.read_bytes()[:40])
    for hits in (0, 1):
        fresh = kernel(function)
        assert (fresh(10), len(fresh.stats.cache_hits)) == (21, hits)
