"""Slip walls."""

from collections.abc import Mapping
from typing import Any

from parssp.boundaries.condition import Condition
from parssp.boundaries.gravity import into_ghost
from parssp.boundaries.site import IMAGE, Site
from parssp.errors import InputError
from parssp.expressions import ZERO
from parssp.grid.halo import Copying
from parssp.physics.model import Vector, primitive
from parssp.physics.rotation import dot


class Wall(Condition):
    """A reflecting wall: ghosts are the mirror image of the cells, as the equation defines it."""

    copying = Copying.MIRROR
    makes_waves = is_wall = True

    def __init__(self, values: Mapping[str, Any], site: Site) -> None:
        super().__init__(values, site)
        equation, image = site.equation, site.inside(IMAGE)
        if equation.mirror(site.axis) is None:
            raise InputError(f"{site.key}: {equation.why_no_wall(site.axis)}")
        self.imposed = {}
        if equation.components == 1 and equation.wall[site.axis] == (-1,):  # Images meet at 0.
            self.imposed = {0: ZERO if equation.conserved == (primitive(0),) else None}
        ghost = into_ghost(site, image)
        if site.curved:
            self.dependence, self.ghost = equation.wall[site.axis], _reflected(ghost, site)
        # Only an exact mirror is tight by itself, and the kernels cannot seal a wall that moves.
        elif ghost != image.state and not site.moving:
            self.dependence = signs = equation.wall[site.axis] or ()
            self.ghost = tuple(sign * value for sign, value in zip(signs, ghost, strict=True))


def _reflected(image: Vector, site: Site) -> Vector:
    """The mirror image of a state in a curved wall. The sign that the equation gives a vector's
    component along the side's axis goes to its normal part, and that of the others to the rest."""
    equation, key = site.equation, site.key
    if site.moving:
        raise InputError(f"{key}.where: must not depend on t on a curvilinear side with a wall")
    signs = equation.wall[site.axis] or ()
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
        along = dot([image[m] for m in vector], site.normal)
        tangential, *others = {signs[m] for a, m in enumerate(vector) if a != site.axis}
        if others:
            raise InputError(
                f"{key}: on a curvilinear grid, equation.wall must treat the two tangential "
                "components of a vector alike"
            )
        change = (signs[vector[site.axis]] - tangential) * along
        for m, normal in zip(vector, site.normal, strict=True):
            ghost[m] = tangential * image[m] + change * normal
    return tuple(ghost)
