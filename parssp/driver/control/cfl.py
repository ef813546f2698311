"""How long a step may be by the speeds of the waves."""

import math
from typing import TYPE_CHECKING

from parssp.driver.control import Controller, Rejected
from parssp.driver.solution import Solution, Step
from parssp.errors import RunError

if TYPE_CHECKING:
    from parssp.driver.preparing.setup import Setup

_FIRST_STEP, _RAMP, _RAMP_STEPS = 0.1, 1.2, 13
"""With a Riemann solver, the share of the CFL number that the first step takes, the factor by
which it grows, and the steps that this takes. Full steps leave errors at an initial jump."""
_SPEED_UP = 3.0
"""A step is taken again if the speeds at its end put it this many times over its CFL number."""
_FORCED_SPEED_UP = 1.25
"""`_SPEED_UP` where data in time or a fast source can go on raising the speeds."""
_DEEPEST_CUT = 1e-3
"""The least share of a step that is tried next, however fast the waves at its end were."""


class TooLong(Rejected):
    """The speeds at the end of a step call for a shorter one, which is now its `limit`."""


def longest_step(setup: "Setup", solution: Solution, target: float) -> float:
    """The longest step towards `target` that the case and its CFL number allow."""
    time, cfl, per_dt = setup.case.time, setup.cfl, solution.cfl_per_dt
    limit = time.dt or (cfl / per_dt if cfl and per_dt else math.inf)
    early = solution.steps < _RAMP_STEPS
    if early and cfl and setup.scheme.flux != "split" and setup.method.steps == 1:
        limit *= min(1.0, _FIRST_STEP * _RAMP**solution.steps)
    limit = min(limit, time.max_dt or math.inf)
    if limit == target == math.inf:
        raise RunError(
            "all wave speeds are zero, so the step has no bound; give time.dt, max_dt or end"
        )
    return limit


class CflControl(Controller):
    """Sizes a step by the speeds at its start, and rejects it if those at its end are far more."""

    def plan(self, solution: Solution, step: Step) -> None:
        step.limit = longest_step(self.setup, solution, step.target)

    def review(self, solution: Solution, step: Step) -> None:
        setup, cfl = self.setup, self.setup.cfl
        if cfl and step.dt * step.cfl_per_dt > _FORCED_SPEED_UP * cfl:
            leaps = setup.signals or step.split or step.dt * step.cfl_per_dt > _SPEED_UP * cfl
            if leaps and step.retries < setup.case.time.retries:
                step.limit = max(cfl / step.cfl_per_dt, _DEEPEST_CUT * step.dt)
                raise TooLong
