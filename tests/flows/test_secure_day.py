"""A secure run that follows a plain champion, and the answers of both."""

import json
from datetime import date

import pytest

from dailyopf.cli.main import main
from dailyopf.flows.retrain import retrain
from dailyopf.store import records
from dailyopf.store.registry import Registry
from opfcore.formats.named_cases import find_case
from tests.pipeline import tiny, write_lines, write_loads

DAY = date(2024, 7, 5)


def test_a_secure_run_replaces_a_cheaper_champion_and_answers_securely(
    trained, july, tmp_path, capfd
):
    """Without branch 3, branch 8 is above its emergency rating unless the first unit gives more."""
    home, grid = trained.one_day(), tmp_path / "case9.m"
    case = find_case("case9").read_text()
    grid.write_text(case.replace("0.306\t250\t250\t250", "0.306\t250\t250\t100"))
    listed = write_lines(tmp_path / "list.csv", "branch", "3")
    settings = tiny(loads=july, grid=str(grid), secure=True, contingencies=str(listed))
    outcome = retrain(settings, home.root, DAY)
    assert (outcome.version, outcome.promoted, outcome.security.outages) == (2, True, 1)
    assert outcome.metrics["security_cost_pct"] > settings.gate.gap_margin_pct
    checks = {check.name: check for check in records.read_version(home, "case9", 2).checks}
    assert {"champion_secure_share", "champion_gap"} & {*checks} == {"champion_secure_share"}
    assert checks["secure_share"].value == pytest.approx(outcome.metrics["secure_share"])
    registry = Registry(home)
    logged = registry.client.get_run(registry.entry("case9", 2).run_id).data
    assert (logged.params["secure"], logged.metrics["watched_pairs"]) == ("True", 1)

    def solve(*options):
        given = (
            "--home",
            home.root,
            "--loads",
            loads,
            "--contingencies",
            listed,
            "--out",
            tmp_path / "out",
        )
        capfd.readouterr()
        assert main(list(map(str, ["solve", *given, "--json", *options]))) == 0
        result = json.loads(capfd.readouterr().out)
        return result["security"]["not_secure"], len(result["warnings"])

    loads = write_loads(tmp_path / "in" / "loads.csv", DAY)
    assert solve("--secure") == (0, 0)
    assert solve("--model", "1", "--grid", grid, "--secure") == (0, 1)
    # The first version's own copy of the case has the rating that the file has since lowered.
    assert solve("--model", "1") == (0, 0)
    assert solve("--model", "1", "--grid", grid)[0] > 0
