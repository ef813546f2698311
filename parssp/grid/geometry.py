"""What every kind of grid tells of its geometry: positions, volumes, area vectors and widths.

The rest of parssp asks `Mesh` for these. rectilinear.py and curved.py implement it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from mpi4py import MPI

    from parssp.grid.rectilinear import RectilinearMesh

AXES = "xyz"
EVEN = ("xi", "eta", "zeta")
"""The evenly spaced coordinates that a map is written in."""

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
Cells = Sequence[Sequence[int] | Index]
"""Along each axis, x first, a range or list of indices in the whole grid. Ghosts may be in it."""
Box = tuple[slice, ...]
"""A part of an array of cells, in array order: (z, y, x)."""
Walls = Sequence[Sequence[bool]]
"""For each axis and side, whether its ghosts mirror the cells."""

_POWERS = {None: 0, "cylindrical": 1, "spherical": 2}
_SOLID_ANGLES = (1.0, 2 * math.pi, 4 * math.pi)
_SAMPLE = 16
"""The centres along each axis by which two grids are compared."""
BESIDE_AXIS = 11 / 12
"""The share of its radius that a cell beside a cylinder's axis counts with. A flux of high order
is not zero on the axis, but h^2/24 times u_t there. With that moved into the cell's volume,
nothing crosses the axis."""


class LeastWidths(NamedTuple):
    """Along one axis, the least width of any cell, and those that limit the step."""

    cell: float
    waves: float
    """The least volume of a cell over the mean area of its two faces."""
    diffusion: float
    """The spacing of a uniform grid on which diffusion is as stiff."""


@dataclass(frozen=True)
class Mesh(ABC):
    """One structured grid in 1 to 3 dimensions. Tuples run x first, except `shape`.

    Methods work out any `Cells` on demand, with the same bits whichever others are asked for with
    them. Their results broadcast over the axes (z, y, x); a vector has its components before those.
    Volumes and area vectors are planar: symmetry multiplies them by `weights`. Only the methods
    that take a communicator are collective.
    """

    cells: tuple[int, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    """The corners of the `reference` grid."""
    symmetry: str | None = field(default=None, kw_only=True)
    exact_volumes: bool = field(default=False, kw_only=True, compare=False)
    """Whether its `weights` are means over the cells, for schemes of one ghost. Those of higher
    order need the values at the centres."""
    sampled: bool = field(default=False, kw_only=True, compare=False)
    """Whether only a sample of its cells is checked. Such a grid can be planned, but not run."""
    curvilinear: ClassVar[bool]
    """Whether a coordinate depends on more than one index."""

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

    @property
    def radial_power(self) -> int:
        """1 if x is the radius of a cylinder, 2 if of a sphere, and otherwise 0."""
        return _POWERS[self.symmetry]

    @property
    def stretched(self) -> tuple[int, ...]:
        """The axes of a rectilinear grid along which cells differ in width."""
        return ()

    def coupled(self, axis: int) -> Sequence[int]:
        """The axes along which the coordinate of one axis changes."""
        return range(self.dimensions) if self.curvilinear else [axis]

    @property
    def is_uniform(self) -> bool:
        """Whether it is a plain box, whose cells all have the same shape and volume."""
        return not (self.stretched or self.curvilinear or self.symmetry)

    @property
    def description(self) -> str:
        axes = " and ".join(AXES[axis] for axis in self.stretched)
        parts = [
            " x ".join(map(str, self.cells)) + " cells",
            f"stretched along {axes}" if axes else None,
            "curvilinear" if self.curvilinear else None,
            "periodic by a rotation" if self.is_sector else None,
            self.symmetry,
        ]
        note = " (a sample is checked, and the run checks all)" if self.sampled else ""
        return ", ".join(filter(None, parts)) + note

    @property
    @abstractmethod
    def identity(self) -> str:
        """JSON that tells it from other grids with its cells and corners; empty for a plain box."""

    @property
    @abstractmethod
    def reference(self) -> "RectilinearMesh":
        """The grid in coordinates that each follow one index: x, y and z, or xi, eta and zeta."""

    @abstractmethod
    def thinned(self, cells: Sequence[range]) -> "Mesh":
        """The grid whose centres are those of the chosen `cells`."""

    def centred_at(self, position: Callable[[Sequence[range]], Sequence[Array]]) -> bool:
        """Whether another `position` gives a sample of these centres, to its own precision."""
        cells = [range(0, count, -(-count // _SAMPLE)) for count in self.cells]
        for given, own in zip(position(cells), self.position(cells), strict=True):
            rounding = np.finfo(given.dtype if given.dtype.kind == "f" else float).eps
            if not np.abs(given - own).max() <= 1e-6 * np.ptp(own) + rounding * np.abs(own).max():
                return False
        return True

    # Setting it up

    def bounded(self, comm: "MPI.Comm", *, planning: bool = False) -> Self:
        """The grid, knowing its `bounds` and the sides `on_axis`.

        When `planning` for another machine, a large grid may be `sampled`.
        """
        return self

    @abstractmethod
    def fitted(self, periodic: Sequence[bool], walls: Walls, reach: int, comm: "MPI.Comm") -> Self:
        """The grid, continued past its sides, with every cell checked.

        `reach` is the ghost width of the scheme.
        """

    def hold(self, block: Sequence[range], stride: int = 1) -> None:  # noqa: B027
        """Keep what a rank needs of its block, of which it may write every `stride`-th cell."""

    def release(self) -> None:  # noqa: B027
        """Let go of any node file. From now on, only what is held may be asked for."""

    def held_bytes(self, block: Sequence[int]) -> int:
        """The most that `hold` and output keep for a block of so many cells along each axis."""
        return 0

    @property
    def table_bytes(self) -> int:
        """The peak memory of the tables of whole axes, which every rank works out."""
        return 0

    # Points

    @abstractmethod
    def position(self, cells: Cells) -> list[Array]:
        """x, y and z of the cells' centres."""

    @abstractmethod
    def face_centres(self, cells: Cells, axis: int) -> list[Array]:
        """x, y and z of the middles of the cells' upper faces across an axis."""

    @abstractmethod
    def nodes(self, cells: Cells) -> list[Array]:
        """x, y and z of the cells' lower corners."""

    def on_side(self, cells: Cells, axis: int, side: int) -> list[Array]:
        """x, y and z where the cells' lines along an axis meet its lower (0) or upper side."""
        return self.face_centres(along(cells, axis, [side * self.cells[axis] - 1]), axis)

    def coordinates(self, cells: Cells) -> tuple[Array, ...]:
        """The centres as users get them: one-dimensional unless the grid is curvilinear."""
        return tuple(x if self.curvilinear else x.ravel() for x in self.position(cells))

    @property
    @abstractmethod
    def bounds(self) -> tuple[tuple[float, ...], ...]:
        """For x, y and z: the least node, least centre, largest centre and largest node."""

    @abstractmethod
    def on_axis(self, axis: int, side: int) -> bool:
        """Whether a side lies on the axis or at the centre of symmetry."""

    @property
    def has_axis(self) -> bool:
        """Whether any side is `on_axis`."""
        return any(self.on_axis(axis, side) for axis in range(self.dimensions) for side in (0, 1))

    def rotation(self, axis: int) -> Array | None:
        """The matrix that turns vectors at a periodic axis's lower end into those at its upper end.

        None if the ends do not differ by a rotation.
        """
        return None

    @property
    def is_sector(self) -> bool:
        """Whether the ends of any periodic axis differ by a `rotation`."""
        return any(self.rotation(axis) is not None for axis in range(self.dimensions))

    @property
    def has_oblique_ends(self) -> bool:
        """Whether any `rotation` mixes the components of vectors, as a quarter turn does not."""
        rotations = map(self.rotation, range(self.dimensions))
        return any(r is not None and abs(r - r.round()).max() > 1e-12 for r in rotations)

    @abstractmethod
    def locate(
        self, points: Sequence[Sequence[float]], comm: "MPI.Comm"
    ) -> list[tuple[int, ...] | None]:
        """The cell that holds each point, or None; on a face, the upper of the two.

        The answers are remembered, so ask once before `release`.
        """

    @abstractmethod
    def layer(self, axis: int, coordinate: float, comm: "MPI.Comm") -> int | None:
        """The layer of cells across an axis that holds the whole plane at a coordinate, or None.

        The answer is remembered, so ask once before `release`.
        """

    # The metric

    @abstractmethod
    def tangents(self, cells: Cells) -> list[Array]:
        """Per axis, the derivative of the position by the cell's index."""

    @abstractmethod
    def cell_volumes(self, cells: Cells) -> Array:
        """V, which is positive in the grid. Far beyond a curved side it need not be."""

    @abstractmethod
    def cell_vectors(self, cells: Cells) -> list[Array]:
        """Per axis, the area vector S at the cells' centres. It points to growing index."""

    @abstractmethod
    def face_vectors(self, cells: Cells, axis: int) -> Array:
        """The area vectors of the cells' upper faces across an axis. They close every cell."""

    @abstractmethod
    def cell_widths(self, cells: Cells, axis: int) -> Array:
        """V / |S|: the cells' extents across an axis."""

    @abstractmethod
    def conductances(self, cells: Cells, axis: int) -> Array:
        """The upper faces' weighted areas, over the normal distance between their two centres."""

    @abstractmethod
    def distances(self, cells: Sequence[range], axis: int, side: int, most: float) -> Array:
        """From a side to the centres of cells in the grid, along its lines, and at most `most`."""

    def weights(self, cells: Cells, across: int | None = None) -> Array:
        """The power of the radius that symmetry multiplies the cells' volumes by, or the areas of
        their upper faces `across` an axis. Behind a cylinder's axis it is negative."""
        if not self.symmetry:
            return np.ones((1,) * self.dimensions)
        points = self.position(cells) if across is None else self.face_centres(cells, across)
        weights = points[0] ** self.radial_power
        if self.exact_volumes and self.radial_power == 2 and across is None:
            weights = weights + self.cell_widths(cells, 0) ** 2 / 12
        for axis, side in np.ndindex(self.dimensions, 2):
            if self.on_axis(axis, side):
                index, count = indices(cells[axis]).reshape(-1, *[1] * axis), self.cells[axis]
                if across == axis:
                    weights = np.where(index == side * count - 1, 0.0, weights)
                elif self.radial_power == 1 and not self.exact_volumes:
                    weights = np.where(index == side * (count - 1), BESIDE_AXIS, 1.0) * weights
        return weights

    def measure(self, cells: Cells, across: int | None = None) -> Array:
        """The true volumes of the cells, or areas of their upper faces `across` an axis.

        Under symmetry they are those of whole rings or shells.
        """
        if across is None:
            planar = self.cell_volumes(cells)
        else:
            planar = length(self.face_vectors(cells, across))
        return _SOLID_ANGLES[self.radial_power] * self.weights(cells, across) * planar

    def integral(self, values: Array, first: Sequence[int], across: int | None = None) -> float:
        """The sum of values times `measure`, in a box from the cell `first`, in array order."""
        measure = self.measure(cells_of(tuple(slice(0, n) for n in values.shape), first), across)
        if measure.size == 1:
            return float(values.sum() * measure.item())
        return float((values * measure).sum())

    # The step

    @property
    @abstractmethod
    def least_widths(self) -> Sequence[LeastWidths]:
        """Per axis, the widths of the worst cells. The grid must have been `fitted`."""

    @property
    @abstractmethod
    def face_per_volume(self) -> tuple[float, ...]:
        """Per axis, one over the width in whose units the kernels count a cell's own."""

    def inverse_step(self, speeds: Sequence[float]) -> float:
        """The sum over axes of speed / h: the cells that a wave crosses in unit time."""
        return sum(speed / h.waves for speed, h in zip(speeds, self.least_widths, strict=False))

    def diffusion_rate(self, axes: Sequence[int]) -> float:
        """The sum over these axes of 1 / h^2."""
        return sum(self.least_widths[axis].diffusion ** -2 for axis in axes)

    def narrowest_along(self, axes: Sequence[int]) -> float:
        """The least width of any cell along these axes."""
        return min(self.least_widths[axis].cell for axis in axes)


def along(cells: Cells, axis: int, line: Sequence[int] | Index) -> Cells:
    """The cells, with the indices `line` in place of their own along an axis."""
    return [*cells[:axis], line, *cells[axis + 1 :]]


def cells_of(box: Box, start: Sequence[int]) -> list[range]:
    """The cells, x first, in a box of an array whose first cell is `start`, in array order."""
    parts = zip(start, box, strict=True)
    return [range(n + part.start, n + part.stop, part.step or 1) for n, part in parts][::-1]


def indices(cells: ArrayLike) -> Array:
    """Indices as an array. NumPy would go through a range one Python number at a time."""
    if isinstance(cells, range):
        return np.arange(cells.start, cells.stop, cells.step, dtype=np.float64)
    return np.asarray(cells, np.float64)


def broadcasting(coordinates: Sequence[Array]) -> list[Array]:
    """One-dimensional coordinates, x first, shaped to broadcast in array order."""
    return list(np.meshgrid(*coordinates[::-1], indexing="ij", sparse=True))[::-1]


def length(vectors: Array) -> Array:
    """The lengths of vectors whose components run along the first axis."""
    return np.asarray(np.sqrt(reduce(np.add, vectors * vectors)))


def place(position: Sequence[Array], cell: tuple[int, ...]) -> str:
    """The coordinates of a cell, as "x = 0.1, y = 0.2"."""
    axes = zip(AXES, np.broadcast_arrays(*position), strict=False)
    return ", ".join(f"{name} = {values[cell]:.6g}" for name, values in axes)
