"""The interface between time and space: what a stepper asks of u' = F(u) + G(u).

F is treated explicitly and G implicitly. A step is checked in one of two ways. The deferred check
looks at the results once, after the step. The per-stage check looks at each stage before it is
used, so that a limiter can correct it.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from parssp.methods.coefficients import Coupled

R = TypeVar("R")
"""A register: the system's storage for one value of u."""

SOURCE = "the source"
"""The `term` of a `StageError` that a local source has caused."""


class StageError(Exception):
    """A stage is inadmissible or could not be solved for. Raised on all ranks.

    `term` names the part of the equation that was being applied.
    """

    def __init__(self, message: str = "", term: str = "the implicit terms") -> None:
        super().__init__(message)
        self.term = term


class FastSource(StageError):
    """A source is too fast for an explicit step of this length. Raised on all ranks."""

    def __init__(self) -> None:
        super().__init__("the step is too long", SOURCE)


class StageTime(NamedTuple):
    """The time of a stage, and the Taylor series that the stage approximates.

        stage = sum_k series[k] dt^k u^(k)(start), which is near u(time)

    Time-dependent boundary data must follow the series, not the exact solution, or the method loses
    order (Carpenter, Gottlieb, Abarbanel and Don 1995).
    """

    time: float
    start: float
    dt: float
    series: tuple[float, ...]

    @classmethod
    def exact(cls, time: float) -> "StageTime":
        """The `StageTime` of the solution u(time) itself, as opposed to an inner stage."""
        return cls(time, time, 0.0, (1.0,))


Variable = NDArray[np.float64]
"""An array of one value, which the stepper sets anew for each step."""
Number = float | tuple[float, Variable]
"""A number, or a coefficient times a variable."""


class Moment(NamedTuple):
    """A `StageTime` within whichever step is being taken."""

    time: Variable
    start: Variable
    dt: Variable
    series: tuple[float, ...]

    @classmethod
    def of(cls, when: StageTime) -> "Moment":
        """A moment with variables of its own, which `set` changes."""
        time, start, dt = np.array(when[:3], np.float64)[:, None]
        return cls(time, start, dt, when.series)

    def set(self, when: StageTime) -> None:
        """Move the moment to a stage that has its series."""
        self.time[0], self.start[0], self.dt[0], _ = when

    @property
    def when(self) -> StageTime:
        """The time that it stands for in the present step."""
        return StageTime(self.time.item(), self.start.item(), self.dt.item(), self.series)


class Stage(NamedTuple, Generic[R]):
    """The register that holds a stage, with the time that it stands for."""

    values: R
    when: StageTime


class Check(IntEnum):
    """What to find out about a result while it is still in cache."""

    NONE = 0
    ADMISSIBLE = 1
    SPEEDS = 2
    """Whether it is admissible, and its largest wave speeds."""


class Sum(NamedTuple, Generic[R]):
    """A linear combination for the system to form, and the check to make on it at `time`.

        out = sum of weighted terms + weight * (the operator's value)

    `out` may be one of the terms.
    """

    out: R
    weight: Number = 1.0
    terms: Sequence[tuple[Number, R]] = ()
    check: Check = Check.NONE
    time: Number = 0.0


class Sweep(NamedTuple, Generic[R]):
    """Sums with F(state), or with Fdot(state) if `rhs` holds F(state) from the sweep before.

    Without a state, there is one sum, which has no operator in it.
    """

    sums: Sequence[Sum[R]]
    moment: Moment
    state: R | None = None
    rhs: R | None = None


class Evaluation(NamedTuple, Generic[R]):
    """One stage's contribution to a later row: weight * F(stage) + weight_dot * Fdot(stage).

    The weights include dt and dt^2. `rhs` holds F(stage) if Fdot is used.
    """

    stage: Stage[R]
    rhs: R | None
    weight: float
    weight_dot: float


class StageTerms(NamedTuple, Generic[R]):
    """The terms of a row's explicit part, from which a limiter can rebuild it.

    row = sum of weight * stage over `base` + sum of `evaluations`
    """

    base: Sequence[tuple[float, Stage[R]]]
    evaluations: Sequence[Evaluation[R]]


class System(Protocol[R]):
    """A semi-discrete system u' = F(u) + G(u), which owns the registers and does the arithmetic.

    On a distributed grid, all ranks must make the same calls in the same order.
    """

    def take(self) -> R:
        """Allocate a register; its contents are arbitrary."""

    def give(self, register: R) -> None:
        """Return a register that is no longer needed."""

    def prepare(self, sweeps: Sequence[Sweep[R]]) -> Callable[[], None]:
        """A function that makes the sweeps in order, reading their variables at each call."""

    def solve(
        self, known: R, out: Stage[R], weight: float, weight_dot: float, check: Check
    ) -> None:
        """Solve out = known + weight G(out) + weight_dot Gdot(out). `out` may be `known`."""

    def solve_coupled(
        self, method: Coupled, old: R, stage_times: Sequence[StageTime], out: Stage[R]
    ) -> None:
        """Take a step whose coupled stages stand for `stage_times`, and measure the speeds."""

    def check_and_limit(self, result: Stage[R], check: Check, terms: StageTerms[R] | None) -> None:
        """Per-stage check only: accept `result`, limit it in place, or raise `StageError`.

        `terms` is None after an implicit solve.
        """

    def completed(self, index: int, stage: Stage[R]) -> None:
        """Per-stage check only: called with each finished stage other than the new step."""
