"""Picking the stage solver for an equation and a method."""

from mpi4py import MPI

from parssp.case.schema import Solver
from parssp.equations.model import Equation
from parssp.methods import Method
from parssp.operators.scheme import Scheme
from parssp.solvers.base import SolverPlan


def plan_solver(
    equation: Equation, method: Method, scheme: Scheme, table: Solver, comm: MPI.Comm
) -> SolverPlan | None:
    """Choose and compile the solver; None if the method has nothing to solve. Collective."""
    if method.kind == "explicit" or (method.kind == "imex" and not equation.is_stiff):
        return None
    raise NotImplementedError
