"""The times at which something is written."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from parssp.case import Case

SAME_TIME = 1e-12
"""Times closer than this, relative to their size, are one time written in two ways."""


class Cadence(NamedTuple):
    """The multiples of `every`, and the `times`."""

    every: float | None
    times: Sequence[float] = ()

    def after(self, now: float) -> float:
        """The first of them after `now`, or infinity."""
        return max(self._beyond(now + SAME_TIME * abs(now)), math.nextafter(now, math.inf))

    def holds(self, now: float) -> bool:
        """Whether `now` is one of them."""
        margin = SAME_TIME * abs(now)
        return self._beyond(math.nextafter(now - margin, -math.inf)) <= now + margin

    def _beyond(self, time: float) -> float:
        first = min((entry for entry in self.times if entry > time), default=math.inf)
        if self.every is None:
            return first
        # Multiples of the decimal that was typed: three times 0.1 is 0.3.
        every = Fraction(repr(self.every))
        return min(first, float((Fraction(time) // every + 1) * every))


def snapshot_cadence(case: Case) -> Cadence:
    return Cadence(case.output.every, case.output.times)


def average_start(case: Case) -> float:
    """The time at which the means in `output.average` begin."""
    average = case.output.average
    return case.time.start if average is None or average.start is None else average.start
