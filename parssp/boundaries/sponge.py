"""Sponge layers: sources that absorb what is about to leave through a side."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from operator import add
from typing import NamedTuple

import numpy as np

from parssp.boundaries.condition import Condition
from parssp.boundaries.face import NORMALS, SHARES, Cell
from parssp.boundaries.sides import Boundaries, Patch
from parssp.errors import InputError
from parssp.expressions import Expr, apply, number, substitute, symbol, symbols, walk
from parssp.expressions.operations import Opaque
from parssp.grid.geometry import AXES, Array, Mesh, along
from parssp.physics.model import POSITION, TIME, Equation, state

_STRENGTH = 4.0
"""The rate at the boundary, in wave speeds over the layer's thickness."""
_STIFFEST = 0.5
"""The largest rate, in wave speeds over a cell's width, so that it never limits the step."""
_LINES = 8
"""How many grid lines along each axis of a curved side are measured to check a thickness."""

_SIDES = [(axis, side) for axis in range(3) for side in (0, 1)]
_DISTANCES = {(axis, side): symbol(f"distance{axis}_{side}") for axis, side in _SIDES}
"""From a cell to each side, along its grid line."""
_FEET = {(axis, side): [symbol(f"foot{axis}_{side}_{a}") for a in AXES] for axis, side in _SIDES}
"""The points at which those lines meet the sides."""
LAYER_GEOMETRY = (*_DISTANCES.values(), *chain(*_FEET.values(), *NORMALS), *SHARES)
"""What a sponge's source reads of a curvilinear grid. Normals and shares are each cell's own."""


class _Layer(NamedTuple):
    """The shape of a sponge, as expressions in a cell."""

    distance: Expr
    """From the side."""
    where: Expr
    """Whether the sponge's part of the side lies behind the cell."""
    rate: Expr
    """sigma at the side, over the wave speed."""


def with_sponges(equation: Equation, boundaries: Boundaries, grid: Mesh) -> Equation:
    """The equation with -sigma (q - target) added to its source, for each side with a sponge.

    sigma rises from 0 as the square of the depth into the layer, so the layer reflects little.
    """
    for patch in boundaries.patches():
        if target := patch.condition.sponge:
            inside, sigma = _rate(patch, grid)
            # Outside the layer the target may be undefined.
            pulls = (
                apply("where", inside, sigma * (q - state(m)), 0) for m, q in enumerate(target)
            )
            source = tuple(map(add, equation.transport_source, pulls))
            equation = replace(equation, transport_source=source)
    return equation


def layer_fields(boundaries: Boundaries, grid: Mesh, cells: Sequence[range]) -> dict[Expr, Array]:
    """The distances and feet of a box of cells, for the sides with a sponge.

    Ghosts, where no source acts, repeat the nearest cell.
    """
    thickest: dict[tuple[int, int], float] = {}
    for condition, _ in boundaries.patches():
        if condition.sponge:
            side = condition.face.axis, condition.face.side
            thickest[side] = max(condition.thickness, thickest.get(side, 0))
    nearest = [np.clip(span, 0, count - 1) for span, count in zip(cells, grid.cells, strict=True)]
    inside = [range(line[0], line[-1] + 1) for line in nearest]
    padded = np.ix_(*(line - line[0] for line in nearest[::-1]))
    values: dict[Expr, Array] = {}
    for side, thickness in thickest.items():
        distance = grid.distances(inside, *side, thickness)
        fields = np.broadcast_arrays(distance, *grid.on_side(inside, *side))
        for name, field in zip([_DISTANCES[side], *_FEET[side]], fields, strict=False):
            values[name] = field[padded]
    return values


def _rate(patch: Patch, grid: Mesh) -> tuple[Expr, Expr]:
    """Where the layer is, and sigma there."""
    condition = patch.condition
    face, target, key = condition.face, condition.sponge, f"{condition.face.key}.sponge"
    assert target is not None
    layer = _curved(patch, grid) if face.curved else _straight(patch, grid)
    if not face.equation.flux:
        raise InputError(f"{key}: needs an equation with a flux, whose waves set its strength")
    if any(isinstance(n.op, Opaque) and TIME in symbols([n]) for n in walk(target)):
        raise InputError(
            f"{key}: needs the side's values as numbers or expressions, not as Python functions "
            "or tables over time"
        )
    depth = 1 - layer.distance / condition.thickness
    inside = apply("and", apply("lt", 0, depth), layer.where)
    (speed,) = face.at([face.equation.wave_speed[face.axis]], Cell(target, face.place))
    return inside, layer.rate * (depth * depth) * speed


def _straight(patch: Patch, grid: Mesh) -> _Layer:
    """The layer along a plane side, in closed form."""
    condition, face = patch.condition, patch.condition.face
    lower, upper = grid.lower[face.axis], grid.upper[face.axis]
    last = along([[0]] * grid.dimensions, face.axis, [face.side * (grid.cells[face.axis] - 1)])
    width = grid.cell_widths(last, face.axis).item()
    _check_thickness(condition, width, upper - lower)
    boundary = number((lower, upper)[face.side])
    (where,) = face.moved([patch.where], boundary)
    rate = min(_STRENGTH / condition.thickness, _STIFFEST / width)
    return _Layer(face.outward * (boundary - face.place), where, number(rate))


def _curved(patch: Patch, grid: Mesh) -> _Layer:
    """The layer along a side of a curvilinear grid, in the symbols of `LAYER_GEOMETRY`."""
    condition, axis = patch.condition, patch.condition.face.axis
    side = axis, condition.face.side
    lines = [range(0, count, math.ceil(count / _LINES)) for count in grid.cells]
    lines[axis] = range(grid.cells[axis])
    from_side = grid.distances(lines, *side, math.inf)
    # Each line's two ends lie half a cell beyond its outer centres.
    lengths = from_side + grid.distances(lines, axis, 1 - side[1], math.inf)
    _check_thickness(condition, 2 * from_side.min(), lengths.max() * (1 + 1e-9))
    (where,) = substitute([patch.where], dict(zip(POSITION, _FEET[side], strict=True)))
    per_width = SHARES[axis] * grid.face_per_volume[axis]
    rate = apply("min", _STRENGTH / condition.thickness, _STIFFEST * per_width)
    return _Layer(_DISTANCES[side], where, rate)


def _check_thickness(condition: Condition, width: float, length: float) -> None:
    face, thickness = condition.face, condition.thickness
    if not width <= thickness <= length:
        raise InputError(
            f"{face.key}.sponge: is the layer's thickness, and must be between a cell's width, "
            f"{width:g}, and the grid's length along {AXES[face.axis]}, {length:g}; "
            f"got {thickness:g}"
        )
