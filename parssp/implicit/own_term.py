"""Stages of a stiff term that the equation solves for itself, such as BGK's collisions."""

from collections.abc import Sequence

import numpy as np

from parssp.backend.memory import Array, Register
from parssp.case.solver import Solver
from parssp.errors import InputError
from parssp.grid.slabs import slabs
from parssp.implicit.base import SolverPlan, StageSolver
from parssp.methods import Method
from parssp.physics.model import OwnStiffTerm
from parssp.runtime.parallel import together
from parssp.spatial.operator import Operator
from parssp.stepping.system import Check, Stage


class OwnTermPlan(SolverPlan):
    """The stiff `term` of the equation `name`, which only IMEX methods can take."""

    relaxation = True

    def __init__(self, term: OwnStiffTerm, name: str, method: Method, table: Solver) -> None:
        if method.kind != "imex":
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
