"""Writing to MLflow: a run, its version, its verdict and its later score."""

import os
from collections.abc import Mapping
from typing import Any

from mlflow.entities import RunTag
from mlflow.exceptions import MlflowException

from dailyopf.store import mlflow_fields as fields
from dailyopf.store import records
from dailyopf.store.embedded_mlflow import EXPERIMENT
from dailyopf.store.faults import without_secrets
from dailyopf.store.partial import scratch_folder
from dailyopf.store.registry import FORMAT, FORMAT_TAG, Entry, Registry
from dailyopf.store.served import save_served
from opfcore.dispatch.model import Model


def add_version(
    registry: Registry, name: str, model: Model, tags: dict[str, str], parameters: Mapping[str, Any]
) -> Entry:
    """Log a run and register its model. The version appears last, with its tags, in one step."""
    client, experiment = registry.client, _experiment(registry)
    tags = tags | {"model": name, "weights_hash": model.fingerprint, FORMAT_TAG: str(FORMAT)}
    unfinished = f"tags.model = '{name}' AND tags.`dailyopf.key` = '{tags['dailyopf.key']}'"
    for killed in client.search_runs([experiment], f"{unfinished} AND status = 'RUNNING'"):
        client.set_terminated(killed.info.run_id, "KILLED")
    title = f"{name} {tags.get('day', '')}".strip()
    run = client.create_run(experiment, tags=tags, run_name=title).info
    metrics = fields.metrics(model.metrics) + fields.training_metrics(model.curves)
    client.log_batch(run.run_id, metrics, fields.parameters(parameters))
    with scratch_folder() as scratch:
        client.log_artifacts(run.run_id, str(save_served(model, scratch)), "model")
    try:
        client.create_registered_model(name, {"dailyopf": "model"})
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
        client.set_registered_model_tag(name, "dailyopf", "model")
    source = f"{run.artifact_uri}/model"
    return Entry.of(client.create_model_version(name, source, run.run_id, tags))


def store_record(registry: Registry, entry: Entry, record: records.Version) -> None:
    """Keep a version's record with its run, where every home can fetch it."""
    registry.client.log_text(entry.run_id, record.model_dump_json(), fields.RECORD)


def finish_version(registry: Registry, entry: Entry, record: records.Version) -> None:
    """Log the verdict. Its tag comes last: until then, running again finishes this version."""
    client = registry.client
    said = {"reason": record.reason, "verdict": record.verdict}
    run_tags = [RunTag(name, text) for name, text in said.items()]
    client.log_batch(entry.run_id, fields.metrics(record.seconds, "seconds_"), tags=run_tags)
    client.set_terminated(entry.run_id)
    records.write(registry.home, record)
    for name, text in said.items():
        client.set_model_version_tag(entry.model, str(entry.version), name, text)


def log_realised(registry: Registry, entry: Entry, realised: records.Realised) -> None:
    """Add a version's score on the actual loads of its day."""
    record = registry.record(entry).model_copy(update={"realised": realised})
    registry.client.log_batch(entry.run_id, fields.realised_metrics(realised))
    store_record(registry, entry, record)
    records.write(registry.home, record)
    version = str(entry.version)
    registry.client.set_model_version_tag(entry.model, version, "scored_loads", realised.loads_hash)


def run_links(registry: Registry, entry: Entry) -> dict[str, str | None]:
    """Return the MLflow part of a record's links."""
    experiment = _experiment(registry)
    page = os.environ.get("DAILYOPF_MLFLOW_UI_URL", os.environ.get("MLFLOW_TRACKING_URI", ""))
    url = f"{without_secrets(page).rstrip('/')}/#/experiments/{experiment}/runs/{entry.run_id}"
    return {
        "mlflow_experiment_id": experiment,
        "mlflow_run_id": entry.run_id,
        "mlflow_url": url if url.startswith("http") else None,
    }


def _experiment(registry: Registry) -> str:
    with registry.home.lock("mlflow"):
        found = registry.client.get_experiment_by_name(EXPERIMENT)
        if found is None:
            return registry.client.create_experiment(EXPERIMENT)
        if found.lifecycle_stage == "deleted":
            registry.client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)
