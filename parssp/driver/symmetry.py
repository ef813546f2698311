"""What `grid.symmetry` asks of the rest of a case."""

from dataclasses import replace

from parssp.boundaries.axis import Axis
from parssp.boundaries.sides import Boundaries
from parssp.errors import InputError
from parssp.grid.geometry import Grid
from parssp.physics.model import Equation


def with_symmetry(equation: Equation, grid: Grid, boundaries: Boundaries) -> Equation:
    """The equation, with a mirror image behind the axis."""
    _check_sides(grid, boundaries)
    if not grid.radial_power:
        return equation
    if equation.components > 1 or grid.lower[0] > 0:
        return equation
    # A scalar's flux is a radial vector, so a velocity such as "x" must change sign at the axis.
    boundaries.sides[0][0].lies_outside = True
    return replace(equation, wall=(equation.wall[0] or (1,), *equation.wall[1:]))


def _check_sides(grid: Grid, boundaries: Boundaries) -> None:
    on_axis = bool(grid.radial_power) and grid.lower[0] == 0
    for condition, _ in boundaries.patches():
        face = condition.face
        here = on_axis and (face.axis, face.side) == (0, 0)
        if here and not isinstance(condition, Axis):
            raise InputError(f'{face.key}: the radius starts at 0, so that side must be "axis"')
        if isinstance(condition, Axis) and not here:
            raise InputError(
                f'{face.key}: "axis" is the lower side of x, with grid.symmetry and a radius that '
                "starts at 0"
            )
    if grid.radial_power and boundaries.periodic[0]:
        raise InputError("boundary.x: with grid.symmetry, x is the radius and cannot be periodic")
