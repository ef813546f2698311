"""Boxes of time and of cells, which a search splits and discards."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from parssp.expressions import Expr
from parssp.expressions.intervals import Bounds, Enclosure, Interval
from parssp.physics.model import TIME, Array

Index = NDArray[np.int64]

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
    splitting leaves no gaps. `constants` are the values of the symbols that are on no line.
    """

    lines: Sequence[Line]
    constants: Mapping[Expr, Interval]
    start: Array
    length: float
    runs: Index
    levels: tuple[int, ...]

    @classmethod
    def covering(
        cls,
        lines: Sequence[Line],
        constants: Mapping[Expr, Interval],
        span: tuple[float, float],
        length: float,
    ) -> Self:
        """Boxes that hold all the points, one after another across a span of time."""
        first, last = math.floor(span[0] / length), math.ceil(span[1] / length)
        start: Array = length * np.arange(first, last, dtype=np.float64)
        runs = np.zeros((len(lines), len(start)), np.int64)
        return cls(lines, constants, start, length, runs, tuple(line.depth for line in lines))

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
        ranges = {**self.constants, TIME: (self.start, self.end if self.length else self.start)}
        for line, level, runs in zip(self.lines, self.levels, self.runs, strict=True):
            ranges |= line.ranges(level, runs)
        return ranges

    def enclose(self, bounds: Bounds) -> Enclosure:
        """The enclosure of a single expression, as arrays with an entry for each box."""
        low, high, switches = np.empty(len(self)), np.empty(len(self)), np.empty(len(self), bool)
        for first in range(0, len(self), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            ((low[part], high[part], switches[part]),) = bounds(self[part].ranges())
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
