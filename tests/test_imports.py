"""Imports point one way."""

import ast
from importlib.util import find_spec
from pathlib import Path

import pytest

# Each layer may import itself and those after it.
PRODUCT = "cli servers service deployments flows tasks run report dashboard store"
CORE = "learning dispatch security solvers powerflow kernels inputs formats problem grid"
LAYERS = [
    *(f"dailyopf.{name}" for name in PRODUCT.split()),
    *(f"opfcore.{name}" for name in CORE.split()),
]


def imported(layer):
    paths = list(Path(find_spec(layer).origin).parent.rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_one_above_it(layer):
    above = [*LAYERS[: LAYERS.index(layer)], "benchmarks", "tests"]
    if layer.startswith("opfcore"):
        above += ["dailyopf", "prefect", "mlflow", "cyclopts", "rich"]
    prefixes = tuple(f"{name}." for name in above)
    assert [found for found in imported(layer) if f"{found[1]}.".startswith(prefixes)] == []
