"""The seam between the time loop and the files: what an observer is told, and what it may read."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from mpi4py import MPI

from parssp.backend.memory import Array
from parssp.case import Case
from parssp.grid.geometry import Mesh
from parssp.io import disk
from parssp.io.checkpoint import Checkpoint
from parssp.io.writer import Options
from parssp.runtime.parallel import together
from parssp.spatial.domain import Domain

if TYPE_CHECKING:
    from parssp.output.quantities import Quantities


class Solution(Protocol):
    """The state on this rank's block, whose first cell is `start`. Tuples are in array order."""

    domain: Domain
    steps: int
    dt: float
    start: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def time(self) -> float: ...

    @property
    def state(self) -> Array: ...

    def fields(self) -> AbstractContextManager[dict[str, Array]]:
        """The snapshot variables, with one more layer at each upper end. Collective."""

    def integrands(self) -> dict[str, Array]:
        """The conserved densities."""

    def loads(self) -> Array:
        """What each body takes from the fluid in unit time, by variable. Collective."""

    def arrays(self) -> dict[str, Array]:
        """The arrays that a restart needs."""

    def record(self) -> dict[str, Any]:
        """The numbers that a restart needs."""


@dataclass(frozen=True)
class Run:
    """A run and the folder that it writes to."""

    folder: Path
    comm: MPI.Comm
    grid: Mesh
    solution: Solution
    case: Case
    stored_case: str
    """The case as JSON, as the files hold it."""
    quantities: "Quantities"
    constant_record: Mapping[str, Any]
    """What every checkpoint keeps: the defaults that were chosen, the run's data and its origin."""
    constant_arrays: Mapping[str, Array]
    origin: Checkpoint | None
    """The checkpoint that this job started from."""
    is_new: bool
    """Whether no earlier run has had this state: it is the initial one, or that of a branch."""

    @property
    def options(self) -> Options:
        return Options(self.case.io.mode, self.case.io.hints)

    def arrays(self) -> dict[str, Array]:
        """This rank's block of each array in a checkpoint."""
        changing = self.solution.arrays() | self.quantities.averages.arrays()
        return changing | dict(self.constant_arrays)

    def on_first_rank(self, action: Callable[[], None]) -> None:
        """Run `action` on rank 0; if it fails, all ranks raise. Collective."""
        with together(self.comm):
            if self.comm.rank == 0:
                action()

    def make_folder(self, folder: Path) -> None:
        """Make a folder and its parents, unless they exist. Collective."""
        with together(self.comm), disk.writing(folder):
            if self.comm.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)


@dataclass(frozen=True)
class Event:
    """What has just happened in the loop. It is the same on all ranks."""

    first: bool = False
    """The folder is new to this run, and no step has been taken in it."""
    output_time: bool = False
    """The solution is at an output time, or at the end."""
    landed: bool = False
    """The solution is at a time that some output asked for, or at the end."""
    last: bool = False
    """The run has reached its end."""
    save: bool = False
    """The run must be able to continue from here."""


class Observer:
    """Writes one kind of file. Methods are collective, unless they say otherwise."""

    phase: ClassVar[str]
    """The name under which the summary counts its time."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def is_due(self, event: Event) -> bool:
        """Whether it has something to write. The answer must be the same on all ranks."""
        return False

    def write(self) -> None:
        """Write the solution as it is now."""

    def report(self, summary: Mapping[str, Any]) -> None:
        """The run has started, stopped, finished or failed, as `summary` says."""

    def record(self) -> dict[str, Any]:
        """What a checkpoint must keep of it. Its files so far must be on disk on return."""
        return {}

    def start_afresh(self) -> None:
        """Forget what was written before: the run begins in a folder that holds none of it."""

    def files_ahead(self) -> list[Path]:
        """The files that it wrote after the checkpoint that the run continues. On rank 0 alone."""
        return []

    def rewind(self, superseded: Path | None) -> None:
        """Go back to that checkpoint, leaving in `superseded` what is cut. On rank 0 alone."""
