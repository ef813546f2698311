"""What the steps in a window of time must not pass over: switches, peaks and the rows of tables."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from parssp.expressions.jumps import jumps
from parssp.fields.lattice import Points
from parssp.fields.time_table import TimeTable
from parssp.physics.model import Array

MISFIT = 2e-4
"""How far data may be from a parabola across a step, as a share of their size. For a sine, that
is a step of 0.3 radians."""
PACES = 4
"""How many steps at its own pace cross a pulse between two switches."""
_SHARE_IN_DOUBT, _ULPS_IN_DOUBT = 2.0**-36, 64
"""How far rounding may move a switch: as a share of a step, and in last places of the time."""
ENTRY_STEPS = 4
"""The time that a pulse on a side takes to cross the first cells, in full steps."""
_LEAST_PACE = 1 / 32
"""The shortest step worth taking, as a share of a full step or of the time between two landings."""
_CHANGE = 1 / 64
"""Beside a jump, the share of their size by which the data may change in a step."""
_STENCIL = {-0.75: -1 / 16, -0.25: 9 / 16, 0.25: 9 / 16, 0.75: -1 / 16}
"""The weights with which a cubic gives a value from those at these distances, in steps."""
_PULSE = 0.01
"""The misfit, as a share of the largest value, from which a row counts as part of a pulse."""


class Window(NamedTuple):
    """A span of time to search, and the sizes of the steps in it, as powers of two."""

    span: tuple[float, float]
    longest: float
    """No step is longer."""
    usual: float
    """`longest`, or less in a run of few steps. Noise is what varies far faster than this."""

    def margin(self, time: float) -> float:
        """The distance from a switch within which rounding leaves the side in doubt."""
        return _SHARE_IN_DOUBT * self.usual + _ULPS_IN_DOUBT * math.ulp(time)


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

    def __init__(self, found: Iterable[Events]) -> None:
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


class TableRows:
    """Finds the events of a table: its jumps, and the rows that stand out from their neighbours.

    A table has a kink in every row. Those that only follow a smooth curve need no steps.
    """

    def __init__(self, table: TimeTable) -> None:
        self._axis = Points(np.array(table.points["t"]))
        values = np.moveaxis(np.array(table.values), list(table.points).index("t"), 0)
        self._values = values.reshape(len(values), -1)

    def __call__(self, window: Window) -> Iterator[Events]:
        rows, (first, last) = self._axis.ascending, window.span
        rows = rows[rows.searchsorted(first) : rows.searchsorted(last, "right")]
        times, counts = np.unique(rows, return_counts=True)
        twice = times[counts > 1]
        yield Events(twice, twice, 0.0, _nearest(twice) / PACES, switch=True)
        steps, paces = self._steps(times, window)
        marked = np.isfinite(steps)
        paces[marked] = np.maximum(paces[marked], _nearest(times[marked]) / PACES)
        kinks = marked & (counts == 1)
        yield Events(times[kinks], times[kinks], steps[kinks], paces[kinks])

    def _steps(self, times: Array, window: Window) -> tuple[Array, Array]:
        """For each row, the longest step that may pass over it, and the pace of its pulse."""
        outline = np.hstack([window.span[0], times, window.span[1]])
        sizes = abs(self._at(outline)).max(axis=1)
        height, amount = sizes.max(), np.diff(outline) @ (sizes[1:] + sizes[:-1]) / 2
        steps, paces = np.full((2, len(times)), np.inf)
        rows, gaps, step = np.arange(len(times)), _nearest(times), window.longest
        while len(rows) and step > window.margin(max(map(abs, window.span))):
            misfit = self._misfit(times[rows], step)
            # Beside a narrow pulse, a long step must not add to the amount that it delivers.
            fails = misfit > MISFIT * min(height, amount / step)
            steps[rows[fails]] = step / 2
            paces[rows[misfit > _PULSE * height]] = step / 2
            # A row may fit by chance for as long as the stencil reaches past its neighbours.
            rows, step = rows[fails | (step > gaps[rows])], step / 2
        return steps, paces

    def _misfit(self, times: Array, step: float) -> Array:
        """How far the values are from a cubic through others within a step; 0 near the ends."""
        smooth = sum(weight * self._at(times + n * step) for n, weight in _STENCIL.items())
        first, last = self._axis.ascending[[0, -1]]
        inside = (times - max(_STENCIL) * step >= first) & (times + max(_STENCIL) * step <= last)
        return np.asarray(abs(self._at(times) - smooth).max(axis=1) * inside)

    def _at(self, times: Array) -> Array:
        """The values, with axes (time, column)."""
        below, above, weight = self._axis.locate(times)
        low, high = self._values[below], self._values[above]
        return np.asarray(low + weight[:, None] * (high - low))


def _nearest(times: Array) -> Array:
    """For ascending times, the distance from each to the nearest other."""
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    return np.asarray(np.minimum(gaps[:-1], gaps[1:]))


def paced(limit: float, now: float, near: Events, margin: float) -> float:
    """The limit on the step, with the pace of a pulse that is still crossing the first cells.

    Under a method with Fdot, its flux through a side adds about dt times each step's smooth change
    in the data and in the first cells. Over a pulse that cancels only if its rise and its fall are
    both smooth, and have the same dt. Left alone, it takes a tenth from a pulse of half a step.
    """
    passing = (near.begin <= now + margin) & (near.end > now - ENTRY_STEPS * limit)
    pace = float(near.pace[passing].min(initial=math.inf))
    # A peak that is no sharper than those ahead is part of a wave, which keeps steps even itself.
    peaks_ahead = (near.begin < near.end) & (near.end > now)
    if pace >= near.pace[peaks_ahead].min(initial=ENTRY_STEPS * limit):
        return limit
    instants = near.begin[near.begin == near.end]
    past = instants <= now + margin
    stretch = instants[~past].min(initial=math.inf) - instants[past].max(initial=-math.inf)
    return max(pace / max(math.ceil(pace / limit), 1), _LEAST_PACE * min(limit, float(stretch)))


def flanks(at: Callable[[Array], Array], switches: Array, window: Window) -> Iterator[Events]:
    """The slopes on either side of the jumps among `switches`, which no other slope cancels.

    `at` gives the data at times, with axes (signal, time, point).
    """
    margin = 2 * window.margin(max(map(abs, window.span)))
    switches = np.unique(switches)
    gaps = np.diff(switches, prepend=-np.inf, append=np.inf) - margin
    around = np.array([at(switches + n * margin) for n in (-8, -1, 1, 8)])
    before, after = around[1:3]
    size = np.fmax(abs(before), abs(after)).max(axis=2, keepdims=True)
    size = np.where(jumps(around)[0] & (abs(after - before) > MISFIT * size), size, np.inf)
    for way, room, beside in ((-1, gaps[:-1], before), (1, gaps[1:], after)):
        chosen = np.flatnonzero(np.isfinite(size).any(axis=(0, 2)) & (room > margin))
        reach = np.minimum(room, 4 * ENTRY_STEPS * window.longest)
        while len(chosen):
            outer = switches[chosen] + way * reach[chosen]
            inner = outer - way * reach[chosen] / 2
            values, allowed = at(outer), _CHANGE * size[:, chosen]
            parts = _largest(values - at(inner), allowed)
            steep = parts > 1
            step = reach[chosen][steep] / (2 * parts[steep])
            begin, end = np.sort([inner[steep], outer[steep]], axis=0)
            yield Events(begin, end, step, step)
            going = _largest(values - beside[:, chosen], allowed) > 1
            chosen, reach = chosen[going & (reach[chosen] > 4 * margin)], reach / 2


def _largest(change: Array, allowed: Array) -> Array:
    """By time, the largest change in any signal and point, as a multiple of what is allowed."""
    with np.errstate(invalid="ignore"):
        multiples = np.nan_to_num(abs(change) / allowed).max(axis=(0, 2))
    # A change by more than the size is a peak's, which has events of its own.
    return np.asarray(multiples.clip(0, 1 / _CHANGE))
