import json
import shutil
import subprocess
import sys

import pytest

from dailyopf.dashboard import pages, site, wording
from dailyopf.dashboard.site import refresh
from dailyopf.store import records
from opfcore.errors import InputError
from tests.dashboard.written import add_version, change_champion, run_time, score


def version_files(home):
    paths = home.dashboard.glob("versions/north/*")
    return {path.name: (path.stat().st_mtime_ns, path.stat().st_ino) for path in paths}


def redrawn(home):
    before = version_files(home)
    refresh(home)
    return sorted(name for name, stamp in version_files(home).items() if before.get(name) != stamp)


def listed(home):
    (grid,) = json.loads((home.dashboard / "status.json").read_text())["grids"]
    return [row["version"] for row in grid["versions"]]


def test_only_new_and_changed_versions_are_drawn(home):
    first = add_version(home, 1)
    assert redrawn(home) == ["1.html", "1.json"]
    add_version(home, 2)
    assert redrawn(home) == ["2.html", "2.json"]
    change_champion(home, 1, "rollback", run_time(3))
    assert redrawn(home) == []
    score(home, first, certified_share=0.625)
    assert redrawn(home) == ["1.html", "1.json"]
    assert "62.5%" in (home.dashboard / "index.html").read_text()


def test_an_upgrade_redraws_everything(home, tmp_path, monkeypatch):
    add_version(home, 1)
    refresh(home)
    upgraded = shutil.copytree(site.SOURCE, tmp_path / "upgraded")
    (upgraded / "static/style.css").write_text("/* new */")
    monkeypatch.setattr(site, "SOURCE", upgraded)
    assert redrawn(home) == ["1.html", "1.json"]
    assert (home.dashboard / "static/style.css").read_text() == "/* new */"


def test_lost_and_leftover_files_are_put_right(home):
    for number in (1, 2):
        add_version(home, number)
    refresh(home)
    whole = sorted(home.dashboard.rglob("*"))
    for name in ("versions/north/1.html", "versions/north/2.json", "static/bokeh.min.js"):
        (home.dashboard / name).unlink()
    (home.dashboard / ".index.html.0123abcd.partial").write_text("<!doct")
    refresh(home)
    assert sorted(home.dashboard.rglob("*")) == whole
    (home.dashboard / site.LEDGER).write_text('{"desi')
    refresh(home)
    assert listed(home) == [1, 2]


def test_a_damaged_record_is_named_and_the_rest_are_shown(home):
    for number in (1, 2):
        add_version(home, number)
    refresh(home)
    records.version_path(home, "north", 1).write_text('{"format": 1, "mod')
    assert "records are damaged: version 1." in refresh(home).read_text()
    assert listed(home) == [2]
    assert sorted(version_files(home)) == ["2.html", "2.json"]


def test_a_newer_record_is_refused(home):
    add_version(home, 1, format=2)
    with pytest.raises(InputError, match="Upgrade dailyopf"):
        refresh(home)


def test_a_failure_to_draw_leaves_the_last_pages_whole(home, monkeypatch):
    add_version(home, 1)
    before = refresh(home).read_text()
    add_version(home, 2)
    with monkeypatch.context() as broken:
        broken.setattr(pages, "overview", lambda *_: "<html>\ud800")  # cannot be encoded
        with pytest.raises(UnicodeEncodeError):
            refresh(home)
    assert (home.dashboard / "index.html").read_text() == before
    assert "versions/north/2.html" in refresh(home).read_text()


WRITER = """
import sys
from dailyopf.dashboard.site import refresh
from dailyopf.store.home import Home
from tests.dashboard.written import add_version

home = Home.at(sys.argv[1])
print("ready", flush=True)
input()
for number in range(int(sys.argv[2]), 13, 2):
    add_version(home, number, "superseded")
    index = refresh(home).read_text()
    assert f"north/{number}.html" in index and index.endswith("</html>")
assert not {"bokeh", "mlflow", "prefect", "torch"} & set(sys.modules)
"""


def test_two_processes_at_once_lose_nothing_and_import_nothing_heavy(home, pytestconfig):
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": pytestconfig.rootpath}
    command = [sys.executable, "-c", WRITER, home.root]
    with (
        subprocess.Popen([*command, "1"], **options) as odd,
        subprocess.Popen([*command, "2"], **options) as even,
    ):
        for writer in (odd, even):
            writer.stdout.readline()
        for writer in (odd, even):
            writer.stdin.write(b"\n")
            writer.stdin.flush()
    assert (odd.returncode, even.returncode) == (0, 0)
    assert listed(home) == list(range(1, 13))
    assert len(version_files(home)) == 24


@pytest.mark.parametrize(
    ("write", "value", "text"),
    [
        (wording.share, 0.9999, "99.9%"),
        (wording.share, 0.29, "29%"),
        (wording.gap, -1e-9, "0.0000%"),
        (wording.figure, 999.7, "1,000"),
        (wording.figure, None, "–"),
        (wording.duration, 59.99, "1 min 0 s"),
        (wording.duration, 3725, "1 h 2 min"),
    ],
)
def test_rounding_does_not_mislead(write, value, text):
    assert write(value) == text
