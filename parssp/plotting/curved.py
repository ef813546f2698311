"""Sections of a curvilinear grid: its own planes and lines, and straight cuts through a plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from matplotlib.path import Path

from parssp.errors import InputError
from parssp.grid.curved import CurvilinearMesh
from parssp.grid.geometry import AXES, EVEN, Array, Mesh
from parssp.grid.locating import layer_at
from parssp.grid.stencils import halves
from parssp.plotting.frames import Frame
from parssp.plotting.section import Section, thinned
from parssp.tables import match

_RASTER = 400
_MOST_TRIANGULATED = 60_000


def any_section(grid: Mesh, slices: Sequence[str] = ()) -> Section:
    """The line or plane at cuts such as "z=0.5"; on a curvilinear grid also "eta=2".

    An axis named alone is cut in its middle. Uncut, a 3D grid gives its middle plane in z.
    """
    cuts: dict[int, int] = {}
    straight = []
    for text in slices:
        axis, cell, place = _cut(grid, text)
        if cell is None:
            straight.append((text, axis, place))
        elif axis in cuts:
            raise InputError(f"--slice {text}: {AXES[axis]} is cut twice")
        else:
            cuts[axis] = cell
    extended = {axis for axis, cells in enumerate(grid.cells) if cells > 1} - cuts.keys()
    if straight and (len(straight) > 1 or len(extended) != 2):
        text, axis, _ = straight[0]
        raise InputError(
            f"--slice {text}: no layer of this curvilinear grid's cells holds that plane; "
            f"cut it along the grid, as in --slice {EVEN[axis]}"
        )
    if len(cuts) == grid.dimensions:
        raise InputError("--slice: cutting every axis leaves nothing to draw")
    for axis in reversed(range(grid.dimensions)):
        if grid.cells[axis] == 1 and len(cuts) < grid.dimensions - 1:
            cuts.setdefault(axis, 0)
    if len(extended) == 3:
        cuts[2] = grid.cells[2] // 2
    index = thinned(grid, cuts)
    if not isinstance(grid, CurvilinearMesh):
        return Section(grid, index)
    return StraightCut(grid, index, *straight[0][1:]) if straight else CurvedSection(grid, index)


def _cut(grid: Mesh, text: str) -> tuple[int, int | None, float]:
    """The axis of a `--slice`, the layer of cells that holds it if any does, and its number."""
    typed, equals, value = text.partition("=")
    names = [*AXES[: grid.dimensions], *(EVEN[: grid.dimensions] if grid.curvilinear else ())]
    name = match(typed.strip(), names, "--slice")
    axis = names.index(name) % grid.dimensions
    try:
        place = float(value)
    except ValueError:
        place = math.nan
    if not equals:
        return axis, grid.cells[axis] // 2, place
    if isinstance(grid, CurvilinearMesh) and name not in EVEN:
        if not math.isfinite(place):
            raise InputError(f"--slice {text}: give a finite number")
        return axis, layer_at(grid, axis, place), place
    lower, upper = grid.lower[axis], grid.upper[axis]
    if not lower <= place <= upper:
        raise InputError(f"--slice {text}: give a number from {lower:g} to {upper:g}")
    return axis, grid.reference.cell_at(axis, place), place


@dataclass(frozen=True)
class CurvedSection(Section):
    """A plane or line of cells, seen along the coordinates that show it best.

    A surface that hides itself from every side is unrolled to xi, eta and zeta, and a line that
    turns back along every coordinate is drawn against its length.
    """

    grid: CurvilinearMesh
    names = EVEN

    @property
    def is_even(self) -> bool:
        return False

    def positions(self, axis: int) -> Array:
        """The centres along an axis: for a line in the picture, for a plane in xi, eta or zeta."""
        if len(self.axes) == 1:
            return self.centres()[0]
        return super().positions(axis)

    def label(self, axis: int) -> str:
        return self._view[0][self.axes.index(axis)]

    def centres(self) -> list[Array]:
        return self._view[1]

    def corners(self) -> list[Array]:
        return self._view[2]

    def closed(self, values: Array) -> list[Array]:
        planes = [*self.centres(), values]
        for dimension in (0, 1):
            if not self._sides(dimension):
                planes = [np.append(p, p.take([0], dimension), dimension) for p in planes]
        return planes

    def outline(self) -> list[Array]:
        return [*self._sides(0), *self._sides(1)]

    def steepness(self, values: Array) -> Array:
        up, across = (np.gradient(self.points, axis=dimension) for dimension in (1, 2))
        rise_up, rise_across = np.gradient(values)
        area = (up * up).sum(0) * (across * across).sum(0) - (up * across).sum(0) ** 2
        return np.asarray(np.sqrt(((rise_up * across - rise_across * up) ** 2).sum(0) / area))

    def raster(self, planes: Sequence[Array], window: Sequence[float]) -> list[Array]:
        from scipy.interpolate import griddata

        x, y = (np.linspace(window[n], window[n + 1], _RASTER) for n in (0, 2))
        pixels, corners = np.stack(np.meshgrid(x, y), axis=-1), np.stack(self.corners(), axis=-1)
        outline = [*corners[0], *corners[:, -1], *corners[-1, ::-1], *corners[::-1, 0]]
        inside = Path(outline).contains_points(pixels.reshape(-1, 2)).reshape(_RASTER, _RASTER)
        step = math.ceil(math.sqrt(planes[0].size / _MOST_TRIANGULATED))
        known = np.stack([*self.centres(), *planes], axis=-1)[::step, ::step].reshape(-1, 4)
        values = griddata(known[:, :2], known[:, 2:], pixels)
        return [x, y, *np.where(inside, np.moveaxis(values, -1, 0), np.nan)]

    def line(self) -> tuple[Array, list[Array]]:
        return self.centres()[0], list(self.points)

    def on(self, grid: Mesh) -> "CurvedSection":
        own = self.grid
        if not isinstance(grid, CurvilinearMesh) or replace(grid, cells=own.cells) != own:
            raise InputError("--compare: on a curvilinear grid, both runs must have the same map")
        return CurvedSection(grid, Section(own.reference, self.index).on(grid.reference).index)

    @cached_property
    def points(self) -> Array:
        """x, y and z of the cells that are shown."""
        return self._points(nodes=False)

    def _points(self, *, nodes: bool) -> Array:
        places, shape = [], []
        for count, part in zip(self.grid.cells, self.index, strict=True):
            half = 2 * np.atleast_1d(np.arange(count)[part]) + 1
            if isinstance(part, slice):
                half = np.r_[0, half[1:] - 1, 2 * count] if nodes else half
                shape.append(len(half))
            places.append(half)
        return self.grid.at(places).reshape(-1, *shape[::-1])

    def _sides(self, dimension: int) -> list[Array]:
        """The two ends of a plane along one of its dimensions; none if they meet."""
        corners = np.stack(self.corners(), axis=-1)
        first, last = np.moveaxis(corners, dimension, 0)[[0, -1]]
        meet = np.abs(last - first).max() <= 1e-6 * np.ptp(corners, axis=(0, 1)).max()
        return [] if meet else [first, last]

    @cached_property
    def _view(self) -> tuple[list[str], list[Array], list[Array]]:
        """The names of the picture's coordinates, and the centres and corners in them."""
        centres, corners, sizes = self.points, self._points(nodes=True), {}
        for shown in combinations(range(self.grid.dimensions), len(self.axes)):
            size = _signed_sizes(corners[list(shown)])
            if (size > 0).all() or (size < 0).all() or len(shown) == self.grid.dimensions:
                sizes[shown] = abs(size.sum()) * (1 + (list(shown) == self.axes))
        if sizes:
            best = list(max(sizes, key=sizes.__getitem__))
            return [AXES[axis] for axis in best], list(centres[best]), list(corners[best])
        if len(self.axes) == 1:
            length = np.r_[0, np.linalg.norm(np.diff(corners), axis=0).cumsum()]
            return ["distance along the line"], [0.5 * np.add(*halves(length, 0))], [length]
        even = Section(self.grid.reference, self.index)
        meshes = (list(np.meshgrid(*lines)) for lines in (even.centres(), even.corners()))
        return [EVEN[axis] for axis in self.axes], next(meshes), next(meshes)


def _signed_sizes(corners: Array) -> Array:
    """The lengths of a line's cells, or twice the areas of a plane's."""
    if len(corners) == 1:
        return np.asarray(np.diff(corners[0]))
    a, b = corners[:, 1:, 1:] - corners[:, :-1, :-1], corners[:, 1:, :-1] - corners[:, :-1, 1:]
    return np.asarray(a[0] * b[1] - a[1] * b[0])


@dataclass(frozen=True)
class StraightCut(Section):
    """The line on which the coordinate `axis` is `level`, in a plane of a curvilinear grid.

    Values are interpolated to where it crosses the lines between the cells' centres.
    """

    grid: CurvilinearMesh
    axis: int
    level: float

    @property
    def axes(self) -> list[int]:
        spans = np.ptp(self._points, axis=1)
        return [int(np.argmax(np.where(np.arange(len(spans)) == self.axis, -1, spans)))]

    @property
    def place(self) -> list[str]:
        return [f"{AXES[self.axis]} = {self.level:g}", *self._plane.place]

    def positions(self, axis: int) -> Array:
        return np.asarray(self._ordered(self._points[axis]))

    def ends(self, axis: int) -> tuple[float, float]:
        return float(self._points[axis].min()), float(self._points[axis].max())

    def line(self) -> tuple[Array, list[Array]]:
        return self.positions(self.axes[0]), [self._ordered(part) for part in self._points]

    def read(self, snapshot: Frame, name: str) -> Array:
        return self._ordered(self._crossed(self._plane.read(snapshot, name)))

    def on(self, grid: Mesh) -> Section:
        plane = self._plane.on(grid)
        return replace(self, grid=plane.grid, index=plane.index)

    @cached_property
    def _plane(self) -> CurvedSection:
        return CurvedSection(self.grid, self.index)

    @cached_property
    def _points(self) -> Array:
        points = np.array([self._crossed(part) for part in self._plane.points])
        if points.shape[1] < 2:
            raise InputError(f"--slice {AXES[self.axis]}={self.level:g}: it misses the grid")
        return points

    def _crossed(self, values: Array) -> Array:
        """A plane's values at the crossings."""
        offsets = self._plane.points[self.axis] - self.level
        offsets, values = (self._plane.closed(part)[-1] for part in (offsets, values))
        found = []
        for axis in (0, 1):
            (before, after), (low, high) = halves(offsets, axis), halves(values, axis)
            crosses = (before > 0) != (after > 0)
            share = before[crosses] / (before - after)[crosses]
            found.append(low[crosses] + share * (high - low)[crosses])
        return np.concatenate(found)

    def _ordered(self, values: Array) -> Array:
        """The crossings' values in order along the line, with NaN where it leaves the grid."""
        along = self.axes[0]
        order, widths = np.argsort(self._points[along]), np.gradient(self._plane.points[along])
        reach = self._crossed(np.abs(widths).sum(axis=0))[order]
        gaps = np.flatnonzero(np.diff(self._points[along, order]) > reach[1:] + reach[:-1])
        return np.insert(np.asarray(values, np.float64)[order], gaps + 1, np.nan)
