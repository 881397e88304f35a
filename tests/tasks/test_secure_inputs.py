"""Which runs are the same run, with and without `secure`."""

import os
from datetime import date

import pytest

from dailyopf.run.context import Run
from dailyopf.run.inputs import Request
from dailyopf.store.faults import LateDataError
from dailyopf.store.home import Home
from dailyopf.tasks.ingest import read_due_inputs, read_inputs
from opfcore.errors import InputError
from opfcore.formats.named_cases import find_case
from opfcore.learning import stages
from tests.pipeline import tiny, write_lines

DAY = date(2024, 7, 5)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def request(**given):
    return Request.of(Home.at("home"), tiny(**given))


def run(**given):
    asked = request(**given)
    return Run(Home.at("home"), asked, read_inputs(asked, DAY))


def test_without_secure_the_list_is_not_read_and_changes_no_key_or_record():
    plain = run()
    checked = run(contingencies="absent.csv", emergency_factor=1.1, gate__min_secure_share=0.9)
    assert (checked.keys, checked.job.security) == (plain.keys, None)
    assert checked.settings.public() == plain.settings.public()
    assert "secure" not in str(plain.settings.public())


def test_a_secure_run_is_keyed_by_what_its_list_holds_and_by_the_ratings(tmp_path):
    write_lines(tmp_path / f"{DAY}.csv", "contingency,branch", "A,2")
    write_lines(tmp_path / "renamed.csv", "contingency,branch", "B,2")
    case = find_case("case9").read_text()
    (tmp_path / "case9.m").write_text(case.replace("150\t150\t150", "150\t150\t180"))
    listed = run(secure=True, contingencies="{day}.csv")
    assert run(secure=True, contingencies="renamed.csv").keys == listed.keys
    assert run().samples_key != listed.samples_key
    others = [
        run(secure=True),
        run(secure=True, emergency_factor=1.1),
        run(secure=True, grid="case9.m"),
    ]
    assert len({each.samples_key for each in (listed, *others)}) == 1
    assert len({each.key for each in (listed, *others)}) == 4
    # The copy differs from case9 only in its third ratings.
    second = run(secure=True, grid="case9.m", emergency_rating=2)
    assert second.security_key == others[0].security_key != others[2].security_key


def test_as_many_are_held_out_as_were_asked_for():
    usual, asked = (run(secure=True, training__held_out=count) for count in (None, 300))
    assert (usual.job.held_out, asked.job.held_out) == (100, 300)
    assert usual.samples_key == asked.samples_key
    assert usual.keys.isdisjoint(asked.keys)
    many = run(training__held_out=700)
    assert len(stages.label(many.job, stages.ingest(many.job)).held_out) == 700
    assert many.samples_key != run().samples_key


def test_a_scheduled_run_waits_only_for_a_list_that_is_still_being_copied(tmp_path):
    asked = request(secure=True, contingencies="list.con")
    with pytest.raises(InputError) as missing:
        read_due_inputs(asked, DAY)
    half = write_lines(tmp_path / "list.con", "CONTINGENCY A", "OPEN BRANCH FROM BUS 4 TO")
    with pytest.raises(LateDataError):
        read_due_inputs(asked, DAY)
    os.utime(half, (0, 0))
    with pytest.raises(InputError) as damaged:
        read_due_inputs(asked, DAY)
    assert LateDataError not in (missing.type, damaged.type)


def test_the_papers_preset_is_refused_before_anything_is_read():
    with pytest.raises(InputError, match="cannot learn a secure dispatch"):
        request(secure=True, training__preset="paper")
