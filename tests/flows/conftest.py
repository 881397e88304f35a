import shutil

import pytest

from dailyopf.store.home import Home
from dailyopf.store.registry import Registry
from tests.pipeline import prefect_api, write_loads  # noqa: F401


@pytest.fixture(scope="session")
def new_home(tmp_path_factory):
    """Makes homes whose empty MLflow store is a copy, since creating one takes seconds."""
    template = Home.at(tmp_path_factory.mktemp("template"))
    Registry(template)

    def make(folder=None):
        home = Home.at(folder or tmp_path_factory.mktemp("home"))
        shutil.copytree(template.mlflow, home.mlflow)
        return home

    return make


@pytest.fixture
def home(new_home, prefect_api):  # noqa: F811
    return new_home()


@pytest.fixture(scope="session")
def july(tmp_path_factory):
    """Loads from 1 to 10 July 2024."""
    return str(write_loads(tmp_path_factory.mktemp("loads") / "july.csv", "2024-07-01", 10))
