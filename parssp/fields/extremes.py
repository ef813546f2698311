"""The extremes of data, which lie between the points at which a grid samples them.

The largest sample of a smooth peak is O(h^2) too low, and a bound there would cost a scheme its
order. An expression is searched round its best samples. Other data get an allowance.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parssp.expressions import Expr, evaluate, symbols
from parssp.grid.geometry import Array, Mask
from parssp.runtime.parallel import largest

MARGIN = 2
"""The neighbours along each axis that `allowance` reads."""
_POINTS = (1, 65, 17, 9, 5)
"""By the number of axes searched, the points along each in one round."""
_RESOLUTION = 1e-5
"""In cells. The value found at a smooth peak is then 1e-10 of the samples' error too low."""

_Peak = tuple[float, ...]
"""A sample that was searched round: minus its estimate, its index, and the best value near it."""


class Samples(NamedTuple):
    """A box of a lattice of points. Tuples are in array order."""

    scope: Mapping[Expr, ArrayLike]
    """The values of symbols, which broadcast over the box."""
    limits: Mapping[Expr, tuple[float, float]]
    """The least and the largest value of those symbols that a search must not take further."""
    first: tuple[int, ...]
    """The index of its first point in the whole lattice."""
    own: tuple[slice, ...]
    """The points that it stands for. It has `MARGIN` more round them, unless the lattice ends."""
    live: Mask | None = None
    """Which of its own points count, if not all."""

    def along(self, name: Expr, values: Array) -> "Samples":
        """The box with a new first axis, along which a symbol takes these ascending values."""
        scope = {**self.scope, name: values.reshape(-1, *[1] * len(self.own))}
        limits = {**self.limits, name: (values[0], values[-1])}
        return Samples(scope, limits, (0, *self.first), (slice(0, len(values)), *self.own))


def allowance(padded: Array) -> Array:
    """How far a smooth peak may rise above each sample, given `MARGIN` more on every side.

    It is zero at jumps and kinks, where the second differences disagree, and beside NaN.
    """
    inner = [slice(MARGIN, -MARGIN)] * padded.ndim
    total = np.zeros(padded[*inner].shape)
    for axis in range(padded.ndim):
        count = padded.shape[axis] - 2 * MARGIN
        a, b, c, d, e = (
            padded[*inner[:axis], slice(n, n + count), *inner[axis + 1 :]] for n in range(5)
        )
        bend = np.minimum(np.minimum(2 * b - (a + c), 2 * d - (c + e)), 2 * c - (b + d))
        total += np.where((bend > 0) & (c >= b) & (c >= d), bend, 0)
    return total / 4  # Twice what a parabola needs.


def largest_samples(padded: Array) -> list[float]:
    """The largest sample that is not NaN inside a `MARGIN`, without and with the `allowance`."""
    own = padded[(slice(MARGIN, -MARGIN),) * padded.ndim]
    return [float(np.fmax.reduce(v, axis=None)) for v in (own, own + allowance(padded))]


def with_margin(values: Array, own: Sequence[slice]) -> Array:
    """The values at a box's `own` points and `MARGIN` more, mirrored where the lattice ends.

    An axis of length 1, along which they do not vary, stays one point wide.
    """
    for axis, (part, count) in enumerate(zip(own, values.shape, strict=True)):
        span = range(part.start, part.stop) if count > 1 else range(1)
        index = np.arange(span.start - MARGIN, span.stop + MARGIN) % (2 * count)
        values = values.take(np.minimum(index, 2 * count - 1 - index), axis)
    return values


def largest_values(
    exprs: Sequence[Expr],
    boxes: Iterable[Samples],
    known: Sequence[float],
    comm: MPI.Comm,
    candidates: int,
) -> list[float]:
    """The larger of `known` and each expression's largest value, up to half a spacing beyond the
    lattice's ends. It is a value that the expression takes, and the same on any ranks.

    The search is made round that many `candidates`, the most promising samples. Collective.
    """

    def leading(*groups: list[list[_Peak]]) -> list[list[_Peak]]:
        return [sorted(chain(*peaks))[:candidates] for peaks in zip(*groups, strict=True)]

    best, found = list(known), [list[_Peak]() for _ in exprs]
    with np.errstate(all="ignore"):
        for box in boxes:
            for n, expr in enumerate(exprs):
                most, peaks = _search(expr, box, known[n], candidates)
                best[n], found[n] = max(best[n], most), found[n] + peaks
            found = leading(found)
    best, found = largest(comm, best), comm.allreduce(found, op=leading)
    return [max([most, *(p[-1] for p in peaks)]) for most, peaks in zip(best, found, strict=True)]


def _search(expr: Expr, box: Samples, known: float, candidates: int) -> tuple[float, list[_Peak]]:
    """The largest sample, and a search round each that may hide a value above `known`."""
    box = box._replace(scope={name: box.scope[name] for name in symbols([expr])})
    (values,) = evaluate([expr], box.scope)
    shape = (1,) * (len(box.own) - values.ndim) + values.shape
    varies = np.greater(shape, 1)
    values = np.where(np.isfinite(values), values, np.nan).reshape(shape)
    parts = [part if varies[axis] else slice(0, 1) for axis, part in enumerate(box.own)]
    rise = np.zeros(shape)
    rise[*parts] = allowance(with_margin(values, box.own))
    for axis in np.flatnonzero(varies):  # Data may go on rising past the last sample.
        line = values.swapaxes(0, axis)
        rise.swapaxes(0, axis)[[0, -1]] += np.fmax(line[[0, -1]] - line[[1, -2]], 0)
    own, rise = values[*parts], rise[*parts]
    if box.live is not None:
        own = np.where(box.live.any(tuple(np.flatnonzero(~varies)), keepdims=True), own, np.nan)
    estimates = (own + rise).ravel()
    hopeful = np.flatnonzero((rise.ravel() > 0) & (estimates > known))
    hopeful = hopeful[np.argsort(-estimates[hopeful], kind="stable")[:candidates]]
    cells = np.transpose(np.unravel_index(hopeful, own.shape)) + [part.start for part in parts]
    most = float(np.fmax.reduce(own, axis=None, initial=-math.inf))
    if not hopeful.size:
        return most, []
    columns = -estimates[hopeful], cells + varies * box.first, _zoomed(expr, box, shape, cells)
    return most, list(map(tuple, np.column_stack(columns).tolist()))


def _zoomed(expr: Expr, box: Samples, shape: Sequence[int], cells: Array) -> Array:
    """The largest value within a spacing of each of `cells`, (cell, axis), on ever finer grids."""
    axes = [axis for axis, count in enumerate(shape) if count > 1]
    line = np.linspace(-1, 1, _POINTS[len(axes)])
    stencil = np.array(np.meshgrid(*[line] * len(axes))).reshape(len(axes), 1, -1)
    index = cells.T.astype(int)[:, :, None]
    last = np.array(shape)[:, None, None] - 1
    reach = np.where(index == 0, -0.5, -1.0)[axes], np.where(index == last, 0.5, 1.0)[axes]
    units = np.eye(len(shape), dtype=int)[axes, :, None, None]

    def slopes(whole: Array, back: int) -> Array:
        """Along each axis, a symbol's change from `back` cells before each cell to the next."""
        starts = [(np.clip(index - back * unit, 0, last - unit), unit) for unit in units]
        return np.array([whole[*(start + unit)] - whole[*start] for start, unit in starts])

    wholes = {name: np.broadcast_to(a, shape) for name, a in box.scope.items() if np.size(a) > 1}
    varying = {name: (a[*index], slopes(a, 1), slopes(a, 0)) for name, a in wholes.items()}
    fixed = {name: np.reshape(a, ()) for name, a in box.scope.items() if name not in wholes}
    centre, radius = np.zeros(reach[0].shape), 1.0
    best, each = np.full(len(cells), -math.inf), np.arange(len(cells))
    while radius > _RESOLUTION:
        offsets = np.clip(centre + radius * stencil, *reach)
        points = {
            name: here + (offsets * np.where(offsets < 0, down, up)).sum(axis=0)
            for name, (here, down, up) in varying.items()
        }
        points |= {x: points[x].clip(*ends) for x, ends in box.limits.items() if x in points}
        values = evaluate([expr], fixed | points)[0]
        values = np.where(np.isfinite(values), values, -math.inf)
        chosen = values.argmax(axis=1)
        best, centre = np.maximum(best, values[each, chosen]), offsets[:, each, chosen, None]
        radius *= min(3 / (len(line) - 1), 0.5)
    return best
