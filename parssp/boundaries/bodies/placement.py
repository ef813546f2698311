"""Where a body's own shape is put in the grid: scaled, then rotated, then shifted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parssp.boundaries.bodies.table import BodyTable
from parssp.errors import InputError
from parssp.grid.geometry import AXES, Array


@dataclass(frozen=True, eq=False)
class Placement:
    """The map x = rotation (scale * own) + shift, in three dimensions.

    It is applied point by point, so equal points get equal bits wherever they stand in an array.
    """

    scale: Array
    rotation: Array
    shift: Array

    @classmethod
    def of(cls, table: BodyTable, dimensions: int, key: str) -> "Placement":
        """A file has three coordinates on any grid, and a level has those of the grid."""
        own = len(AXES) if table.file else dimensions
        counts = {
            "scale": ({1, dimensions, own}, "one factor, or one per axis"),
            "shift": ({0, dimensions, own}, "one entry per axis"),
            "rotate": (
                ({0}, {0, 1}, {0, 1, 3})[own - 1],
                ("no angle", "one angle", "one angle, or three: about x, y and z")[own - 1],
            ),
        }
        for name, (allowed, expected) in counts.items():
            if len(given := getattr(table, name)) not in allowed:
                raise InputError(
                    f"{key}.{name}: on a {dimensions}D grid, expected {expected}, not {list(given)}"
                )
        scale = table.scale * 3 if len(table.scale) == 1 else (*table.scale, 1.0)[:3]
        rotation = np.eye(3)
        for axis, degrees in enumerate((0.0, 0.0, 0.0, *table.rotate)[-3:]):
            rotation = _turn(axis, degrees) @ rotation
        return cls(np.array(scale), rotation, np.array((*table.shift, 0.0, 0.0, 0.0)[:3]))

    @property
    def depth(self) -> Array:
        """The gradient of the grid's z in the body's own coordinates, as a unit vector."""
        gradient = self.rotation[2] * self.scale
        return np.asarray(gradient / np.linalg.norm(gradient))

    def to_grid(self, own: Array) -> Array:
        """The places in the grid of points whose last axis is (x, y, z)."""
        scaled = list(np.moveaxis(own * self.scale, -1, 0))
        return np.asarray(np.stack(_rotated(self.rotation, scaled), axis=-1) + self.shift)

    def to_own(self, position: Sequence[Array]) -> list[Array]:
        """The body's own coordinates at the grid's, x first."""
        shifted = [x - shift for x, shift in zip(position, self.shift, strict=False)]
        turned = _rotated(self.rotation.T, shifted)
        return [x / factor for x, factor in zip(turned, self.scale, strict=False)]


def _rotated(matrix: Array, vector: Sequence[Array]) -> list[Array]:
    """Zeros are skipped, so that coordinates which do not mix keep their own shapes."""
    rows = (
        [m * x for m, x in zip(row, vector, strict=False) if m] for row in matrix[: len(vector)]
    )
    return [sum(terms[1:], terms[0]) for terms in rows]


def _turn(axis: int, degrees: float) -> Array:
    """The right-handed rotation about an axis. It is exact for right angles."""
    angle = math.radians(degrees % 360)
    cos, sin = (f(angle) if degrees % 90 else round(f(angle)) for f in (math.cos, math.sin))
    matrix, plane = np.eye(3), [(axis + 1) % 3, (axis + 2) % 3]
    matrix[np.ix_(plane, plane)] = [[cos, -sin], [sin, cos]]
    return matrix
