"""Values on a lattice of points, interpolated linearly along each axis."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Array, Index, Mesh

Take = Callable[[Sequence[Index]], Array]
"""Gives the values at every combination of the indices, which ascend along each dimension."""

_MOST_READ = 2**20


class Dimension(Protocol):
    """The points of a lattice along x, y, z or t."""

    @property
    def points(self) -> Array:
        """The coordinates of the points, in the order of the data."""

    def __len__(self) -> int: ...

    def locate(self, x: Array) -> tuple[Index, Index, Array]:
        """The points below and above `x`, and the weight of the upper one.

        On a point, and beyond the ends, both are the same point and the weight is 0.
        """


class Points:
    """Coordinates in any order. Two at one place make a jump."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self._order = np.argsort(points, kind="stable")
        self.ascending = points[self._order]

    def __len__(self) -> int:
        return len(self.points)

    def locate(self, x: Array) -> tuple[Index, Index, Array]:
        points = self.ascending
        x = np.clip(x, points[0], points[-1])
        below = np.searchsorted(points, x, side="right") - 1
        above = below + (x > points[below])
        weight = (x - points[below]) / np.where(above > below, points[above] - points[below], 1.0)
        return self._order[below], self._order[above], weight


class Centres:
    """The centres of a grid's cells along one axis, in its `reference` coordinates."""

    def __init__(self, grid: Mesh, axis: int) -> None:
        self._grid, self._axis = grid.reference, axis
        reach = max(abs(grid.lower[axis]), abs(grid.upper[axis]))
        self._rounding = 1e-9 + 8 * math.ulp(reach) * self._grid.face_per_volume[axis]

    @property
    def points(self) -> Array:
        return self._grid.centres(self._axis)

    def __len__(self) -> int:
        return self._grid.cells[self._axis]

    def locate(self, x: Array) -> tuple[Index, Index, Array]:
        last = len(self) - 1
        place = np.clip(self._grid.in_cells(self._axis, x) - 0.5, 0, last)
        place = np.where(abs(place - place.round()) <= self._rounding, place.round(), place)
        below = np.floor(place)
        return below.astype(np.intp), np.ceil(place).astype(np.intp), place - below


class Lattice:
    """Data as a function of its `axes`, which are named in the order of its dimensions.

    The result at a point depends on nothing but that point, so all decompositions get the same
    bits. It lies between the values around it.
    """

    def __init__(
        self, axes: Mapping[str, Dimension], take: Take, what: str, origin: str | None = None
    ) -> None:
        self.axes, self.take, self.what = axes, take, what
        self.origin = origin
        """The date at t = 0, if the data gave their times as dates."""
        self.about_holes = ""
        """The end of the message about a hole."""
        self.bridges_holes = False
        """Whether a point beside a hole, such as a body, takes the values on its other side."""

    @classmethod
    def of_cells(cls, grid: Mesh, take: Take, what: str) -> Self:
        """One value for each cell of a grid, with the dimensions (z, y, x)."""
        axes = reversed(range(grid.dimensions))
        return cls({AXES[axis]: Centres(grid, axis) for axis in axes}, take, what)

    @property
    def by_cell(self) -> bool:
        """Whether it has one value for each cell along some axis, and no coordinates there."""
        return any(isinstance(axis, Centres) for axis in self.axes.values())

    def __call__(self, *coordinates: ArrayLike) -> Array:
        """The values at coordinates that broadcast together. A hole is an `InputError`."""
        points = [np.asarray(part, np.float64) for part in coordinates]
        shape = np.broadcast_shapes(*(part.shape for part in points))
        if math.prod(shape) == 0:
            return np.empty(shape)
        with np.errstate(invalid="ignore"):
            values = np.broadcast_to(self._interpolate(points, math.prod(shape)), shape)
        if not np.isfinite(values).all():
            first = np.unravel_index(np.argmin(np.isfinite(values)), shape)
            named = sorted(zip(self.axes, np.broadcast_arrays(*points), strict=True))
            where = ", ".join(f"{axis} = {part[first]:.6g}" for axis, part in named)
            raise self.hole(where or "all points")
        return values

    def hole(self, where: str) -> InputError:
        """The error for a hole at a place."""
        return InputError(f"{self.what} has a hole (no finite value) at {where}{self.about_holes}")

    def at(self, position: Sequence[Array], time: float = 0.0) -> Array:
        """The values at a position, x first, whose coordinates broadcast over cells."""
        named: dict[str, ArrayLike] = {**dict(zip("xyz", position, strict=False)), "t": time}
        shape = np.broadcast_shapes(*(part.shape for part in position))
        return np.broadcast_to(self(*(named[axis] for axis in self.axes)), shape)

    def range_near(self, position: Sequence[Array], reach: int) -> tuple[Array, Array]:
        """The least and greatest value within `reach` of its own points of a position."""
        from scipy.ndimage import maximum_filter

        if not self.axes:
            return self(), self()
        needed, index = [], []
        for name, axis in self.axes.items():
            below = axis.locate(position["xyz".index(name)])[0]
            window = np.unique(below)[:, None] + np.arange(-reach, reach + 1)
            needed.append(np.unique(window.clip(0, len(axis) - 1)))
            index.append(np.searchsorted(needed[-1], below))
        table = self.take(needed)
        low, high = (
            sign * maximum_filter(np.fmax(sign * table, -np.inf), 2 * reach + 1)[tuple(index)]
            for sign in (-1, 1)
        )
        return low, high

    def _interpolate(self, points: Sequence[Array], count: int) -> Array:
        places = [axis.locate(x) for axis, x in zip(self.axes.values(), points, strict=True)]
        needed = [np.union1d(below, above) for below, above, _ in places]
        if math.prod(map(len, needed)) > max(16 * count, 4096):
            # Scattered points: all combinations of their indices would be far more than they need.
            mesh = np.broadcast_arrays(*points)
            along = int(np.argmax(mesh[0].shape))
            halves = zip(*(np.array_split(part, 2, along) for part in mesh), strict=True)
            return np.concatenate([self._interpolate(half, half[0].size) for half in halves], along)
        table = self.take(needed)

        def blend(*index: Index) -> Array:
            if len(index) == len(places):
                return np.asarray(table[index])
            known, (below, above, weight) = needed[len(index)], places[len(index)]
            low = blend(*index, np.searchsorted(known, below))
            if not weight.any():
                return low
            high = blend(*index, np.searchsorted(known, above))
            if self.bridges_holes:
                low, high = np.where(np.isnan(low), high, low), np.where(np.isnan(high), low, high)
            between = low + weight * (high - low)
            return np.clip(between, np.minimum(low, high), np.maximum(low, high))

        return blend() + 0.0


def take_from(array: Any, indices: Sequence[Index]) -> Array:
    """A `Take` from an array that is read by slices, a bounded box at a time."""
    spans = [int(part[-1] - part[0]) + 1 for part in indices]
    waste = [span / len(part) for span, part in zip(spans, indices, strict=True)]
    if math.prod(spans) > _MOST_READ and max(waste) > 1:
        axis = next(n for n, ratio in enumerate(waste) if ratio > 1)
        halves = np.array_split(indices[axis], 2)
        parts = [take_from(array, [*indices[:axis], half, *indices[axis + 1 :]]) for half in halves]
        return np.concatenate(parts, axis)
    box = tuple(slice(int(part[0]), int(part[-1]) + 1) for part in indices)
    values = np.asarray(array[box], np.float64)
    return np.asarray(values[np.ix_(*(part - part[0] for part in indices))])
