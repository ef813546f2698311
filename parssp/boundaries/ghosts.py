"""The ghost cells of one block beyond one side of the grid, and the cells that they read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parssp.boundaries.face import CENTRE, DEEPEST, IMAGE, LAYER, BoundaryFace, place_of
from parssp.expressions import ONE, Expr, evaluate, symbol, symbols
from parssp.physics.model import FASTEST, NARROWEST, POSITION, TIME, Array

OWNED = symbol("owned")
"""0 in the corners, whose neighbours inside are ghosts themselves, and 1 elsewhere."""


@dataclass(frozen=True)
class Ghosts:
    """A box of ghosts. Arrays over it have the axes (velocity, z, y, x), or broadcast to them."""

    face: BoundaryFace
    box: tuple[slice, ...]
    """Their index in a padded array, in array order."""
    centres: Sequence[Array]
    """Per axis, x first, the coordinates of the whole padded block; along the side's, uncopied."""
    boundary: float
    """The side's coordinate."""
    width: int
    """The layers of ghosts round the block."""

    def fixed(self) -> dict[Expr, Array]:
        """The values of the symbols that never change, and of `FASTEST`, for warnings alone."""
        face, axis = self.face, self.face.axis
        ones = (1,) * len(self.box)
        values = {
            name: value.reshape(-1, *ones) if len(value) > 1 else value.reshape(())
            for name, value in face.equation.parameter_values().items()
        }
        flow = face.equation.flow
        values |= {FASTEST: np.array(flow.fastest), NARROWEST: np.array(flow.narrowest)}
        owned = np.ones(ones)
        for other, (centres, part) in enumerate(zip(self.centres, self.box[::-1], strict=True)):
            values[POSITION[other]] = self._along(other, centres[part])
            index = np.arange(part.start, part.stop)
            corner = (index < self.width) | (index >= len(centres) - self.width)
            if other != axis and corner.any():
                owned = owned * self._along(other, np.where(corner, 0.0, 1.0))
        layers = np.arange(1.0, self.width + 1)[:: face.outward]
        values |= {CENTRE: values[face.place], LAYER: self._along(axis, layers), OWNED: owned}
        values[face.place] = np.full(ones, self.boundary)
        for depth in range(DEEPEST + 1):
            values[place_of(depth)] = self._along(axis, self.centres[axis][self._cells(depth)])
        return values

    def _along(self, axis: int, values: Array) -> Array:
        shape = [-1 if other == axis else 1 for other in range(len(self.box))]
        return np.array(values, np.float64).reshape(shape[::-1])

    def _cells(self, depth: int) -> slice:
        """The cells at a depth, along the axis. In a block too thin for them, the nearest."""
        first, stop = self.width, len(self.centres[self.face.axis]) - self.width
        if depth == IMAGE and stop - first >= self.width:
            top = stop if self.face.side else first + self.width
            return slice(top - 1, top - self.width - 1, -1)
        depth = min(max(depth, 1), stop - first)
        index = stop - depth if self.face.side else first + depth - 1
        return slice(index, index + 1)

    def variables(self, padded: Array, depth: int | None = None) -> list[Array]:
        """Views of each variable in the ghosts, or in the cells at a depth inside."""
        box, count = list(self.box), len(self.face.equation.variables)
        if depth is not None:
            box[-1 - self.face.axis] = self._cells(depth)
        return [padded[m::count, *box] for m in range(count)]

    def inside(self, padded: Array) -> dict[Expr, Array]:
        """Views of a padded array for the symbols of `BoundaryFace.inside` and `copied`."""
        views = dict(zip(self.face.copied.state, self.variables(padded), strict=True))
        for depth in range(DEEPEST + 1):
            views |= zip(self.face.inside(depth).state, self.variables(padded, depth), strict=True)
        return views

    def holds(self, where: Expr) -> Array:
        """The values of a condition that is the same at all times."""
        fixed = self.fixed()
        (values,) = evaluate([where], {name: fixed[name] for name in symbols([where])})
        return np.broadcast_to(values != 0, [part.stop - part.start for part in self.box])

    def narrowed(self, where: Expr) -> "Ghosts | None":
        """The least box that has all the ghosts in which a condition ever holds, if any."""
        if where is ONE or TIME in symbols([where]):
            return self
        points = np.nonzero(self.holds(where))
        if not len(points[0]):
            return None
        spans = zip(self.box, points, strict=True)
        box = tuple(slice(p.start + int(at.min()), p.start + int(at.max()) + 1) for p, at in spans)
        return replace(self, box=box)
