"""What a kind of boundary must say: its ghosts, as formulas in the cells inside and in its data."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from parssp.backend.copies import Mirror
from parssp.boundaries.face import BoundaryFace
from parssp.errors import InputError
from parssp.expressions import Expr
from parssp.grid.geometry import Mask
from parssp.grid.halo import Copying
from parssp.physics.model import Array, Bound, Vector
from parssp.tables import BadKey


class Symptom(NamedTuple):
    """A warning that is due if more than `share` of a condition's points are `affected`."""

    text: str
    affected: Mask
    share: float = 0.5


class Condition:
    """A kind of boundary on one side of the grid, with the keys that the case gave it.

    A subclass sets the attributes below. The ghosts of u_t, the wave speeds in the ghosts and the
    sharing of a side all follow from them.
    """

    copying: ClassVar[Copying] = Copying.REPEAT
    """The cells whose coefficients its ghosts take, and by default their states too."""
    lies_outside: ClassVar[bool] = False
    """Whether coefficients in the ghosts are those at their own centres, and not copies."""
    lets_out: ClassVar[bool] = False
    """Whether the flow inside decides what leaves. For water that a source acts on, it then reads
    the cell before the last, which may be solid."""
    makes_waves: ClassVar[bool] = False
    """Whether it can add total variation, whatever the method."""
    is_wall: ClassVar[bool] = False
    """Whether nothing may cross it."""

    ghost: Vector | None = None
    """The state in the ghosts, in the symbols of `face`; None if it is a plain copy."""
    data: Vector = ()
    """Expressions in position and time, which `ghost` reads as `given(0)`, `given(1)`, ..."""
    data_bounds: tuple[Bound, ...] = ()
    """What the data must keep, in those same symbols."""
    imposed: Mapping[int, Expr | None] | None = None
    """By index, the primitives that it does not copy, in position, `CENTRE` and time. A value is
    None if it follows the flow in a way that no range of data can bound. See `entering`."""
    dependence: Sequence[float] | None = None
    """For preconditioners, per variable: the first ghost's slope in the last cell, as a sign."""
    requirements: tuple[tuple[Expr, str], ...] = ()
    """Conditions in position and time that must hold at the start, and what to say if not."""
    seal = 1.0
    """For a wall of a curvilinear grid, what its viscous flux may carry: 1 for a normal stress,
    2 for any stress and heat, and 3 for any stress but no heat."""
    speeds: Vector = ()
    """Per axis, the wave speed in the ghosts, if it can exceed those inside."""
    sponge: Vector | None = None
    """What a sponge layer relaxes the state to, in the symbols of the equation."""
    thickness = 0.0
    """The thickness of the sponge layer."""
    watched: Vector = ()
    """Expressions like `ghost`, whose values `symptoms` needs."""
    watched_layers: ClassVar[float] = 1
    """In how many layers of ghosts `watched` is evaluated."""

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        """Check the side's other keys, `values`, against the equation."""
        self.face = face

    @property
    def mirror(self) -> Mirror | None:
        """The components and signs of a cell's image, if the ghosts are mirrored."""
        return self.face.equation.mirror(self.face.axis)

    @property
    def entering(self) -> Mapping[int, Expr | None]:
        """`imposed`. A kind that has a `ghost` and does not say may bring in anything."""
        if self.imposed is not None:
            return self.imposed
        return dict.fromkeys(range(len(self.ghost or ())))

    @classmethod
    def check_keys(cls, kind: str, keys: Sequence[str]) -> None:
        """Raise `BadKey` or `ValueError` for keys that are wrong for any equation."""
        for key in keys:
            raise BadKey(
                key,
                "only an inflow, an open side, a no-slip wall or a custom side takes such a key, "
                f"and the kind is {kind}",
            )

    def check(self, position: Sequence[Array], time: float) -> None:
        """Raise an `InputError` if the data are inadmissible. `position` lists ghosts' centres."""

    def symptoms(self, watched: Array, *, settled: bool) -> list[Symptom]:
        """What may be wrong, from the values of `watched`, with axes (expression, point).

        `settled` says that waves have had time to cross the grid many times.
        """
        return []

    def _refuse_kinetic(self, kind: str) -> None:
        if self.face.equation.velocity_count > 1:
            raise InputError(
                f"{self.face.key}: a kinetic equation has no {kind} side; "
                "use an inflow, which sets only the molecules that enter"
            )

    def _normal_speed(self, speed: Expr) -> Vector:
        """`speeds` for ghosts that enter no flux but that along the side's own axis."""
        axes = range(self.face.equation.dimensions)
        return tuple(speed * float(axis == self.face.axis) for axis in axes)
