"""The time, and step sizes that land on it exactly."""

import math
from typing import NamedTuple

SLACK = 1e-9
"""The relative amount by which a step may exceed its limit rather than leave a rounding error."""
_SLIVER = 0.25
"""A last step shorter than this share of the limit is evened out with the one before."""
_MOST_ROUNDING = 1e-3
"""The largest share of a step that counts as rounding, however coarse the target's last digit."""


class Clock(NamedTuple):
    """The simulation time, as a compensated sum of steps (Kahan 1965).

    `carry` holds the rounding error of `time`, so that n steps of 1/n reach 1 however large n is.
    """

    time: float = 0.0
    carry: float = 0.0

    def until(self, target: float) -> float:
        """The time that remains until `target`."""
        return (target - self.time) - self.carry

    def reaches(self, target: float, dt: float) -> bool:
        """Whether a step of `dt` gets to `target`, up to rounding."""
        return math.isfinite(target) and self.until(target) <= dt + _rounding(target, dt)

    def after(self, dt: float, target: float) -> "Clock":
        """The clock after a step of `dt`; exactly `target` if the step reaches it."""
        if self.reaches(target, dt):
            return Clock(target)
        time = self.time + (dt + self.carry)
        return Clock(time, (dt + self.carry) - (time - self.time))


def _rounding(target: float, dt: float) -> float:
    """By how much a step may miss `target` and still count as landing on it."""
    return min(SLACK * dt + 4 * math.ulp(target), _MOST_ROUNDING * dt)


def next_step(clock: Clock, target: float, limit: float) -> float:
    """The step to take now: `limit`, or near `target` all or half of what remains."""
    remaining = clock.until(target)
    if clock.reaches(target, limit):
        return remaining
    return remaining / 2 if remaining < (1 + _SLIVER) * limit else limit


def even_step(clock: Clock, target: float, limit: float) -> float:
    """The largest step up to `limit` that divides the time until `target` into equal parts."""
    if math.isinf(target):
        return limit
    remaining = clock.until(target)
    count = max(math.ceil(remaining / limit), 1)
    return remaining / (count - (count > 1 and divides(clock, target, limit, count - 1)))


def divides(clock: Clock, target: float, dt: float, count: int | None = None) -> bool:
    """Whether `count` steps of `dt`, by default the nearest whole number, reach `target`."""
    if math.isinf(target):
        return True
    remaining = clock.until(target)
    count = max(round(remaining / dt), 1) if count is None else count
    return abs(remaining - count * dt) <= _rounding(target, dt) / 2
