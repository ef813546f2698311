"""Where the ends of a periodic axis join: the rigid motion that takes one to the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from parssp.grid.geometry import Array, Index, length
from parssp.grid.stencils import Field, cross, dot, part, sampled, total

SEAM = 1e-3
"""How far the ends of a periodic axis may miss each other, or a side the axis, in cell widths."""
_LEAST_OPENING = 1.5
"""How far a sector must be from closing on itself, in cell widths."""


@dataclass(frozen=True, eq=False)
class Seam:
    """The motion x -> `rotation` x + `shift` from the lower end of an axis to the upper."""

    shift: Array
    rotation: Array | None = None

    @classmethod
    def of(cls, nodes: Field, cells: Sequence[int], axis: int) -> Self:
        """The simplest motion that fits a few nodes of the two ends: none, a shift, or any."""
        # Thirds of a line span a triangle, even if the line is closed.
        places = [2 * (np.arange(4) * count // 3) for count in cells]
        places[axis] = np.array([0, 2, 2 * cells[axis]])
        layers = np.split(nodes(places), 3, axis=-1 - axis)
        first, second, last = (layer.reshape(len(cells), -1) for layer in layers)
        with np.errstate(all="ignore"):  # The survey names a node that is not finite.
            for shift in (np.zeros(len(cells)), last[:, 0] - first[:, 0]):
                misses = length(last - cls(shift).moved(first))
                if not (misses > SEAM * length(second - first)).any():
                    return cls(shift)
            # A ring that lacks its closing nodes is no sector, though a rotation would fit it.
            gap, step = first - last, second - first
            if ((dot(gap, step) > 0) & (length(gap) < _LEAST_OPENING * length(step))).all():
                return cls(np.zeros(len(cells)))
            rotation = _rotation(first - first[:, :1], last - last[:, :1])
            return cls(last[:, 0] - _rotated(rotation, first[:, 0]), rotation)

    def moved(self, points: Array, *, back: bool = False) -> Array:
        """Points, (component, ...), one period further along the axis, or one `back`."""
        shift = self.shift.reshape(-1, *[1] * (points.ndim - 1))
        if self.rotation is None:
            return points - shift if back else points + shift
        if back:
            return _rotated(self.rotation.T, points - shift)
        return _rotated(self.rotation, points) + shift

    def repeated(self, points: Field, axis: int, cells: int) -> Field:
        """Positions beyond the ends of the axis, which has so many cells."""

        def anywhere(places: Sequence[Index]) -> Array:
            turns, within = np.divmod(places[axis], 2 * cells)
            values = sampled(points, places, axis, [within])(within)
            for turn in range(1, abs(turns).max() + 1):
                for beyond, back in ((turns >= turn, False), (turns <= -turn, True)):
                    values[part(axis, beyond)] = self.moved(values[part(axis, beyond)], back=back)
            return values

        return anywhere


def _rotated(rotation: Array, vectors: Array) -> Array:
    """The matrix times vectors, (component, ...), with bits that do not depend on their number."""
    return np.stack([total([a * b for a, b in zip(row, vectors, strict=True)]) for row in rotation])


def _rotation(before: Array, after: Array) -> Array:
    """The rotation that takes vectors, (component, vector), to others, judged by the longest."""
    longest = int(length(before).argmax())
    across = int(length(cross(before, before[:, [longest]])).argmax()) if len(before) == 3 else 0

    def frame(vectors: Array) -> list[Array]:
        first = vectors[:, longest] / length(vectors[:, longest])
        if len(first) == 2:
            return [first, np.array([-first[1], first[0]])]
        normal = cross(first, vectors[:, across])
        return [first, normal / length(normal), cross(first, normal / length(normal))]

    return total([np.outer(b, a) for a, b in zip(frame(before), frame(after), strict=True)])
