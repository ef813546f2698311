"""Stages whose G is local to a cell: a source, or a term that solves for itself, such as BGK's.

The headers in kernels/pointwise/implicit/ have the methods for a source.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from mpi4py import MPI

from parssp.backend.block import point, struct
from parssp.backend.memory import Array, StateArray
from parssp.case.numerics import Solver
from parssp.errors import InputError
from parssp.expressions import Expr, derivative, jacobian
from parssp.grid.slabs import slabs
from parssp.implicit.base import SolverPlan, StageSolver
from parssp.implicit.rounding import rounding_scale
from parssp.methods import Method, MethodKind
from parssp.physics.model import Equation, OwnStiffTerm, Vector
from parssp.runtime.parallel import together
from parssp.spatial.code import Code
from parssp.spatial.equation_struct import BODY, EquationStruct
from parssp.spatial.operator import Operator
from parssp.spatial.scheme import Scheme
from parssp.stepping.system import Check, Stage

CellSolver = tuple[EquationStruct, str, str]
"""The pointwise functions of a solver, the header that calls them, and its description."""
MOST_NEWTON_VARIABLES = 32
"""The kernel keeps a dense matrix for each lane on the stack."""


class LocalPlan(SolverPlan):
    """A compiled solver for each cell on its own, which checks the stage too. Collective."""

    def __init__(
        self, solver: CellSolver, scheme: Scheme, table: Solver, comm: MPI.Comm, relaxation: bool
    ) -> None:
        functions, header, self.description = solver
        functions.add_speeds()
        if scheme.bodies:
            functions.members["BODIES"] = True
            functions.add_scalar("body", BODY)
        headers = [f"pointwise/implicit/{header}"]
        self._code = Code(functions, "", "cpu/implicit/stage.hpp", comm, headers)
        self._table, self.relaxation = table, relaxation

    def memory(self, cells: int) -> int:
        return 8 * cells * len(self._code.auxiliary)

    def bind(self, operator: Operator) -> StageSolver:
        most, stage = self._table.max_iterations, struct("Update")
        problem = struct("Problem", tolerance=self._table.tolerance, iterations=most)
        kernels = self._code.on(operator.domain)
        kernel = kernels.call("solve_stage", problem, stage, operator.report)

        def solve(
            known: StateArray,
            out: Stage[StateArray],
            weight: float,
            weight_dot: float,
            check: Check,
        ) -> bool:
            point(problem, "known", known)
            point(stage, "out", out.values)
            problem.weight, problem.weight_dot = weight, weight_dot
            stage.check, stage.time = check, out.when.time
            if check == Check.SPEEDS:
                operator.reported[1:] = 0
                kernels.block.per_speed = operator.kernels.block.per_speed
            kernel()
            # Wave speeds across curved faces are left to the operator, which has the metric.
            return check != Check.SPEEDS or not operator.scheme.curved

        failure = "Newton's method found no admissible stage in some cell"
        return StageSolver(solve, f"{failure} (solver.max_iterations = {most})")


def closed_form(equation: Equation, source: Vector, rate: Expr) -> CellSolver:
    """The solver for a `source` that relaxes at `rate`."""
    functions = EquationStruct(equation)
    functions.add("relaxation", [*source, rate])
    return functions, "relaxation.hpp", "closed form"


def newton(equation: Equation, source: Vector, *, frozen_time: bool) -> CellSolver:
    """The solver for any `source`. With `frozen_time`, Gdot lacks the derivative of G in time."""
    functions = EquationStruct(equation)
    unknowns, seeds = functions.state, functions.seeds(frozen_time=frozen_time)
    values = [*source, *derivative(source, seeds)]
    functions.add("values", values, linear=True)
    scales = rounding_scale(values, [*unknowns, *(seeds[q] for q in unknowns)])
    functions.add("slopes", [*chain(*jacobian(values, unknowns)), *scales], linear=True)
    bounded = {bound.value for bound in equation.bounds}
    functions.members["NONNEGATIVE"] = [q in bounded for q in unknowns]
    return functions, "newton.hpp", "Newton per cell"


class OwnTermPlan(SolverPlan):
    """The stiff `term` of the equation `name`, which only IMEX methods can take."""

    relaxation = True

    def __init__(self, term: OwnStiffTerm, name: str, method: Method, table: Solver) -> None:
        if method.kind is not MethodKind.IMEX:
            raise InputError(
                f"time.method: the equation {name} needs an IMEX method, and {method.name} is "
                f"{method.kind}; use one of imex-* or glm-*"
            )
        if table.kind != "auto":
            raise InputError(
                f"solver.kind: the equation {name} solves its stages in closed form, not with "
                f'{table.kind}; use "auto"'
            )
        self._term, self.description = term, term.description

    def memory(self, cells: int) -> int:
        return self._term.memory(cells)

    def check(self, position: Sequence[Array]) -> None:
        self._term.frequency(position)

    def bind(self, operator: Operator) -> StageSolver:
        domain = operator.domain
        frequency = np.empty(domain.block.cells[::-1])
        with together(domain.comm):
            for box in slabs(frequency.shape):
                frequency[box] = self._term.frequency(domain.position(box))

        def solve(
            known: StateArray, out: Stage[StateArray], weight: float, weight_dot: float, _: Check
        ) -> bool:
            if not self._term.relax(known.values, out.values.values, frequency, weight, weight_dot):
                operator.report.failed = 1.0
            return True  # Such a term keeps the bounds, and changes no wave speed.

        return StageSolver(solve, self._term.failure)
