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
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from parssp.grid.geometry import (
    BESIDE_AXIS,
    Array,
    Cells,
    Index,
    LeastWidths,
    Mesh,
    Walls,
    along,
    length,
)
from parssp.grid.locating import layer_at
from parssp.grid.points import PointSource
from parssp.grid.rectilinear import RectilinearMesh
from parssp.grid.seam import Seam
from parssp.grid.slabs import by_tiles
from parssp.grid.stencils import (
    Field,
    at_faces,
    continued,
    cross,
    differenced,
    dot,
    interpolated,
    mirrored,
    normals,
    part,
)

if TYPE_CHECKING:
    from mpi4py import MPI

MARGIN = 16
"""The cells around a block whose nodes the area vectors of its ghosts can depend on."""
_CHUNK = 32
"""The cells of each grid line that `distances` looks at together."""


@dataclass(frozen=True)
class _Thinned(PointSource):
    """The points of the `kept` cells of a grid. With a stride, each reaches halfway to the next."""

    whole: "CurvilinearMesh"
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

    def __init__(self, compute: Callable[[Cells], Array], cells: Sequence[range]) -> None:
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
class CurvilinearMesh(Mesh):
    """A grid of curved cells in 2D or 3D. `lower` and `upper` are those of xi, eta and zeta.

    Beyond a wall, each grid line is reflected through its end, so that the wall's faces keep their
    true normals. Beyond the axis of symmetry lies the grid's mirror image, and beyond a periodic
    end the grid itself, moved. Beyond another side the lines go on smoothly.

    The collective methods import their modules late, since reading a file must not start MPI.
    """

    source: PointSource = field(kw_only=True, compare=False)
    label: str = field(default="{}", kw_only=True)
    """JSON that tells its points from those of other grids: the map, or a checksum of the nodes."""
    extremes: tuple[tuple[float, ...], ...] = field(default=(), compare=False)
    """The `bounds`, once they are found."""
    axis_sides: frozenset[tuple[int, int]] = field(default=frozenset(), compare=False)
    """The sides `on_axis`, as (axis, side)."""
    seams: Mapping[int, Seam] = field(default_factory=dict, compare=False)
    """By periodic axis, how its ends join."""
    walls: Walls = field(default=((False, False),) * 3, compare=False)
    reach: int = field(default=3, compare=False)
    """Half the order of the differences, which must be that of the scheme's own."""
    narrowest: tuple[float, ...] = field(default=(), compare=False)
    """Per axis, the least V / |S| of any cell, once the grid is `fitted`."""
    curvilinear = True
    # A copy by `replace` starts without these.
    _kept: dict[object, _Kept] = field(default_factory=dict, init=False, compare=False)
    _found: dict[object, Any] = field(default_factory=dict, init=False, compare=False)

    @property
    def identity(self) -> str:
        symmetry = {"symmetry": self.symmetry} if self.symmetry else {}
        return json.dumps(json.loads(self.label) | symmetry)

    @cached_property
    def reference(self) -> RectilinearMesh:
        return RectilinearMesh(self.cells, self.lower, self.upper)

    def thinned(self, cells: Sequence[range]) -> "CurvilinearMesh":
        if tuple(map(len, cells)) == self.cells:
            return self
        box, kept = self.reference.thinned(cells), [[span.start, span.step] for span in cells]
        label = json.dumps(json.loads(self.label) | {"of": self.cells, "kept": kept})
        corners, source = (box.lower, box.upper), _Thinned(self, cells)
        return CurvilinearMesh(
            box.cells, *corners, symmetry=self.symmetry, source=source, label=label
        )

    # Setting it up

    def bounded(self, comm: "MPI.Comm", *, planning: bool = False) -> Self:
        from parssp.grid import survey

        sampled = self.sampled or (planning and survey.needs_sampling(self.cells))
        grid = replace(self, sampled=sampled)
        extremes = survey.extremes(grid, comm)
        sides = survey.axis_sides(grid, comm) if self.symmetry else frozenset()
        return replace(grid, extremes=extremes, axis_sides=sides)

    def with_ends(self, periodic: Sequence[bool]) -> Self:
        """The grid, knowing how the ends of its `periodic` axes join."""
        axes = [axis for axis in range(self.dimensions) if periodic[axis]]
        return replace(self, seams={axis: Seam.of(self.source, self.cells, axis) for axis in axes})

    def fitted(self, periodic: Sequence[bool], walls: Walls, reach: int, comm: "MPI.Comm") -> Self:
        from parssp.grid import survey
        from parssp.runtime.parallel import together

        with together(comm):
            grid = replace(self.with_ends(periodic), walls=walls, reach=reach)
        return replace(grid, narrowest=survey.checked_widths(grid, comm))

    def hold(self, block: Sequence[range], stride: int = 1) -> None:
        _ = self.handedness  # It comes from the first cell, which may be far away.
        self.source.keep(block, MARGIN + stride)
        padded = [range(span.start - self.reach, span.stop + self.reach) for span in block]
        self._kept["centres"] = _Kept(lambda cells: self.at(_centres(cells)), padded)
        for across in (None, *range(self.dimensions)):
            self._kept[across] = _Kept(partial(super().measure, across=across), block)

    def release(self) -> None:
        self.source.release()

    def held_bytes(self, block: Sequence[int]) -> int:
        padded = math.prod(count + 2 * self.reach for count in block)
        spans = zip(block, self.cells, strict=True)
        nodes = math.prod(min(count + 2 * MARGIN + 2, cells) + 1 for count, cells in spans)
        points = padded + nodes * (not self.source.has_centres)
        return 8 * (self.dimensions * points + (self.dimensions + 1) * math.prod(block))

    # Points

    @cached_property
    def at(self) -> Field:
        """The points at any places, in half cells, within the grid or beyond it."""
        points: Field = self.source
        for axis, cells in enumerate(self.cells):
            if seam := self.seams.get(axis):
                points = seam.repeated(points, axis, cells)
            if not self.source.has_centres:
                nodes = points if seam else continued(points, axis, cells, (True, True))
                points = interpolated(nodes, axis)
            if not seam:
                on_axis = [self.on_axis(axis, side) for side in (0, 1)]
                points = continued(points, axis, cells, [not wall for wall in self.walls[axis]])
                points = mirrored(points, axis, cells, on_axis) if any(on_axis) else points
        return points

    def position(self, cells: Cells) -> list[Array]:
        if self._kept and (kept := self._kept["centres"].within(cells)) is not None:
            return list(kept)
        if isinstance(cells[-1], range) and cells[-1].step > 1 and not self.source.has_centres:
            # Each centre takes six nodes along each axis, which is much for a sample of a file.
            layers = [self.at(_centres([*cells[:-1], [layer]])) for layer in cells[-1]]
            return list(np.concatenate(layers, axis=1))
        return list(self.at(_centres(cells)))

    def face_centres(self, cells: Cells, axis: int) -> list[Array]:
        return list(self.at([half + (n == axis) for n, half in enumerate(_centres(cells))]))

    def nodes(self, cells: Cells) -> list[Array]:
        return list(self.at([half - 1 for half in _centres(cells)]))

    @property
    def bounds(self) -> tuple[tuple[float, ...], ...]:
        return self.extremes

    def on_axis(self, axis: int, side: int) -> bool:
        return (axis, side) in self.axis_sides

    def rotation(self, axis: int) -> Array | None:
        return self.seams[axis].rotation if axis in self.seams else None

    def locate(
        self, points: Sequence[Sequence[float]], comm: "MPI.Comm"
    ) -> list[tuple[int, ...] | None]:
        from parssp.grid.survey import cells_holding

        if new := [tuple(point) for point in points if tuple(point) not in self._found]:
            self._found.update(zip(new, cells_holding(self, new, comm), strict=True))
        return [self._found[tuple(point)] for point in points]

    def layer(self, axis: int, coordinate: float, comm: "MPI.Comm") -> int | None:
        from parssp.runtime.parallel import on_root

        plane = "layer", axis, coordinate
        if plane not in self._found:
            self._found[plane] = on_root(comm, partial(layer_at, self, axis, coordinate))
        return cast(int | None, self._found[plane])

    # The metric

    def tangents(self, cells: Cells) -> list[Array]:
        return [self._differenced(self.at, a)(_centres(cells)) for a in range(self.dimensions)]

    def cell_volumes(self, cells: Cells) -> Array:
        tangents = self.tangents(cells)
        return self.handedness * dot(tangents[0], normals(tangents)[0])

    def cell_vectors(self, cells: Cells) -> list[Array]:
        return [self._vectors(axis, _centres(cells)) for axis in range(self.dimensions)]

    def face_vectors(self, cells: Cells, axis: int) -> Array:
        return at_faces(partial(self._vectors, axis), axis, self.reach)(_centres(cells))

    def cell_widths(self, cells: Cells, axis: int) -> Array:
        return self.cell_volumes(cells) / length(self._vectors(axis, _centres(cells)))

    def conductances(self, cells: Cells, axis: int) -> Array:
        above = along(cells, axis, [cell + 1 for cell in cells[axis]])
        gaps = self.at(_centres(above)) - self.at(_centres(cells))
        vectors = self.face_vectors(cells, axis)
        return self.weights(cells, axis) * dot(vectors, vectors) / dot(vectors, gaps)

    def distances(self, cells: Sequence[range], axis: int, side: int, most: float) -> Array:
        # The path joins the centres of a grid line. It is summed from the side, so a cell gets the
        # same bits in any box.
        count, dimension = self.cells[axis], len(cells) - 1 - axis
        depths = np.array([count - 1 - n if side else n for n in cells[axis]])
        points, deepest = np.array(self.on_side(cells, axis, side)), int(depths.max())
        walked = [np.zeros(points.shape[1:])]
        for first in range(0, deepest + 1, _CHUNK):
            steps = range(first, min(first + _CHUNK, deepest + 1))
            line = [count - 1 - n if side else n for n in steps]
            centres = np.array(self.position(along(cells, axis, line)))
            chords = length(np.diff(centres, axis=1 + dimension, prepend=points))
            lengths = np.concatenate([walked[-1].take([-1], dimension), chords], dimension)
            walked.append(np.cumsum(lengths, dimension)[part(axis, slice(1, None))])
            points = centres[part(axis, slice(-1, None))]
            if walked[-1].take(-1, dimension).min() >= most:
                break
        found = np.concatenate(walked[1:], dimension).take(depths, dimension, mode="clip")
        return np.asarray(np.minimum(found, most))

    def measure(self, cells: Cells, across: int | None = None) -> Array:
        kept = self._kept[across].within(cells) if self._kept else None
        return by_tiles(partial(super().measure, across=across), cells) if kept is None else kept

    @property
    def least_widths(self) -> list[LeastWidths]:
        widths = []
        for axis, width in enumerate(self.narrowest):
            share = BESIDE_AXIS if self.on_axis(axis, 0) or self.on_axis(axis, 1) else 1.0
            widths.append(LeastWidths(width, share * width, math.sqrt(share) * width))
        return widths

    @property
    def face_per_volume(self) -> tuple[float, ...]:
        return tuple(1 / width for width in self.narrowest)

    @cached_property
    def handedness(self) -> float:
        """1 if the axes, in their order, are right-handed, and otherwise -1."""
        tangents = self.tangents([range(1)] * self.dimensions)
        return -1.0 if dot(tangents[0], normals(tangents)[0]).item() < 0 else 1.0

    def _vectors(self, axis: int, places: Sequence[Index]) -> Array:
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


def _centres(cells: Cells) -> list[Index]:
    return [2 * np.asarray(span, np.intp) + 1 for span in cells]
