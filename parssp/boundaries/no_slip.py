"""Walls to which a viscous gas sticks."""

from collections.abc import Mapping, Sequence
from typing import Any

from parssp.boundaries.condition import Condition, WallKind
from parssp.boundaries.equilibrium import into_ghost
from parssp.boundaries.face import IMAGE, BoundaryFace, Cell
from parssp.boundaries.hoop import in_radial_balance
from parssp.errors import InputError
from parssp.expressions import ZERO, Expr, apply
from parssp.grid.halo import Copying
from parssp.physics.rotation import dot, length

_RATIO = 4.0
"""The most by which a ghost's temperature may differ from its image's."""
_ASLANT = 0.05
"""The largest angle, in radians, between a curved wall and its velocity."""
_AT_REST = 1e-12
"""A wall slower than this is at rest but for rounding, and its velocity has no direction."""


class NoSlip(Condition):
    """A wall at rest or sliding along itself, adiabatic or at the temperature `T`.

    Ghosts are the mirror image, with the velocity and the temperature reflected about the wall's
    at the same pressure. The kernels seal the wall, since such ghosts would let some mass through.
    """

    copying = Copying.MIRROR
    makes_waves = is_wall = takes_keys = True

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        equation, gas, key = face.equation, face.equation.gas, face.key
        if gas is None or "T" not in equation.quantities:
            raise InputError(
                f'{key}: a no-slip wall needs the equation navier-stokes; use "wall" for a slip '
                'wall, or kind = "custom" with an equation of your own'
            )
        if face.moving:
            raise InputError(f"{key}.where: must not depend on t on a side with a no-slip wall")
        velocities = [equation.fields[index] for index in gas.momenta]
        names = velocities if gas.energy is None else [*velocities, "T"]
        wall = self._read_data(values, names, {"T": True})
        if not face.curved and self._entries.get(normal := velocities[face.axis], ZERO) is not ZERO:
            raise InputError(f"{key}.{normal}: must be 0, since a wall can only slide along itself")
        self.imposed = {}  # It sets no variable that keeps a range.
        self.wall_kind = WallKind.ISOTHERMAL if "T" in wall else WallKind.ADIABATIC
        if face.curved:
            self._follow_curve(wall, velocities)

        balanced = in_radial_balance(face, into_ghost(face, face.inside(IMAGE)))
        image = Cell(balanced, face.coefficients)
        primitives = face.primitives(image)
        for index, name in zip(gas.momenta, velocities, strict=True):
            primitives[index] = 2 * wall.get(name, ZERO) - primitives[index]
        if "T" in wall:
            (temperature,) = face.at([equation.quantities["T"]], image)
            primitives[gas.density] *= temperature / reflected_temperature(temperature, wall["T"])
        self.ghost = face.conserved(primitives, image.place)
        if "T" in wall:
            self._count_speed(Cell(self.ghost, image.place))

    def _follow_curve(self, wall: dict[str, Expr], velocities: Sequence[str]) -> None:
        """Take out of the wall's velocity what the grid's normal leaves across the wall."""
        velocities = velocities[: len(self.face.normal)]  # Swirl is along any wall.
        normal = self.face.normal
        across = dot(normal, [wall.get(name, ZERO) for name in velocities])
        for name, part in zip(velocities, normal, strict=True):
            wall[name] = wall.get(name, ZERO) - across * part
        velocity = [self._entries.get(name, ZERO) for name in velocities]
        allowed = _ASLANT * length(velocity) + _AT_REST
        slides = apply("le", apply("abs", dot(normal, velocity)), allowed)
        message = "the velocity crosses the wall, which can only slide along itself"
        self.requirements = ((slides, message),)


def reflected_temperature(inside: Expr, wall: Expr) -> Expr:
    """The ghost's temperature.

    Where the grid does not resolve the thermal layer, the plain reflection would be negative behind
    a cold wall and stiff behind a hot one. Bounded, it still conducts heat the right way.
    """
    return apply("min", apply("max", 2 * wall - inside, inside / _RATIO), _RATIO * inside)
