"""Finding the switches and peaks of an expression in time, by branch and bound.

Interval arithmetic discards the boxes of time and space in which nothing happens, and the rest are
split. Its bounds only guide the search: where they are too wide, that costs no steps.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from parssp.driver.control.forcing.events import MISFIT, PACES, Events, Window
from parssp.expressions import ONE, ZERO, Expr, derivative, number, substitute, symbols, walk
from parssp.expressions.intervals import Bounds, Enclosure, Interval
from parssp.expressions.jumps import branching
from parssp.physics.model import TIME, Array

Index = NDArray[np.int64]

_PARABOLA = math.sqrt(3) / 216
"""A parabola through a step's ends and middle misses f by at most this times h^3 max |f'''|."""
_NOISE = 16
"""A function with more periods than this in a usual step is noise, which no step follows."""
_PERIODS = {"sin": math.tau, "cos": math.tau, "tan": math.pi, "floor": 1, "ceil": 1}
"""The period of each periodic function, and of the steps of each staircase."""
_FIRST_BOXES = 4
"""The length of the boxes with which a search begins, in usual steps."""
_FOLLOWED = 2048
"""How many boxes are followed where an event touches more cells than that."""
_MOST_SWITCHES, _MOST_PIECES = 8 * _NOISE * _FIRST_BOXES, 128 * _NOISE * _FIRST_BOXES
"""More boxes than data short of noise can need at one point, within one of the first boxes. Bounds
that never close in, as those of `f - abs(f)`, are given up there."""
_STEPS_PER_PULSE = 32
"""A step may pass over the edge of a moving pulse if the pulse stays for this many such steps."""
_FINEST_TIME, _FINEST_PEAK = 2.0**-16, 256
"""Times are told apart no better than at this share of a usual step, and a peak is not followed
into boxes of fewer last places than the second."""
_FEW_BOXES = 64
"""A round costs the same for any number of boxes below this, so they are cut into as many parts."""
_AT_ONCE = 1 << 13
"""How many boxes are enclosed together, so that the temporaries stay in cache."""


class Line:
    """A list of points, such as the cells along an axis, given by the values of some symbols.

    Run i of level n is the 2^n points from i 2^n. Level `depth` has one run, of all the points.
    """

    def __init__(self, coordinates: Mapping[Expr, Array]) -> None:
        self.symbols = tuple(coordinates)
        self.points = np.array([values.ravel() for values in coordinates.values()])
        self.count = self.points.shape[1]
        self.depth = (self.count - 1).bit_length()
        self._extents: dict[int, tuple[Array, Array]] = {}

    def ranges(self, level: int, runs: Index) -> dict[Expr, Interval]:
        """The least and the largest value of each symbol in these runs."""
        if not level:
            return {s: (v, v) for s, v in zip(self.symbols, self.points[:, runs], strict=True)}
        if level not in self._extents:
            starts = np.arange(0, self.count, 1 << level)
            self._extents[level] = (
                np.minimum.reduceat(self.points, starts, axis=1),
                np.maximum.reduceat(self.points, starts, axis=1),
            )
        low, high = (extreme[:, runs] for extreme in self._extents[level])
        return dict(zip(self.symbols, zip(low, high, strict=True), strict=True))


@dataclass(frozen=True)
class Boxes:
    """Boxes of one size. Each spans `length` from its `start`, and a run of each of the `lines`.

    `runs` has axes (line, box), and `levels` an entry per line. Lengths are powers of two, so
    splitting leaves no gaps.
    """

    lines: Sequence[Line]
    start: Array
    length: float
    runs: Index
    levels: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, chosen: Any) -> Self:
        return replace(self, start=self.start[chosen], runs=self.runs[:, chosen])

    @property
    def end(self) -> Array:
        return self.start + self.length

    @property
    def point_numbers(self) -> Index:
        """A number for each box, which it shares with those that have the same runs."""
        numbers = np.zeros(len(self), np.int64)
        for line, runs in zip(self.lines, self.runs, strict=True):
            numbers = numbers * line.count + runs
        return numbers

    def ranges(self) -> dict[Expr, Interval]:
        """The least and the largest value of each symbol, by box."""
        ranges = {TIME: (self.start, self.end if self.length else self.start)}
        for line, level, runs in zip(self.lines, self.levels, self.runs, strict=True):
            ranges |= line.ranges(level, runs)
        return ranges

    def enclose(self, bounds: Bounds) -> Enclosure:
        """The enclosure of an expression, as arrays with an entry for each box."""
        low, high, switches = np.empty(len(self)), np.empty(len(self)), np.empty(len(self), bool)
        for first in range(0, len(self), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            low[part], high[part], switches[part] = bounds(self[part].ranges())
        return Enclosure(low, high, switches)

    def split_time(self, parts: int) -> Self:
        """Each box as `parts` shorter ones; `parts` is a power of two."""
        length = self.length / parts
        start = (self.start[:, None] + length * np.arange(parts)).ravel()
        return replace(self, start=start, length=length, runs=self.runs.repeat(parts, axis=1))

    def split_space(self) -> Self:
        """Each box as up to eight, by halving its longest runs."""
        boxes = self
        for _ in range(min(3, sum(self.levels))):
            levels = list(boxes.levels)
            line = levels.index(max(levels))
            levels[line] -= 1
            runs = boxes.runs.repeat(2, axis=1)
            runs[line] = 2 * runs[line] + np.arange(runs.shape[1]) % 2
            boxes = replace(boxes, start=boxes.start.repeat(2), runs=runs, levels=tuple(levels))
            boxes = boxes[runs[line] << levels[line] < self.lines[line].count]
        return boxes

    def middles(self, length: float) -> Self:
        """The middle point of each box, over this length of time about its middle."""
        runs = self.runs.copy()
        for row, line, level in zip(runs, self.lines, self.levels, strict=True):
            row[:] = np.minimum((row << level) + (1 << level) // 2, line.count - 1)
        start = self.start + (self.length - length) / 2
        return replace(self, start=start, length=length, runs=runs, levels=(0,) * len(runs))

    def thinned(self, most: int, merit: Array | None = None) -> Self:
        """About `most` boxes: at each time, an equal share of those with the largest merit."""
        if len(self) <= most or not self.lines:
            return self
        # Seeded, so that a restart makes the same choice among equals.
        lots = np.random.default_rng(0).random(len(self))
        order = np.lexsort((lots, *([] if merit is None else [-merit]), self.start))
        _, first, counts = np.unique(self.start[order], return_index=True, return_counts=True)
        place = np.arange(len(self)) - first.repeat(counts)
        return self[order[place < max(most // len(first), 2)]]

    def uncrowded(self, period: float, most: int) -> Self:
        """The boxes, less those of a point that has more than `most` in one period of time."""
        if len(self) <= most:
            return self
        points = np.unique(self.point_numbers, return_inverse=True)[1]
        periods = ((self.start - self.start.min()) // period).astype(np.int64)
        keys = periods * len(self) + points
        _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return self[counts[group] <= most]


class Search:
    """Finds the events of an expression of time and the symbols of `lines`. Not collective."""

    def __init__(self, expr: Expr, lines: Sequence[Line]) -> None:
        self._expr, used = expr, symbols([expr])
        self._lines = [line for line in lines if not used.isdisjoint(line.symbols)]
        self._frequencies = {
            node: Bounds(abs(_rate(phase)))
            for node in walk([expr])
            if (phase := _phase(node)) and TIME in symbols([phase])
        }
        self._form = cache(partial(_Form, lines=self._lines))

    def __call__(self, window: Window) -> Iterator[Events]:
        length = max(_FIRST_BOXES * window.usual, window.longest / 4)
        first, last = math.floor(window.span[0] / length), math.ceil(window.span[1] / length)
        if first >= last:  # The step has shrunk below the spacing of the times.
            return
        start: Array = length * np.arange(first, last, dtype=np.float64)
        runs = np.zeros((len(self._lines), len(start)), np.int64)
        boxes = Boxes(self._lines, start, length, runs, tuple(line.depth for line in self._lines))
        form = self._form(self._without_noise(boxes.middles(0.0), window))
        if form.switches:
            yield _switches(form.switches, boxes, window)
        if form.third:
            yield from _peaks(form.value, form.third, boxes, window)

    def _without_noise(self, instants: Boxes, window: Window) -> Expr:
        noise = {
            node: _typical(node)
            for node, frequency in self._frequencies.items()
            if (instants.enclose(frequency).high * window.usual > _NOISE).mean() > 0.5
        }
        return substitute([self._expr], noise)[0]


class _Form:
    """Bounds on an expression, on its third derivative if it has one, and on its switches.

    Where it depends on position, the switches of time alone are left out: the parts that hold them
    have searches of their own.
    """

    def __init__(self, expr: Expr, lines: Sequence[Line]) -> None:
        third, watched = _rate(_rate(_rate(expr))), branching([expr], {TIME})
        if lines:
            moving = branching([expr], {name for line in lines for name in line.symbols})
            watched = [node for node in watched if node in moving]
            tests = {node.args[0] if node.op == "where" else node for node in watched}
            if len(tests) == 1 and _passes_once(*tests):
                watched = []
        self.value = Bounds(expr)
        self.third = None if third is ZERO else Bounds(abs(third))
        # One by one, so that a switch whose bounds never close in hides no other.
        self.switches = [Bounds(expr, {node}) for node in watched]


def _rate(expr: Expr) -> Expr:
    return derivative([expr], {TIME: ONE})[0]


def _passes_once(switch: Expr) -> bool:
    """Whether it compares two sides whose difference is linear in time, as at a steady front."""
    is_comparison = switch.op in ("lt", "le")
    return is_comparison and TIME not in symbols([_rate(switch.args[0] - switch.args[1])])


def _phase(node: Expr) -> Expr | None:
    """The number of periods that a periodic or stepwise function has gone through."""
    if node.op == "mod":
        return node.args[0] / node.args[1]
    return node.args[0] / _PERIODS[node.op] if node.op in _PERIODS else None


def _typical(noise: Expr) -> Expr:
    """A smooth stand-in. It is not zero, which would hide the events of a factor beside it."""
    if noise.op == "mod":
        return noise.args[1] / 2
    return noise.args[0] - 0.5 if noise.op in ("floor", "ceil") else number(0.5)


def _spacing(boxes: Boxes, window: Window) -> Array:
    """The least length of box that is worth telling apart."""
    return np.asarray(np.spacing(np.maximum(abs(boxes.start), _FINEST_TIME * window.usual)))


def _located(switches: Sequence[Bounds], first: Boxes, window: Window) -> tuple[Array, Array]:
    """The times of the switches at single points, and from each to the nearest at its point."""
    done = [first[:0]]
    for bounds in switches:
        boxes = first
        while len(boxes := boxes[boxes.enclose(bounds).switches]):
            boxes = boxes.uncrowded(first.length, _MOST_SWITCHES)
            short = boxes.length <= _spacing(boxes, window)
            done.append(boxes[short])
            boxes = boxes[~short]
            most = _FEW_BOXES if len(boxes) < _FEW_BOXES else 4
            parts = (boxes.length / _spacing(boxes, window)).min(initial=most)
            boxes = boxes.split_time(round(parts))
    start, runs = np.hstack([b.start for b in done]), np.hstack([b.runs for b in done])
    found = replace(first, start=start, runs=runs)
    found = found[np.lexsort((found.start, found.point_numbers))]
    found = found[_gaps(found)[:-1] > window.margin(max(map(abs, window.span))) / 2]
    gaps = _gaps(found)
    return found.start, np.minimum(gaps[:-1], gaps[1:])


def _switches(switches: Sequence[Bounds], first: Boxes, window: Window) -> Events:
    """The switches within some boxes. Steps land on all that depend on time alone.

    Others come at another time in each cell. A front that passes once is as sharp in time as it is
    in space, and needs no shorter steps. A pulse does, in proportion to its stay in a cell.
    """
    if not first.lines:
        times, stay = _located(switches, first, window)
        return Events(times, times, 0.0, stay / PACES, switch=True)

    def switching(boxes: Boxes) -> Boxes:
        return boxes[np.any([boxes.enclose(bounds).switches for bounds in switches], axis=0)]

    boxes = switching(first)
    while any(boxes.levels):
        boxes = switching(boxes.split_space()).thinned(_FOLLOWED)
    cells = boxes.runs[:, np.unique(boxes.point_numbers, return_index=True)[1]]
    start, runs = np.tile(first.start, cells.shape[1]), cells.repeat(len(first), axis=1)
    times, stay = _located(switches, replace(boxes, start=start, runs=runs), window)
    return Events(times, times, stay / _STEPS_PER_PULSE, stay / PACES, switch=True)


def _gaps(switches: Boxes) -> Array:
    """For switches in order of point and time, the times before, between and after them."""
    gaps = np.full(len(switches) + 1, np.inf)
    gaps[1:-1] = np.where(np.diff(switches.point_numbers), np.inf, np.diff(switches.start))
    return gaps


def _peaks(value: Bounds, third: Bounds, boxes: Boxes, window: Window) -> Iterator[Events]:
    """The spans across which no parabola fits the expression. Steps may be twice as long.

    The size against which a misfit counts is one that the expression keeps up for a whole box. So
    it grows as the boxes shrink, and the foot of a pulse is resolved for as long as it matters to
    the amount that the pulse delivers.
    """
    period, size, amount = boxes.length, 0.0, 0.0
    while len(boxes):
        length = min(boxes.length, window.longest / 4)
        low, high, _ = boxes.middles(length).enclose(value)
        kept_up = np.maximum(low, -high)
        size = max(size, kept_up.max(initial=0.0, where=np.isfinite(kept_up)))
        amount = max(amount, size * length)
        # The second term ends the search at a point where the slope has no bound.
        allowed = MISFIT * max(size, MISFIT * amount / length)
        misfit = _misfit(value, boxes, boxes.enclose(third).high, length)
        doubtful = (misfit > allowed) & (boxes.length > _FINEST_PEAK * _spacing(boxes, window))
        boxes = boxes[doubtful].thinned(_FOLLOWED, misfit[doubtful])
        if any(boxes.levels):
            boxes = boxes.split_space()
        elif boxes.length > length:
            boxes = boxes.split_time(min(4, round(boxes.length / length)))
        else:
            times = boxes.start, boxes.start + length / 2, boxes.end
            instants = (replace(boxes, start=time, length=0.0) for time in times)
            seen = np.fmax.reduce([instant.enclose(third).high for instant in instants])
            begin = np.unique(boxes.start[_misfit(value, boxes, seen, length) > allowed])
            yield Events(begin, begin + length, 2 * length, length)
            boxes = boxes.uncrowded(period, _MOST_PIECES).split_time(2)


def _misfit(value: Bounds, boxes: Boxes, third: Array, length: float) -> Array:
    """How far from a parabola the expression can be over `length`, given its third derivative."""
    low, high, _ = boxes.enclose(value)
    with np.errstate(all="ignore"):
        return np.asarray(np.fmin(_PARABOLA * length**3 * third, high - low))
