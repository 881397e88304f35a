"""A model on the case that the settings name, as `solve` and `serve` both answer with it.

A model fits every case with its grid's fingerprint. What that leaves out, such as the emergency
ratings, may have changed since the model stored its own copy.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dailyopf.run.security import emergency_hash
from dailyopf.store.settings import Settings
from opfcore.arrays import digest, flatten
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import rating_warnings
from opfcore.problem.contingencies import Security

if TYPE_CHECKING:
    from opfcore.dispatch.model import Model

_NOT_TRAINED = (
    "The model was not trained for these contingencies and ratings, so the solver will do most of "
    "the work. Retrain with --secure and the same options."
)


@dataclass(frozen=True, eq=False)
class ModelOnCase:
    """The grid of `model` is the case, or with none named, the model's own copy."""

    model: "Model"
    rerated: bool = False  # it was trained with other emergency ratings

    @classmethod
    def of(cls, model: "Model", case: Grid) -> "ModelOnCase":
        """Put the whole case in place of the model's copy."""
        if case.fingerprint != model.grid.fingerprint:
            raise InputError("The model was trained on another grid. Retrain on this one.")
        if digest(flatten(case)) == digest(flatten(model.grid)):
            return cls(model)
        return cls(replace(model, grid=case), emergency_hash(case) != emergency_hash(model.grid))

    def is_trained_for(self, security: Security) -> bool:
        """Say whether its labels were secure against these outages, at the case's ratings."""
        return not self.rerated and self.model.is_trained_for(security)


def security_warnings(security: Security | None, grid: Grid, on: ModelOnCase | None) -> list[str]:
    """Return the doubts about what is asked of a model or, with none, of a solver."""
    if security is None:
        return []
    untrained = security.secure and on and not on.is_trained_for(security)
    return rating_warnings(security, grid) + [_NOT_TRAINED] * bool(untrained)


def require_case_to_rate(settings: Settings) -> None:
    """Refuse a choice among ratings that only the case has."""
    if settings.emergency_rating and not settings.grid:
        raise InputError(
            "--emergency-rating, or the setting emergency_rating, chooses among the case's "
            "ratings, and a model keeps only those that it was trained with. Name the case with "
            "--grid."
        )
