"""A box whose coordinates each follow one index: uniform, stretched, or with x as a radius."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from parssp.errors import InputError
from parssp.expressions import evaluate, parse, symbol
from parssp.grid.geometry import (
    AXES,
    EVEN,
    Array,
    Cells,
    Index,
    LeastWidths,
    Mesh,
    Walls,
    broadcasting,
    indices,
)
from parssp.grid.stencils import DERIVATIVES

if TYPE_CHECKING:
    from mpi4py import MPI

_REACH = 4
"""Widths are central differences of order 8."""
_SAMPLE = 2**16
"""The most places at which a map is checked before a run needs all of them."""


@dataclass(frozen=True)
class Stretching:
    """The map `text` of an axis, whose own coordinate runs from `lower` to `upper` in `cells`.

    A thinned snapshot holds only every `step`-th of these cells, from the `first` on.
    """

    axis: int
    text: str
    lower: float
    upper: float
    cells: int
    first: int = 0
    step: int = 1

    @cached_property
    def nodes(self) -> Array:
        """Faces and centres in turn, of all `cells`. A map that does not rise is an error."""
        return self._rising(np.arange(2 * self.cells + 1))

    @property
    def ends(self) -> tuple[float, float]:
        """The outer faces of all `cells`, at a bounded cost: it checks a sample of the `nodes`."""
        last = 2 * self.cells
        sample = self._rising(np.append(np.arange(0, last, -(-last // _SAMPLE)), last))
        return float(sample[0]), float(sample[-1])

    def _rising(self, halves: Index) -> Array:
        """The map at ascending places, in half cells, of which the last is the upper end."""
        name, own = AXES[self.axis], symbol(EVEN[self.axis])
        key = f"grid.map.{name}"
        graph = parse(self.text, {entry: symbol(entry) for entry in EVEN}, key)
        even = halves * ((self.upper - self.lower) / (2 * self.cells)) + self.lower
        even[-1] = self.upper
        nodes = np.array(evaluate([graph], {own: even})[0])
        finite = np.isfinite(nodes)
        if not finite.all():
            raise InputError(f"{key}: is not finite at {own.name} = {even[finite.argmin()]:g}")
        rises = np.diff(nodes) > 0
        if not rises.all():
            raise InputError(
                f"{key}: must increase with {own.name}, but cell {halves[rises.argmin()] // 2}, at "
                f"{own.name} = {even[rises.argmin()]:g}, is folded or has no width"
            )
        return nodes

    def at(self, cells: Array, *, periodic: bool = False) -> Array:
        """The coordinates of whole or half cells, counted from the first centre.

        Beyond an end the axis repeats if it is `periodic`, and is otherwise its own mirror image.
        """
        nodes, last = self.nodes, 2 * self.cells
        index = np.rint(2 * (self.first + self.step * cells) + 1).astype(np.intp)
        turns = np.where(index == last, 0, index // last)
        within, length = index - turns * last, nodes[-1] - nodes[0]
        if periodic:
            return np.asarray(nodes[within] + turns * length)
        mirrored = 2 * nodes[0] - nodes[last - within] + (turns + 1) * length
        return np.asarray(np.where(turns % 2 == 1, mirrored, nodes[within] + turns * length))

    def thinned(self, kept: range) -> "Stretching":
        return replace(self, first=self.first + self.step * kept.start, step=self.step * kept.step)


@dataclass(frozen=True)
class RectilinearMesh(Mesh):
    """A box with the corners `lower` and `upper`. The axes that have `maps` are stretched.

    Beyond the methods of a `Mesh`, it has those of one axis alone, which give 1D arrays.
    """

    maps: tuple[Stretching, ...] = ()
    periodic: tuple[bool, ...] = field(default=(False,) * 3, compare=False)
    curvilinear = False

    def mapped(self, maps: Sequence[Stretching], symmetry: str | None) -> "RectilinearMesh":
        """The grid of this uniform one's cells, moved by the maps."""
        lower, upper = list(self.lower), list(self.upper)
        for line in maps:
            count = self.cells[line.axis]
            ends = line.ends if line.cells == count else line.at(np.array([-0.5, count - 0.5]))
            lower[line.axis], upper[line.axis] = map(float, ends)
        corners = tuple(lower), tuple(upper)
        return RectilinearMesh(self.cells, *corners, tuple(maps), symmetry=symmetry)

    @cached_property
    def _maps(self) -> dict[int, Stretching]:
        return {line.axis: line for line in self.maps}

    @property
    def stretched(self) -> tuple[int, ...]:
        return tuple(self._maps)

    @property
    def identity(self) -> str:
        lines = map(self._maps.get, range(self.dimensions))
        maps = [line and asdict(line) for line in lines]
        return "" if self.is_uniform else json.dumps({"maps": maps, "symmetry": self.symmetry})

    @property
    def reference(self) -> Self:
        return self

    def thinned(self, cells: Sequence[range]) -> "RectilinearMesh":
        lower, upper, maps = list(self.lower), list(self.upper), dict(self._maps)
        for axis, kept in enumerate(cells):
            if len(kept) == self.cells[axis]:
                continue
            if axis in maps:
                maps[axis] = maps[axis].thinned(kept)
            else:
                lower[axis] = float(self.points(axis, kept[0], -kept.step / 2))
                upper[axis] = float(self.points(axis, kept[-1], kept.step / 2))
        box = RectilinearMesh(tuple(map(len, cells)), tuple(lower), tuple(upper))
        return box.mapped(list(maps.values()), self.symmetry)

    def fitted(self, periodic: Sequence[bool], walls: Walls, reach: int, comm: "MPI.Comm") -> Self:
        if self.symmetry and periodic[0]:
            raise InputError(
                "boundary.x: with grid.symmetry, x is the radius and cannot be periodic"
            )
        grid = replace(self, periodic=tuple(periodic))
        for axis in self.stretched:
            count = self.cells[axis]
            gaps = grid.gaps(axis, range(-1, count))
            abrupt = grid._widths(axis, range(count)) < np.minimum(gaps[1:], gaps[:-1]) / 2
            if abrupt.any():
                raise InputError(
                    f"grid.map.{AXES[axis]}: the spacing changes too abruptly at cell "
                    f"{abrupt.argmax()}; use a smoother map, or more cells"
                )
        return grid

    @property
    def table_bytes(self) -> int:
        tables = [128 * self.cells[axis] for axis in self.stretched]
        return max([*tables, 52 * self.cells[0] if self.symmetry else 0])

    # One axis alone

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        """The mean width of a cell along each axis."""
        sides = zip(self.lower, self.upper, self.cells, strict=True)
        return tuple((high - low) / count for low, high, count in sides)

    def points(self, axis: int, cells: ArrayLike, shift: float = 0) -> Array:
        """The coordinates `shift` cells past the centres of any cells: with -0.5, lower faces.

        They come from global indices, so every decomposition sees the same bits, and are measured
        from the middle of the box, so a box centred on 0 is exactly symmetric.
        """
        index = indices(cells)
        if axis in self._maps:
            return self._maps[axis].at(index + shift, periodic=self.periodic[axis])
        middle = 0.5 * (self.lower[axis] + self.upper[axis])
        centres = middle + (index - 0.5 * (self.cells[axis] - 1)) * self.spacing[axis]
        return centres + shift * self.spacing[axis] if shift else centres

    def centres(self, axis: int, start: int = 0, stop: int | None = None, step: int = 1) -> Array:
        """Centres of cells `start` to `stop` along an axis (0 is x); ghosts may be included."""
        return self.points(axis, range(start, self.cells[axis] if stop is None else stop, step))

    def _widths(self, axis: int, cells: Sequence[int] | Index) -> Array:
        """The derivative of the coordinate by the index; on a uniform axis, one value for all."""
        if axis not in self._maps:
            return np.array([self.spacing[axis]])
        width = np.zeros(len(cells))
        for n, weight in enumerate(DERIVATIVES[_REACH], 1):
            width += weight * (self.points(axis, cells, n) - self.points(axis, cells, -n))
        return width

    def gaps(self, axis: int, cells: Sequence[int] | Index) -> Array:
        """The distances from centres to the next ones; on a uniform axis, one value for all."""
        if axis not in self._maps:
            return np.array([self.spacing[axis]])
        return self.points(axis, cells, 1) - self.points(axis, cells)

    def _radial(self, cells: range, across: int | None = None) -> Array:
        return self.weights([cells, *[[0]] * (self.dimensions - 1)], across).ravel()

    def in_cells(self, axis: int, coordinate: Array | float) -> Array:
        """The distance from the lower boundary, in cells: cell i spans i to i + 1."""
        if axis in self._maps:
            return np.asarray(np.interp(coordinate, *self._knots[axis]))
        return np.asarray((coordinate - self.lower[axis]) / self.spacing[axis])

    @cached_property
    def _knots(self) -> dict[int, tuple[Array, Array]]:
        """For each stretched axis, its faces and centres, and where they are in cells."""
        places = {axis: np.arange(0, self.cells[axis] + 0.25, 0.5) for axis in self._maps}
        return {a: (line.at(places[a] - 0.5), places[a]) for a, line in self._maps.items()}

    def cell_at(self, axis: int, coordinate: float) -> int:
        """The cell that holds a coordinate of the box; on a face, the upper of the two."""
        return min(int(self.in_cells(axis, coordinate) + 1e-9), self.cells[axis] - 1)

    # As a mesh

    def position(self, cells: Cells) -> list[Array]:
        return broadcasting([self.points(axis, line) for axis, line in enumerate(cells)])

    def face_centres(self, cells: Cells, axis: int) -> list[Array]:
        lines = [self.points(n, line, 0.5 if n == axis else 0) for n, line in enumerate(cells)]
        index = indices(cells[axis])
        lines[axis][index == -1] = self.lower[axis]
        lines[axis][index == self.cells[axis] - 1] = self.upper[axis]
        return broadcasting(lines)

    def nodes(self, cells: Cells) -> list[Array]:
        return broadcasting([self.points(axis, line, -0.5) for axis, line in enumerate(cells)])

    @property
    def bounds(self) -> tuple[tuple[float, ...], ...]:
        return tuple(
            (self.lower[axis], *self.points(axis, [0, count - 1]).tolist(), self.upper[axis])
            for axis, count in enumerate(self.cells)
        )

    def on_axis(self, axis: int, side: int) -> bool:
        return bool(self.symmetry) and (axis, side, self.lower[0]) == (0, 0, 0)

    def locate(
        self, points: Sequence[Sequence[float]], comm: "MPI.Comm"
    ) -> list[tuple[int, ...] | None]:
        found = ([self.layer(axis, x, comm) for axis, x in enumerate(point)] for point in points)
        return [None if None in cell else tuple(n or 0 for n in cell) for cell in found]

    def layer(self, axis: int, coordinate: float, comm: "MPI.Comm") -> int | None:
        inside = self.lower[axis] <= coordinate <= self.upper[axis]
        return self.cell_at(axis, coordinate) if inside else None

    def cell_widths(self, cells: Cells, axis: int) -> Array:
        return self._spread(self._widths(axis, cells[axis]), axis)

    def cell_volumes(self, cells: Cells) -> Array:
        return np.asarray(math.prod(self.cell_widths(cells, a) for a in range(self.dimensions)))

    def tangents(self, cells: Cells) -> list[Array]:
        return [self._pointing(self.cell_widths(cells, a), a) for a in range(self.dimensions)]

    def cell_vectors(self, cells: Cells) -> list[Array]:
        return [self.face_vectors(cells, axis) for axis in range(self.dimensions)]

    def face_vectors(self, cells: Cells, axis: int) -> Array:
        return self._pointing(self._areas(cells, axis), axis)

    def conductances(self, cells: Cells, axis: int) -> Array:
        gaps = self._spread(self.gaps(axis, cells[axis]), axis)
        return self.weights(cells, axis) * self._areas(cells, axis) / gaps

    def distances(self, cells: Sequence[range], axis: int, side: int, most: float) -> Array:
        boundary = (self.lower, self.upper)[side][axis]
        return np.asarray(np.minimum(np.abs(self.position(cells)[axis] - boundary), most))

    def _areas(self, cells: Cells, across: int) -> Array:
        widths = [self.cell_widths(cells, a) for a in range(self.dimensions) if a != across]
        return math.prod(widths, start=np.ones((1,) * self.dimensions))

    def _spread(self, line: Array, axis: int) -> Array:
        """Values along an axis, shaped to broadcast over cells."""
        return line.reshape(*[1] * (self.dimensions - 1 - axis), -1, *[1] * axis)

    def _pointing(self, lengths: Array, axis: int) -> Array:
        """Vectors of these lengths along an axis."""
        return np.asarray(np.multiply.outer(np.eye(self.dimensions)[axis], lengths))

    @cached_property
    def least_widths(self) -> list[LeastWidths]:
        return [self._least_widths(axis) for axis in range(self.dimensions)]

    def _least_widths(self, axis: int) -> LeastWidths:
        count, is_radius = self.cells[axis], axis == 0 and self.symmetry
        if not is_radius and axis not in self._maps:
            return LeastWidths(*[self.spacing[axis]] * 3)
        volume = width = self._widths(axis, range(count))
        area = np.ones(count + 1)
        if is_radius:
            volume, area = width * self._radial(range(count)), self._radial(range(-1, count), 0)
        conductance = area / self.gaps(axis, range(-1, count))
        waves, diffusion = ((2 * volume / (f[1:] + f[:-1])).min() for f in (area, conductance))
        return LeastWidths(float(width.min()), float(waves), math.sqrt(diffusion))

    @property
    def face_per_volume(self) -> tuple[float, ...]:
        return tuple(1 / width for width in self.spacing)
