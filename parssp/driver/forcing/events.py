"""What the steps in a window of time must not pass over: switches, peaks and the rows of tables."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

MISFIT = 2e-4
"""How far data may be from a parabola across a step, as a share of their size. For a sine, that
is a step of 0.3 radians."""
PACES = 4
"""How many steps at its own pace cross a pulse between two switches."""


class Window(NamedTuple):
    """A span of time to search, and the sizes of the steps in it, as powers of two."""

    span: tuple[float, float]
    longest: float
    """No step is longer."""
    usual: float
    """The same, or less in a run of few steps. Noise is what varies far faster than this."""

    def margin(self, time: float) -> float:
        """The distance from a switch within which rounding leaves the side in doubt."""
        return 2.0**-36 * self.usual + 64 * math.ulp(time)


class Events(NamedTuple):
    """A list of events. Each field is an array with an entry per event, or one value for all.

    Only a step of at most `step` may reach past `begin`, until `end`. Where the two are equal,
    steps land there.
    """

    begin: Any
    end: Any
    step: Any
    pace: Any
    """A step that suits the pulse to which the event belongs."""
    switch: Any = False
    """Whether the data may jump there."""


class Calendar:
    """The events of a window, for looking up by time."""

    def __init__(self, found: Sequence[Events]) -> None:
        parts = (np.array(np.broadcast_arrays(*events), np.float64) for events in found)
        table = np.hstack([np.empty((len(Events._fields), 0)), *parts])
        self._table = table[:, np.argsort(table[0], kind="stable")]
        self._begins: list[float] = self._table[0].tolist()
        self._over_by: list[float] = np.maximum.accumulate(self._table[1]).tolist()

    def between(self, first: float, last: float, limit: float) -> Events | None:
        """The events that touch a span of time and forbid a step of `limit`; None if none do."""
        low, high = bisect_left(self._over_by, first), bisect_right(self._begins, last)
        if low >= high:
            return None
        near = self._table[:, low:high]
        *fields, switch = near[:, (near[1] >= first) & (near[2] < limit)]
        return Events(*fields)._replace(switch=switch > 0) if switch.size else None
