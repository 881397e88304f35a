"""`serve --grid CASE` and `solve --grid CASE` answer on the case as it is now."""

import json
import re
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dailyopf.cli.main import main
from dailyopf.flows.retrain import retrain
from dailyopf.run.model_on_case import ModelOnCase
from dailyopf.store import tracking
from dailyopf.store.champion import change_champion, read_history
from dailyopf.store.registry import Registry
from opfcore.formats.named_cases import find_case
from tests.flows.processes import until
from tests.pipeline import copy_home, tiny, write_lines
from tests.service.conftest import LOADS, NOONS, running, served

WARNING = "The model was not trained for these contingencies and ratings"


def write_case(path, emergency=1.0, second=1.0, normal=1.0):
    """Write case9 with its three ratings multiplied."""

    def rated(found):
        return "".join(f"\t{int(found[1]) * factor:g}" for factor in (normal, second, emergency))

    path.write_text(re.sub(r"\t(\d{3})\t\1\t\1(?=\t)", rated, find_case("case9").read_text()))
    return path


@pytest.fixture(scope="module")
def secure_home(new_home, prefect_api, july, tmp_path_factory):
    home, case = new_home(), write_case(tmp_path_factory.mktemp("case") / "nine.m")
    gate = {"gate__min_secure_share": 0, "gate__min_certified_share": 0}
    retrain(tiny(loads=july, grid=str(case), secure=True, **gate), home.root, date(2024, 7, 4))
    return home


@pytest.fixture
def site(secure_home, tmp_path, capfd):
    home, case = copy_home(secure_home.root, tmp_path / "home"), write_case(tmp_path / "nine.m")
    rows = (f"{NOONS[0]},{bus},{LOADS[bus - 1]}" for bus in (5, 7, 9))
    loads = write_lines(tmp_path / "loads.csv", "timestamp,bus,p_mw", *rows)

    def solve(*options):
        capfd.readouterr()
        given = "--home", home.root, "--loads", loads, "--out", tmp_path / "out", *options
        main(["solve", "--json", *map(str, given)])
        said = capfd.readouterr()
        if not said.out.strip().startswith('{\n  "snapshots"'):
            return SimpleNamespace(error=said.err)
        row = pd.read_parquet(tmp_path / "out" / "snapshots.parquet").iloc[0]
        warnings = " ".join(json.loads(said.out)["warnings"])
        return SimpleNamespace(
            secure=row.secure, worst=row.worst_contingency_percent, said=warnings
        )

    return SimpleNamespace(home=home, case=case, solve=solve)


def test_serve_agrees_with_solve_as_the_ratings_and_the_champion_change(site, tmp_path):
    def agreed(**fields):
        flags = ["--secure"] if fields else ["--contingencies", "all"]
        own = site.solve("--grid", site.case, "--emergency-rating", 2, *flags)
        response = service.post(contingencies="all", **fields)
        answer, said = response.json(), response.headers.get("Dailyopf-Warning", "")
        assert answer["worst_contingency_percent"] == pytest.approx([own.worst], abs=0.01)
        assert (answer["secure"], WARNING in said) == ([own.secure], WARNING in own.said)
        return own

    with served(site.home, tmp_path, "--grid", site.case, "--emergency-rating", 2) as service:
        as_trained = agreed()
        assert WARNING not in agreed(secure=True).said + service.log.read_text()

        write_case(site.case, second=0.5)
        cut = agreed()
        assert (cut.secure, cut.worst > 1.5 * as_trained.worst) == (False, True)
        assert WARNING in agreed(secure=True).said
        assert WARNING in " ".join(service.log.read_text().split())

        registry = Registry(site.home)
        (first,) = registry.entries("nine")
        tags = {"dailyopf.key": "copy", "grid_hash": first.grid_hash}
        tracking.add_version(registry, "nine", registry.load(first), tags, {})
        change_champion(registry, read_history(registry, "nine"), 2, "promote", "A test.")
        until(lambda: service.post().json()["version"] == [2])
        worst = service.post(contingencies="all").json()["worst_contingency_percent"]
        assert worst == pytest.approx([cut.worst], abs=0.01)


def test_no_outage_is_checked_on_a_case_that_the_model_no_longer_fits(site):
    with running(site.home, grid=site.case) as service:
        for spoil in (lambda: write_case(site.case, 0.5, normal=0.5), site.case.unlink):
            spoil()
            service.follower.poll()
            (problem,) = service.client.get("/health").json()["problems"]
            assert f"Version 1 of nine cannot answer on {site.case}" in problem
            refused, plain = service.post(contingencies="all"), service.post()
            assert (refused.status_code, problem in refused.json()["detail"]) == (503, True)
            assert (plain.status_code, "Version 1" in plain.headers["Dailyopf-Warning"]) == (200, 1)
        write_case(site.case)
        service.follower.poll()
        assert service.client.get("/health").json()["status"] == "ok"
    with running(site.home, grid="nine") as by_name:
        assert by_name.post(contingencies="all").status_code == 200


def test_each_snapshot_has_its_own_days_case(site, tmp_path):
    write_case(tmp_path / "nine-2024-07-04.m"), write_case(tmp_path / "nine-2024-07-05.m", 0.5)
    with running(site.home, grid=tmp_path / "nine-{day}.m") as service:
        asked = {"contingencies": "all", "raw": True}
        answer = service.post(p_mw=[LOADS] * 2, timestamps=NOONS[1::-1], **asked).json()
        (untimed,) = service.post(**asked).json()["worst_contingency_percent"]
    assert answer["worst_contingency_percent"][1] == pytest.approx(untimed, abs=0.01)
    assert answer["worst_contingency_percent"][0] > 1.5 * untimed


def test_every_field_outside_the_fingerprint_is_the_cases(site):
    registry = Registry(site.home)
    model = registry.load(registry.entry("nine", 1))
    branches = replace(model.grid.branches, circuit=np.full(9, "7"))
    on_case = ModelOnCase.of(model, replace(model.grid, branches=branches))
    listed = {"from_bus": [4], "to_bus": [5], "circuit": [7]}
    assert len(on_case.model.solve(LOADS, contingencies=listed).secure) == 1
    assert on_case.is_trained_for(model.security)


def test_a_choice_of_rating_is_refused_with_no_case(site, capfd):
    assert "Name the case" in " ".join(
        site.solve("--secure", "--emergency-rating", 2).error.split()
    )
    for options, said in (([], "Name the case"), (["--grid", str(site.case)], "rating")):
        assert main(["serve", "--home", str(site.home.root), "--emergency-rating", "9", *options])
        assert said in " ".join(capfd.readouterr().err.split())
