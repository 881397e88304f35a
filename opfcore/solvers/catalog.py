"""The solvers there are. The tests hold each of them to the interface."""

from dataclasses import dataclass, field
from functools import lru_cache

from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.solvers.fallback import NativeThenIpopt
from opfcore.solvers.interface import Solver
from opfcore.solvers.interior_point.solver import InteriorPoint
from opfcore.solvers.ipopt.solver import Ipopt
from opfcore.solvers.names import SolverName

SOLVERS: dict[SolverName, type[Solver]] = {
    "auto": NativeThenIpopt,
    "native": InteriorPoint,
    "ipopt": Ipopt,
}


def solver_kind(name: SolverName) -> type[Solver]:
    """Return the class of a solver that a user has named."""
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"There is no solver {name!r}. Choose one of {', '.join(SOLVERS)}.")
    return SOLVERS[name]


def solver_for(name: SolverName, live: Grid) -> Solver:
    """Return a solver of a live grid. Preparing one takes several solves, so the last are kept."""
    return _prepared(solver_kind(name), _SameGrid(live.fingerprint, live))


@dataclass(frozen=True)
class _SameGrid:
    fingerprint: str
    grid: Grid = field(compare=False)


@lru_cache(maxsize=4)
def _prepared(kind: type[Solver], same: _SameGrid) -> Solver:
    return kind(same.grid)
