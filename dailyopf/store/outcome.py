"""What the flows return."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, Field

from dailyopf.store.records import InfeasibleHour, SecuredAgainst, Verdict


class RunOutcome(BaseModel):
    """A run that ended with a registered version."""

    model: str
    version: int
    day: date | None
    promoted: bool
    verdict: Verdict
    reason: str
    champion: int | None  # after the run
    skipped: bool  # these inputs and settings already had this version
    warm_start: int | None
    metrics: dict[str, float]
    seconds: dict[str, float]  # by stage; a resumed stage counts what it first took
    resumed: list[str]
    warnings: list[str]
    infeasible: list[InfeasibleHour] = []
    security: SecuredAgainst | None = Field(default=None, exclude_if=lambda part: part is None)


Outcome = RunOutcome  # its released name, which programs that call the flows may import


class FailedDay(BaseModel):
    """A day of a backfill that ended without a version."""

    day: date
    error: str
    kind: Literal["input", "deadline", "error"]


class PlannedDay(BaseModel):
    """What a backfill would do about one day."""

    day: date
    action: Literal["train", "skip", "fail"]
    version: int | None = None
    reason: str
