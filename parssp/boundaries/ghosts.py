"""The ghost cells of one block beyond one side of the grid, and the cells that they read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parssp.boundaries.face import CENTRE, DEEPEST, IMAGE, LAYER, NORMALS, SHARES, BoundaryFace
from parssp.expressions import ONE, Expr, symbol, symbols
from parssp.grid.geometry import Box, Cells, along, broadcasting, length
from parssp.physics.model import NARROWEST, TIME, Array

OWNED = symbol("owned")
"""0 in the corners, whose neighbours inside are ghosts themselves, and 1 elsewhere."""


@dataclass(frozen=True)
class Ghosts:
    """A box of ghosts. Arrays over it have the axes (velocity, z, y, x), or broadcast to them."""

    face: BoundaryFace
    block: Sequence[range]
    """Per axis, x first, the block's own cells in the whole grid."""
    width: int
    """The layers of ghosts round the block."""
    box: Box
    """Their place in a padded array."""
    cells: Cells
    """The cells whose positions they have. Along the side's axis, these are the ghosts' own."""

    def fixed(self, *, local_speeds: bool) -> dict[Expr, Array]:
        """The values of the symbols that never change.

        With `local_speeds`, a speed counts against its own cell's width, and not the narrowest.
        """
        face, mesh, axis = self.face, self.face.mesh, self.face.axis
        values = {
            name: value.reshape(-1, *[1] * mesh.dimensions) if len(value) > 1 else value.reshape(())
            for name, value in face.equation.parameter_values().items()
        }
        values[NARROWEST] = np.array(face.equation.flow.narrowest)
        values[LAYER] = np.arange(1.0, self.width + 1)[:: face.outward].reshape(-1, *[1] * axis)
        values[OWNED] = np.ones((1,) * mesh.dimensions)
        indices = broadcasting(
            [np.arange(p.start, p.stop, 1.0) - self.width for p in self.box[::-1]]
        )
        for other, (index, own) in enumerate(zip(indices, self.block, strict=True)):
            inside = (index >= 0) & (index < len(own))
            if other != axis and not inside.all():
                values[OWNED] = values[OWNED] * inside

        points = {face.place: mesh.on_side(self.cells, axis, face.side)}
        points[CENTRE] = mesh.position(self.cells)
        for depth in range(DEEPEST + 1):
            line = self.block[axis][0] - self.width + np.r_[self._layers(depth)]
            points[face.inside(depth).place] = mesh.position(along(self.cells, axis, line.tolist()))
        for place, point in points.items():
            values |= zip(face.point(place), point, strict=True)
        return values | self._directions(local_speeds) if face.curved else values

    def _directions(self, local_speeds: bool) -> dict[Expr, Array]:
        """The `NORMALS` and `SHARES`. Speeds in the ghosts count as they would in the last cell."""
        mesh, axis, side = self.face.mesh, self.face.axis, self.face.side
        last = along(self.cells, axis, [side * (mesh.cells[axis] - 1)])
        volume, values = mesh.cell_volumes(last), {}
        for across, vector in enumerate(mesh.cell_vectors(last)):
            share = length(vector) / (volume * mesh.face_per_volume[across])
            values[SHARES[across]] = share if local_speeds else np.ones_like(share)
            if across == axis:
                vector = mesh.face_vectors(along(last, axis, [side * mesh.cells[axis] - 1]), axis)
            values.update(zip(NORMALS[across], vector / length(vector), strict=False))
        return values

    def _layers(self, depth: int) -> slice:
        """In a padded array, the cells at a depth. In a block too thin for them, the nearest."""
        count, width = len(self.block[self.face.axis]), self.width
        if depth == IMAGE and count >= width:
            top = width + (count if self.face.side else width)
            return slice(top - 1, top - width - 1, -1)
        depth = min(max(depth, 1), count)
        index = width + (count - depth if self.face.side else depth - 1)
        return slice(index, index + 1)

    def variables(self, padded: Array, depth: int | None = None) -> list[Array]:
        """Views of each variable in the ghosts, or in the cells at a depth inside."""
        box, count = list(self.box), len(self.face.equation.variables)
        if depth is not None:
            box[-1 - self.face.axis] = self._layers(depth)
        return [padded[m::count, *box] for m in range(count)]

    def inside(self, padded: Array) -> dict[Expr, Array]:
        """Views of a padded array for the symbols of `BoundaryFace.inside` and `copied`."""
        views = dict(zip(self.face.copied.state, self.variables(padded), strict=True))
        for depth in range(DEEPEST + 1):
            views |= zip(self.face.inside(depth).state, self.variables(padded, depth), strict=True)
        return views

    def narrowed(self, where: Expr) -> "Ghosts | None":
        """The least box that has all the ghosts in which a condition ever holds, if any."""
        if where is ONE or TIME in symbols([where]):
            return self
        shape = [part.stop - part.start for part in self.box]
        points = np.nonzero(np.broadcast_to(self.face.holds(where, self.cells), shape))
        if not len(points[0]):
            return None
        spans = [slice(int(at.min()), int(at.max()) + 1) for at in points]
        box = (
            slice(p.start + s.start, p.start + s.stop) for p, s in zip(self.box, spans, strict=True)
        )
        cells = [line[span] for line, span in zip(self.cells, spans[::-1], strict=True)]
        return replace(self, box=tuple(box), cells=cells)
