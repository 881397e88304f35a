"""Bringing registered versions and stage files of an earlier release up to today's format."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from dailyopf.store.arrays import Arrays
from dailyopf.store.registry import FORMAT, FORMAT_TAG, Entry, Registry
from opfcore.arrays import flatten
from opfcore.grid.model import Grid
from opfcore.solvers.ipopt.vectors import start_from_format_1


def migrate_versions(registry: Registry, name: str) -> None:
    """Migrate a model's versions. Each is tagged last, so a migration that is cut off resumes."""
    for entry in registry.entries(name):
        if entry.format < FORMAT:
            _drop_own_requirement(registry, entry)
            registry.client.set_model_version_tag(name, str(entry.version), FORMAT_TAG, FORMAT)


def _drop_own_requirement(registry: Registry, entry: Entry) -> None:
    """Format 1 required `dailyopf`, which an environment manager would fetch from an index."""
    stored = {file.path for file in registry.client.list_artifacts(entry.run_id, "model")}
    for path in sorted(stored & {"model/requirements.txt", "model/conda.yaml"}):
        with TemporaryDirectory(prefix="dailyopf-") as folder:
            text = Path(registry.client.download_artifacts(entry.run_id, path, folder)).read_text()
        registry.client.log_text(entry.run_id, re.sub(r"(?m)^[ -]*dailyopf==.*\n?", "", text), path)


def labels_in_format_2(grid: Grid, stored: Arrays) -> Arrays:
    """Return a label stage's arrays. Format 1 held IPOPT's own vectors of multipliers."""
    arrays = dict(stored)
    for optima in ("train.optima.", "held_out.optima."):
        if f"{optima}bound_multipliers" in stored:
            start = flatten(start_from_format_1(grid, stored, optima))
            arrays |= {optima + name: array for name, array in start.items()}
            arrays[f"{optima}return_status"] = stored[f"{optima}outcome"]
    return arrays
