"""What a request holds, and what comes back. The OpenAPI page is made from these."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Discriminator, Field, Tag, WithJsonSchema

from opfcore.problem.penalties import Penalties
from opfcore.problem.status import Status
from opfcore.solvers.names import SolverName

MAX_CONTINGENCY_ROWS = 200_000


def _shape(values: Any) -> str:
    is_table = isinstance(values, list) and values and isinstance(values[0], list)
    return "<table>" if is_table else "<row>"


# Else each wrong entry of a long list would get an error of its own.
_FIRST_FAULT = Field(fail_fast=True)
Row = Annotated[list[float | None], _FIRST_FAULT]
Table = Annotated[list[Row], _FIRST_FAULT]
# A row a snapshot, or a single row.
if TYPE_CHECKING:
    Numbers = Any  # from Arrow or a long text, it is an array
else:
    Numbers = Annotated[
        Annotated[Row, Tag("<row>")] | Annotated[Table, Tag("<table>")], Discriminator(_shape)
    ]


def _word_or_number(value: Any) -> str:
    return "<number>" if isinstance(value, int | str) and str(value).isdecimal() else "<word>"


def _word_or_table(value: Any) -> str:
    return "<table>" if isinstance(value, dict) else "<word>"


# The reader of the list checks the cells, and names the row of a wrong one.
_Cell = Annotated[Any, WithJsonSchema({"type": ["integer", "string", "null"]})]
_Column = Annotated[list[_Cell], Field(max_length=MAX_CONTINGENCY_ROWS)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Outage(_Part):
    """A branch or a generator that is out, or a branch that is derated."""

    branch: int | None = None
    """Its row in the case, from 1."""
    generator: int | None = None
    rating_mva: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """With this, the branch stays in."""
    start: AwareDatetime | None = None
    """With neither `start` nor `end`, it holds in every snapshot."""
    end: AwareDatetime | None = None


OutageList = Annotated[list[Outage], _FIRST_FAULT]


class Shunts(_Part):
    """The shunts that are controls, with their ranges at 1 p.u."""

    bus: Annotated[list[Annotated[int, Field(gt=-1e18, lt=1e18)]], _FIRST_FAULT]
    min_mvar: Annotated[list[float], _FIRST_FAULT]
    max_mvar: Annotated[list[float], _FIRST_FAULT]


class Choices(_Part):
    """The fields that do not have a row a snapshot."""

    grid: str | None = None
    """The registered model's name, if there are several."""
    model: Annotated[
        Annotated[Literal["day", "champion"], Tag("<word>")] | Annotated[int, Tag("<number>")],
        Discriminator(_word_or_number),
    ] = "day"
    """With `day`, the version last promoted for each snapshot's day, else the champion."""
    outages: OutageList = []
    switched_shunts: Annotated[
        Annotated[Literal["all", "none"] | None, Tag("<word>")] | Annotated[Shunts, Tag("<table>")],
        Discriminator(_word_or_table),
    ] = None
    """By default, the model's."""
    prices: bool | None = None
    """Give nodal prices and the binding limits. This and the next three default to the settings."""
    relax: bool | None = None
    """Where no dispatch is feasible, break limits and then drop load, at the least penalty."""
    penalties: Penalties | None = None
    solver: SolverName | None = None
    contingencies: Annotated[
        Annotated[Literal["all", "none"] | None, Tag("<word>")]
        | Annotated[dict[str, _Column], Tag("<table>")],
        Discriminator(_word_or_table),
    ] = None
    """The outages to check: a word, or the columns `contingency`, `branch` and `generator`.

    This and the next two default to the settings.
    """
    emergency_factor: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """After an outage, a branch with no emergency rating may carry this times its normal one."""
    secure: bool | None = None
    """Dispatch so that no branch outage overloads a branch. With no list, it takes `all`."""
    exact: bool = False
    """Use the solver alone, on the version's grid. It gives prices too."""
    raw: bool = False
    """Stop after the power flow, with no check and no repair."""
    flows: bool = False
    """Return the branch flows too."""


class DispatchRequest(Choices):
    """Snapshots. Buses, units and branches are all the case's, in its order."""

    p_mw: Numbers
    """Each bus's load."""
    q_mvar: Numbers | None = None
    """Without it, each bus keeps its nominal power factor."""
    timestamps: Annotated[list[datetime], _FIRST_FAULT] | None = None
    """One a snapshot. One with no offset is on the clock of the champion's zone."""
    generators: dict[str, Numbers] | None = None
    """The generator file's columns, such as `status` and `p_max_mw`. Null keeps the case's."""
    branches: dict[str, Numbers] | None = None
    """`status` and `rating_mva`."""


class Limit(BaseModel):
    """A limit that binds or is broken."""

    kind: Literal["flow", "voltage", "angle", "balance"]
    element: int
    contingency: str
    limit: float
    value: float
    shadow_price: float
    unit: str
    broken: bool


class Violation(BaseModel):
    """A limit that an outage breaks, or an outage that has no answer."""

    contingency: str
    kind: Literal["flow", "voltage", "balance", "islanded", "tripped", "diverged"]
    element: int
    limit: float | None
    value: float | None


class BranchFlows(BaseModel):
    """The power entering each branch at its two ends."""

    p_from_mw: list[float | None]
    q_from_mvar: list[float | None]
    p_to_mw: list[float | None]
    q_to_mvar: list[float | None]
    loading_percent: list[float | None]


_Table = list[list[float | None]]


class DispatchResponse(_Part):
    """Each field has one entry a snapshot. A failed snapshot's numbers are null."""

    version: list[int]
    status: list[Status]
    reason: list[str]
    cost: list[float | None]
    max_violation_pu: list[float | None]
    max_mismatch_pu: list[float | None]
    solver: list[str]
    iterations: list[int]
    p_mw: _Table
    """By unit."""
    q_mvar: _Table
    vm_pu: _Table
    """By bus."""
    va_deg: _Table
    shunt_mvar: _Table
    lmp: _Table | None = None
    """With `prices` or `exact`, like its three parts."""
    lmp_energy: _Table | None = None
    lmp_loss: _Table | None = None
    lmp_congestion: _Table | None = None
    constraints: list[list[Limit]] | None = None
    """With `prices`, `exact`, `relax` or `secure`."""
    flows: list[BranchFlows] | None = None
    """With `flows`."""
    secure: list[bool] | None = None
    """With `contingencies` or `secure`, like the next two."""
    worst_contingency_percent: list[float | None] | None = None
    """The highest loading after a branch outage, as a share of the emergency rating."""
    contingencies: list[list[Violation]] | None = None


class Serving(BaseModel):
    """The versions of one model that answer."""

    champion: int | None
    days: dict[str, int]
    loaded: list[int]


class Health(_Part):
    """A degraded service answers with what it has."""

    status: Literal["ok", "degraded"]
    problems: list[str] = []
    models: dict[str, Serving] = {}
