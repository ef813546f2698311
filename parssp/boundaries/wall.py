"""Slip walls, of sides and of bodies, on every grid.

A mirror negates a part of the state, its odd part: for a gas, the momentum along the normal n.

    the state behind the wall    q - 2 odd(q)
    the flux through the wall    odd(H)

The second follows from the first where ghosts are an exact mirror image. Under gravity or at a
curved wall they are not, and the kernels apply it as a rule.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from parssp.boundaries.condition import Condition
from parssp.boundaries.equilibrium import into_ghost, rotating_rigidly
from parssp.boundaries.face import IMAGE, BoundaryFace
from parssp.boundaries.hoop import in_radial_balance
from parssp.errors import InputError
from parssp.expressions import ZERO, Expr
from parssp.grid.halo import Copying
from parssp.physics.model import Equation, Vector, primitive
from parssp.physics.rotation import dot


def odd_part(
    equation: Equation, axis: int, values: Sequence[Expr], normal: Sequence[Expr] | None
) -> Vector:
    """The part of a state or a flux that a wall across `axis` negates.

    With a unit `normal`, the sign that the equation gives a vector's component along the axis goes
    to its normal part, and that of its other components to the rest.
    """
    signs = equation.wall[axis] or (1,) * len(values)
    odd = [value if sign < 0 else ZERO for sign, value in zip(signs, values, strict=True)]
    for vector in equation.vectors:
        tangential = _tangential_signs(signs, vector, axis)
        if normal is None or len(tangential) > 1:
            continue
        along = dot([values[m] for m in vector], normal)
        for m, n in zip(vector, normal, strict=True):
            odd[m] = along * n if signs[vector[axis]] < 0 else ZERO
            odd[m] += values[m] - along * n if -1 in tangential else ZERO
    return tuple(odd)


def mirrored(
    equation: Equation, axis: int, state: Sequence[Expr], normal: Sequence[Expr] | None
) -> Vector:
    """The image of a state in a wall across `axis`, or with that unit `normal`."""
    pairs = zip(state, odd_part(equation, axis, state, normal), strict=True)
    return tuple(-q if odd is q else q - 2 * odd for q, odd in pairs)


class Wall(Condition):
    """A reflecting wall: ghosts are the mirror image of the cells, as the equation defines it."""

    copying = Copying.MIRROR
    makes_waves = is_wall = True

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        equation, image = face.equation, face.inside(IMAGE)
        if equation.mirror(face.axis) is None:
            raise InputError(f"{face.key}: {equation.why_no_wall(face.axis)}")
        self.imposed = {}
        if equation.components == 1 and equation.wall[face.axis] == (-1,):  # Images meet at 0.
            self.imposed = {0: ZERO if equation.conserved == (primitive(0),) else None}
        ghost = in_radial_balance(face, rotating_rigidly(face, into_ghost(face, image)))
        if face.curved:
            _require_vectors(face)
        # An exact mirror needs only the copy, and the kernels have no rule for a wall that moves.
        if face.curved or (ghost != image.state and not face.moving):
            self.ghost = mirrored(equation, face.axis, ghost, face.normal if face.curved else None)


def _tangential_signs(signs: Sequence[int], vector: Sequence[int], axis: int) -> set[int]:
    return {signs[m] for a, m in enumerate(vector) if a != axis}


def _require_vectors(face: BoundaryFace) -> None:
    """Raise an `InputError` unless the equation says what a mirror of any direction does."""
    equation, key = face.equation, face.key
    if face.moving:
        raise InputError(f"{key}.where: must not depend on t on a curvilinear side with a wall")
    signs = equation.wall[face.axis] or ()
    for m in set(range(len(signs))).difference(*equation.vectors):
        if len({other[m] for other in equation.wall if other}) > 1 or (
            signs[m] < 0 and not equation.vectors
        ):
            raise InputError(
                f"{key}: a wall of a curvilinear grid must know the vector that "
                f"{equation.variables[m]} is a component of; give equation.vectors"
            )
    if any(len(_tangential_signs(signs, vector, face.axis)) > 1 for vector in equation.vectors):
        raise InputError(
            f"{key}: on a curvilinear grid, equation.wall must treat the two tangential "
            "components of a vector alike"
        )
