"""The kinds of boundary by name, and the [boundary] table that chooses among them."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from parssp.boundaries.axis import SymmetryAxis
from parssp.boundaries.condition import Condition
from parssp.boundaries.custom import Custom
from parssp.boundaries.diffuse import Diffuse
from parssp.boundaries.inflow import Inflow
from parssp.boundaries.no_slip import NoSlip
from parssp.boundaries.open import Open
from parssp.boundaries.plain import Outflow, Periodic
from parssp.boundaries.wall import Wall
from parssp.errors import InputError
from parssp.grid.geometry import AXES
from parssp.grid.halo import Copying
from parssp.tables import BadKey, Table, find, shown, unknown

KINDS: dict[str, type[Condition]] = {
    "periodic": Periodic,
    "outflow": Outflow,
    "wall": Wall,
    "no-slip": NoSlip,
    "diffuse": Diffuse,
    "inflow": Inflow,
    "open": Open,
    "custom": Custom,
    "axis": SymmetryAxis,
}


class Side(Table):
    """One end of an axis."""

    kind: str
    """A name in `KINDS`."""
    values: dict[str, Any] = Field(default_factory=dict)
    """The kind's own keys. Data are numbers, expressions, or callables of (x[, y[, z]], t)."""
    where: str | None = None
    """An expression that is true where the kind holds."""
    otherwise: Annotated["Side", BeforeValidator(lambda typed: _side(typed))] | None = None
    """What holds on the rest of the side, if not a wall."""

    @field_validator("kind", mode="before")
    @classmethod
    def _known(cls, kind: object) -> str:
        if isinstance(kind, str) and (name := find(kind, KINDS)):
            return name
        raise ValueError(unknown("name", kind, KINDS))

    @model_validator(mode="after")
    def _check(self) -> Self:
        kind = KINDS[self.kind]
        if self.values and not kind.takes_keys:
            raise BadKey(
                next(iter(self.values)),
                "only an inflow, an open side, a no-slip wall or a custom side takes such a key, "
                f"and the kind is {self.kind}",
            )
        if kind.without_keys and not self.values:
            raise ValueError(kind.without_keys)
        if self.otherwise and not self.where:
            raise BadKey("otherwise", "has no effect without `where`")
        if self.where and any(part.is_periodic for part in self.parts()):
            raise BadKey("where", "a periodic side cannot be shared with another kind")
        return self

    def parts(self) -> list["Side"]:
        """This entry and those that follow it by `otherwise`. The last has no `where`."""
        return [self, *(self.otherwise or Side(kind="wall")).parts()] if self.where else [self]

    @property
    def is_periodic(self) -> bool:
        return KINDS[self.kind].copying is Copying.WRAP

    def as_typed(self) -> dict[str, Any]:
        """The table as a case file has it."""
        if not self.where:
            return {"kind": self.kind, **self.values}
        rest = self.parts()[1].as_typed()
        otherwise = rest if len(rest) > 1 else rest["kind"]
        return {"kind": self.kind, "where": self.where, "otherwise": otherwise, **self.values}


def _side(typed: object) -> object:
    if isinstance(typed, str):
        return {"kind": typed}
    if isinstance(typed, Side):
        return typed
    if not isinstance(typed, Mapping):
        raise ValueError(f'expected a kind such as "wall", or a table, got {shown(typed)}')
    own = {key for key in typed if find(str(key), ("kind", "where", "otherwise"))}
    values = {key: value for key, value in typed.items() if key not in own}
    return {**{key: typed[key] for key in typed if key in own}, "values": values}


def _pair(typed: object) -> object:
    ends = typed if isinstance(typed, list | tuple) else [typed]
    if len(ends) not in (1, 2):
        raise ValueError(f"expected one kind or [lower, upper], got {len(ends)} entries")
    return _side(ends[0]), _side(ends[-1])


Pair = Annotated[tuple[Side, Side], BeforeValidator(_pair)]


class Boundary(Table):
    """The lower and upper side of each axis that the case names."""

    x: Pair | None = None
    y: Pair | None = None
    z: Pair | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for axis, (lower, upper) in self.given().items():
            if lower.is_periodic != upper.is_periodic:
                raise BadKey(axis, "if one end is periodic, both must be")
        return self

    def given(self) -> dict[str, tuple[Side, Side]]:
        return {axis: pair for axis in AXES if (pair := getattr(self, axis)) is not None}

    def sides(self, dimensions: int, *, required: bool) -> tuple[tuple[Side, Side], ...]:
        """The pair of each axis, x first. One left out is periodic, unless it is `required`."""
        given, periodic = self.given(), Side(kind="periodic")
        for axis in AXES[:dimensions]:
            if required and axis not in given:
                raise InputError(
                    f'boundary.{axis}: missing; give a kind such as "periodic", "outflow" or "wall"'
                )
        return tuple(given.get(axis, (periodic, periodic)) for axis in AXES[:dimensions])
