"""Rows that MATPOWER and PGLib read differently, against PGLib's published optima."""

import re

import pytest

from benchmarks.pglib import baseline
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.formats.named_cases import find_case, named_cases
from opfcore.problem.conditions import Conditions
from opfcore.solvers.ipopt.solver import Ipopt
from tests.formats.small_case import TEXT, edited, fields, mat_bytes, read

FIXED_FACTOR = "mpc.gen(2, [PMIN PMAX QMAX]) = [-9 0 0];"


@pytest.mark.parametrize(
    ("name", "in_matpower"),
    [
        ("pglib_opf_case240_pserc", "would hold its power factor fixed"),
        ("pglib_opf_case240_pserc__sad", "would hold its power factor fixed"),
        ("pglib_opf_case89_pegase__api", "would refuse it"),
    ],
)
def test_case_with_units_that_only_draw_has_the_published_optimum(name, in_matpower, caplog):
    grid = read_grid(name).live
    found = Ipopt(grid).solve(Conditions.nominal(grid))
    assert found.solved[0]
    assert f"{found.cost[0]:.4e}" == baseline()[name][2]
    assert re.search(f"{name}, gen row .* read as in PGLib.* {in_matpower}", caplog.text)


def test_every_case_of_up_to_1000_buses_reads_with_its_published_size():
    files = named_cases()
    published = {name: row[:2] for name, row in baseline().items() if row[0] <= 1000}
    grids = {name: read_grid(files[name]) for name in published}
    assert len(grids) > 50
    assert {name: (g.bus_count, len(g.branches.r)) for name, g in grids.items()} == published


def test_renamed_copy_is_known_by_its_header(tmp_path):
    name = "pglib_opf_case240_pserc"
    copy = read(tmp_path, find_case(name).read_bytes(), "west.m")
    assert copy.fingerprint == read_grid(name).fingerprint


def test_mat_file_is_known_by_its_name(tmp_path):
    case = fields()
    case["gen"][1, [3, 8, 9]] = 0, 0, -9
    units = read(tmp_path, mat_bytes({"mpc": case}), "pglib_opf_small.mat").generators
    assert (units.p_min[1], units.q_min[1], units.q_max[1]) == (-9 / 50, -15 / 50, 0)
    with pytest.raises(InputError, match="fixed power factor"):
        read(tmp_path, mat_bytes({"mpc": case}), "small.mat")


def test_other_case_is_refused_with_a_way_to_pglibs_reading(tmp_path):
    with pytest.raises(InputError, match="as PGLib does, set PMAX to 1e-6"):
        edited(tmp_path, f"{FIXED_FACTOR} % not from pglib-opf")
    units = edited(tmp_path, f"{FIXED_FACTOR} mpc.gen(2, PMAX) = 1e-6;").generators
    assert (units.q_min[1], units.q_max[1]) == (-15 / 50, 0)


@pytest.mark.parametrize(
    "code",
    [
        "",
        "mpc.gen(2, [PMIN PMAX QMIN QMAX]) = [-9 0 0 0];",
        "mpc.gen(3, [PMIN PMAX QMAX]) = [-9 0 0];",
    ],
)
def test_row_that_both_read_alike_gets_no_warning(tmp_path, code, caplog):
    read(tmp_path, f"{TEXT}define_constants;\n{code}", "pglib_opf_small.m")
    assert not caplog.text
