"""The MLflow store in the home: a SQLite database, with its artifacts beside it."""

import sqlite3
from contextlib import closing

from mlflow import MlflowClient

from dailyopf.store.databases import check_database
from dailyopf.store.home import Home
from dailyopf.store.partial import partial_path, remove_abandoned
from dailyopf.store.rebuild import rebuild

EXPERIMENT = "dailyopf"

_ARTIFACT_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def prepare_store(home: Home) -> None:
    """Create the store if there is none, or follow a home that has been moved."""
    with home.lock("mlflow"):
        if not home.mlflow_database.exists():
            _create(home)
        check_database(home.mlflow_database, every_page=False)
        _follow_move(home)


def _create(home: Home) -> None:
    # A database whose migrations were interrupted cannot be opened, so it is made elsewhere.
    remove_abandoned(home.root, ["mlflow"])
    with partial_path(home.mlflow, folder_mode=0o777) as folder:
        scratch = Home(folder)
        scratch.mlflow.mkdir()
        client = MlflowClient(scratch.mlflow_uri, scratch.mlflow_uri)
        experiment = client.create_experiment(EXPERIMENT, home.mlflow_artifacts.as_uri())
        rebuild(home, client, scratch.mlflow_database, experiment)
        home.mlflow.mkdir(exist_ok=True)
        # A journal left beside the old database would be played back into the new one.
        (home.mlflow / "mlflow.db-journal").unlink(missing_ok=True)
        scratch.mlflow_database.rename(home.mlflow_database)


def _follow_move(home: Home) -> None:
    """MLflow stores absolute paths and has no call to change them, which a restored home needs."""
    with closing(sqlite3.connect(home.mlflow_database, timeout=60)) as database, database:
        query = "SELECT artifact_location FROM experiments WHERE name = ?"
        row = database.execute(query, [EXPERIMENT]).fetchone()
        new = home.mlflow_artifacts.as_uri()
        if row and row[0] != new and row[0].endswith("/mlflow/artifacts"):
            for table, column in _ARTIFACT_COLUMNS:
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": row[0], "new": new},
                )
