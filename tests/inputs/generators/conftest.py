import pytest

from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.generators.read import read_generators
from tests.inputs.one_day import write


@pytest.fixture
def units(tmp_path, small):
    """Read texts as generator files: long ones in order, and wide ones by their quantity."""

    def read(*long, zone="UTC", **wide):
        sources = [write(tmp_path / f"units{n}.csv", rows) for n, rows in enumerate(long)]
        sources += [f"{name}={write(tmp_path / f'{name}.csv', wide[name])}" for name in wide]
        return read_generators(sources, small, TableSettings(), default_timezone=zone)

    return read
