"""How long a step may be by the waves, and how far it is cut when it fails."""

import math

from parssp.driver.preparing.setup import Setup
from parssp.errors import RunError

_FIRST_STEP, _RAMP, _RAMP_STEPS = 0.1, 1.2, 13
"""With a Riemann solver, the share of the CFL number that the first step takes, the factor by
which it grows, and the steps that this takes. Full steps leave errors at an initial jump."""
_SPEED_UP = 3.0
"""A step is taken again if the speeds at its end put it this many times over its CFL number."""
_FORCED_SPEED_UP = 1.25
"""The same with data that depend on time or a fast source, which can go on raising speeds."""
_BLIND_CUT = 16
"""A failed step that is this far below its CFL limit, as from a dry start, is cut by as much."""


class TooLong(Exception):
    """The speeds at the end of a step allow only a step of `limit`."""

    def __init__(self, limit: float) -> None:
        self.limit = limit


class StepSize:
    """The CFL control of a run. Nothing here communicates.

    Once a step has failed that was linearly unstable, all later ones are `held_back` to the default
    size: retries and the limiter would otherwise keep a ruined solution alive.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._ramps = bool(setup.cfl and setup.scheme.flux != "split" and setup.method.steps == 1)
        self.cfl_per_dt = 0.0
        """The CFL number of a unit step from the present state."""
        self.held_back = False

    def longest(self, steps: int, target: float) -> float:
        """What the CFL number and the case allow after so many steps."""
        time, cfl = self._setup.case.time, self._setup.cfl
        limit = time.dt or (cfl / self.cfl_per_dt if cfl and self.cfl_per_dt else math.inf)
        if steps < _RAMP_STEPS and self._ramps:
            limit *= min(1.0, _FIRST_STEP * _RAMP**steps)
        limit = min(limit, time.max_dt or math.inf)
        if math.isinf(min(limit, target)):
            raise RunError(
                "all wave speeds are zero, so the step has no bound; give time.dt, max_dt or end"
            )
        return limit

    def held(self, limit: float) -> float:
        """The limit, or the default size if that is less and the run is held back."""
        if self.held_back and self.cfl_per_dt:
            return min(limit, self._setup.ssp_analysis.default_cfl / self.cfl_per_dt)
        return limit

    def note_failure(self, dt: float) -> None:
        self.held_back |= self._setup.ssp_analysis.is_unstable(dt * self.cfl_per_dt)

    def cut(self, dt: float) -> int:
        """By what to divide a step of `dt` that has failed, and each retry of it."""
        cfl = self._setup.cfl
        return _BLIND_CUT if cfl and dt * self.cfl_per_dt < cfl / _BLIND_CUT else 2

    def overrun(self, dt: float, cfl_per_dt: float, *, split: bool) -> TooLong | None:
        """What to raise if a step of `dt` ends with waves that are too fast for it."""
        cfl = self._setup.cfl
        speed_up = _FORCED_SPEED_UP if self._setup.forcing or split else _SPEED_UP
        return TooLong(cfl / cfl_per_dt) if cfl and dt * cfl_per_dt > speed_up * cfl else None

    def concerns(self) -> list[str]:
        if not self.held_back:
            return []
        return [
            "a step beyond the linear stability limit failed, so the run goes on with at most "
            f"cfl {self._setup.ssp_analysis.default_cfl:.3g}; earlier steps may have left ripples"
        ]
