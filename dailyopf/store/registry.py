"""The MLflow registry: its versions, their models and their records."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from dailyopf.process import set_defaults
from dailyopf.store import records
from dailyopf.store.embedded_mlflow import prepare_store
from dailyopf.store.faults import DamagedRecordError
from dailyopf.store.home import Home
from dailyopf.store.mlflow_fields import RECORD
from dailyopf.store.partial import scratch_folder
from opfcore.errors import InputError

if TYPE_CHECKING:
    from opfcore.dispatch.model import Model

# Of a registered version. One with no such tag has format 1.
FORMAT, FORMAT_TAG = 5, "dailyopf.format"

_CLIENT_SETTINGS = {
    # MLflow's own patience is minutes a call, which looks like a hang.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # It would print a run's address, password included, on standard output.
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """What the registry's tags say of a version, which takes no download to learn."""

    model: str
    version: int
    run_id: str
    source: str
    created_at: datetime
    key: str
    day: date | None
    grid_hash: str
    weights_hash: str
    verdict: str | None  # None until its run has finished
    scored_loads: str | None  # the hash of the actual loads that it was scored on
    format: int

    @classmethod
    def of(cls, found: ModelVersion) -> "Entry":
        """Read MLflow's own description."""
        tags = found.tags
        return cls(
            model=found.name,
            version=int(found.version),
            run_id=found.run_id or "",
            source=found.source or "",
            created_at=datetime.fromtimestamp(found.creation_timestamp / 1000, UTC),
            key=tags["dailyopf.key"],
            day=date.fromisoformat(tags["day"]) if tags.get("day") else None,
            grid_hash=tags["grid_hash"],
            weights_hash=tags["weights_hash"],
            verdict=tags.get("verdict"),
            scored_loads=tags.get("scored_loads"),
            format=int(tags.get(FORMAT_TAG, 1)),
        )


class Registry:
    """The server that `MLFLOW_TRACKING_URI` names, or else the store in the home."""

    def __init__(self, home: Home) -> None:
        set_defaults(_CLIENT_SETTINGS)
        for chatty in ("mlflow", "alembic"):
            logging.getLogger(chatty).setLevel(logging.WARNING)
        # It logs the traceback of an error that it raises as well.
        logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)
        self.home = home
        self._uri = os.environ.get("MLFLOW_TRACKING_URI") or home.mlflow_uri
        if self._uri == home.mlflow_uri:
            prepare_store(home)
        self.client = MlflowClient(self._uri, self._uri)

    def models(self) -> list[RegisteredModel]:
        """Return our models, with their aliases and tags. A shared server may hold others too."""
        return list(
            self.client.search_registered_models("tags.dailyopf = 'model'", max_results=1000)
        )

    def names(self) -> list[str]:
        """Return their names."""
        return sorted(model.name for model in self.models())

    def registered(self, name: str) -> RegisteredModel | None:
        """Return a model's aliases and tags, or None if it has never been registered."""
        try:
            return self.client.get_registered_model(name)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise

    def entries(self, name: str) -> list[Entry]:
        """Return a model's versions, oldest first."""
        found, token = [], None
        while True:
            page = self.client.search_model_versions(f"name = '{name}'", page_token=token)
            found += [Entry.of(version) for version in page if "dailyopf.key" in version.tags]
            if not (token := page.token):
                return sorted(found, key=lambda entry: entry.version)

    def entry(self, name: str, version: int) -> Entry:
        """Return one version, or say which there are."""
        entries = {entry.version: entry for entry in self.entries(name)}
        if version not in entries:
            newest = f"The newest is {max(entries)}" if entries else "It has none"
            raise InputError(f"{name} has no version {version}. {newest}: see `dailyopf models`.")
        return entries[version]

    @contextmanager
    def downloaded(self, entry: Entry) -> Iterator[Path]:
        """Fetch a version's MLflow model into a folder that lasts until the block ends."""
        with scratch_folder() as folder:
            where = str(folder)
            yield Path(download_artifacts(entry.source, dst_path=where, tracking_uri=self._uri))

    def load(self, entry: Entry) -> "Model":
        """Return a version's model, without running any code that the registry names."""
        from opfcore.dispatch.model import load_model

        with self.downloaded(entry) as folder:
            return load_model(folder / "data" / "model")

    def record(self, entry: Entry) -> records.Version:
        """Return a finished version's record. Mend the home's copy if it is behind or damaged."""
        own = records.read_version(self.home, entry.model, entry.version, quietly=True)
        if own and own.links.mlflow_run_id == entry.run_id:
            scored_loads = own.realised.loads_hash if own.realised else None
            if scored_loads == entry.scored_loads:
                return own
        source = f"The record of version {entry.version} of {entry.model}"
        with scratch_folder() as folder:
            fetched = Path(self.client.download_artifacts(entry.run_id, RECORD, str(folder)))
            record = records.parse(records.Version, fetched.read_bytes(), source)
        if record is None:
            raise DamagedRecordError(
                f"{source} is damaged in the registry. Its model is not affected. Restore "
                f"{entry.source.removesuffix('model')}{RECORD} from a backup."
            )
        with suppress(OSError):  # a full disk need not stop a command that only reads
            records.write(self.home, record)
        return record

    def mirror(self, name: str) -> None:
        """Fetch the records that the home lacks: lost or damaged ones, and other machines'."""
        for entry in self.entries(name):
            try:
                if entry.verdict:
                    self.record(entry)
            except DamagedRecordError as error:
                logger.warning("%s", error)
