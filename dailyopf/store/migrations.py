"""Bringing registered versions and stage files of an earlier release up to today's format."""

import re
from pathlib import Path

from mlflow.models import Model as Description

from dailyopf.store.arrays import Arrays
from dailyopf.store.partial import scratch_folder
from dailyopf.store.registry import FORMAT, FORMAT_TAG, Registry
from dailyopf.store.served import signature_for
from opfcore.arrays import flatten
from opfcore.grid.model import Grid
from opfcore.solvers.ipopt.vectors import start_from_format_1


def migrate_versions(registry: Registry, name: str) -> None:
    """Migrate a model's versions. Each is tagged last, so a migration that is cut off resumes."""
    for entry in registry.entries(name):
        if entry.format < FORMAT:
            stored = {file.path for file in registry.client.list_artifacts(entry.run_id, "model")}
            for path in sorted(stored & _CHANGES.keys()):
                with scratch_folder() as folder:
                    file = Path(registry.client.download_artifacts(entry.run_id, path, str(folder)))
                    registry.client.log_text(entry.run_id, _CHANGES[path](file), path)
            registry.client.set_model_version_tag(name, str(entry.version), FORMAT_TAG, FORMAT)


def _without_own_requirement(file: Path) -> str:
    """Format 1 required `dailyopf`, which an environment manager would fetch from an index."""
    return re.sub(r"(?m)^[ -]*dailyopf==.*\n?", "", file.read_text())


def _with_todays_signature(file: Path) -> str:
    """Formats 2 to 4 had fewer parameters, and MLflow drops those that it does not know."""
    description = Description.load(str(file))
    outputs = description.signature.outputs.input_dict()
    description.signature = signature_for(outputs["vm_pu"].shape[1], outputs["p_mw"].shape[1])
    return str(description.to_yaml())


_CHANGES = {
    "model/requirements.txt": _without_own_requirement,
    "model/conda.yaml": _without_own_requirement,
    "model/MLmodel": _with_todays_signature,
}


def labels_in_format_2(grid: Grid, stored: Arrays) -> Arrays:
    """Return a label stage's arrays. Format 1 held IPOPT's own vectors of multipliers."""
    arrays = dict(stored)
    for optima in ("train.optima.", "held_out.optima."):
        if f"{optima}bound_multipliers" in stored:
            start = flatten(start_from_format_1(grid, stored, optima))
            arrays |= {optima + name: array for name, array in start.items()}
            arrays[f"{optima}return_status"] = stored[f"{optima}outcome"]
    return arrays
