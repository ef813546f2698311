"""Cell values averaged onto other cells of the same box, with the same integrals."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from parssp.grid.geometry import Array, Grid, Index, Mask, broadcasting

Admissible = Callable[[Array, Sequence[Array]], Mask]
"""Says in which cells values, (components, *cells), at a position are allowed."""

MARGIN = 3
"""Old cells beyond those that overlap the new. A slope needs only the first of them."""
_SMOOTH = 0.5
"""The largest ratio of fourth to second differences: that of a wave nine cells long."""


class Remap:
    """Averages a limited linear reconstruction of `old` cells over some `new` ones, axis by axis.

    Slopes are monotonized central (van Leer 1977), so no component gains an extremum. `cells` are
    the new ones and `sources` the old ones that they need, along each axis, x first. A cell's
    value does not depend on which others are asked for.
    """

    def __init__(
        self, old: Grid, new: Grid, periodic: Sequence[bool], cells: Sequence[Index]
    ) -> None:
        self._counts, self._cells = list(zip(old.cells, new.cells, strict=True)), cells
        self._centres = [new.reference.points(axis, part) for axis, part in enumerate(cells)]
        self._spans: list[Index] = []
        self.sources: list[Index] = []
        for (m, n), wanted, repeats in zip(self._counts, cells, periodic, strict=True):
            span = np.arange(wanted[0] * m // n - MARGIN, -(-(wanted[-1] + 1) * m // n) + MARGIN)
            self._spans.append(span[MARGIN:-MARGIN])
            self.sources.append(span % m if repeats else span.clip(0, m - 1))
        self.position = broadcasting(self._centres)
        self.old_position = old.position(self.sources)

    def __call__(
        self,
        values: Array,
        admissible: Admissible | None = None,
        *,
        carried: Sequence[int] = (),
        unbounded: Sequence[int] = (),
    ) -> Array:
        """From `values`, (components, *sources) in array order, to the new cells.

        A cell whose slopes would make a face inadmissible gets none. Where the admissible values
        are a convex set, all the averages then lie in it. The `carried` components are the first
        one times fractions, which keep their range and their sum. The `unbounded` ones take a
        quartic where they are smooth, which does not clip their crests.
        """
        # Bounds that depend on position are judged nearby, in cells that this rank knows.
        places = [
            np.pad(line[(span * n // m - wanted[0]).clip(0, len(line) - 1)], MARGIN, "edge")
            for line, span, wanted, (m, n) in zip(
                self._centres, self._spans, self._cells, self._counts, strict=True
            )
        ]
        for axis, counts in enumerate(self._counts):
            places[axis], line = places[axis][MARGIN:-MARGIN], np.moveaxis(values, -1 - axis, 0)
            values = np.moveaxis(line[MARGIN:-MARGIN], 0, -1 - axis)
            if counts[0] != counts[1]:
                near = line[MARGIN - 1 : 1 - MARGIN]
                slopes = _limited(near[1:-1] - near[:-2], near[2:] - near[1:-1])
                if carried:
                    slopes[:, carried] = _carried(near[:, :1], slopes[:, :1], near[:, carried])
                slopes = np.moveaxis(slopes, 0, -1 - axis)
                if admissible:
                    at, rise = broadcasting(places), slopes / 2
                    slopes *= admissible(values - rise, at) & admissible(values + rise, at)
                terms = np.stack([slopes, *[np.zeros_like(slopes)] * (3 if unbounded else 0)])
                for index in unbounded:
                    quartic, smooth = _quartic(line[:, index])
                    np.copyto(np.moveaxis(terms[:, index], -1 - axis, 1), quartic, where=smooth)
                first = int(self._spans[axis][0])
                values = _averaged(values, terms, -1 - axis, first, self._cells[axis], counts)
            places[axis] = self._centres[axis]
        return values


def _limited(below: Array, above: Array) -> Array:
    """The rise across a cell, from the differences to its two neighbours."""
    size = np.minimum(2 * np.minimum(abs(below), abs(above)), 0.5 * abs(below + above))
    return np.where(np.sign(below) == np.sign(above), np.sign(below) * size, 0.0)


def _carried(carrier: Array, rise: Array, masses: Array) -> Array:
    """The rises of `masses`, (cells, tracers, ...), in all cells but the outermost, given that of
    their `carrier`. One limiter serves all the fractions, so that their sum keeps its value."""
    held = carrier > 0
    fractions = np.divide(masses, carrier, out=np.zeros_like(masses), where=held)
    steps = np.diff(fractions, axis=0) * (held[1:] & held[:-1])
    central = (steps[:-1] + steps[1:]) / 2
    # Rounding in a uniform fraction must not flatten the others.
    varies = abs(central) > 1e-14 * abs(fractions[1:-1])
    shares = np.divide(
        _limited(steps[:-1], steps[1:]), central, np.ones_like(central), where=varies
    )
    least = carrier[1:-1] - abs(rise) / 2
    return np.asarray(fractions[1:-1] * rise + least * shares.min(1, keepdims=True) * central)


def _quartic(line: Array) -> tuple[Array, Mask]:
    """For all cells but three at each end of the first dimension: the coefficients of x to x^4 in
    the polynomial with the means of five cells, and whether seven cells are smooth."""
    second, fourth = np.diff(line, 2, axis=0), np.diff(line, 4, axis=0)
    first, third = (line[4:-2] - line[2:-4]) / 2, (second[3:-1] - second[1:-3]) / 2
    middle = fourth[1:-1]
    terms = first - 5 * third / 24, second[2:-2] / 2 - middle / 16, third / 6, middle / 24
    rough = sliding_window_view(abs(fourth), 3, axis=0).max(axis=-1)
    curved = sliding_window_view(abs(second), 5, axis=0).max(axis=-1)
    return np.stack(terms), rough <= _SMOOTH * curved


def _averaged(
    values: Array,
    terms: Array,
    dimension: int,
    first: int,
    cells: Index,
    counts: tuple[int, int],
) -> Array:
    """Means over the new `cells`, from old cells that begin with number `first`.

    `terms` has the coefficients of x, x^2, ... in each old cell, which reaches from -1/2 to 1/2.
    Lengths are whole numbers: an old cell is `new` long, and a new cell `old`.
    """
    (old, new), column = counts, (-1, *[1] * (-1 - dimension))
    lower, upper = cells * old, (cells + 1) * old
    total = base = low = high = np.empty(0)
    for number in range(-(-old // new) + 1):
        source = np.minimum(lower // new + number, (upper - 1) // new)
        begin, end = np.maximum(lower, source * new), np.minimum(upper, (source + 1) * new)
        share = np.where(source == lower // new + number, (end - begin) / old, 0.0)
        x = (begin + end - (2 * source + 1) * new) / (2 * new)
        xx, ww = x * x, ((end - begin) / (2 * new)) ** 2
        # The mean of each power over the overlap, less its mean over the old cell.
        powers = x, xx + ww / 3 - 1 / 12, x * (xx + ww), xx * (xx + 2 * ww) + ww * ww / 5 - 1 / 80
        mean = values.take(source - first, dimension)
        for power, term in zip(powers, terms, strict=False):
            mean += power.reshape(column) * term.take(source - first, dimension)
        if number == 0:
            base = low = high = mean
            total = np.zeros_like(mean)
        # Summing differences keeps a uniform state exactly.
        total += share.reshape(column) * (mean - base)
        low, high = np.minimum(low, mean), np.maximum(high, mean)
    return np.clip(base + total, low, high)
