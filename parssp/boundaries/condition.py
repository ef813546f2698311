"""What a kind of boundary must say: its ghosts, as formulas in the cells inside and in its data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from parssp.backend.copies import Mirror
from parssp.boundaries.face import BoundaryFace, Cell, given
from parssp.errors import InputError
from parssp.expressions import ZERO, Expr, apply, call_data, evaluate, parse
from parssp.expressions.operations import Opaque
from parssp.grid.geometry import Mask, place
from parssp.grid.halo import Copying
from parssp.physics.model import POSITION, TIME, Array, Bound, Vector
from parssp.tables import find, match, to_number


class Symptom(NamedTuple):
    """A warning that is due if more than `share` of a condition's points are `affected`."""

    text: str
    affected: Mask
    share: float = 0.5


class WallKind(IntEnum):
    """What a wall passes of a viscous flux. kernels/pointwise/face.hpp has the same list."""

    NONE = 0
    SLIP = 1
    """A normal stress."""
    ISOTHERMAL = 2
    """Any stress, and heat."""
    ADIABATIC = 3
    """Any stress, but no heat."""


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

    takes_keys: ClassVar[bool] = False
    """Whether its table may have keys besides `kind`, `where` and `otherwise`."""
    without_keys: ClassVar[str] = ""
    """What is wrong if it has none; empty if it needs none."""

    ghost: Vector | None = None
    """The state in the ghosts, in the symbols of `face`; None if it is a plain copy."""
    data: Vector = ()
    """Expressions in position and time, which `ghost` reads as `given(0)`, `given(1)`, ..."""
    data_bounds: tuple[Bound, ...] = ()
    """What the data must keep, in those same symbols."""
    imposed: Mapping[int, Expr | None] | None = None
    """By index, the primitives that it does not copy, in position, `CENTRE` and time. A value is
    None if it follows the flow in a way that no range of data can bound. See `entering`."""
    requirements: tuple[tuple[Expr, str], ...] = ()
    """Conditions in position and time that must hold at the start, and what to say if not."""
    wall_kind = WallKind.SLIP
    """For a wall, what its viscous flux may carry."""
    speeds: Vector = ()
    """Per axis, the wave speed in the ghosts, if it can exceed those inside."""
    sponge: Vector | None = None
    """What a sponge layer relaxes the state to, in the symbols of the equation."""
    thickness = 0.0
    """The thickness of the sponge layer."""
    watched: Vector = ()
    """Expressions like `ghost`, whose values `symptoms` needs."""
    watches_all_layers: ClassVar[bool] = False
    """Whether `watched` is evaluated in every ghost, and not only in those next to the side."""

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        """Check the side's other keys, `values`, against the equation."""
        self.face = face
        self._entries: dict[str, Expr] = {}

    @property
    def mirror(self) -> Mirror | None:
        """The components and signs of a cell's image, if the ghosts are mirrored."""
        return self.face.equation.mirror(self.face.axis)

    @property
    def entering(self) -> Mapping[int, Expr | None]:
        """What it brings in, as in `imposed`. A `ghost` that does not say may bring in anything."""
        if self.imposed is not None:
            return self.imposed
        return dict.fromkeys(range(len(self.ghost or ())))

    def check(self, position: Sequence[Array], time: float) -> None:
        """Raise an `InputError` if at a list of points the data are not finite or break a bound."""
        strict = {bound.name: bound.strict for bound in self.data_bounds}
        results = evaluate([*self._entries.values()], self.face.equation.scope(position, time))
        for name, values in zip(self._entries, results, strict=True):
            good, need = np.isfinite(values), "be finite"
            if good.all() and name in strict:
                good = values > 0 if strict[name] else values >= 0
                need = "be positive" if strict[name] else "not be negative"
            if not good.all():
                point = int(good.argmin())
                raise InputError(
                    f"{self.face.key}.{name}: is {values[point]:.6g} at "
                    f"{place(position, (point,))}, but must {need}"
                )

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

    def _read_data(
        self, values: Mapping[str, Any], names: Iterable[str], strict: Mapping[str, bool]
    ) -> dict[str, Expr]:
        """Make the side's values, among `names`, its `data`; gives each one's symbol by name.

        `strict` has those that must not be negative, and says whether they must be positive.
        """
        found = by_name(values, names, self.face.key)
        self._entries = {name: as_graph(value, self.face, name) for name, value in found.items()}
        self.data, known = tuple(self._entries.values()), {n: given(k) for k, n in enumerate(found)}
        self.data_bounds = tuple(Bound(n, known[n], strict[n]) for n in known if n in strict)
        return known

    def _read_sponge(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Take the `thickness` from the key `sponge`, unless a variable has that name.

        Gives the other keys.
        """
        rest, equation, key = dict(values), self.face.equation, f"{self.face.key}.sponge"
        typed = find("sponge", map(str, rest))
        if typed is not None and not find(typed, {*equation.fields, *equation.variables}):
            try:
                self.thickness = to_number(rest.pop(typed))
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None
            if self.thickness < 0:
                raise InputError(f"{key}: is a thickness, and must not be negative")
        return rest

    def _count_speed(self, ghost: Cell) -> None:
        """Set `speeds` for ghosts that enter no flux but that along the side's own axis."""
        face, equation = self.face, self.face.equation
        if equation.flux:
            (speed,) = face.at([equation.wave_speed[face.axis]], ghost)
            self.speeds = tuple(
                speed if axis == face.axis else ZERO for axis in range(equation.dimensions)
            )


def by_name(values: Mapping[str, Any], names: Iterable[str], key: str) -> dict[str, Any]:
    """The entries under their proper names, in the order of `names`."""
    known, found = list(names), {}
    for typed, value in values.items():
        name = match(typed, known, key)
        if name in found:
            raise InputError(f"{key}.{name}: given twice")
        found[name] = value
    return {name: found[name] for name in known if name in found}


def as_graph(value: object, face: BoundaryFace, name: str) -> Expr:
    """A side's entry, which is a number, an expression or a Python function, as a graph."""
    key, equation = f"{face.key}.{name}", face.equation
    if callable(value):
        call = Opaque(key, partial(_call, value, key))
        return apply(call, *POSITION[: equation.dimensions], TIME)
    return parse(value, equation.data_names(), key)


def _call(function: Callable[..., Any], key: str, *arguments: Array) -> Array:
    *position, time = arguments
    return call_data(function, position, [float(time)], key)
