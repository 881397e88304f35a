"""Bringing the versions that an earlier release registered up to today's format."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from dailyopf.store.registry import FORMAT, FORMAT_TAG, Entry, Registry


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
