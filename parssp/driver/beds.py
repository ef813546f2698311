"""The bed of forced shallow water beyond the sides of a box."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from parssp.boundaries.equilibrium import continues_bed, is_forced
from parssp.boundaries.table import KINDS, Boundary
from parssp.expressions import Expr, apply, number, substitute
from parssp.grid.geometry import Grid
from parssp.physics.model import POSITION, Equation


def with_bed_continued(equation: Equation, table: Boundary, grid: Grid) -> Equation:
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
            last, before = (float(grid.centres(axis, n, n + 1)[0]) for n in cells)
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
