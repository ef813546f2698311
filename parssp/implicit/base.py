"""What the rest of parssp needs of a stage solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from parssp.backend.memory import Array, Register
from parssp.methods.coefficients import Coupled
from parssp.spatial.operator import Operator
from parssp.stepping.system import Check, Stage, StageTime


class StageSolver(ABC):
    """Solves implicit stages on a block. All calls are collective.

    A failure that all ranks know of is a `StageError`. One in this rank's cells alone is left in
    the operator's `report.failed`, or as a state that is not finite.
    """

    communicates = False
    """Whether a solve waits for other ranks, so that it must not be given a bad state."""
    failure = "the stage solve failed"
    """The reason to give when `report.failed` is set and the state looks sound."""

    def __init__(self) -> None:
        self.counters: dict[str, int] = {}
        """Totals, equal on all ranks, for the summary; a restart carries them on."""

    @abstractmethod
    def solve(
        self, known: Register, out: Stage[Register], weight: float, weight_dot: float, check: Check
    ) -> bool:
        """Solve out = known + weight G(out) + weight_dot Gdot(out). `out` may be `known`.

        Gives whether the operator's report has the outcome of `check` too.
        """

    def solve_coupled(
        self, method: Coupled, old: Register, stage_times: Sequence[StageTime], out: Stage[Register]
    ) -> None:
        """Take a whole step of a method whose coupled stages stand for `stage_times`."""
        raise NotImplementedError("only PETSc solves coupled stages")


class SolverPlan(ABC):
    """A chosen and compiled stage solver that has no grid yet."""

    description: str
    """For the header, as in "closed form"."""
    relaxation = False
    """Whether G is known to meet the backward Euler and negative-derivative conditions."""
    uses_petsc = False

    @abstractmethod
    def memory(self, cells: int) -> int:
        """Bytes that the solver needs on a block with this many padded cells."""

    def check(self, position: Sequence[Array]) -> None:  # noqa: B027
        """Raise an `InputError`, on this rank alone, if `bind` would for these cells."""

    @abstractmethod
    def bind(self, operator: Operator) -> StageSolver:
        """The solver on the domain of `operator`: F of an IMEX method, or else all terms."""
