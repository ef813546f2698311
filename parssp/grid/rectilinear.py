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
from parssp.grid.geometry import (
    AXES,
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
from parssp.grid.stretching import Stretching

if TYPE_CHECKING:
    from mpi4py import MPI

_REACH = 4
"""Widths are central differences of order 8."""


@dataclass(frozen=True)
class RectilinearMesh(Mesh):
    """A box with the corners `lower` and `upper`. The axes that have `maps` are stretched.

    Beyond the methods of a `Mesh`, it has those of one axis alone, which give 1D arrays.
    """

    maps: tuple[Stretching, ...] = ()
    periodic: tuple[bool, ...] = field(default=(False,) * 3, compare=False)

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

    def with_ends(self, periodic: Sequence[bool]) -> Self:
        grid = replace(self, periodic=tuple(periodic))
        for axis in self.stretched:
            gaps = grid.gaps(axis, -1, self.cells[axis])
            abrupt = grid.widths(axis, 0, self.cells[axis]) < np.minimum(gaps[1:], gaps[:-1]) / 2
            if abrupt.any():
                raise InputError(
                    f"grid.map.{AXES[axis]}: the spacing changes too abruptly at cell "
                    f"{abrupt.argmax()}; use a smoother map, or more cells"
                )
        return grid

    def fitted(
        self,
        periodic: Sequence[bool],
        walls: Walls,
        reach: int,
        comm: "MPI.Comm",
    ) -> Self:
        return self.with_ends(periodic)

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

    def widths(self, axis: int, start: int, stop: int) -> Array:
        """The widths of cells `start` to `stop`, by which their flux differences are divided."""
        return np.broadcast_to(self._widths(axis, range(start, stop)), stop - start)

    def gaps(self, axis: int, start: int, stop: int) -> Array:
        """The distances from the centres of cells `start` to `stop` to the next ones."""
        return np.broadcast_to(self._gaps(axis, range(start, stop)), stop - start)

    def _widths(self, axis: int, cells: Sequence[int] | Index) -> Array:
        if axis not in self._maps:
            return np.array([self.spacing[axis]])
        width = np.zeros(len(cells))
        for n, weight in enumerate(DERIVATIVES[_REACH], 1):
            width += weight * (self.points(axis, cells, n) - self.points(axis, cells, -n))
        return width

    def _gaps(self, axis: int, cells: Sequence[int] | Index) -> Array:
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
        gaps = self._spread(self._gaps(axis, cells[axis]), axis)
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
        volume = width = self.widths(axis, 0, count)
        area = np.ones(count + 1)
        if is_radius:
            volume, area = width * self._radial(range(count)), self._radial(range(-1, count), 0)
        conductance = area / self.gaps(axis, -1, count)
        waves, diffusion = ((2 * volume / (f[1:] + f[:-1])).min() for f in (area, conductance))
        return LeastWidths(float(width.min()), float(waves), math.sqrt(diffusion))

    @property
    def face_per_volume(self) -> tuple[float, ...]:
        return tuple(1 / width for width in self.spacing)
