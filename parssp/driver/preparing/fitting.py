"""Fitting a case's grid, sides and equation to one another, and refusing what does not fit."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.boundaries.axis import SymmetryAxis
from parssp.boundaries.bodies.body import Body
from parssp.boundaries.equilibrium import continues_bed, is_forced
from parssp.boundaries.sides import Boundaries
from parssp.boundaries.table import KINDS, Boundary
from parssp.case import Case
from parssp.errors import InputError
from parssp.expressions import ONE, ZERO, Expr, apply, derivative, evaluate, number, substitute
from parssp.expressions.jumps import contrast
from parssp.grid.geometry import AXES, EVEN, Mesh, place
from parssp.grid.halo import Copying, Ends
from parssp.physics.model import POSITION, Array, Equation

_SAMPLE = 2**16
"""About how many cells the coefficients are checked in."""
_IMBALANCE = 1e-2
"""The share of a background's weight that its pressure may leave unbalanced, in the mean."""
_LAYER = 0.4
"""The change in the logarithm of the density, between two sampled cells, that makes a layer."""


def fitted(grid: Mesh, ends: Sequence[Ends], reach: int, comm: MPI.Comm) -> Mesh:
    """The grid, knowing what lies beyond its sides, with its cells checked. Collective.

    `reach` is the ghost width of the scheme.
    """
    walls = [[end is Copying.MIRROR for end in pair] for pair in ends]
    if grid.symmetry and reach == 1:
        grid = replace(grid, exact_volumes=True)
    return grid.fitted([low is Copying.WRAP for low, _ in ends], walls, reach, comm)


def check_places(case: Case, grid: Mesh, bodies: Sequence[Body], comm: MPI.Comm) -> None:
    """Find the cells of probes and slices, or raise an `InputError`. Collective."""
    if grid.sampled:  # Finding them takes all the cells.
        return
    points = case.diagnostics.probes
    for index, cell in enumerate(grid.locate(points, comm)):
        probe = f"diagnostics.probes[{index}]: {list(points[index])}"
        if cell is None:
            raise InputError(f"{probe} lies outside the grid")
        for body in bodies:
            if body.shape.inside(grid.position([[n] for n in cell])).any():
                raise InputError(f"{probe} lies in a cell of {body.name}")
    for index, part in enumerate(case.output.slices):
        for axis, at in part.cuts.items():
            if grid.layer(axis, at, comm) is None:
                raise InputError(
                    f"output.slices[{index}].{AXES[axis]}: no layer of this curvilinear grid's "
                    f"cells holds the plane {AXES[axis]} = {at:g}, and a slice across layers "
                    f"is not supported; give {EVEN[axis]} instead"
                )


def with_bed_continued(equation: Equation, table: Boundary, grid: Mesh) -> Equation:
    """The equation with a bed that goes straight on from the last two cells where `continues_bed`.

    The case's own bed may be undefined out there, or level as data are beyond their ends.
    """
    if not (is_forced(equation) and equation.balance) or grid.curvilinear:
        return equation
    bed = equation.balance.field
    for axis, pair in enumerate(table.sides(grid.dimensions, required=True)):
        x, count = POSITION[axis], grid.cells[axis]
        for end, side in enumerate(pair):
            if not continues_bed([KINDS[part.kind] for part in side.parts()], equation, axis):
                continue
            cells = (count - 1, max(count - 2, 0)) if end else (0, min(1, count - 1))
            last, before = (float(grid.reference.centres(axis, n, n + 1)[0]) for n in cells)
            at_last, at_before = (substitute([bed], {x: number(at)})[0] for at in (last, before))
            line = at_last + (at_last - at_before) * ((x - last) / ((last - before) or 1))
            bed = apply("where", apply("lt", *((last, x) if end else (x, last))), line, bed)
    continued: Equation = _substituted(equation, {equation.balance.field: bed})
    return continued


def _substituted(value: Any, replacements: dict[Expr, Expr]) -> Any:
    """A part of an equation, with `substitute` applied to all its graphs."""
    if isinstance(value, Expr):
        return substitute([value], replacements)[0]
    if isinstance(value, tuple):
        return tuple(_substituted(entry, replacements) for entry in value)
    if isinstance(value, dict):
        return {key: _substituted(entry, replacements) for key, entry in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        parts = {f.name: getattr(value, f.name) for f in fields(value) if f.compare}
        return replace(value, **_substituted(parts, replacements))
    return value


def check_axis(grid: Mesh, boundaries: Boundaries) -> None:
    """Raise an `InputError` unless just the sides on the axis of symmetry have the kind "axis"."""
    for condition, _ in boundaries.patches():
        face = condition.face
        here = grid.on_axis(face.axis, face.side)
        if here and not isinstance(condition, SymmetryAxis):
            raise InputError(f'{face.key}: the radius starts at 0, so that side must be "axis"')
        if isinstance(condition, SymmetryAxis) and not here:
            raise InputError(
                f'{face.key}: "axis" is the lower side of x, with grid.symmetry and a radius that '
                "starts at 0; or on a curvilinear grid, any side that lies there"
            )


def _sample(grid: Mesh) -> list[Array]:
    side = round(_SAMPLE ** (1 / grid.dimensions))
    return grid.position([range(0, count, -(-count // side)) for count in grid.cells])


def with_layers(equation: Equation, grid: Mesh) -> Equation:
    """Where a background's density jumps, interpolate the density itself and not its departure.

    The background's own interpolant would put a heavy face beside a light cell, which is unstable.
    A jump in density at rest is a contact, which the default flux keeps anyway.
    """
    gas, balance = equation.gas, equation.balance
    if not (gas and gas.background and gas.energy and balance and balance.offsets):
        return equation
    (density,) = evaluate(gas.background[:1], equation.scope(_sample(grid), 0.0))
    if not any((contrast(density.swapaxes(0, n)) >= _LAYER).any() for n in range(density.ndim)):
        return equation
    return replace(equation, balance=replace(balance, offsets=(ZERO, *balance.offsets[1:])))


def check_coefficients(equation: Equation, grid: Mesh, time: float) -> None:
    """Raise an `InputError` if, in a sample of the cells, a material or a background is wrong."""
    background = equation.gas.background if equation.gas else None
    if not (background or equation.positive_fields):
        return
    position = _sample(grid)
    scope, positive = equation.scope(position, time), dict(equation.positive_fields)
    positive |= {"background.rho": background[0]} if background else {}
    for key, values in zip(positive, evaluate(list(positive.values()), scope), strict=True):
        if not (values > 0).all():
            cell = tuple(np.argwhere(~(values > 0))[0])
            raise InputError(
                f"equation.{key}: is {values[cell]:.6g} at {place(position, cell)}, but must be "
                "positive"
            )
    if not (equation.gas and background):
        return
    density, pressure = background
    slopes = [derivative([pressure], {axis: ONE})[0] for axis in POSITION[: grid.dimensions]]
    slope = np.array(evaluate(slopes, scope))
    weight = np.array(evaluate([density * g for g in equation.gas.gravity], scope))
    imbalance = abs(slope - weight)
    if not imbalance.mean() <= _IMBALANCE * abs(weight).mean():
        at = tuple(map(int, np.unravel_index(np.argmax(imbalance), imbalance.shape)))
        name = POSITION[at[0]].name
        raise InputError(
            f"equation.background: is not hydrostatic: at {place(position, at[1:])}, "
            f"dp/d{name} is {slope[at]:.6g} and rho*gravity is {weight[at]:.6g}"
        )
