"""A curvilinear grid: the centres, area vectors and volumes of any box of its cells.

All derivatives are central differences of the centres by the cell's index, so that a
uniform flow stays uniform. In 3D the area vectors have the symmetric conservative form
(Nonomura et al. 2015).
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from parssp.grid.geometry import Array, Grid
from parssp.grid.slabs import by_tiles
from parssp.grid.stencils import (
    DERIVATIVES,
    Field,
    Index,
    continued,
    cross,
    differenced,
    dot,
    interpolated,
    normals,
    part,
    repeated,
    total,
)

Cells = Sequence[Sequence[int]]
"""Along each axis, x first, a range of cells or any other sequence of them."""


class Points(Protocol):
    """Where a grid's points come from: a `Field` within the grid."""

    @property
    def key(self) -> str:
        """The key of the case that gave them."""

    @property
    def has_centres(self) -> bool:
        """Whether it knows the points between nodes too."""

    def keep(self, cells: Sequence[range], margin: int) -> None:
        """Have the points of these cells at hand, and those of a margin around them."""

    def release(self) -> None:
        """Let go of the file: from now on, only the points that were kept are asked for."""

    def __call__(self, places: Sequence[Index]) -> Array: ...


class Derived:
    """The base of `Points` that know their centres, and have no file to keep anything from."""

    key = "grid.map"
    has_centres = True

    def keep(self, cells: Sequence[range], margin: int) -> None:
        """There is nothing to keep: any point can be computed."""

    def release(self) -> None:
        """There is no file to let go of."""


@dataclass(frozen=True)
class _Thinned(Derived):
    """The points of the `kept` cells of a grid. With a stride, each reaches halfway to the next."""

    whole: "CurvedGrid"
    kept: Sequence[range]

    def __call__(self, places: Sequence[Index]) -> Array:
        chosen = []
        for half, kept, cells in zip(places, self.kept, self.whole.cells, strict=True):
            place = 2 * kept.start + 1 + (half - 1) * kept.step
            if kept.step > 1:
                place = np.select([half == 0, half == 2 * len(kept)], [0, 2 * cells], place)
            chosen.append(place)
        return self.whole.at(chosen)


class _Kept:
    """A quantity on a box of cells, worked out when it is first asked for."""

    def __init__(self, compute: Callable[[Sequence[range]], Array], cells: Sequence[range]) -> None:
        self._compute, self._cells = compute, cells

    @cached_property
    def _values(self) -> Array:
        values = by_tiles(self._compute, self._cells)
        values.flags.writeable = False
        return values

    def within(self, cells: Cells) -> Array | None:
        """A view of these cells, if they are a part of the box."""
        box = []
        for span, have in zip(cells, self._cells, strict=True):
            if not (isinstance(span, range) and span and span.step > 0):
                return None
            if span[0] not in have or span[-1] not in have:
                return None
            box.append(slice(span[0] - have.start, span[-1] + 1 - have.start, span.step))
        whole = [slice(None)] * (self._values.ndim - len(box))
        return self._values[tuple(whole + box[::-1])]


@dataclass(frozen=True)
class CurvedGrid(Grid):
    """A single block of curved cells in 2D or 3D. `lower` and `upper` are those of xi, eta, zeta.

    Methods take a range of cells along each axis, x first, which may include ghosts. The results
    end in the axes (z, y, x). What `Grid` says of one axis alone has no meaning here, and fails.

    Beyond a wall, each grid line is reflected through its end, so that the wall's faces keep their
    true normals. Beyond another side it goes on smoothly.
    """

    source: Points = field(kw_only=True, compare=False)
    identity: str = field(default="", kw_only=True)
    """JSON that tells its points from those of other grids: the map, or a checksum of the nodes."""
    bounds: tuple[tuple[float, ...], ...] = field(default=(), compare=False)
    """For x, y and z, the least of any node and of any cell's middle, then the largest of each."""
    found: Mapping[object, tuple[int, ...]] = field(default_factory=dict, compare=False)
    """The cells of the case's probes, by point, and of its slices, by axis and coordinate."""
    shifts: tuple[tuple[float, ...] | None, ...] = field(default=(None,) * 3, compare=False)
    """For each periodic axis, the vector from its lower end to its upper end."""
    walls: tuple[tuple[bool, bool], ...] = field(default=((False, False),) * 3, compare=False)
    reach: int = field(default=3, compare=False)
    """Half the order of the differences, which must be that of the scheme's own."""
    least_widths: tuple[float, ...] = field(default=(), compare=False)
    """Per axis, the least V / |S| of any cell. `survey.surveyed` finds them."""
    sampled: bool = field(default=False, compare=False)
    """Whether only a sample of its cells is surveyed. Such a grid can be planned, but not run."""

    @property
    def curvilinear(self) -> bool:
        return True

    @property
    def box(self) -> Grid:
        """The uniform grid of xi, eta and zeta."""
        return Grid(self.cells, self.lower, self.upper)

    @property
    def description(self) -> str:
        checked = " (a sample is checked, and the run checks all)" * self.sampled
        return f"{super().description}, curvilinear{checked}"

    @property
    def spacing(self) -> tuple[float, ...]:
        raise TypeError("the cells of a curvilinear grid have no common spacing")

    @property
    def face_per_volume(self) -> tuple[float, ...]:
        return tuple(1 / width for width in self.least_widths)

    def crossings(self, speeds: Sequence[float]) -> float:
        return sum(speed / width for speed, width in zip(speeds, self.least_widths, strict=False))

    def diffusion_rate(self, axes: Sequence[int]) -> float:
        return sum(self.least_widths[axis] ** -2 for axis in axes)

    def narrowest_along(self, axes: Sequence[int]) -> float:
        return min(self.least_widths[axis] for axis in axes)

    def with_ends(self, periodic: Sequence[bool]) -> "CurvedGrid":
        axes = range(self.dimensions)
        return replace(self, shifts=tuple(self._shift(a) if periodic[a] else None for a in axes))

    def position(self, cells: Cells) -> list[Array]:
        if self._kept and (kept := self._kept["centres"].within(cells)) is not None:
            return list(kept)
        if isinstance(cells[-1], range) and cells[-1].step > 1 and not self.source.has_centres:
            # Each centre takes six nodes along each axis, which is much for a sample of a file.
            layers = [self._position([*cells[:-1], [layer]]) for layer in cells[-1]]
            return list(np.concatenate(layers, axis=1))
        return list(self._position(cells))

    def coordinates(self, cells: Sequence[range]) -> tuple[Array, ...]:
        return tuple(self.position(cells))

    def centred_at(self, position: Callable[[Sequence[range]], Sequence[Array]]) -> bool:
        """Whether another `position` gives a sample of these centres, to its own precision."""
        cells = [range(0, count, -(-count // _SAMPLE)) for count in self.cells]
        for given, own in zip(position(cells), self.position(cells), strict=True):
            rounding = np.finfo(given.dtype if given.dtype.kind == "f" else float).eps
            if not np.abs(given - own).max() <= 1e-6 * np.ptp(own) + rounding * np.abs(own).max():
                return False
        return True

    def cell_of(self, point: Sequence[float]) -> tuple[int, ...]:
        return self.found[tuple(point)]

    def cell_at(self, axis: int, coordinate: float) -> int:
        return self.found["layer", axis, coordinate][0]

    def thinned(self, cells: Sequence[range]) -> "CurvedGrid":
        counts = tuple(map(len, cells))
        if counts == self.cells:
            return self
        box, kept = self.box.thinned(cells), [[span.start, span.step] for span in cells]
        identity = json.dumps(json.loads(self.identity) | {"of": self.cells, "kept": kept})
        source = _Thinned(self, cells)
        return CurvedGrid(counts, box.lower, box.upper, source=source, identity=identity)

    def volumes(self) -> float:
        return 1.0

    def face_areas(self, axis: int) -> float:
        return 1.0

    def weighted(self, values: Array, first: Sequence[int], across: int | None = None) -> Array:
        cells = [range(n, n + count) for n, count in zip(first, values.shape, strict=True)][::-1]
        sizes = self._kept[across].within(cells) if self._kept else None
        return values * (by_tiles(partial(self._sizes, across), cells) if sizes is None else sizes)

    def hold(self, block: Sequence[range], stride: int = 1) -> None:
        """Keep what output needs of a rank's block, which may write every `stride`-th cell."""
        _ = self.handedness  # It comes from the first cell, which may be far away.
        self.source.keep(block, MARGIN + stride)
        padded = [range(span.start - self.reach, span.stop + self.reach) for span in block]
        self._kept["centres"] = _Kept(self._position, padded)
        for across in (None, *range(self.dimensions)):
            self._kept[across] = _Kept(partial(self._sizes, across), block)

    def held_bytes(self, block: Sequence[int]) -> int:
        """The most that `hold` and output keep for a block of so many cells along each axis."""
        padded = math.prod(count + 2 * self.reach for count in block)
        spans = zip(block, self.cells, strict=True)
        nodes = math.prod(min(count + 2 * MARGIN + 2, cells) + 1 for count, cells in spans)
        points = padded + nodes * (not self.source.has_centres)
        return 8 * (self.dimensions * points + (self.dimensions + 1) * math.prod(block))

    @cached_property
    def _kept(self) -> dict[object, _Kept]:
        return {}

    def _position(self, cells: Cells) -> Array:
        return self.at(_centres(cells))

    def _sizes(self, across: int | None, cells: Sequence[range]) -> Array:
        if across is None:
            return self.cell_volumes(cells)
        vectors = self.face_vectors(cells, across)
        return np.sqrt(dot(vectors, vectors))

    def on_side(self, cells: Sequence[range], axis: int, side: int) -> list[Array]:
        places = _centres(cells)
        places[axis] = np.array([2 * side * self.cells[axis]])
        return list(self.at(places))

    def nodes(self, nodes: Sequence[range]) -> Array:
        """The corners of cells, with axes (component, ...). Node i is the lower one of cell i."""
        return self.at([half - 1 for half in _centres(nodes)])

    def tangents(self, cells: Cells) -> Array:
        """The derivatives of position by the cell's index, with axes (axis, component, ...)."""
        places = _centres(cells)
        return np.stack(
            [self._differenced(self.at, axis)(places) for axis in range(self.dimensions)]
        )

    def cell_volumes(self, cells: Cells) -> Array:
        """V, which is positive in the grid. Far beyond a curved side it need not be."""
        tangents = list(self.tangents(cells))
        return self.handedness * dot(tangents[0], normals(tangents)[0])

    def cell_vectors(self, cells: Cells) -> Array:
        """The area vectors S, towards growing index, with axes (axis, component, ...)."""
        return np.stack([self._vectors(cells, axis) for axis in range(self.dimensions)])

    def face_vectors(self, cells: Sequence[range], axis: int) -> Array:
        """The area vectors of the cells' upper faces across an axis: (component, ...)."""
        reach, span, wider = self.reach, cells[axis], list(cells)
        wider[axis] = range(span.start - reach + 1, span.stop + reach)
        vectors, terms = self._vectors(wider, axis), []
        for n in range(reach):
            below, above = (
                vectors[part(axis, slice(k, k + len(span)))] for k in (reach - 1 - n, reach + n)
            )
            terms.append(sum(DERIVATIVES[reach][n:]) * (below + above))
        return total(terms)

    @cached_property
    def handedness(self) -> float:
        """1 if the axes, in their order, are right-handed, and otherwise -1."""
        tangents = list(self.tangents([range(1)] * self.dimensions))
        return -1.0 if dot(tangents[0], normals(tangents)[0]).item() < 0 else 1.0

    @cached_property
    def at(self) -> Field:
        """The points at any places, in half cells, within the grid or beyond it."""
        points: Field = self.source
        for axis, (cells, shift) in enumerate(zip(self.cells, self.shifts, strict=False)):
            if shift is not None:
                points = repeated(points, axis, cells, shift)
            if not self.source.has_centres:
                nodes = points if shift else continued(points, axis, cells, (True, True))
                points = interpolated(nodes, axis)
            if shift is None:
                points = continued(points, axis, cells, [not wall for wall in self.walls[axis]])
        return points

    def _vectors(self, cells: Cells, axis: int) -> Array:
        places = _centres(cells)
        if self.dimensions == 2:
            dx, dy = self._differenced(self.at, 1 - axis)(places)
            return np.asarray((1 - 2 * axis) * self.handedness * np.stack([dy, -dx]))
        second, third = (axis + 1) % 3, (axis + 2) % 3
        curl = self._differenced(self._potential(third), second)(places)
        curl -= self._differenced(self._potential(second), third)(places)
        return np.asarray(0.5 * self.handedness * curl)

    def _differenced(self, values: Field, axis: int) -> Field:
        return differenced(values, axis, self.reach)

    def _potential(self, axis: int) -> Field:
        """x times its derivative along an axis, whose curl is 2 S whatever it is in the ghosts."""

        def product(places: Sequence[Index]) -> Array:
            return cross(self.at(places), self._differenced(self.at, axis)(places))

        potential: Field = product
        for across, walls in enumerate(self.walls):
            if across != axis and any(walls):
                ends = [False if wall else None for wall in walls]
                potential = continued(potential, across, self.cells[across], ends)
        return potential

    def _shift(self, axis: int) -> tuple[float, ...]:
        """From the first node to its partner at the other end; 0 if that is all but the same."""
        places = [np.zeros(1, np.intp)] * self.dimensions
        places[axis] = np.array([0, 2, 2 * self.cells[axis]])
        first, second, last = self.source(places).reshape(self.dimensions, 3).T
        with np.errstate(all="ignore"):  # The survey names a node that is not finite.
            closed = np.linalg.norm(last - first) <= SEAM * np.linalg.norm(second - first)
            return tuple(((last - first) * (not closed)).tolist())


SEAM = 1e-3
"""How far the ends of a periodic axis may miss each other, in cell widths."""
_SAMPLE = 16
MARGIN = 16
"""The cells around a block whose nodes the area vectors of its ghosts can depend on."""


def _centres(cells: Cells) -> list[Index]:
    return [2 * np.asarray(span, np.intp) + 1 for span in cells]
