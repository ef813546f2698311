"""The current state with the old steps that a method reads, and the choice of the next step."""

import math
from typing import Generic

from parssp.methods import Method, MethodKind, get_method
from parssp.stepping.clock import SLACK, Clock, divides, even_step, next_step
from parssp.stepping.stepper import Stepper
from parssp.stepping.system import R, System

_HEADROOM = 0.9
"""The share of the CFL limit that a multistep method takes, so that its step lasts a while."""
_WORTH_A_RESTART = 1.5
"""The gain in step for which a multistep method builds a new history."""


def starter(method: Method) -> Method:
    """The one-step SSP method that makes a multistep method's first steps.

    One order less than the method's suffices, since it takes only a bounded number of steps. Up to
    order 5, an explicit method's starter needs only the forward Euler condition.
    """
    if method.kind is MethodKind.IMEX:
        return get_method("imex-3s2p" if method.order <= 2 else "imex-6s3p")
    if method.order > 5:
        return get_method("ts-opt-5s6p")
    return get_method("ssprk-3s3p" if method.order <= 3 else "ssprk-10s4p")


class History(Generic[R]):
    """The current solution and the earlier steps that a multistep method reads.

    `states` run oldest first, `spacing` apart in time; the last is the current solution.

    A multistep method needs a constant step, which divides the time until the next output. It keeps
    that step until it exceeds the limit, no longer divides the remaining time, or could be much
    longer. Then the `starter` method builds a new history.
    """

    def __init__(self, method: Method, state: R) -> None:
        self.states = [state]
        self.spacing = 0.0
        self._steps = method.steps
        self._stepper = self._starter = Stepper(method)
        self._substeps = 1
        if method.steps > 1:
            self._starter = Stepper(starter(method))
            ratio = method.ssp_coefficient / self._starter.method.ssp_coefficient
            self._substeps = max(math.ceil(ratio - SLACK), 1)

    def registers(self, per_stage: bool) -> int:
        """The most registers in use at once."""
        starting = self._starter.registers(per_stage) + self._steps - 1 + (self._substeps > 1)
        return max(self._stepper.registers(per_stage), starting)

    def choose(self, clock: Clock, target: float, limit: float, *, adaptive: bool) -> float:
        """The next step, given the largest allowed one and the next time to land on."""
        if self._steps == 1:
            return next_step(clock, target, limit)
        fresh = even_step(clock, target, limit * (_HEADROOM if adaptive else 1))
        kept = self.spacing
        allowed = 0 < kept <= limit * (1 + SLACK) and divides(clock, target, kept)
        return kept if allowed and fresh < _WORTH_A_RESTART * kept else fresh

    def advance(self, system: System[R], start: float, dt: float, end: float, per_stage: bool) -> R:
        """A new register with the next state; nothing changes until it is passed to `accept`."""
        if len(self.states) == self._steps and (self._steps == 1 or dt == self.spacing):
            return self._stepper.step(system, self.states, start, dt, end, per_stage)
        state, part = self.states[-1], dt / self._substeps
        for index in range(self._substeps):
            old, stop = state, end if index + 1 == self._substeps else start + (index + 1) * part
            try:
                state = self._starter.step(
                    system, [old], start + index * part, part, stop, per_stage
                )
            finally:
                if index:
                    system.give(old)
        return state

    def accept(self, system: System[R], state: R, dt: float) -> None:
        """Make `state` the current solution, and release the steps that are no longer needed."""
        self.states.append(state)
        self._keep(system, self._steps if dt == self.spacing else min(self._steps, 2))
        self.spacing = dt

    def forget(self, system: System[R]) -> None:
        """Drop the old steps, which no longer lead to the current state."""
        self._keep(system, 1)

    def _keep(self, system: System[R], count: int) -> None:
        while len(self.states) > count:
            system.give(self.states.pop(0))
