"""Choosing the part of a run that a picture shows: times, variables, and a line or a plane."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from parssp.errors import InputError
from parssp.fields.lattice import Lattice, Points, take_from
from parssp.grid.geometry import AXES, Array, Mesh
from parssp.io.reader import Snapshot
from parssp.plotting.frames import Frame
from parssp.tables import match

MOST_POINTS = {1: 20_000, 2: 1600}
"""The most cells read along each axis of a line and of a plane. Past that, every n-th is read."""
_LINE_POINTS = 2001


@dataclass(frozen=True)
class Section:
    """A line or plane of cells. `index` holds a cell or a slice for each axis, x first."""

    grid: Mesh
    index: tuple[int | slice, ...]
    names: ClassVar[Sequence[str]] = AXES
    """The grid's reference coordinates."""

    @property
    def axes(self) -> list[int]:
        """The one or two axes that it extends along."""
        return [axis for axis, part in enumerate(self.index) if isinstance(part, slice)]

    @property
    def place(self) -> list[str]:
        """Where it cuts the other axes, in words."""
        return [
            f"{self.names[axis]} = {_centre_in_words(self.grid, axis, part)}"
            for axis, part in enumerate(self.index)
            if isinstance(part, int)
        ]

    def positions(self, axis: int) -> Array:
        """The centres of the cells that it keeps along an axis."""
        return self.grid.reference.points(axis, self._cells(axis))

    def label(self, axis: int) -> str:
        """The coordinate that a picture has along one of its axes."""
        return AXES[axis]

    def ends(self, axis: int) -> tuple[float, float]:
        """The least and the largest value of that coordinate in the picture."""
        corners = self.corners()[self.axes.index(axis)]
        return float(corners.min()), float(corners.max())

    def centres(self) -> list[Array]:
        """Where a plane's cells are in the picture, across and up."""
        return [self.positions(axis) for axis in self.axes]

    def corners(self) -> list[Array]:
        """Where the corners of a plane's cells are in the picture, across and up."""
        lines = []
        for axis in self.axes:
            faces = self.grid.reference.points(axis, self._cells(axis), -0.5)
            lines.append(np.r_[self.grid.lower[axis], faces[1:], self.grid.upper[axis]])
        return lines

    @property
    def is_even(self) -> bool:
        """Whether its cells are all alike."""
        return set(self.axes).isdisjoint(self.grid.stretched)

    def closed(self, values: Array) -> list[Array]:
        """The `centres` and values of a plane, with no gap where it closes on itself."""
        return [*self.centres(), values]

    def outline(self) -> list[Array]:
        """The sides of a plane, as lines of points, unless they are the picture's frame."""
        return []

    def steepness(self, values: Array) -> Array:
        """The size of a plane's gradient."""
        slopes = (np.gradient(values, x, axis=1 - n) for n, x in enumerate(self.centres()))
        return np.asarray(np.hypot(*slopes))

    def at(self, values: Array, x: Array, y: Array, what: str) -> Array:
        """A plane's values, interpolated to other `positions` across and up; NaN in a body."""
        points = {AXES[axis]: Points(self.positions(axis)) for axis in self.axes[::-1]}
        found, share = (
            Lattice(points, partial(take_from, plane), what)(y[:, None], x)
            for plane in (filled(values), np.isnan(values))
        )
        return np.where(share > 0.5, np.nan, found)

    def raster(self, planes: Sequence[Array], window: Sequence[float]) -> list[Array]:
        """Even points across and up, which cover a window at least, and the planes on them."""
        x, y = (np.linspace(line[0], line[-1], len(line)) for line in self.centres())
        return [x, y, *(p if self.is_even else self.at(p, x, y, "--streamlines") for p in planes)]

    def line(self) -> tuple[Array, list[Array]]:
        """Close points along a line: where they are in the picture, and their x, y and z."""
        along = np.linspace(*self.ends(self.axes[0]), _LINE_POINTS)
        return along, [
            along if isinstance(part, slice) else self.grid.reference.points(axis, [part])
            for axis, part in enumerate(self.index)
        ]

    def read(self, snapshot: Frame, name: str) -> Array:
        if snapshot.grid != self.grid or name not in snapshot.variables:
            raise InputError(f"{snapshot} has another grid or other variables than the rest")
        return snapshot.read(name, self.index[::-1])

    def on(self, grid: Mesh) -> "Section":
        """The same line or plane on another grid of the same box."""
        if grid.curvilinear or (grid.lower, grid.upper) != (self.grid.lower, self.grid.upper):
            raise InputError("--compare: the two runs have different boxes")
        cuts = {
            axis: grid.reference.cell_at(axis, float(self.grid.reference.points(axis, part)))
            for axis, part in enumerate(self.index)
            if isinstance(part, int)
        }
        return Section(grid, thinned(grid, cuts))

    def _cells(self, axis: int) -> range:
        part = self.index[axis]
        assert isinstance(part, slice)
        return range(self.grid.cells[axis])[part]


def _centre_in_words(mesh: Mesh, axis: int, cell: int) -> str:
    """A cell's centre as text, with enough digits to tell it from its neighbours."""
    grid = mesh.reference
    centre = float(grid.points(axis, cell))
    texts = (f"{centre:.{digits}g}" for digits in range(4, 18))
    return next(text for text in texts if abs(grid.in_cells(axis, float(text)) - cell - 0.5) < 0.25)


def thinned(grid: Mesh, cuts: dict[int, int]) -> tuple[int | slice, ...]:
    """The `Section.index` through a cell of each axis in `cuts`, within `MOST_POINTS`."""
    strides = [math.ceil(cells / MOST_POINTS[grid.dimensions - len(cuts)]) for cells in grid.cells]
    return tuple(cuts.get(axis, slice(step // 2, None, step)) for axis, step in enumerate(strides))


def filled(values: Array) -> Array:
    """The plane, with the NaN in each solid cell replaced by the nearest fluid cell's value."""
    solid = np.isnan(values)
    if solid.all() or not solid.any():
        return np.where(solid, 0.0, values)
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(solid, return_distances=False, return_indices=True)
    return np.asarray(values[*nearest])


def variables(snapshot: Frame, wanted: Sequence[str]) -> list[str]:
    """The names as the file spells them: by default the first, and every one for "all"."""
    if list(wanted) == ["all"] and "all" not in snapshot.variables:
        return list(snapshot.variables)
    names = [match(name, snapshot.variables, "--variable") for name in wanted]
    return list(dict.fromkeys(names)) or [snapshot.variables[0]]


def nearest(snapshots: Sequence[Snapshot], time: float | None) -> Snapshot:
    """The snapshot closest to a time, found by opening only a few; without a time, the last."""
    if time is None:
        return snapshots[-1]
    if not math.isfinite(time):
        raise InputError(f"--time {time}: give a finite number")
    after = bisect_left(snapshots, time, key=lambda snapshot: snapshot.time)
    return min(snapshots[max(after - 1, 0) : after + 1], key=lambda each: abs(each.time - time))
