"""What the rest of parssp needs of a stage solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from parssp.backend.memory import Array, StateArray
from parssp.methods.coefficients import Coupled
from parssp.spatial.operator import Operator
from parssp.stepping.system import Check, Stage, StageTime

CoupledSolve = Callable[[Coupled, StateArray, Sequence[StageTime], Stage[StateArray]], None]


@dataclass
class StageSolver:
    """Solves implicit stages on a block. All calls are collective.

    A failure that all ranks know of is a `StageError`. One in this rank's cells alone is left in
    the operator's `report.failed`, or as a state that is not finite.
    """

    solve: Callable[[StateArray, Stage[StateArray], float, float, Check], bool]
    """Solves out = known + weight G(out) + weight_dot Gdot(out), given `known`, `out` (which may
    hold it) and the weights. Gives whether the operator's report has the check's outcome too."""
    failure: str = "the stage solve failed"
    """The reason to give when `report.failed` is set and the state looks sound."""
    solve_coupled: CoupledSolve | None = None
    """Takes a whole step from a state, by a method whose coupled stages stand for those times."""
    communicates: bool = False
    """Whether a solve waits for other ranks, so that it must not be given a bad state."""
    counters: dict[str, int] = field(default_factory=dict)
    """Totals, equal on all ranks, for the summary; a restart carries them on."""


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
