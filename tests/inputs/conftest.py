import pytest

from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from tests.formats import small_case


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """Three units: Coal of 10 to 100 MW, Wind of 0 to 60, and Peaker, which is out of service."""
    names = "mpc.gen_name = {'Coal'; 'Wind'; 'Peaker'};"
    return small_case.read(tmp_path_factory.mktemp("grid"), small_case.TEXT + names)


@pytest.fixture
def read(tmp_path):
    """Read a text as a load file, with settings as keywords."""

    def read_text(text, name="loads.csv", **settings):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_loads([path], LoadSettings(**settings))

    return read_text
