"""Picking the stage solver for an equation and a method."""

import math

from mpi4py import MPI

from parssp.case.numerics import Solver
from parssp.errors import InputError
from parssp.expressions import symbols
from parssp.implicit import local
from parssp.implicit.base import SolverPlan
from parssp.implicit.petsc.solver import PetscPlan
from parssp.implicit.relaxation import relaxation_rate, relaxes_within_bounds
from parssp.methods import Method, MethodKind
from parssp.physics.model import TIME, Equation
from parssp.spatial.kernel_source import total_source
from parssp.spatial.scheme import Scheme


def plan_solver(
    equation: Equation, method: Method, scheme: Scheme, table: Solver, comm: MPI.Comm
) -> SolverPlan | None:
    """Choose and compile the solver; None if the method has nothing to solve. Collective."""
    if term := equation.own_stiff_term:
        return local.OwnTermPlan(term, equation.name, method, table)
    imex = method.kind is MethodKind.IMEX
    if method.kind is MethodKind.EXPLICIT or (imex and not equation.is_stiff):
        return None
    solved = equation.stiff_part() if imex else equation
    obstacle, relaxes = _not_local(solved, method), False
    if not obstacle:
        source = total_source(solved)
        # An implicit method's Gdot has the time derivative too, which leaves the line along G.
        timed = not imex and method.form.ddot.any() and TIME in symbols(source)
        rate = None if timed else relaxation_rate(source)
        relaxes = (
            rate is not None
            and (method.ssp_coefficient > 0 if imex else math.isinf(method.ssp_coefficient))
            and relaxes_within_bounds(solved, source, rate)
        )
        if rate is not None and table.kind == "auto":
            solver = local.closed_form(equation, source, rate)
            return local.LocalPlan(solver, scheme, table, comm, relaxes)
        if len(source) > local.MOST_NEWTON_VARIABLES:
            obstacle = f"there are more than {local.MOST_NEWTON_VARIABLES} variables"
        elif table.kind != "snes":
            solver = local.newton(equation, source, frozen_time=imex)
            return local.LocalPlan(solver, scheme, table, comm, relaxes)
    if table.kind == "newton":
        raise InputError(
            f'solver.kind: "newton" solves each cell on its own, but {obstacle}; use "auto"'
        )
    plan = PetscPlan(solved, method, scheme, table, comm)
    plan.relaxation = relaxes
    return plan


def _not_local(solved: Equation, method: Method) -> str:
    """Why the stages cannot be solved for cell by cell; empty if they can."""
    if method.is_coupled:
        return f"the stages of {method.name} are coupled"
    if solved.flux:
        return f"{method.name} treats the flux implicitly"
    return "diffusion couples the cells" if solved.viscous else ""
