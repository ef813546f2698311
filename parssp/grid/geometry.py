"""The geometry of the whole grid: coordinates, volumes and face areas.

The rest of parssp asks `Grid` for these, and reads no spacing itself. mapped.py and curved.py have
the grids that are not uniform.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

AXES = "xyz"

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Grid:
    """A uniform box of cells in 1 to 3 dimensions. Tuples run x first, except `shape`."""

    cells: tuple[int, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @property
    def dimensions(self) -> int:
        return len(self.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        """The cell counts in array order: (z, y, x)."""
        return self.cells[::-1]

    @property
    def size(self) -> int:
        return math.prod(self.cells)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(
            (high - low) / count
            for low, high, count in zip(self.lower, self.upper, self.cells, strict=True)
        )

    @property
    def stretched(self) -> tuple[int, ...]:
        """The axes along which cells differ in width."""
        return ()

    @property
    def curvilinear(self) -> bool:
        """Whether a coordinate depends on more than one index."""
        return False

    @property
    def radial_power(self) -> int:
        """1 if x is the radius of a cylinder, 2 if of a sphere, and otherwise 0."""
        return 0

    @property
    def description(self) -> str:
        return " x ".join(map(str, self.cells)) + " cells"

    def with_ends(self, periodic: Sequence[bool]) -> "Grid":
        """The same grid, knowing which axes repeat: that sets the widths of their end cells."""
        return self

    def thinned(self, cells: Sequence[range]) -> "Grid":
        """The grid whose centres are those of the chosen `cells` along each axis."""
        lower, upper = list(self.lower), list(self.upper)
        for axis, kept in enumerate(cells):
            if len(kept) < self.cells[axis]:
                lower[axis] = float(self.points(axis, kept[0], kept[0] + 1, -kept.step / 2)[0])
                upper[axis] = float(self.points(axis, kept[-1], kept[-1] + 1, kept.step / 2)[0])
        return Grid(tuple(map(len, cells)), tuple(lower), tuple(upper))

    def centres(self, axis: int, start: int = 0, stop: int | None = None, step: int = 1) -> Array:
        """Centres of cells `start` to `stop` along an axis (0 is x); ghosts may be included.

        They come from global indices, so every decomposition sees the same bits, and are measured
        from the middle of the box, so a box centred on 0 is exactly symmetric.
        """
        count = self.cells[axis]
        index = np.arange(start, count if stop is None else stop, step, dtype=np.float64)
        middle = 0.5 * (self.lower[axis] + self.upper[axis])
        return middle + (index - 0.5 * (count - 1)) * self.spacing[axis]

    def centres_of(self, axis: int, cells: NDArray[np.intp]) -> Array:
        """The centres of any cells along an axis, at a cost that follows their number."""
        distinct, order = np.unique(cells, return_inverse=True)
        runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
        return np.concatenate([self.centres(axis, int(r[0]), int(r[-1]) + 1) for r in runs])[order]

    def position(self, cells: Sequence[range]) -> list[Array]:
        """x, y and z of the centres, which broadcast over a box of cells; it may include ghosts."""
        spans = enumerate(cells)
        return broadcasting([self.centres(axis, c.start, c.stop, c.step) for axis, c in spans])

    def coordinates(self, cells: Sequence[range]) -> tuple[Array, ...]:
        """As `position`, but one-dimensional unless the grid is curvilinear."""
        return tuple(line.ravel() for line in self.position(cells))

    def on_side(self, cells: Sequence[range], axis: int, side: int) -> list[Array]:
        """As `position`, where the cells' lines along an axis meet its lower (0) or upper side."""
        position = self.position([*cells[:axis], range(1), *cells[axis + 1 :]])
        position[axis] = np.full_like(position[axis], (self.lower, self.upper)[side][axis])
        return position

    def points(self, axis: int, start: int, stop: int, shift: float) -> Array:
        """The points `shift` cells past those centres: with -0.5, the cells' lower faces."""
        return self.centres(axis, start, stop) + shift * self.spacing[axis]

    def in_cells(self, axis: int, coordinate: Array | float) -> Array:
        """The distance from the lower boundary, in cells: cell i spans i to i + 1."""
        return np.asarray((coordinate - self.lower[axis]) / self.spacing[axis])

    def cell_at(self, axis: int, coordinate: float) -> int:
        """The cell that holds a coordinate of the box; on a face, the upper of the two."""
        return min(int(self.in_cells(axis, coordinate) + 1e-9), self.cells[axis] - 1)

    def cell_of(self, point: Sequence[float]) -> tuple[int, ...]:
        """The cell that holds a point, x first."""
        return tuple(self.cell_at(axis, x) for axis, x in enumerate(point))

    def widths(self, axis: int, start: int, stop: int) -> Array:
        """The widths of cells `start` to `stop`, by which their flux differences are divided."""
        return np.full(stop - start, self.spacing[axis])

    def gaps(self, axis: int, start: int, stop: int) -> Array:
        """The distances from their centres to the next ones."""
        return np.full(stop - start, self.spacing[axis])

    def weighted(self, values: Array, first: Sequence[int], across: int | None = None) -> Array:
        """A box of values from the cell `first`, in array order, times the cells' volumes in units
        of `volumes`; or times their upper faces `across` an axis, in units of `face_areas`."""
        return values

    def volumes(self) -> float:
        """The volume of each cell of a uniform box."""
        return math.prod(self.spacing)

    def face_areas(self, axis: int) -> float:
        """The area of each of its faces that is normal to an axis."""
        return self.volumes() / self.spacing[axis]

    @property
    def face_per_volume(self) -> tuple[float, ...]:
        """Per axis, a face's area over a cell's volume, which multiplies a flux difference."""
        return tuple(1 / width for width in self.spacing)

    @property
    def widest_cell(self) -> float:
        """The largest `spacing` of any axis."""
        return max(self.spacing)

    def crossings(self, speeds: Sequence[float]) -> float:
        """The sum over axes of speed / h: the cells that a wave crosses in unit time."""
        return sum(speed / width for speed, width in zip(speeds, self.spacing, strict=False))

    def diffusion_rate(self, axes: Sequence[int]) -> float:
        """The sum over these axes of 1 / h^2."""
        return sum(self.spacing[axis] ** -2 for axis in axes)

    def narrowest_along(self, axes: Sequence[int]) -> float:
        """The least width of any cell along these axes."""
        return min(self.spacing[axis] for axis in axes)


def broadcasting(coordinates: Sequence[Array]) -> list[Array]:
    """One-dimensional coordinates, x first, shaped to broadcast in array order."""
    return list(np.meshgrid(*coordinates[::-1], indexing="ij", sparse=True))[::-1]


def place(position: Sequence[Array], cell: tuple[int, ...]) -> str:
    """The coordinates of a cell, as "x = 0.1, y = 0.2"."""
    axes = zip(AXES, np.broadcast_arrays(*position), strict=False)
    return ", ".join(f"{name} = {values[cell]:.6g}" for name, values in axes)
