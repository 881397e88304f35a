"""The two promises: programs written for a release still work, and what it stored still opens.

Each release that `freeze.py` recorded is tested. Never record one again to make a test pass.
"""

import json
import shutil
import tarfile
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from safetensors.numpy import load_file

import opfcore
from dailyopf.store import records
from dailyopf.store.home import Home
from dailyopf.store.registry import Registry
from dailyopf.store.settings import Settings
from opfcore.problem.conditions import Conditions
from opfcore.solvers.catalog import SOLVERS
from tests.cli.conftest import dailyopf  # noqa: F401
from tests.cli.running import Shell
from tests.cli.scheduled import PrefectApi, deployment, ended, start_up
from tests.releases.asking import call, send
from tests.releases.comparing import changed, lost
from tests.releases.interface import describe

HERE = Path(__file__).parent
RECORDS = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
FIRST = "7d731ae"  # It had formats 1 only, no service, and no operating days.
# What a command must now give in place of what it gave. 9e526a0 passed the outages that cut off
# buses unsolved, so its secure days are done again, and none of their labels is used.
CORRECTED = {
    (
        "9e526a0",
        "backfill --from 2024-07-03 --to 2024-07-04 --dry-run --config west.toml --secure",
    ): (lambda days: [day | {"action": "train", "version": None} for day in days]),
    ("9e526a0", "retrain --day 2024-07-04 --config west-lenient.toml --secure"): (
        lambda run: run | {"resumed": ["ingest"]}
    ),
}

the_first = pytest.mark.parametrize("release", [FIRST], indirect=True)
since_the_first = pytest.mark.parametrize("release", sorted(set(RECORDS) - {FIRST}), indirect=True)


@pytest.fixture(params=RECORDS)
def release(request, tmp_path_factory, dailyopf, monkeypatch):  # noqa: F811
    """What the release answered, and its site, unpacked in another place than it was made in."""
    site = tmp_path_factory.mktemp("site")
    with tarfile.open(HERE / f"{request.param}.tar.xz") as archive:
        archive.extractall(site, filter="data")
    monkeypatch.chdir(site)
    monkeypatch.setenv("DAILYOPF_HOME", "home")
    monkeypatch.setenv("DAILYOPF_CONFIG", "settings.toml")
    return SimpleNamespace(commit=request.param, site=site, **RECORDS[request.param])


def test_its_options_functions_classes_and_settings_are_still_there(release):
    old = release.interface
    new = describe(old["options"], old["parameters"], old["members"])
    for kind in ("options", "members", "exported"):
        for name, parts in old.get(kind, {}).items():
            assert set(parts) <= set(new[kind][name]), name
    assert lost(old["settings"], new["settings"]) == []
    given = Settings.model_validate(old["settings"]).model_dump(mode="json")
    assert changed(old["settings"], given, exactly=True) == []
    for name, before in old["parameters"].items():
        now = {parameter["name"]: parameter for parameter in new["parameters"][name]}
        for place, parameter in enumerate(before):
            if parameter["kind"].startswith("POSITIONAL"):
                assert new["parameters"][name][place]["name"] == parameter["name"], name
            assert now.pop(parameter["name"])["optional"] >= parameter["optional"], name
        assert all(added["optional"] or "VAR" in added["kind"] for added in now.values()), name
    assert issubclass(opfcore.InputError, opfcore.OpfError)


@pytest.mark.parametrize("folder", ["exported", "saved"])
def test_its_models_give_the_answers_that_they_gave(release, folder):
    old, model = release.answers[folder], opfcore.load_model(release.site / folder)
    assert model.grid.fingerprint == old["fingerprint"]
    assert opfcore.read_grid(model.grid.name).fingerprint == old["fingerprint"]
    stored = json.loads((release.site / folder / "model.json").read_text())
    assert (model.metrics, model.scaling) == (stored["metrics"], stored["scaling"])
    raw = model.solve(p_mw=old["p_mw"], raw=True)
    # The network works in single precision, whose last digits differ between processors.
    np.testing.assert_allclose(raw.p_mw, old["raw"]["p_mw"], atol=1e-2)
    np.testing.assert_allclose(raw.vm_pu, old["raw"]["vm_pu"], atol=1e-4)
    certified = model.solve(old["p_mw"])
    assert certified.flows.loading_percent.shape == (2, len(model.grid.branches.number))
    assert set(certified.status) <= {"network", "repaired", "solver"}
    assert np.all(certified.cost <= np.multiply(old["certified"]["cost"], 1 + 1e-4))
    status = np.arange(len(model.grid.generators.number)) != 1
    tripped = model.solve(0.8 * np.array(old["p_mw"]), generators={"status": status})
    assert set(tripped.status) == {"solver"}
    assert not tripped.p_mw[:, 1].any()


@since_the_first
def test_its_python_calls_give_the_answers_that_they_gave(release):
    for expression, old in release.calls.items():
        assert changed(old, call(expression)) == [], expression


@since_the_first
def test_its_models_and_their_grids_open_whole(release, tmp_path):
    formats = set()
    for number, path in enumerate(release.site.rglob("model.json")):
        opfcore.load_model(path.parent).save(again := tmp_path / str(number))
        old, new = json.loads(path.read_text()), json.loads((again / path.name).read_text())
        formats.add(old.pop("format_version"))
        assert changed(old, new, exactly=True) == []
        for name in ("model.safetensors", "grid.safetensors"):
            arrays = load_file(again / name)
            for key, array in load_file(path.with_name(name)).items():
                np.testing.assert_array_equal(arrays[key], array, err_msg=key, strict=True)
    assert formats >= {2, 3, 4}


@since_the_first
def test_its_records_open_whole(release):
    home, kinds = Home.at(), set()
    stored = [(path, records.Failure) for path in home.records.glob("failures/*.json")]
    named = {
        "champion": records.Champion,
        "last_success": records.Success,
        "served": records.Served,
    }
    stored += [(p, named.get(p.stem, records.Version)) for p in home.records.glob("models/*/*")]
    for path, kind in stored:
        read = records.parse(kind, path.read_bytes(), path).model_dump(mode="json")
        assert changed(json.loads(path.read_text()), read, exactly=True) == [], path
        kinds.add(kind)
    assert len(kinds) == 5


@since_the_first
def test_its_tables_make_a_report_and_come_out_the_same_again(release, dailyopf):  # noqa: F811
    for folder, command in release.results.items():
        again = Path(shutil.copytree(folder, f"{folder}-again"))
        drawn = dailyopf("report", folder, "--json")
        assert drawn.code == 0, drawn.err
        page = Path(drawn.json["report"]).read_text()
        assert all(word in page for word in ("Prices", "Contingencies", "North")), folder
        solved = dailyopf(*command.split(), "--out", again)
        assert solved.code == 0, solved.err
        for path in Path(folder).glob("*s.*"):
            old, new = _table(path), _table(again / path.name)
            assert list(new["values"])[: len(old["values"])] == list(old["values"]), path
            assert changed(old, new) == [], path


def _table(path):
    if path.suffix == ".csv":
        return {"values": pd.read_csv(path).astype(object).replace(np.nan, None).to_dict("list")}
    table = pq.read_table(path)
    return {"values": table.to_pydict(), "types": {f.name: str(f.type) for f in table.schema}}


@the_first
@pytest.mark.parametrize("name", ["native", "ipopt"])
@pytest.mark.parametrize("folder", ["exported", "saved"])
def test_its_models_keep_a_start_that_serves_the_solver(release, folder, name, tmp_path):
    opfcore.load_model(release.site / folder).save(tmp_path)
    model = opfcore.load_model(tmp_path)
    start, nominal = model.inference_state.mean_optimum, Conditions.nominal(model.grid.live)
    solver = SOLVERS[name](model.grid.live)
    cold, warm = solver.solve(nominal), solver.solve(nominal, start)
    stored = load_file(release.site / folder / "model.safetensors")[
        "typical.constraint_multipliers"
    ]
    assert np.array_equal(start.multipliers.p_balance[0], stored[: model.grid.bus_count])
    assert start.multipliers.cost_segments.sum(axis=2) == pytest.approx(
        cold.multipliers.cost_segments.sum(axis=2), rel=1e-4
    )
    assert warm.cost == pytest.approx(cold.cost, rel=1e-6)
    assert warm.iterations[0] < cold.iterations[0]


def test_its_home_lists_solves_skips_rolls_back_and_warm_starts(release, dailyopf):  # noqa: F811
    home = Home.at()
    status = json.loads((home.dashboard / "status.json").read_text())
    gauges = _gauges(home)

    results = {}
    for command, given in release.session.items():
        old = CORRECTED.get((release.commit, command), lambda same: same)(given)
        result = dailyopf(*command.split(), "--json")
        assert result.code == 0, result.err
        assert lost(old, result.json) == [], command
        results[command] = result.json
        if command == "retrain --day 2024-07-06":  # nothing has changed the registry yet
            assert lost(status, json.loads((home.dashboard / "status.json").read_text())) == []
        if command.startswith("models"):
            assert changed(old, result.json, exactly=True) == [], command
        elif "--dry-run" in command:
            assert changed(old, result.json) == [], command
        elif command.startswith("retrain"):
            course = {name: old[name] for name in ("version", "skipped", "resumed", "warm_start")}
            assert changed(course, result.json) == [], command

    plan = results["backfill --from 2024-07-05 --to 2024-07-08 --dry-run"]
    assert [day["action"] for day in plan] == ["skip", "skip", "train", "train"]
    done = results["retrain --day 2024-07-06"]
    assert (done["skipped"], done["version"]) == (True, 2)
    assert (results["rollback --reason Trial"]["version"], results["promote 2"]["version"]) == (
        1,
        2,
    )
    new = results["retrain --day 2024-07-08"]
    assert (new["version"], new["warm_start"], new["promoted"]) == (4, 2, True)
    assert [record.version for record in records.read_versions(home, "case9")] == [1, 2, 3, 4]
    assert [failure.kind for failure in records.read_failures(home)] == ["input"]
    assert gauges <= _gauges(home)

    for name, text in release.tables.items():
        old, new = pd.read_csv(StringIO(text)), pd.read_csv(Path("dispatch", name))
        assert list(new.columns[: len(old.columns)]) == list(old.columns)
        kept = [column for column in old if not column.startswith("max_")]
        pd.testing.assert_frame_equal(new[kept], old[kept], atol=0.05, check_dtype=False)

    # The run that the gate rejected left its stage files. Pseudo-labels of format 1 are made again.
    resumed = dailyopf("retrain", "--day", "2024-07-07", "--json").json["resumed"]
    later = {"pseudo_label", "reduce_branches", "train"} if release.commit != FIRST else set()
    assert {"ingest", "label"} | later <= set(resumed)

    requirements = [*home.mlflow.rglob("requirements.txt"), *home.mlflow.rglob("conda.yaml")]
    versions = [v for name in records.model_names(home) for v in records.read_versions(home, name)]
    assert len(requirements) == 2 * len(versions) >= 10
    for path in requirements:
        assert "mlflow==" in path.read_text()
        assert "dailyopf" not in path.read_text()

    old = release.answers["exported"]
    served = mlflow.pyfunc.load_model(Registry(home).entry("case9", 2).source)
    loads = {"p_mw": np.array(old["p_mw"]), "q_mvar": np.zeros_like(old["p_mw"])}
    assert set(served.predict(loads)["status"]) <= {"network", "repaired", "solver"}


def _gauges(home):
    lines = (home.dashboard / "metrics.prom").read_text().splitlines()
    return {line.split()[2] for line in lines if line.startswith("# TYPE")}


def test_its_service_its_deployments_and_their_history_carry_on(release):
    shell = Shell(release.site, DAILYOPF_HOME="home", DAILYOPF_CONFIG="settings.toml")
    try:
        _, printed = start_up(shell)
        assert lost(release.up, printed) == []
        for request, old in getattr(release, "requests", []):
            assert changed(old, send(printed["service"], request)) == [], request
        with PrefectApi(printed["prefect"]) as api:
            assert api.post("/deployments/count").json() == 2
            day_ahead = deployment(api, "day-ahead")
            (oldest,) = api.post(
                "/flow_runs/filter", json={"sort": "START_TIME_ASC", "limit": 1}
            ).json()
            assert oldest["parameters"]["day"] == "2024-07-05"
            assert day_ahead["entrypoint"] == "dailyopf.deployments.runs.day_ahead"
            if release.commit != FIRST:  # A run is slow, and the oldest home has most to mend.
                return
            request = {"parameters": {"day": "2024-07-05", "force": False}}
            run = api.post(f"/deployments/{day_ahead['id']}/create_flow_run", json=request).json()
            assert ended(api, run)["state_type"] == "COMPLETED"
    finally:
        shell.end_all()
    assert records.read_success(Home.at(release.site / "home"), "case9").version == 1
