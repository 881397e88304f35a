"""The settings, with their defaults and their checks."""

import difflib
import os
import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
)

from dailyopf.store.clock import in_zone
from dailyopf.store.settings_file import FORMAT, read_toml, with_absolute_paths
from opfcore.errors import InputError
from opfcore.formats.tables.zones import zone_named
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.settings import TrainingSettings
from opfcore.problem.penalties import Penalties

Event = Literal["failure", "rejection", "deadline", "infeasible"]
_Source = Annotated[str, Field(min_length=1)]  # a file, folder or pattern
_one_or_many = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Sources = Annotated[tuple[_Source, ...], _one_or_many]

_TIMED = ("generators", "plan", "outages")
_SECURITY = ("contingencies", "emergency_factor", "emergency_rating", "secure")


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )


class Loads(LoadSettings):
    """Where the actual loads are, and how to read them."""

    files: _Sources = ()


class Schedule(_Section):
    """When the day-ahead run starts, and how long it waits for its data."""

    cron: str = "0 6 * * *"
    lag_hours: float = Field(default=24, ge=0)  # loads are due until this long before the day
    deadline_minutes: float = Field(default=240, ge=0)  # after the scheduled time
    retry_minutes: float = Field(default=5, gt=0)


class Gate(_Section):
    """What a candidate must show on held-out snapshots to become champion."""

    max_gap_pct: float = Field(default=0.5, ge=0)
    min_certified_share: float = Field(default=0.9, ge=0, le=1)
    gap_margin_pct: float = Field(default=0.05, ge=0)  # how much worse than the champion
    share_margin: float = Field(default=0.05, ge=0, le=1)
    min_secure_share: float = Field(default=0.5, ge=0, le=1)  # only of a secure run


class Webhook(_Section):
    """Whom to tell. The address often holds a token, so it is kept as a secret."""

    url: SecretStr | None = None
    events: Annotated[tuple[Event, ...], _one_or_many] = ("failure", "rejection", "deadline")

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not re.match(r"https?://[^/\s]", url.get_secret_value()):
            raise ValueError("it must start with http:// or https://")
        return url


class Dask(_Section):
    """The cluster that labels and prepares backfill days."""

    address: str | None = None


class Pruning(_Section):
    """How many finished runs of each model keep their stage files."""

    keep_runs: int = Field(default=3, ge=0)


class Service(_Section):
    """What `dailyopf serve` takes on. Beyond it, a request gets status 413 or 429."""

    max_megabytes: float = Field(default=64, gt=0)  # of one request
    max_snapshots: int = Field(default=5000, ge=1)
    max_requests: int = Field(default=64, ge=1)  # that are being read or answered at once


class Settings(_Section):
    """Everything about a run but its day and its home."""

    format: int = FORMAT
    grid: str | None = None  # a named case or a file; "{day}" stands for the operating day
    forecast: str | None = None  # a file, folder or pattern, which may hold "{day}" too
    name: str | None = None  # of the registered model; by default the grid's
    timezone: str | None = None  # of operating days and the schedule
    seed: int = Field(default=0, ge=0, lt=2**32)
    warm_start: bool = True
    loads: Loads = Loads()
    sampling: SamplingSettings = SamplingSettings()
    training: TrainingSettings = TrainingSettings()
    schedule: Schedule = Schedule()
    gate: Gate = Gate()
    webhook: Webhook = Webhook()
    dask: Dask = Dask()
    pruning: Pruning = Pruning()
    # These paths may hold "{day}". That of a wide table comes after its quantity and "=".
    generators: _Sources = ()
    plan: _Sources = ()
    outages: _Sources = ()
    switched_shunts: _Source | None = None
    # Without `secure`, the others only check answers, and are no part of a run.
    contingencies: _Source | None = None
    emergency_factor: float = Field(default=1.0, gt=0)
    emergency_rating: int | None = Field(default=None, ge=1, strict=True)  # by default the third
    secure: bool = False
    # These say how to answer, and so are no part of a run.
    model: Annotated[str | None, BeforeValidator(lambda value: value and str(value))] = None
    prices: bool = False
    relax: bool = False
    penalties: Penalties = Penalties()
    service: Service = Service()

    @field_validator("name")
    @classmethod
    def _is_plain(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"\w[\w.-]{0,99}", name):
            raise ValueError("use up to 100 letters, digits, '_', '.' and '-'")
        return name

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str | None) -> str | None:
        if name is not None and not zone_named(name):
            raise ValueError(f"{name!r} is not a time zone such as America/Chicago")
        return name and zone_named(name)

    @property
    def schedule_timezone(self) -> str:
        """The zone in which the schedule's times are meant."""
        return self.timezone or self.loads.timezone or "UTC"

    def operating_day(self, scheduled: datetime) -> date:
        """Return the local day after a scheduled time."""
        return in_zone(scheduled, self.schedule_timezone).date() + timedelta(days=1)

    @property
    def timed_inputs(self) -> list[str]:
        """The names of the inputs beside the loads that vary over time, of those that are set."""
        return [name for name in _TIMED if getattr(self, name)]

    @property
    def contingency_list(self) -> str | None:
        """`all` or the file of outages that answers are held against, if there are any."""
        chosen = self.contingencies or ("all" if self.secure else None)
        return None if chosen == "none" and not self.secure else chosen

    def require_trainable(self) -> None:
        """Refuse inputs that the preset cannot learn from. Any model may still answer them."""
        if self.secure and self.training.preset == "paper":
            raise InputError(
                "The paper's preset cannot learn a secure dispatch. "
                "Use --preset default, or leave out --secure."
            )
        given = self.timed_inputs + ["switched_shunts"] * (
            self.switched_shunts not in (None, "none")
        )
        if given and self.training.preset == "paper":
            raise InputError(
                f"The paper's preset learns from loads alone, and not from {', '.join(given)}. "
                "Use --preset default, or give only loads."
            )

    def public(self) -> dict[str, Any]:
        """Return the settings as JSON values, with no secret among them."""
        unrelated = dict.fromkeys(
            ("dask", "model", "prices", "relax", "penalties", "service"), True
        )
        values = self.model_dump(mode="json", exclude={"webhook": {"url"}, **unrelated})
        for name in ("clock_changes", "where", "add_rows"):  # newer than some records
            if values["loads"][name] is None:
                del values["loads"][name]
        # A run on loads alone keeps the record that it has always had.
        optional = *_TIMED, "switched_shunts", "emergency_rating"
        unused = [name for name in optional if not values[name]]
        if not self.secure:
            unused += _SECURITY
            del values["gate"]["min_secure_share"]
        return {name: value for name, value in values.items() if name not in unused}


def read_settings(
    file: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Return a file's settings with `overrides` over them, and every path absolute.

    An override's name is dotted, as in "training.method", and a value of None is no override.
    Paths in the file are relative to the file, and those in overrides to the working folder.
    """
    values: dict[str, Any] = {}
    if file is not None:
        path = Path(file).expanduser().absolute()
        values = with_absolute_paths(read_toml(path), path.parent)
        _validated(values, f"{file}: ")
    changes: dict[str, Any] = {}
    for name, value in (overrides or {}).items():
        section, _, key = ("loads.files" if name == "loads" else name).rpartition(".")
        if value is not None:
            (changes.setdefault(section, {}) if section else changes)[key] = value
    for variable, section, key in (
        ("DAILYOPF_WEBHOOK_URL", "webhook", "url"),
        ("DAILYOPF_DASK_ADDRESS", "dask", "address"),
    ):
        if os.environ.get(variable):
            changes.setdefault(section, {}).setdefault(key, os.environ[variable])
    for key, value in with_absolute_paths(changes, Path.cwd()).items():
        values[key] = values.get(key, {}) | value if isinstance(value, dict) else value
    return _validated(values, "")


def _validated(values: dict[str, Any], source: str) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] == "literal_error" and (lower := _lowered(values, first["loc"])) != values:
            return _validated(lower, source)
        name = ".".join(str(part) for part in first["loc"])
        if first["type"] == "extra_forbidden":
            raise InputError(f"{source}there is no setting {name}. {_advice(name)}") from None
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise InputError(f"{source}the setting {name} is wrong: {cause.rstrip('.')}.") from None


def _lowered(value: Any, place: tuple[str | int, ...]) -> Any:
    """Return the values with the words at one place in lower case, as every choice is spelt."""
    if isinstance(value, dict) and place:
        return value | {place[0]: _lowered(value[place[0]], place[1:])}
    if isinstance(value, list | tuple):
        return type(value)(_lowered(item, ()) for item in value)
    return value.lower() if isinstance(value, str) else value


def _advice(unknown: str) -> str:
    known = []
    for name, value in Settings().model_dump().items():
        known += [name, *(f"{name}.{key}" for key in (value if isinstance(value, dict) else ()))]
    section, _, key = unknown.lower().rpartition(".")
    misplaced = [name for name in known if name.rpartition(".")[2] == key]
    if close := misplaced or difflib.get_close_matches(unknown.lower(), known, n=1, cutoff=0.75):
        top = section and "." not in close[0]
        return f"Did you mean {close[0]}{', above the first [section]' if top else ''}?"
    beside = [name.rpartition(".")[2] for name in known if name.rpartition(".")[0] == section]
    return f"The settings there are {', '.join(beside)}."
