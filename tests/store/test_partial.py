"""What a killed command leaves behind."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from dailyopf.store.partial import partial_path, remove_abandoned, scratch_folder
from tests.cli.conftest import dailyopf  # noqa: F401

# The real command, held up where it is about to give a file or a folder its name.
HELD = """
import sys
from dailyopf.cli.main import main

def hold(event, arguments):
    if event == "os.rename" and str(arguments[0]).endswith(".partial"):
        print("held", file=sys.stderr, flush=True)
        sys.stdin.read()

sys.addaudithook(hold)
sys.exit(main(sys.argv[1:]))
"""
TABLES = {f"{name}.parquet" for name in ("snapshots", "generators", "buses", "branches")}


@contextmanager
def held(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"held\n" in process.stderr
        yield process


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_solve_clears_up_after_a_killed_solve_and_nothing_else(dailyopf, tmp_path):  # noqa: F811
    out = tmp_path / "out"
    solve = "solve", "--exact", "--grid", "case9", "--out", out
    with held(HELD, *solve, "--format", "csv") as killed:
        abandoned = names(out)
        with held(HELD, *solve) as working:
            at_work = names(out) - abandoned
            killed.kill()
            killed.wait()
            foreign = {".notes.txt.0123abcd.partial", ".buses.csv.partial", "buses.csv.partial"}
            for name in foreign:
                (out / name).touch()
            assert abandoned <= names(out)
            assert len(abandoned) == len(at_work) >= len(TABLES)

            assert dailyopf(*solve).code == 0
            assert {name for name in names(out) if "partial" in name} == foreign | at_work
            working.communicate()
    assert working.returncode == 0
    assert {name for name in names(out) if "partial" in name} == foreign
    assert names(out) >= TABLES


@pytest.mark.parametrize(
    ("command", "ending"),
    [("solve", signal.SIGTERM), ("solve", signal.SIGHUP), ("dashboard", signal.SIGTERM)],
)
def test_a_command_that_is_told_to_end_clears_up_at_once(tmp_path, command, ending):
    options = ["--exact", "--grid", "case9", "--out", tmp_path] if command == "solve" else []
    heeding = f"import signal; signal.signal({ending:d}, signal.SIG_DFL)"  # even under nohup
    with held(heeding + HELD, command, *options, "--home", tmp_path) as process:
        assert list(tmp_path.rglob("*.partial"))
        process.send_signal(ending)
        assert process.wait() == 130
    assert list(tmp_path.rglob("*.partial")) == []


def test_a_killed_process_s_temporary_folder_goes_with_the_next(tmp_path, monkeypatch):
    script = """
import sys
from dailyopf.store.partial import scratch_folder

with scratch_folder() as folder:
    (folder / "model").touch()
    print("held", file=sys.stderr, flush=True)
    sys.stdin.read()
"""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)
    with held(script) as other:
        with scratch_folder() as folder:
            assert (len(names(tmp_path)), folder.stat().st_mode & 0o077) == (2, 0)
        other.kill()
    assert len(names(tmp_path)) == 1
    with scratch_folder():
        pass
    assert names(tmp_path) == set()


def test_neither_our_own_unfinished_file_nor_a_link_is_taken_for_abandoned(tmp_path):
    (tmp_path / "theirs").mkdir()
    (tmp_path / ".page.0123abcd.partial").symlink_to(tmp_path / "theirs")
    with partial_path(tmp_path / "page") as partial:
        remove_abandoned(tmp_path)
        assert names(tmp_path) == {"theirs", ".page.0123abcd.partial", partial.name}
