"""The [output], [checkpoint], [diagnostics] and [io] tables."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from parssp.case.durations import to_seconds
from parssp.tables import (
    BadKey,
    Number,
    Positive,
    PositiveCount,
    Several,
    Table,
    listed,
    scalars,
    shown,
)

CHECKPOINT_SECONDS = 1800.0


class Average(Table):
    """Means over time, from `start` on."""

    variables: dict[str, Any] = Field(min_length=1)
    """Name -> expression. From a list, each expression is named after its own text."""
    start: Number | None = None

    @field_validator("variables", mode="before")
    @classmethod
    def _named(cls, variables: Any) -> Any:
        if isinstance(variables, Mapping):
            return variables
        named: dict[str, Any] = {}
        texts: Any = listed(variables)
        for text in texts:
            name = "_".join(re.findall(r"\w+", str(text)))
            if name in named:
                raise ValueError(
                    f"{shown(named[name])} and {shown(text)} would both be mean_{name}; "
                    'name them, as in { stress = "u*v" }'
                )
            named[name] = text
        return named


class Slice(Table):
    """The cells that hold the given coordinates: a plane, a line or a point."""

    name: str
    x: Number | None = None
    y: Number | None = None
    z: Number | None = None
    xi: Number | None = None
    eta: Number | None = None
    zeta: Number | None = None
    every: Positive | None = None
    variables: Several[str] | None = None

    @property
    def cuts(self) -> dict[int, float]:
        """The coordinate on each axis that is cut."""
        places = enumerate((self.x, self.y, self.z))
        return {axis: place for axis, place in places if place is not None}

    @property
    def even_cuts(self) -> dict[int, float]:
        """The xi, eta or zeta on each axis that is cut along the grid's lines."""
        places = enumerate((self.xi, self.eta, self.zeta))
        return {axis: place for axis, place in places if place is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not re.fullmatch(r"\w[\w.-]{0,59}", self.name):
            raise BadKey("name", "names a folder, so use up to 60 letters, digits, _, - and .")
        if twice := self.cuts.keys() & self.even_cuts.keys():
            raise BadKey("xyz"[min(twice)], "that axis is cut twice")
        if not (self.cuts or self.even_cuts):
            raise BadKey("x", "missing; give x, y or z, to say where the slice lies")
        return self


class Output(Table):
    """When snapshots are written, and what they hold."""

    every: Positive | None = None
    times: Several[Number] = ()
    snapshots: bool = True
    precision: Literal["double", "single"] = "double"
    variables: Several[str] | None = None
    stride: Several[PositiveCount] = (1,)
    derived: dict[str, Any] = Field(default_factory=dict)
    average: Average | None = None
    slices: Several[Slice] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [part.name.casefold() for part in self.slices]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise BadKey(f"slices[{index}].name", f"{name!r} is given twice")
        return self


def _seconds_or_false(value: object) -> float | Literal[False]:
    return False if value is False else to_seconds(value)


class Checkpoint(Table):
    """When checkpoints are written, and how many are kept."""

    steps: PositiveCount | None = None
    wall: Annotated[float | Literal[False], BeforeValidator(_seconds_or_false)] | None = None
    """Seconds, or false for no checkpoints by the clock. Half an hour, unless `steps` is given."""
    keep: PositiveCount = 2
    enabled: bool = True

    @property
    def interval(self) -> float | None:
        """The seconds of wall time between checkpoints, if they follow the clock."""
        if self.wall is None:
            return None if self.steps else CHECKPOINT_SECONDS
        return self.wall or None


class Diagnostics(Table):
    """The rows of diagnostics.csv."""

    enabled: bool = True
    steps: PositiveCount = 20
    probes: Several[Several[Number]] = ()
    integrals: dict[str, Any] = Field(default_factory=dict)


class InputOutput(Table):
    """How the ranks write a file."""

    mode: Literal["mpi-io", "serial"] = "mpi-io"
    hints: dict[str, str] = Field(default_factory=dict)

    @field_validator("hints", mode="before")
    @classmethod
    def _as_text(cls, hints: Any) -> Any:
        if not isinstance(hints, Mapping):
            return hints
        return {
            key: str(value).lower() if isinstance(value, bool) else str(value)
            for key, value in scalars(dict(hints)).items()
        }
