"""Slip walls."""

from collections.abc import Mapping
from typing import Any

from parssp.boundaries.condition import Condition
from parssp.boundaries.equilibrium import into_ghost
from parssp.boundaries.face import IMAGE, BoundaryFace
from parssp.errors import InputError
from parssp.expressions import ZERO
from parssp.grid.halo import Copying
from parssp.physics.model import Vector, primitive
from parssp.physics.rotation import dot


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
        ghost = into_ghost(face, image)
        if face.curved:
            self.dependence, self.ghost = equation.wall[face.axis], _reflected(ghost, face)
        # Only an exact mirror is tight by itself, and the kernels cannot seal a wall that moves.
        elif ghost != image.state and not face.moving:
            self.dependence = signs = equation.wall[face.axis] or ()
            self.ghost = tuple(sign * value for sign, value in zip(signs, ghost, strict=True))


def _reflected(image: Vector, face: BoundaryFace) -> Vector:
    """The mirror image of a state in a curved wall. The sign that the equation gives a vector's
    component along the side's axis goes to its normal part, and that of the others to the rest."""
    equation, key = face.equation, face.key
    if face.moving:
        raise InputError(f"{key}.where: must not depend on t on a curvilinear side with a wall")
    signs = equation.wall[face.axis] or ()
    ghost = [sign * value for sign, value in zip(signs, image, strict=True)]
    for m in set(range(len(signs))).difference(*equation.vectors):
        if len({other[m] for other in equation.wall if other}) > 1 or (
            signs[m] < 0 and not equation.vectors
        ):
            raise InputError(
                f"{key}: a wall of a curvilinear grid must know the vector that "
                f"{equation.variables[m]} is a component of; give equation.vectors"
            )
    for vector in equation.vectors:
        along = dot([image[m] for m in vector], face.normal)
        tangential, *others = {signs[m] for a, m in enumerate(vector) if a != face.axis}
        if others:
            raise InputError(
                f"{key}: on a curvilinear grid, equation.wall must treat the two tangential "
                "components of a vector alike"
            )
        change = (signs[vector[face.axis]] - tangential) * along
        for m, normal in zip(vector, face.normal, strict=True):
            ghost[m] = tangential * image[m] + change * normal
    return tuple(ghost)
