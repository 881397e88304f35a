"""Filling a new MLflow database from what outlived the old one: the artifacts and the records.

MLflow has no call that sets a run's id or a version's time, so those take SQL.
"""

import logging
import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import RunTag

from dailyopf.store import mlflow_fields as fields
from dailyopf.store import records
from dailyopf.store.home import Home

logger = logging.getLogger(__name__)


def rebuild(home: Home, client: MlflowClient, database: Path, experiment: str) -> None:
    """Register the home's surviving versions in the client's empty `database`."""
    for name, versions in _surviving(home).items():
        history = records.read_champion(home, name)
        client.create_registered_model(name, {"dailyopf": "model"})
        for number in sorted(versions):
            _register(home, client, database, experiment, versions[number], history)
        for number, change in enumerate(history.changes, 1):
            tag = fields.change_tag(number)
            client.set_registered_model_tag(name, tag, change.model_dump_json())
        champion = "Its champion is not known: choose one with `dailyopf promote`."
        if history.version in versions:
            client.set_registered_model_alias(name, fields.ALIAS, str(history.version))
            champion = f"Version {history.version} is the champion."
        logger.warning(
            "The registry had no database, so %s was registered again from its files, up to "
            "version %d. %s",
            *(name, max(versions), champion),
        )


def _surviving(home: Home) -> dict[str, dict[int, records.Version]]:
    """Return the records, by model and version, of the models among the artifacts."""
    stored = home.mlflow_artifacts.glob(f"*/artifacts/{fields.RECORD}")
    found = [records.parse(records.Version, path.read_bytes(), path) for path in stored]
    for name in records.model_names(home):
        found += records.read_versions(home, name)
    models: dict[str, dict[int, records.Version]] = defaultdict(dict)
    # A number was used twice if an earlier database was deleted. The later one counts.
    for record in sorted(filter(None, found), key=lambda record: record.created_at):
        if (_artifacts(home, record) / "model").is_dir():
            models[record.model][record.version] = record
    return models


def _artifacts(home: Home, record: records.Version) -> Path:
    return home.mlflow_artifacts / str(record.links.mlflow_run_id) / "artifacts"


def _register(
    home: Home,
    client: MlflowClient,
    database: Path,
    experiment: str,
    record: records.Version,
    history: records.Champion,
) -> None:
    def execute(statement: str, *values: object) -> None:
        with closing(sqlite3.connect(database)) as connection, connection:
            connection.execute(statement, values)

    run, folder = str(record.links.mlflow_run_id), _artifacts(home, record).as_uri()
    time, day = round(record.created_at.timestamp() * 1000), str(record.day or "")
    execute(
        "INSERT INTO runs (run_uuid, name, experiment_id, artifact_uri, start_time, end_time, "
        "status, lifecycle_stage, source_type, user_id) "
        "VALUES (?, ?, ?, ?, ?, ?, 'FINISHED', 'active', 'UNKNOWN', '')",
        *(run, f"{record.model} {day}".strip(), experiment, folder, time, time),
    )
    # With no tag for its format, the model's next run migrates it, which harms none.
    tags = {"dailyopf.key": record.key, "model": record.model, "weights_hash": record.weights_hash}
    tags |= {"grid_hash": record.inputs.grid_hash} | ({"day": day} if day else {})
    champions = {change.version for change in history.changes}
    # A run that was killed before it moved the alias is still to be finished.
    if record.verdict != "promoted" or record.version in champions or not champions:
        tags |= {"verdict": record.verdict, "reason": record.reason}
    figures = fields.metrics(record.metrics) + fields.metrics(record.seconds, "seconds_")
    figures += fields.training_metrics(record.curves)
    run_tags = [RunTag(name, text) for name, text in tags.items()]
    if record.realised:
        figures += fields.realised_metrics(record.realised)
        tags["scored_loads"] = record.realised.loads_hash
    client.log_batch(run, figures, fields.parameters(record.settings), run_tags)
    # Numbers are given in turn, and that of a deleted version is not given again.
    while True:
        made = client.create_model_version(record.model, f"{folder}/model", run, tags)
        if int(made.version) == record.version:
            break
        client.delete_model_version(record.model, made.version)
    execute("UPDATE model_versions SET creation_time = ? WHERE run_id = ?", time, run)
