from datetime import date

import pytest

from dailyopf.flows.backfill import backfill, plan
from dailyopf.store import catalog, records
from dailyopf.store.outcome import FailedDay
from dailyopf.store.registry import Registry
from opfcore.errors import InputError
from opfcore.formats.named_cases import find_case
from tests.pipeline import tiny

FIRST, SECOND, LAST = (date(2024, 7, day) for day in (4, 5, 6))


def weights(home):
    return [record.weights_hash for record in records.read_versions(home, "case9")]


@pytest.fixture(scope="module")
def filled(trained):
    return trained.three_days(), trained.results


@pytest.fixture
def copy(trained):
    return trained.three_days()


def test_each_day_gets_a_version_that_builds_on_the_day_before_and_is_scored(filled):
    home, results = filled
    assert [(r.day, r.version, r.warm_start, r.promoted) for r in results] == [
        (FIRST, 1, None, True),
        (SECOND, 2, 1, True),
        (LAST, 3, 2, True),
    ]
    scores = [record.realised for record in records.read_versions(home, "case9")]
    assert [score.metrics["snapshots"] for score in scores] == [24, 24, 24]


def test_old_stage_files_are_pruned_and_their_models_are_not(filled):
    home = filled[0]
    assert [path.name[:10] for path in home.stages.glob("case9/*")] == [str(LAST)]
    assert catalog.open_model(Registry(home), tiny(), 1)[0].fingerprint == weights(home)[0]


def test_a_dry_run_lists_the_work_and_does_none(filled, july):
    def actions(settings, force=False):
        return [
            day.action for day in plan(settings, filled[0].root, LAST, date(2024, 7, 14), force)
        ]

    assert actions(tiny(loads=july)) == ["skip", *["train"] * 7, "fail"]
    assert actions(tiny(loads=july), force=True)[0] == "train"
    assert actions(tiny(loads=july, training__epochs=5))[0] == "train"
    assert len(Registry(filled[0]).entries("case9")) == 3
    assert records.read_failures(filled[0]) == []


def test_done_days_are_skipped_and_forced_ones_come_out_the_same(copy, july):
    skipped = backfill(tiny(loads=july), copy.root, FIRST, LAST)
    assert [(r.version, r.skipped) for r in skipped] == [(1, True), (2, True), (3, True)]
    forced = backfill(tiny(loads=july), copy.root, SECOND, LAST, force=True)
    assert [(r.version, r.verdict, r.resumed) for r in forced] == [
        (4, "superseded", []),
        (5, "promoted", []),
    ]
    assert weights(copy)[3:] == weights(copy)[1:3]


def test_each_day_has_its_own_grid_and_one_without_any_does_not_stop_the_rest(home, july, tmp_path):
    case = find_case("case9").read_text()
    outage = case.replace("0.209\t150\t150\t150\t0\t0\t1", "0.209\t150\t150\t150\t0\t0\t0")
    assert outage != case
    for day, text in {4: case, 6: outage, 7: outage}.items():
        (tmp_path / f"north_2024-07-0{day}.m").write_text(text)
    settings = tiny(loads=july, grid=tmp_path / "north_{day}.m", gate__min_certified_share=0.5)
    first, bad, *rest = backfill(settings, home.root, FIRST, date(2024, 7, 7))
    assert (type(bad), bad.day, bad.kind) == (FailedDay, SECOND, "input")
    assert "north_2024-07-05.m: the grid for 2024-07-05 is not" in bad.error
    assert [(run.model, run.champion, run.warm_start) for run in (first, *rest)] == [
        ("north", 1, None),
        ("north", 2, None),
        ("north", 3, 2),
    ]
    registry = Registry(home)
    assert catalog.open_model(registry, tiny(grid="case9"), 1)[1:] == ("north", 1)
    with pytest.raises(InputError, match=r"another grid .* Version 1 was trained on it"):
        catalog.open_model(registry, settings, "champion", days=[FIRST])


def test_a_fault_of_every_day_is_reported_once(home, july):
    with pytest.raises(InputError, match="absent"):
        backfill(tiny(loads="absent.csv"), home.root, FIRST, LAST)
    assert len(records.read_failures(home)) == 1
    with pytest.raises(InputError, match="before the first"):
        plan(tiny(loads=july), home.root, LAST, FIRST)
