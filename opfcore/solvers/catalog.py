"""The solvers there are. The tests hold each of them to the interface."""

from opfcore.solvers.interface import Solver
from opfcore.solvers.ipopt.solver import Ipopt

SOLVERS: dict[str, type[Solver]] = {"ipopt": Ipopt}
DEFAULT_SOLVER = SOLVERS["ipopt"]
