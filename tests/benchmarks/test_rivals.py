import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import opfcore
import opfcore.parts
from benchmarks import rivals
from benchmarks.comparison.entrants import judge, load_tensor, task_for
from benchmarks.data import uniform_dataset
from benchmarks.rivals.catalog import RIVALS
from opfcore.kernels.torch_threads import one_torch_thread


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    with one_torch_thread():
        yield uniform_dataset(
            "case9", tmp_path_factory.mktemp("labels"), samples=128, labels=64, tested=10
        )


def dispatch(name, data, steps, seed=0):
    rival = RIVALS[name]
    answer = rival.train(task_for(rival, data, steps), seed)
    return answer, answer(load_tensor(data.grid, data.test.snapshots))


def distance(found, data):
    """From the solver's outputs on unseen loads, with any load that is not served added."""
    error = np.abs(found.p.numpy() - data.test.optima.point.p).sum(axis=1)
    return (error + found.mismatch.abs().sum(dim=(1, 2)).numpy()).mean()


@pytest.mark.parametrize("name", RIVALS)
def test_rival_learns_and_repeats_with_a_seed(name, data):
    # To shift output between units, NGT must move all angles together, which takes it longer.
    answer, learned = dispatch(name, data, 500 if name == "ngt" else 120)
    assert distance(learned, data) < 0.4 * distance(dispatch(name, data, 0)[1], data)
    figures = judge(answer, data)
    assert figures["converged_share"] == 1
    assert (figures["load_mismatch_pct"] > 1e-4) == (name in ("fcnnv", "ngt"))

    first, again, other = (dispatch(name, data, 5, seed)[1].p for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@pytest.mark.parametrize("name", ["dc3", "dual"])
def test_loads_beyond_any_power_flow_end_as_a_divergence(name, data):
    task = task_for(RIVALS[name], data, 3)
    with pytest.raises(opfcore.OpfError, match="no power flow converged"):
        RIVALS[name].train(replace(task, loads=100 * task.loads), 0)


@pytest.mark.parametrize("name", RIVALS)
def test_rival_copes_with_infinite_limits_and_a_single_moving_unit(name, data):
    units = data.grid.generators
    least, most = np.array([[-np.inf, 1.3, 0.9], [np.inf, 1.3, 0.9]])
    units = replace(units, p_min=least, p_max=most, q_max=np.full(3, np.inf))
    odd = replace(data, grid=replace(data.grid, generators=units))
    found = dispatch(name, odd, 3)[1]
    assert found.converged.all()
    assert found.cost.isfinite().all()
    assert found.p[:, 1:].numpy() == pytest.approx(np.tile([1.3, 0.9], (10, 1)))


def private_uses(source):
    """Return the imports and attributes that go beyond opfcore's public names."""
    allowed = {f"opfcore.{name}" for name in opfcore.__all__}
    allowed |= {f"opfcore.parts.{name}" for name in opfcore.parts.__all__}
    names, attributes = [], []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            attributes.append(node.attr)
    ours = [name for name in names if name.startswith(("opfcore", "dailyopf", "benchmarks", "."))]
    return [name for name in ours if name not in allowed and ".rivals." not in name] + [
        name for name in attributes if name.startswith("_") and not name.endswith("__")
    ]


def test_rivals_use_only_the_public_parts():
    files = list(Path(rivals.__file__).parent.glob("*.py"))
    assert {file.stem for file in files} > set(RIVALS)
    assert [(file.name, use) for file in files for use in private_uses(file.read_text())] == []


@pytest.mark.parametrize(
    "source",
    [
        "from opfcore.problem.check import check",
        "import opfcore.powerflow",
        "from opfcore.parts import PowerFlow",
        "from benchmarks.data import trained",
        "task.problem._flow",
    ],
)
def test_a_reach_into_the_inside_is_noticed(source):
    assert private_uses(source)
