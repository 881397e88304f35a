import pytest

from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings


@pytest.fixture
def read(tmp_path):
    """Read a text as a load file, with settings as keywords."""

    def read_text(text, name="loads.csv", **settings):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_loads([path], LoadSettings(**settings))

    return read_text
