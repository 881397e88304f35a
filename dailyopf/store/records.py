"""The JSON records in the home, which can be read without MLflow or torch.

    records/models/MODEL/VERSION.json        one registered version
    records/models/MODEL/champion.json       every change of champion
    records/models/MODEL/last_success.json   the latest run that ended well
    records/models/MODEL/served.json         how the service answered on its latest day
    records/failures/TIME.json               one failed run

The registry holds the originals of the first two. Times are in UTC.
"""

import json
import logging
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from dailyopf.store.home import Home, write_whole
from dailyopf.store.partial import remove_abandoned
from opfcore.errors import InputError

FORMAT = 1

# "superseded" met the gate's thresholds, but the champion was already for a later day.
Verdict = Literal["promoted", "rejected", "superseded"]

logger = logging.getLogger(__name__)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class Record(_Part):
    """A whole file."""

    format: int = FORMAT


class Check(_Part):
    """One test of the promotion gate."""

    name: str  # loads or day; or gap, certified_share or secure_share, alone or after champion_
    passed: bool
    detail: str  # a sentence with the figures in it
    value: float | None = None  # gaps in percent, shares from 0 to 1
    threshold: float | None = None


class LoadCurve(_Part):
    """The total load, or another power, over time."""

    times: list[datetime] = []
    total_mw: list[float] = []


class Realised(_Part):
    """How a model did on its day as it went."""

    scored_at: datetime
    loads_hash: str  # after a "+", that of the units and outages, if there are any
    metrics: dict[str, float]  # named as the held-out ones
    drift: dict[str, float]
    actual: LoadCurve


class LoadedBranch(_Part):
    """A branch's loading over the certified held-out answers."""

    branch: int
    from_bus: int
    to_bus: int
    mean_percent: float
    max_percent: float


class VoltageProfile(_Part):
    """Each bus's voltage over the certified held-out answers, in p.u. No limit is None."""

    bus: list[int] = []
    lowest: list[float] = []
    mean: list[float] = []
    highest: list[float] = []
    lower_limit: list[float | None] = []
    upper_limit: list[float | None] = []


class OperatingDay(_Part):
    """What a model was given beside the loads."""

    generators: list[str] = []
    plan: list[str] = []
    outages: list[str] = []
    switched_shunts: str | None = None
    known_outages: int = 0  # those of its day that it learned
    shunt_count: int = 0
    capacity: LoadCurve = LoadCurve()  # of the units that were to be on


class SecuredAgainst(_Part):
    """The outages against which a model's labels were secure."""

    contingencies: str  # all, or the path of that day's file
    outages: int
    emergency_factor: float
    hash: str  # of the list, the factor and the case's emergency ratings

    def in_words(self) -> str:
        """Return what follows `secured against`. The loss of a unit is only ever checked."""
        return (
            f"the branch outages in a list of {self.outages:,} ({self.contingencies}), "
            f"emergency factor {self.emergency_factor:g}"
        )


class InfeasibleHour(_Part):
    """A snapshot of the day as it was expected, for which the solver found no dispatch."""

    start: datetime
    end: datetime
    reason: str


class Provenance(_Part):
    """What a model was made from."""

    grid: str  # the case's name, or the path of that day's file
    grid_hash: str
    buses: int
    generators: int
    branches: int
    loads: list[str] = []  # none for uniform draws
    forecast: str | None = None
    data_hash: str
    series: list[str] = []
    scaling: dict[str, float] = {}
    seed: int = 0
    warm_start: int | None = None  # the version whose weights training started from
    packages: dict[str, str] = {}
    operating_day: OperatingDay | None = Field(default=None, exclude_if=lambda part: part is None)
    security: SecuredAgainst | None = Field(default=None, exclude_if=lambda part: part is None)


class Links(_Part):
    """The runs behind a record. An address is None where no server was running."""

    mlflow_experiment_id: str | None = None
    mlflow_run_id: str | None = None
    mlflow_url: str | None = None
    prefect_run_id: str | None = None
    prefect_url: str | None = None


class Version(Record):
    """One registered model version."""

    model: str
    version: int
    key: str  # a hash of the inputs and settings
    day: date | None  # None for uniform draws with no day given
    timezone: str
    created_at: datetime
    verdict: Verdict  # the gate's; later changes of champion leave it as it is
    reason: str
    checks: list[Check]
    metrics: dict[str, float]  # held out: the certified answers', raw_* and ridge_*
    realised: Realised | None = None
    curves: list[dict[str, float]] = []  # one an epoch
    window: LoadCurve = LoadCurve()
    forecast: LoadCurve = LoadCurve()
    loaded_branches: list[LoadedBranch] = []
    voltage: VoltageProfile = VoltageProfile()
    seconds: dict[str, float]  # by stage, in order
    weights_hash: str
    inputs: Provenance
    settings: dict[str, Any]
    warnings: list[str] = []
    links: Links = Links()
    infeasible: list[InfeasibleHour] = Field(default=[], exclude_if=lambda hours: not hours)


class Change(_Part):
    """One change of champion."""

    time: datetime
    kind: Literal["gate", "promote", "rollback", "outside"]  # outside: made in MLflow itself
    version: int | None  # None if the alias was deleted in MLflow
    previous: int | None
    reason: str


class Champion(Record):
    """A model's changes of champion, oldest first."""

    model: str
    changes: list[Change] = []

    @property
    def version(self) -> int | None:
        """The champion now."""
        return self.changes[-1].version if self.changes else None


class Failure(Record):
    """One run that ended without a version."""

    time: datetime
    model: str | None  # None if the run failed before it knew its grid
    day: date | None
    stage: str
    kind: Literal["input", "deadline", "error"]
    message: str
    links: Links = Links()


class Success(Record):
    """A model's latest run that ended well, whether or not its version was new."""

    model: str
    time: datetime
    version: int


class Served(Record):
    """The snapshots that the service was to answer by a model, without prices, on one local day."""

    model: str
    day: date
    snapshots: int
    needed_solver: int


Kind = TypeVar("Kind", bound=Record)


def parse(kind: type[Kind], text: str | bytes, source: object) -> Kind | None:
    """Read a record, or return None if it is damaged. Refuse one that a newer release wrote."""
    try:
        fields = json.loads(text)
        if not isinstance(fields, dict) or fields.get("format", FORMAT) <= FORMAT:
            return kind.model_validate(fields)
    except (ValueError, TypeError):
        return None
    raise InputError(
        f"{source} has format {fields['format']}, and this release reads up to {FORMAT}. "
        "Upgrade dailyopf."
    )


def model_names(home: Home) -> list[str]:
    """Return the registered names that have records."""
    return sorted(path.name for path in (home.records / "models").glob("*") if path.is_dir())


def version_path(home: Home, model: str, version: int) -> Path:
    """Return a version's file, which is rewritten only when the version is scored."""
    return home.records / "models" / model / f"{version}.json"


def version_numbers(home: Home, model: str) -> list[int]:
    """Return the versions that have a record, oldest first, without reading them."""
    paths = (home.records / "models" / model).glob("*.json")
    return sorted(int(path.stem) for path in paths if path.stem.isdecimal())


def read_version(home: Home, model: str, version: int, quietly: bool = False) -> Version | None:
    """Return a version's record, or None if it is missing or damaged."""
    return _read(Version, version_path(home, model, version), quietly)


def read_versions(home: Home, model: str) -> list[Version]:
    """Return a model's versions, oldest first."""
    found = (read_version(home, model, number) for number in version_numbers(home, model))
    return [record for record in found if record]


def read_champion(home: Home, model: str, quietly: bool = False) -> Champion:
    """Return a model's changes of champion."""
    path = home.records / "models" / model / "champion.json"
    return _read(Champion, path, quietly) or Champion(model=model)


def read_success(home: Home, model: str) -> Success | None:
    """Return a model's latest run that ended well."""
    return _read(Success, home.records / "models" / model / "last_success.json")


def read_served(home: Home, model: str) -> Served | None:
    """Return the count of the latest day on which a model was served."""
    return _read(Served, home.records / "models" / model / "served.json")


def read_failures(home: Home) -> list[Failure]:
    """Return the failed runs of every model, oldest first."""
    found = (_read(Failure, path) for path in sorted((home.records / "failures").glob("*.json")))
    return [record for record in found if record]


def write(home: Home, record: Version | Champion | Success | Served | Failure) -> None:
    """Store a record in its place."""
    if isinstance(record, Version):
        path = version_path(home, record.model, record.version)
    elif isinstance(record, Champion):
        path = home.records / "models" / record.model / "champion.json"
    elif isinstance(record, Success):
        path = home.records / "models" / record.model / "last_success.json"
    elif isinstance(record, Served):
        path = home.records / "models" / record.model / "served.json"
    else:
        path = home.records / "failures" / f"{record.time:%Y%m%dT%H%M%S%f}.json"
    remove_abandoned(path.parent)
    write_whole(path, record.model_dump_json())


def _read(kind: type[Kind], path: Path, quietly: bool = False) -> Kind | None:
    try:
        record = parse(kind, path.read_bytes(), path)
    except FileNotFoundError:
        return None
    if record is None and not quietly:
        cure = "Delete it." if kind in (Failure, Served) else "The model's next run replaces it."
        logger.warning("%s is damaged, and is left out. %s", path, cure)
    return record
