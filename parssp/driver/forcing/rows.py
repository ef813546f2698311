"""The rows of a table over time that steps must not pass over."""

from collections.abc import Iterator

import numpy as np

from parssp.driver.forcing.events import MISFIT, PACES, Events, Window
from parssp.fields.lattice import Points
from parssp.fields.time_table import TimeTable
from parssp.physics.model import Array

_STENCIL = {-0.75: -1 / 16, -0.25: 9 / 16, 0.25: 9 / 16, 0.75: -1 / 16}
"""The weights with which a cubic gives a value from those at these distances, in steps."""
_PULSE = 0.01
"""The misfit, as a share of the largest value, from which a row counts as part of a pulse."""


class Rows:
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
        jumps = times[counts > 1]
        yield Events(jumps, jumps, 0.0, _nearest(jumps) / PACES, switch=True)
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
