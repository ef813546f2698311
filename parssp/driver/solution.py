"""The state of a run on one rank's block, and the step that is being taken from it."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from parssp.backend.memory import Array, StateArray
from parssp.driver.system import GridSystem
from parssp.errors import RunError
from parssp.grid.decomposition import Decomposition
from parssp.output.evaluator import Fields
from parssp.spatial.domain import Domain
from parssp.spatial.loads import Loads
from parssp.spatial.operator import Operator
from parssp.spatial.speeds import Speeds, StepReduction
from parssp.stepping.clock import Clock
from parssp.stepping.history import History
from parssp.stepping.system import Check, Stage, StageTime

if TYPE_CHECKING:
    from parssp.driver.preparing.setup import Setup


@dataclass(slots=True)
class Step:
    """One step, from its plan to its acceptance. Controllers read and amend it on the way."""

    advance: Callable[["Solution", "Step"], StateArray]
    """Computes the new state."""
    output_time: float
    target: float
    """The time that the step must not pass: `output_time`, or a switch of the data before it."""
    vote: float
    """This rank's request to the time loop; after an attempt, the largest of any rank."""
    limit: float = math.inf
    """The longest step that the controllers allow."""
    leaving: float = 0.0
    landing: float = 0.0
    """A stage at a switch must see the data on its own step's side. So the times of all stages
    move by a rounding error: later by `leaving`, or earlier by `landing` if it reaches `target`."""
    per_stage: bool = False
    """Whether the ranks compare their checks after each stage, and not only at the end."""
    split: bool = False
    """Whether the local source is integrated cell by cell."""
    retries: int = 0

    # Each attempt sets the rest.
    dt: float = field(init=False)
    cfl: float = field(init=False)
    """The CFL number of `dt`, by the speeds at its start."""
    clock: Clock = field(init=False)
    """The clock at its end."""
    start: float = field(init=False)
    end: float = field(init=False)
    """The times at which its stages see the data."""
    evaluations: int = field(init=False)
    """The run's count of stages before the attempt."""
    result: StateArray = field(init=False)
    speeds: Speeds = field(init=False)
    cfl_per_dt: float = field(init=False)
    """The CFL number of a unit step from `result`."""


class Solution:
    """The state on this rank's block, its clock, and the operators that act on it.

    `start` and `shape` give the block's first cell and its size, in array order. Methods are
    collective unless they say otherwise, and properties are not.
    """

    def __init__(self, setup: "Setup") -> None:
        self._setup = setup
        block = Decomposition(setup.grid, setup.processes, setup.boundaries.periodic, setup.comm)
        self.domain = domain = Domain(block, setup.equation, setup.boundaries, setup.scheme)
        self.operator = operator = Operator(setup.code, setup.scheme, domain)
        self.solver = setup.solver.bind(operator) if setup.solver else None
        self.system = GridSystem(operator, self.solver)
        self.history = History(setup.method, domain.pool.take())
        self._reduction = StepReduction(operator, setup.per_speed)
        self._fields = Fields(domain, setup.equation)
        self._loads = Loads(operator) if domain.solids else None
        self.clock, self.steps, self.dt = Clock(), 0, 0.0
        self._speeds, self.cfl_per_dt = Speeds([]), 0.0
        """The CFL number of a unit step from the state."""
        self.species: Callable[[], list[int]] = list
        """Lists the tracers that only the errors of transport can make negative."""
        self.flux_jumps = False
        """Whether the flux of a scalar that keeps a range may jump in space."""
        self.alerts: list[str] = []
        """Warnings that cannot wait for an output time."""
        self.stage_hooks = self.system.stage_hooks
        self.start, self.shape = block.start[::-1], block.cells[::-1]
        self.coordinates = setup.grid.coordinates(list(map(range, block.start, block.stop)))

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def current(self) -> StateArray:
        """The state with its ghosts."""
        return self.history.states[-1]

    @property
    def state(self) -> Array:
        """A writable view of the state, (components, *shape), valid until the next step."""
        return self.history.states[-1].values

    @property
    def fastest(self) -> float:
        """The largest wave speed of the state on the whole grid."""
        return max(self._speeds.waves, default=0.0)

    def arrays(self) -> dict[str, Array]:
        """The state, and the steps before it that a multistep method reads. Not collective."""
        newest_first = enumerate(self.history.states[::-1])
        return {f"history_{age}" if age else "state": held.values for age, held in newest_first}

    def fields(self) -> AbstractContextManager[dict[str, Array]]:
        """The snapshot variables, in scratch memory, with one more layer at each upper end."""
        return self._fields.of(self.state, self.time)

    def loads(self) -> Array:
        """What each body takes from the fluid in unit time, as (body, variable)."""
        assert self._loads is not None
        return self._loads(self.current, self.time)

    def integrands(self) -> dict[str, Array]:
        """The conserved densities on the block. Not collective."""
        return self._setup.equation.densities(self.state)

    def advance(self, step: Step) -> StateArray:
        """A new register with the result of a step by the case's own method."""
        return self.history.advance(self.system, step.start, step.dt, step.end, step.per_stage)

    def measure(self, time: float) -> None:
        """Check the state and adopt its speeds, with the data as they are at `time`."""
        self.operator.report.failed = 0.0
        self.operator.inspect(self.current, Check.SPEEDS, time)
        failed, speeds, _ = self._reduction(self.current, time, 0.0)
        if failed:
            fault = self.system.fault(Stage(self.current, StageTime.exact(time)))
            raise RunError(f"after step {self.steps}, at t = {self.time:.9g}: {fault}")
        self._adopt(speeds, self._setup.cfl_of_unit_step(speeds))

    def _adopt(self, speeds: Speeds, cfl_per_dt: float) -> None:
        self._speeds, self.cfl_per_dt = speeds, cfl_per_dt
        if self._setup.scheme.guards_speed:
            self.operator.kernels.block.speed_limit[: len(speeds.waves)] = speeds.waves
        if self._reduction.splits_globally:
            self.operator.kernels.block.least_speed[: len(speeds.waves)] = speeds.waves
            self._setup.equation.flow.set_fastest(self.fastest)

    def failure(self, cause: str) -> RunError:
        """The error that ends a run whose next step cannot be taken. Not collective."""
        return RunError(f"step {self.steps + 1}, from t = {self.time:.9g}: {cause}")
