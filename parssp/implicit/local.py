"""Stages whose G is local to a cell. The headers in kernels/cpu/implicit/ have the methods."""

from mpi4py import MPI

from parssp.backend.memory import Register
from parssp.backend.sweeps import CellSolveKernel
from parssp.case.solver import Solver
from parssp.expressions import Expr, derivative, jacobian
from parssp.implicit.base import SolverPlan, StageSolver
from parssp.implicit.rounding import rounding_scale
from parssp.physics.model import Equation, Vector
from parssp.spatial.code import Code
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.operator import Operator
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
        self._kernel = CellSolveKernel(
            code.library,
            code.arguments(operator.domain),
            operator.kernels,
            table.tolerance,
            table.max_iterations,
        )
        self.failure = (
            "Newton's method found no admissible stage in some cell "
            f"(solver.max_iterations = {table.max_iterations})"
        )

    def solve(
        self, known: Register, out: Stage[Register], weight: float, weight_dot: float, check: Check
    ) -> bool:
        self._kernel.solve(known, out.values, (weight, weight_dot), check, out.when.time)
        return self._knows_speeds or check != Check.SPEEDS


def closed_form_code(equation: Equation, source: Vector, rate: Expr, comm: MPI.Comm) -> Code:
    """The kernel that solves a stage of a `source` that relaxes at `rate`. Collective."""
    struct = EquationStruct(equation)
    struct.add_speeds()
    struct.add("relaxation", [*source, rate])
    return Code(struct, "", "cpu/implicit/relaxation.hpp", comm)


def newton_code(equation: Equation, source: Vector, frozen_time: bool, comm: MPI.Comm) -> Code:
    """The kernel that solves a stage of any `source` by Newton's method. Collective.

    With `frozen_time`, Gdot is G'(u) G(u), without the derivative of G in time.
    """
    struct = EquationStruct(equation)
    unknowns = struct.state
    seeds = struct.seeds(frozen_time=frozen_time)
    source_dot = derivative(source, seeds)
    struct.add_speeds()
    struct.add("values", [*source, *source_dot], linear=True)
    slopes = [entry for row in jacobian([*source, *source_dot], unknowns) for entry in row]
    scales = rounding_scale([*source, *source_dot], [*unknowns, *(seeds[q] for q in unknowns)])
    struct.add("slopes", [*slopes, *scales], linear=True)
    bounded = {bound.value for bound in equation.bounds}
    flags = ", ".join(str(q in bounded).lower() for q in unknowns)
    return Code(
        struct, f"constexpr bool NONNEGATIVE[] = {{{flags}}};", "cpu/implicit/newton.hpp", comm
    )
