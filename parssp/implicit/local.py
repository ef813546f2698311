"""Stages whose G is local to a cell: a source, or a term that solves for itself, such as BGK's.

The headers in kernels/pointwise/implicit/ have the methods for a source.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from parssp.backend.block import point, struct
from parssp.backend.memory import Array, Register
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

MOST_NEWTON_VARIABLES = 32
"""The kernel keeps a dense matrix for each lane on the stack."""


class LocalPlan(SolverPlan):
    """A compiled solver for each cell on its own: in closed form, or by Newton's method."""

    def __init__(self, code: Code, table: Solver, description: str, relaxation: bool) -> None:
        self._code, self._table = code, table
        self.description, self.relaxation = description, relaxation

    def memory(self, cells: int) -> int:
        return 8 * cells * len(self._code.given)

    def bind(self, operator: Operator) -> StageSolver:
        return _LocalSolver(self._code, self._table, operator)


class _LocalSolver(StageSolver):
    """A `LocalPlan` on a block. It checks each stage as it solves for it."""

    def __init__(self, code: Code, table: Solver, operator: Operator) -> None:
        super().__init__()
        self._knows_speeds = not operator.scheme.curved
        """Wave speeds across curved faces are left to the operator, which has the metric."""
        self._reported, self._stage = operator.reported, struct("Update")
        kernels, most = code.on(operator.domain), table.max_iterations
        self._problem = struct("Problem", tolerance=table.tolerance, iterations=most)
        self._solve = kernels.call("solve_stage", self._problem, self._stage, operator.report)
        self.failure = (
            "Newton's method found no admissible stage in some cell "
            f"(solver.max_iterations = {most})"
        )

    def solve(
        self, known: Register, out: Stage[Register], weight: float, weight_dot: float, check: Check
    ) -> bool:
        problem, stage = self._problem, self._stage
        point(problem, "known", known)
        point(stage, "out", out.values)
        problem.weight, problem.weight_dot = weight, weight_dot
        stage.check, stage.time = check, out.when.time
        if check == Check.SPEEDS:
            self._reported[1:] = 0
        self._solve()
        return self._knows_speeds or check != Check.SPEEDS


def closed_form_code(
    equation: Equation, source: Vector, rate: Expr, scheme: Scheme, comm: MPI.Comm
) -> Code:
    """The kernel that solves a stage of a `source` that relaxes at `rate`. Collective."""
    struct = EquationStruct(equation)
    struct.add("relaxation", [*source, rate])
    return _code(struct, "relaxation.hpp", scheme, comm)


def newton_code(
    equation: Equation, source: Vector, frozen_time: bool, scheme: Scheme, comm: MPI.Comm
) -> Code:
    """The kernel that solves a stage of any `source` by Newton's method. Collective.

    With `frozen_time`, Gdot is G'(u) G(u), without the derivative of G in time.
    """
    struct = EquationStruct(equation)
    unknowns = struct.state
    seeds = struct.seeds(frozen_time=frozen_time)
    source_dot = derivative(source, seeds)
    struct.add("values", [*source, *source_dot], linear=True)
    slopes = [entry for row in jacobian([*source, *source_dot], unknowns) for entry in row]
    scales = rounding_scale([*source, *source_dot], [*unknowns, *(seeds[q] for q in unknowns)])
    struct.add("slopes", [*slopes, *scales], linear=True)
    bounded = {bound.value for bound in equation.bounds}
    struct.members["NONNEGATIVE"] = [q in bounded for q in unknowns]
    return _code(struct, "newton.hpp", scheme, comm)


def _code(struct: EquationStruct, solver: str, scheme: Scheme, comm: MPI.Comm) -> Code:
    """The loop over cells, with the header `solver` and what the checks on a stage need."""
    struct.add_speeds()
    if scheme.bodies:
        struct.members["BODIES"] = True
        struct.add_scalar("body", BODY)
    return Code(struct, "", "cpu/implicit/stage.hpp", comm, [f"pointwise/implicit/{solver}"])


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
        return _OwnTermSolver(self._term, operator, frequency)


class _OwnTermSolver(StageSolver):
    """The term on a block, with its relaxation rate in each cell."""

    def __init__(self, term: OwnStiffTerm, operator: Operator, frequency: Array) -> None:
        super().__init__()
        self._term, self._report, self._frequency = term, operator.report, frequency
        self.failure = term.failure

    def solve(
        self, known: Register, out: Stage[Register], weight: float, weight_dot: float, check: Check
    ) -> bool:
        arrays = known.values, out.values.values, self._frequency
        if not self._term.relax(*arrays, weight, weight_dot):
            self._report.failed = 1.0
        return True  # Such a term keeps the bounds, and changes no wave speed.
