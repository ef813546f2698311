"""The keys of an [equation] table that spells out its own terms."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from pydantic import Field, model_validator

from parssp.errors import InputError
from parssp.grid.geometry import AXES
from parssp.tables import BadKey, Several, Table

MAX_VARIABLES = 256
MAX_NAMES = 1000
T = TypeVar("T")

Entries = Several[Any]
"""Numbers and expressions, not yet parsed."""


class PerAxis(Table, Generic[T]):
    """A value for each axis. One given with no axis is for x."""

    x: T | None = None
    y: T | None = None
    z: T | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping) else {"x": data}


class Matrices(Table):
    """Rows of the left and right eigenvector matrices."""

    left: Entries
    right: Entries


class BalanceTable(Table):
    """A source that the flux balances at rest; `model.Balance` explains its parts."""

    field: Any
    level: Entries
    source: PerAxis[Entries]
    offsets: Entries | None = None


class EquationTable(Table):
    """A system of balance laws as text."""

    name: str = "user-defined"
    variables: Several[str] = Field(min_length=1, max_length=MAX_VARIABLES)
    parameters: dict[str, Any] = Field(default_factory=dict, max_length=MAX_NAMES)
    define: dict[str, Any] = Field(default_factory=dict, max_length=MAX_NAMES)
    flux: PerAxis[Entries] | None = None
    source: Entries | None = None
    stiff_source: Entries | None = None
    diffusion: Entries | None = None
    viscous_flux: PerAxis[Entries] | None = None
    diffusivity: Any = None
    wave_speed: PerAxis[Any] | None = None
    positive: Several[str] = ()
    nonnegative: Several[str] = ()
    at_least: dict[str, Any] = Field(default_factory=dict, max_length=MAX_NAMES)
    at_most: dict[str, Any] = Field(default_factory=dict, max_length=MAX_NAMES)
    vectors: Several[Several[str]] = ()
    wall: PerAxis[Several[str]] | None = None
    primitives: Several[str] | None = None
    conserved: Entries | None = None
    eigenvectors: PerAxis[Matrices] | None = None
    primitive_eigenvectors: PerAxis[Matrices] | None = None
    eigenvalues: PerAxis[Entries] | None = None
    balance: BalanceTable | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "EquationTable":
        if not any((self.flux, self.source, self.stiff_source, self.diffusion, self.viscous_flux)):
            raise BadKey(
                "flux", "missing; give a flux, source, stiff_source, diffusion or viscous_flux"
            )
        if self.diffusivity is not None and not self.viscous_flux:
            raise BadKey("diffusivity", "has no meaning without a viscous_flux")
        if self.eigenvalues and not (self.eigenvectors or self.primitive_eigenvectors):
            raise BadKey("eigenvalues", "have no meaning without eigenvectors")
        for key in ("wave_speed", "eigenvectors", "primitive_eigenvectors", "balance"):
            if getattr(self, key) and not self.flux:
                raise BadKey(key, "has no meaning without a flux")
        if (self.primitives is None) != (self.conserved is None):
            absent = "primitives" if self.primitives is None else "conserved"
            raise BadKey(absent, "missing; primitives and conserved go together")
        return self


def by_axis(
    table: PerAxis[T] | None, dimensions: int, key: str, *, complete: bool = False
) -> list[tuple[str, T | None]]:
    """The dotted key and the value, or None, for each of the grid's axes.

    A `complete` table must cover every axis if it is given at all.
    """
    entries = [(f"{key}.{axis}", getattr(table, axis, None)) for axis in AXES]
    for index, (where, value) in enumerate(entries):
        if value is not None and index >= dimensions:
            raise InputError(f"{where}: a {dimensions}D grid has no {AXES[index]} axis")
        if value is None and index < dimensions and complete and table is not None:
            raise InputError(f"{where}: missing; a {dimensions}D grid needs one for each axis")
    return entries[:dimensions]
