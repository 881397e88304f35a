"""A later release can add fields and settings without undoing what is stored."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from dailyopf.store.keys import key_of, keyed, with_earlier_defaults
from dailyopf.store.settings import Gate
from opfcore import Grid, read_grid
from opfcore.arrays import Floats, Texts, flatten, restore
from opfcore.grid.costs import Costs
from opfcore.grid.model import Generators
from opfcore.learning.settings import TrainingSettings


@dataclass(frozen=True, eq=False)
class LaterGenerators(Generators):
    ramp: Floats | None = None
    fuel: Texts | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class LaterGrid(Grid):
    generators: LaterGenerators
    reserve_costs: Costs | None = None


def test_a_stored_grid_opens_with_new_fields_and_keeps_its_fingerprint():
    old = read_grid("case9")
    new = restore(LaterGrid, flatten(old))
    assert (new.generators.ramp, new.reserve_costs) == (None, None)
    assert flatten(new).keys() == flatten(old).keys()
    assert new.live.fingerprint == new.fingerprint == old.fingerprint


def test_a_new_field_is_stored_and_changes_the_fingerprint_unless_it_only_describes():
    grid = restore(LaterGrid, flatten(read_grid("case9")))
    named = replace(grid, generators=replace(grid.generators, fuel=np.array(["gas"] * 3)))
    priced = replace(named, reserve_costs=grid.costs)
    assert grid.fingerprint == named.fingerprint != priced.fingerprint
    again = restore(LaterGrid, flatten(priced))
    assert (again.fingerprint, list(again.generators.fuel)) == (priced.fingerprint, ["gas"] * 3)


def test_a_missing_field_that_is_required_is_still_an_error():
    flat = flatten(read_grid("case9"))
    del flat["generators.p_max"]
    with pytest.raises(KeyError, match="p_max"):
        restore(LaterGrid, flat)


def test_a_new_setting_changes_a_key_only_when_it_is_used():
    old = key_of(Gate(max_gap_pct=1).model_dump(exclude={"min_secure_share"}))
    assert key_of(keyed(Gate(max_gap_pct=1))) == old
    assert key_of(keyed(Gate(max_gap_pct=1, min_secure_share=0.9))) != old


def test_a_day_that_was_finished_with_40_held_out_is_done_at_todays_default_alone():
    released = keyed(TrainingSettings(held_out=40))
    assert "solver" not in released
    assert with_earlier_defaults(TrainingSettings()) == released
    assert with_earlier_defaults(TrainingSettings(held_out=200)) != released
    assert with_earlier_defaults(TrainingSettings(solver="ipopt", held_out=300))["held_out"] == 300
    assert keyed(TrainingSettings(solver="ipopt")) == released | {"solver": "ipopt"}
