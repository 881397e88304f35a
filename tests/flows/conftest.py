import json
import shutil
import subprocess
from datetime import date
from types import SimpleNamespace

import pytest

from dailyopf.flows.backfill import backfill
from dailyopf.store.outcome import RunOutcome
from tests.pipeline import (  # noqa: F401
    copy_home,
    made_once,
    new_home,
    prefect_api,
    tiny,
    write_loads,
)


@pytest.fixture
def home(new_home, prefect_api):  # noqa: F811
    return new_home()


@pytest.fixture(scope="session")
def july(tmp_path_factory):
    """Loads from 1 to 10 July 2024."""
    return str(write_loads(tmp_path_factory.mktemp("loads") / "july.csv", "2024-07-01", 10))


@pytest.fixture(scope="module")
def trained(new_home, prefect_api, july, tmp_path_factory):  # noqa: F811
    """Makes homes with the versions of 4 July, or of 4 to 6 July. Those are trained only once."""

    def train(folder):
        home, settings = new_home(folder / "three"), tiny(loads=july, pruning__keep_runs=1)
        results = backfill(settings, home.root, date(2024, 7, 4), date(2024, 7, 4))
        shutil.copytree(home.root, folder / "one")
        results += backfill(settings, home.root, date(2024, 7, 5), date(2024, 7, 6))
        (folder / "results").write_text(json.dumps([r.model_dump(mode="json") for r in results]))

    def copier(name):
        def copy(to=None):
            to = to or tmp_path_factory.mktemp("copy") / "home"
            return copy_home(folder / name, to)

        return copy

    folder = made_once(tmp_path_factory, "trained", train)
    results = [RunOutcome(**result) for result in json.loads((folder / "results").read_text())]
    return SimpleNamespace(one_day=copier("one"), three_days=copier("three"), results=results)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("mounting a small file system is not permitted")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)
