"""A case's own bus numbers, circuits and unit ids, in the files of an operating day."""

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.generators.read import read_generators
from opfcore.inputs.outages import read_outages
from opfcore.inputs.shunts import read_shunts
from tests.formats.psse.cases import ROP, case
from tests.inputs.one_day import at, write


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Branches 6 to 8 are the windings of a transformer, whose star point is bus 31."""
    return case(
        tmp_path_factory.mktemp("grid"),
        rop=ROP,
        transformer="+30,10,5,'1'\n0,0.3,,0,0.5,,0,0.4\n1\n1\n1",
        swshunt="+10,2,0,1,1,1,0,100,'',0,1,-5,1,8",
    )


def outages(grid, folder, columns, cells):
    path = write(folder / "outages.csv", f"start,{columns}|@00:00,{cells}")
    return read_outages([path], grid, TableSettings(), default_timezone="UTC").rows


@pytest.mark.parametrize(
    ("columns", "cells", "number"),
    [
        *(("generator", cell, 2) for cell in ("10_A", "10 a", "10-A", "bus 10 unit 'A '", "2")),
        ("bus,unit_id", "30,1.0", 1),
        ("Bus,Unit", "10,b", 3),
        *(("branch", cell, 4) for cell in ("20_30_2A", "30-20-2a", "4")),
        ("branch", "from bus 20 to bus 30 circuit 1", 3),
        ("branch", "5-20", 5),
        ("branch", "10_31_1", 7),
        ("From Bus,To Bus,Third Bus,CKT", "20,5,0,T1", 5),
    ],
)
def test_outage_names_its_element(grid, tmp_path, columns, cells, number):
    assert outages(grid, tmp_path, columns, cells).element.tolist() == [number - 1]


@pytest.mark.parametrize(
    ("columns", "cells"), [("branch", "5_30_10_1"), ("from_bus,to_bus,third_bus", "30,10,5")]
)
def test_outage_of_three_windings_opens_them_all(grid, tmp_path, columns, cells):
    assert outages(grid, tmp_path, columns, cells).element.tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("branch", "20-30", "could be any of the circuits 1, 2A"),
        ("branch", "20_30_9", "no branch 20_30_9. Give its buses and circuit"),
        ("from_bus,to_bus", "5,", "no branch from bus 5"),
        ("bus,unit_id", "1,", "no generator bus 1 unit"),
        ("generator", "10_1", "no generator 10_1. Give its bus and id, as in 30_1"),
        ("branch,from_bus,to_bus", "1,20,5", "names its element in two ways"),
        ("branch,rating_mva", "30_10_5_1,9", "each of three windings has its own rating"),
    ],
)
def test_unclear_element_is_refused(grid, tmp_path, columns, cells, message):
    with pytest.raises(InputError, match=f"row 2: .*{message}"):
        outages(grid, tmp_path, columns, cells)


@pytest.mark.parametrize(
    ("quantity", "rows"),
    [
        ("", "timestamp,generator,p_max_mw|@00:00,10_A,7|@00:00,30:1,80"),
        ("", "timestamp,Bus,ID,p_max_mw|@00:00,10,a,7|@00:00,30,1,80|,,,"),
        ("", "timestamp,unit,bus,p_max_mw|@00:00,A,10,7|@00:00,1,30,80"),
        ("p_max_mw=", "timestamp,10_A,30_1|@00:00,7,80"),
    ],
)
def test_generator_file_names_units_by_bus_and_id(grid, tmp_path, quantity, rows):
    source = f"{quantity}{write(tmp_path / 'units.csv', rows)}"
    table = read_generators([source], grid, TableSettings(), default_timezone="UTC")
    assert table.apply(at("00:00")).p_max_mw.tolist() == [[80, 7, 30]]


def test_all_shunts_include_the_ranges_that_the_case_marks(grid):
    shunts = read_shunts("all", grid)
    assert grid.buses.number[shunts.bus].tolist() == [10, 20, 5]
    assert 50 * np.array([shunts.b_min, shunts.b_max]) == pytest.approx(
        np.array([[-5, 0, 0], [8, 10, 3]])
    )
