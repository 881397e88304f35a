import json
import subprocess
import sys

import numpy as np
import pytest

import opfcore
from opfcore.grid.storage import save_grid
from tests.awkward import awkward_model, drawn_loads


@pytest.fixture
def folder(tmp_path):
    awkward_model().described(scaling={"West": 0.5}).save(tmp_path / "model")
    return tmp_path / "model"


def test_saved_model_answers_the_same(folder):
    model, loads = opfcore.load_model(folder), drawn_loads(9, seed=2)
    assert np.array_equal(model.solve(*loads).p_mw, awkward_model().solve(*loads).p_mw)
    assert model.scaling == {"West": 0.5}
    assert model.metrics == awkward_model().metrics
    assert {path.suffix for path in folder.iterdir()} == {".json", ".safetensors"}


def test_library_needs_neither_prefect_nor_mlflow(folder):
    script = (
        "import sys, opfcore; opfcore.train; model = opfcore.load_model(sys.argv[1]);"
        "print(model.solve(model.grid.buses.p_load * 100).status[0],"
        "{'prefect', 'mlflow', 'dailyopf'} & set(sys.modules))"
    )
    status, loaded = subprocess.check_output(
        [sys.executable, "-c", script, folder], text=True
    ).split()
    assert status in ("network", "repaired")
    assert loaded == "set()"


def test_newer_format_is_refused(folder):
    facts = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(facts | {"format_version": 99}))
    with pytest.raises(opfcore.InputError, match=r"format 99.*Upgrade"):
        opfcore.load_model(folder)


@pytest.mark.parametrize("name", ["model.json", "model.safetensors", "grid.safetensors"])
@pytest.mark.parametrize("damage", ["cut", "lost"])
def test_damaged_folder_is_refused(folder, name, damage):
    path = folder / name
    if damage == "cut":
        path.write_bytes(path.read_bytes()[:200])
    else:
        path.unlink()
    with pytest.raises(opfcore.InputError, match=str(folder)):
        opfcore.load_model(folder)


def test_weights_with_another_grid_are_refused(folder):
    save_grid(opfcore.read_grid("case9"), folder / "grid.safetensors")
    with pytest.raises(opfcore.InputError, match="do not match"):
        opfcore.load_model(folder)
