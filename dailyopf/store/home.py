"""The home: the one folder in which all state lives."""

import os
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from dailyopf.store.partial import partial_path
from opfcore.errors import InputError


@dataclass(frozen=True)
class Home:
    """Where each thing is kept. Nothing is created until it is written."""

    root: Path

    @classmethod
    def at(cls, folder: str | Path | None = None) -> "Home":
        """Return the home in `folder`, else in `DAILYOPF_HOME`, else in `~/.dailyopf`."""
        root = Path(folder or os.environ.get("DAILYOPF_HOME") or "~/.dailyopf")
        root = root.expanduser().resolve()
        nearest = next(path for path in (root, *root.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(
                f"The home {root} cannot be used, because {nearest} is a file. "
                "Name a folder with --home or DAILYOPF_HOME."
            )
        return cls(root)

    @property
    def stages(self) -> Path:
        """The files between stages, from which a run resumes."""
        return self.root / "stages"

    @property
    def records(self) -> Path:
        """The JSON records of versions, changes of champion and failed runs."""
        return self.root / "records"

    @property
    def dashboard(self) -> Path:
        """The static pages."""
        return self.root / "dashboard"

    @property
    def prefect(self) -> Path:
        """The embedded Prefect server's folder."""
        return self.root / "prefect"

    @property
    def prefect_database(self) -> Path:
        """Its history of runs."""
        return self.prefect / "prefect.db"

    @property
    def mlflow(self) -> Path:
        """The embedded MLflow store: its database and artifacts."""
        return self.root / "mlflow"

    @property
    def mlflow_database(self) -> Path:
        """Its runs and its registry."""
        return self.mlflow / "mlflow.db"

    @property
    def mlflow_uri(self) -> str:
        """The address of the embedded MLflow database."""
        # SQLAlchemy would read these two characters as an escape and as the start of options.
        path = self.mlflow_database.as_posix().replace("%", "%25").replace("?", "%3F")
        return f"sqlite:///{path}"

    @property
    def mlflow_artifacts(self) -> Path:
        """Where the embedded MLflow store keeps registered models."""
        return self.mlflow / "artifacts"

    @property
    def locks(self) -> Path:
        """The files that running processes keep locked."""
        return self.root / "locks"

    def lock(self, name: str) -> FileLock:
        """Return a lock of the operating system's, which ends with the process that holds it."""
        self.locks.mkdir(parents=True, exist_ok=True)
        return FileLock(self.locks / f"{name}.lock")


def write_whole(path: Path, text: str) -> None:
    """Write a text file so that readers see the old one or the new one, never a part."""
    with partial_path(path) as partial:
        with partial.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
