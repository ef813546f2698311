"""The [space], [time] and [solver] tables: how a case is solved."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from parssp.tables import (
    BadKey,
    NonNegative,
    NonNegativeCount,
    Number,
    Positive,
    PositiveCount,
    Table,
    scalars,
    shown,
    to_path,
)

FAMILY_KEYS = ("K", "kappa", "r")
"""The keys that choose a member of a named family of methods."""


def names_a_file(method: object) -> bool:
    """Whether a value of `time.method` is a path rather than a name in the catalogue."""
    return isinstance(method, os.PathLike) or (
        isinstance(method, str)
        and (os.sep in method or method.lower().endswith((".toml", ".json")))
    )


class Space(Table):
    """The scheme in space."""

    scheme: Literal["upwind", "lax-wendroff", "weno3", "weno5", "weno7"] = "weno5"
    flux: Literal["split", "hll", "hllem", "hllc", "hlld"] | None = None
    hybrid: bool | None = None
    low_mach: bool = False
    weights: Literal["z", "js"] = "z"
    variables: Literal["characteristic", "component"] | None = None
    second_derivative: Literal["centred", "upwind"] | None = None
    splitting: Literal["local", "global"] = "local"
    splitting_factor: Annotated[Number, Field(ge=1)] = 1.0
    limiter: bool = True


class Time(Table):
    """The method in time, its step and its end."""

    method: Any = None
    """None, a name (`str`), a file (an absolute `Path`), a table of coefficients or a `Method`."""
    K: Positive | None = None
    kappa: Positive | None = None
    r: Positive | None = None
    start: Number = 0.0
    end: NonNegative | None = None
    steps: NonNegativeCount | None = None
    cfl: Positive | None = None
    dt: Positive | None = None
    max_dt: Positive | None = None
    retries: Annotated[NonNegativeCount, Field(le=50)] = 6

    @field_validator("method")
    @classmethod
    def _method(cls, method: Any) -> Any:
        if names_a_file(method):
            return Path(to_path(method))
        if not isinstance(method, str | Mapping) and not hasattr(method, "to_dict"):
            raise ValueError(f"expected a name, a file or a table, got {shown(method)}")
        return method.strip() if isinstance(method, str) else method

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end is None and self.steps is None:
            raise BadKey("end", "missing; give time.end, time.steps or both")
        if self.cfl is not None and self.dt is not None:
            raise BadKey("dt", "give either time.cfl or time.dt, not both")
        for key in FAMILY_KEYS:
            if getattr(self, key) is not None and not isinstance(self.method, str | None):
                raise BadKey(
                    key, "chooses within a named family, but time.method gives coefficients"
                )
        return self


class Solver(Table):
    """How implicit stages are solved."""

    kind: Literal["auto", "snes", "newton"] = "auto"
    tolerance: Annotated[Positive, Field(lt=1)] = 1e-10
    max_iterations: PositiveCount = 50
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("options")
    @classmethod
    def _options(cls, options: dict[str, Any]) -> dict[str, Any]:
        # `--set` reads the word none as no value, but to PETSc it is a type of solver.
        return scalars({key: "none" if value is None else value for key, value in options.items()})
