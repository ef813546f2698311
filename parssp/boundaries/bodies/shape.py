"""What a grid must know of a body's shape, and the shape that a level set gives."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from parssp.boundaries.bodies.placement import Placement
from parssp.errors import InputError
from parssp.expressions import Expr, call_data, evaluate, parse, symbols
from parssp.grid.geometry import Array, Mask, place
from parssp.grid.slabs import slabs
from parssp.physics.model import TIME, Equation

_HALVINGS = 30
"""The bisections that find the zero of a level on a segment."""
_PROBE = 1e-4
"""The step of the differences that give the normal, as a share of the segment."""
_CONTINUOUS = 0.01
"""The largest level at a zero, as a share of its rise over the probe. A level that jumps has no
zero, and its differences say nothing of the normal."""


class Cuts(NamedTuple):
    """Where segments leave a body, and the unit normal there, both as (coordinate, segment).

    The normal may face either way, and is NaN where the shape has none.
    """

    points: Array
    normals: Array


class Shape(Protocol):
    """A region of space. The answer at a point depends on nothing but that point."""

    def inside(self, position: Sequence[Array]) -> Mask:
        """Which points lie in the region. Their coordinates, x first, broadcast to the result."""

    def cuts(self, starts: Array, ends: Array) -> Cuts:
        """The surface on segments from inside to outside, given as (coordinate, segment)."""


def fixed_in_space(entry: object, equation: Equation, key: str) -> Expr:
    """An expression in position and the equation's parameters."""
    expr = parse(entry, equation.data_names(), key)
    if TIME in symbols([expr]):
        raise InputError(f"{key}: a body that changes with t is not supported")
    return expr


class Level:
    """The `Shape` in which an expression or a function of a body's own coordinates is negative."""

    def __init__(self, entry: object, placement: Placement, equation: Equation, key: str) -> None:
        self._entry = entry if callable(entry) else fixed_in_space(entry, equation, key)
        self._placement, self._equation, self._key = placement, equation, key

    def _at(self, position: Sequence[Array]) -> Array:
        position = self._placement.to_own(position)
        if isinstance(self._entry, Expr):
            return evaluate([self._entry], self._equation.scope(position, 0.0))[0]
        return call_data(self._entry, position, [], self._key)

    def inside(self, position: Sequence[Array]) -> Mask:
        inside = np.empty(np.broadcast_shapes(*(x.shape for x in position)), bool)
        for box in slabs(inside.shape):
            # A coordinate that is constant along an axis stays one value thick, to save work.
            part = [
                x[*(s if n > 1 else slice(None) for s, n in zip(box, x.shape, strict=True))]
                for x in position
            ]
            values = self._at(part)
            if np.isnan(values).any():
                cell = tuple(np.argwhere(np.isnan(values))[0])
                raise InputError(f"{self._key}: is not a number at {place(part, cell)}")
            inside[box] = values < 0
        return inside

    def cuts(self, starts: Array, ends: Array) -> Cuts:
        points, way = starts, ends - starts
        for halving in range(1, _HALVINGS + 1):
            trial = points + way / 2**halving
            points = np.where(self._at(list(trial)) < 0, trial, points)
        steps = np.eye(len(way))[..., None] * (_PROBE * np.sqrt(sum(way * way)))
        with np.errstate(all="ignore"):
            rises = np.array([self._at([*points + s]) - self._at([*points - s]) for s in steps])
            size = np.sqrt(sum(rises * rises))
            has_zero = abs(self._at(list(points))) < _CONTINUOUS * size
            return Cuts(points, np.where(has_zero, rises / size, np.nan))
