"""What a run learns of the day's units and outages, and what it must not see."""

import os
from datetime import date

import numpy as np
import pytest

from dailyopf.run.context import Run
from dailyopf.run.inputs import Request
from dailyopf.store.faults import LateDataError
from dailyopf.store.home import Home
from dailyopf.tasks.ingest import read_due_inputs, read_inputs
from opfcore.errors import InputError
from opfcore.learning import stages
from tests.pipeline import hourly_loads, tiny, write_lines, write_loads, write_units

DAY = date(2024, 7, 5)
OUTAGES = "start,end,branch,planned"
FROM_SIX = [False] * 6 + [True] * 18


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_loads(tmp_path / "loads" / "past.csv", "2024-07-01", 4)
    write_loads(tmp_path / "forecast.csv", DAY, factor=1.1)
    write_units(tmp_path / "units" / "past.csv", "2024-07-01", 4)
    write_units(tmp_path / f"plan-{DAY}.csv", DAY, factor=0.9)


def request(**given):
    return Request.of(Home.at("home"), tiny(**{"loads": "loads"} | given))


def read(**given):
    return read_inputs(request(**given), DAY)


def test_the_plan_is_put_on_the_forecast():
    inputs = read(plan="plan-{day}.csv", forecast="forecast.csv")
    assert inputs.planned
    assert inputs.forecast.status[:, 2].tolist() == FROM_SIX
    assert inputs.forecast.p_max_mw[0].tolist() == pytest.approx([250, 153, 270])
    np.testing.assert_array_equal(inputs.forecast.p_mw, read(forecast="forecast.csv").forecast.p_mw)


def test_without_a_forecast_the_plan_takes_the_last_loads_as_far_as_its_units_can(tmp_path):
    inputs = read(plan="plan-{day}.csv")
    np.testing.assert_array_equal(inputs.forecast.p_mw, inputs.history.p_mw[-24:])
    assert inputs.forecast.timestamps[0] == np.datetime64(DAY)
    assert "no forecast" in inputs.warnings[-1]

    write_units(tmp_path / "calm.csv", DAY, factor=0)
    alone = read_inputs(request(loads=[], plan="calm.csv"))
    assert (alone.day, alone.history) == (DAY, None)
    assert alone.forecast.p_mw.sum(axis=1)[[0, 6]] == pytest.approx([250 / 1.03, 315])


def test_without_a_plan_the_past_units_meet_the_days_outages(tmp_path):
    past, coming = "2024-07-03T00:00Z,2024-07-04T00:00Z,3,yes", f"{DAY}T06:00Z,,5,yes"
    write_lines(tmp_path / "outages.csv", OUTAGES, past, coming)
    inputs = read(generators="units", outages="outages.csv", forecast="forecast.csv")
    assert (inputs.planned, inputs.known_outages) == (False, 1)
    for snapshots, days in ((inputs.history, 3), (inputs.forecast, 1)):
        assert snapshots.status[:, 2].tolist() == FROM_SIX * days
        assert (~snapshots.closed[:, 4]).tolist() == FROM_SIX * days
        assert snapshots.closed[:, 2].all()


@pytest.mark.parametrize("given", [{}, {"forecast": "forecast.csv"}, {"plan": "plan-{day}.csv"}])
@pytest.mark.parametrize(
    ("out", "said"),
    [
        (["2,", "3,"], r"island of bus 5 .* outage of branch 2 \(bus 4 to 5\) and branch 3 "),
        (["4,", "5,", "6,", ",3"], r"island of bus 7 .* outage of branch 5 \(bus 6 to 7\) and"),
        (["3,", "6,", ",3"], r"island of bus 3 has no unit .* with the outage of generator 3"),
        ([",1", ",2", ",3"], "with the outage of generator 1, generator 2, generator 3"),
    ],
)
def test_outages_that_leave_load_unsupplied_all_day_are_named(tmp_path, given, out, said):
    write_units(tmp_path / f"plan-{DAY}.csv", DAY, factor=1.5)
    rows = [f"2024-07-01T00:00Z,,{element}" for element in out]
    write_lines(tmp_path / "outages.csv", "start,end,branch,generator", *rows)
    with pytest.raises(InputError, match=f"outages.csv: .* all through {DAY}.*{said}") as raised:
        read(outages="outages.csv", **given)
    assert "scale" not in str(raised.value)


@pytest.mark.parametrize(("forecast", "hours"), [(None, None), ("forecast.csv", range(2, 24))])
def test_the_hours_in_which_no_load_is_cut_off_are_learned(tmp_path, forecast, hours):
    write_lines(tmp_path / "outages.csv", OUTAGES, *(f"{DAY}T02:00Z,,{n},yes" for n in (2, 3)))
    asked = request(outages="outages.csv", forecast=forecast)
    inputs = read_inputs(asked, DAY)
    assert f"for part of {DAY}" in inputs.warnings[-1]
    assert "02:00 UTC, load of" in inputs.warnings[-1]
    assert "outage of branch 2 (bus 4 to 5) and branch 3" in inputs.warnings[-1]
    samples = stages.ingest(Run(Home.at("home"), asked, inputs).job)
    assert samples.train.closed.all()
    assert samples.held_out.closed.all()
    assert (samples.infeasible and samples.infeasible.rows.tolist()) == (hours and list(hours))


def test_a_forecast_without_the_load_that_is_cut_off_is_learned_as_advised(tmp_path):
    write_lines(tmp_path / "outages.csv", OUTAGES, *(f"{DAY}T00:00Z,,{n},yes" for n in (2, 3)))
    loads = hourly_loads(DAY)
    loads.assign(p_mw=loads.p_mw * (loads.bus != 5)).to_csv("forecast.csv", index=False)
    asked = request(outages="outages.csv", forecast="forecast.csv")
    inputs = read_inputs(asked, DAY)
    job = Run(Home.at("home"), asked, inputs).job
    assert stages.run_stages(stages.PLAIN_STAGES, job).evaluation["certified_share"] > 0.5
    assert not any("without supply" in warning for warning in inputs.warnings)


@pytest.mark.parametrize("plan", [[], "plan-{day}.csv"])
def test_no_actual_value_of_the_day_changes_the_run_and_any_earlier_one_does(tmp_path, plan):
    def hashed(*outages):
        write_lines(tmp_path / "outages.csv", OUTAGES, *outages)
        return read(generators="units", plan=plan, outages="outages.csv").data_hash

    before = hashed()
    write_units(tmp_path / "units" / "today.csv", DAY, 2, factor=0.5)
    assert hashed(f"{DAY}T00:00Z,,5,no") == before
    # When a fault will be mended is not known the day before.
    mended = [hashed(f"2024-07-04T12:00Z,{end},5,no") for end in (f"{DAY}T03:00Z", "")]
    assert before != mended[0] == mended[1]
    write_units(tmp_path / "units" / "past.csv", "2024-07-01", 4, factor=0.95)
    assert hashed() != before


def test_a_new_plan_or_choice_of_shunts_changes_the_hash_and_none_does_not(tmp_path):
    write_lines(tmp_path / "shunts.csv", "bus,min_mvar,max_mvar", "5,0,30")
    write_units(tmp_path / "other.csv", DAY)
    choices = [{"switched_shunts": "shunts.csv"}, {"plan": "other.csv"}, {"plan": "plan-{day}.csv"}]
    assert len({read(**given).data_hash for given in [{}, *choices]}) == 4
    assert read(switched_shunts="none").data_hash == read().data_hash


def test_daily_files_of_units_are_gathered_and_history_without_them_is_left_out(tmp_path):
    for day in ("2024-07-03", "2024-07-04"):
        write_units(tmp_path / f"{day}.csv", day)
    inputs = read(generators="{day}.csv")
    assert inputs.history.timestamps[0] == np.datetime64("2024-07-03")
    assert "24 of the history's 72" in inputs.warnings[-1]


def test_a_scheduled_run_waits_for_the_plan_or_else_for_the_past_units(tmp_path):
    write_units(tmp_path / "early.csv", "2024-07-01", 2)
    for path in tmp_path.rglob("*.csv"):
        os.utime(path, (1e9, 1e9))
    for given, said in (
        ({"plan": "absent-{day}.csv"}, "absent-2024-07-05.csv"),
        ({"plan": "early.csv"}, "snapshot at 2024-07-05 00:00"),
        ({"generators": "early.csv"}, "snapshot at 2024-07-03 00:00"),
        ({"outages": "out-{day}.csv"}, "out-2024-07-05.csv"),
    ):
        with pytest.raises(LateDataError, match=said):
            read_due_inputs(request(**given), DAY)
    assert read_due_inputs(request(plan="plan-{day}.csv", generators="early.csv"), DAY).planned


def test_a_broken_plan_is_late_only_while_it_may_still_be_arriving(tmp_path):
    write_lines(tmp_path / "plan.csv", "timestamp,generator,status", f"{DAY}T00:00Z,17,1")
    for path in tmp_path.glob("loads/*"):
        os.utime(path, (1e9, 1e9))
    with pytest.raises(LateDataError, match="17"):
        read_due_inputs(request(plan="plan.csv"), DAY)
    os.utime(tmp_path / "plan.csv", (1e9, 1e9))
    with pytest.raises(InputError, match="17") as raised:
        read_due_inputs(request(plan="plan.csv"), DAY)
    assert not isinstance(raised.value, LateDataError)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"generators": "plan-2024-07-05.csv"}, "snapshot at 2024-07-02 00:00"),
        ({"generators": "units", "loads": [], "forecast": "forecast.csv"}, "Give --loads too"),
        ({"outages": "units", "loads": []}, "Give --loads or --day"),
        ({"switched_shunts": "all", "training__preset": "paper"}, "from loads alone"),
    ],
)
def test_inputs_that_cannot_be_learned_from_are_refused(given, said):
    with pytest.raises(InputError, match=said):
        read_inputs(request(**given))
