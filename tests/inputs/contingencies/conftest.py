import pytest

from tests.formats.psse.cases import ROP, case


@pytest.fixture(scope="session")
def psse(tmp_path_factory):
    """Branch 4 and unit 3 are out of service. Branches 6 to 8 are one transformer's windings."""
    windings = "+30,10,5,'1'\n0,0.3,,0,0.5,,0,0.4\n1\n1\n1"
    return case(tmp_path_factory.mktemp("grid"), rop=ROP, transformer=windings)
