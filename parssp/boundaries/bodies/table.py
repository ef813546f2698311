"""The [[body]] tables."""

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from parssp.tables import BadKey, File, Number, Positive, Several, Table, find, unknown

SURFACES = ("wall", "no-slip")


class BodyTable(Table):
    """A solid body: where `level` is negative, or inside the surface in an STL `file`."""

    name: str = "body"
    level: Any = None
    """An expression in position, or a callable of (x[, y[, z]])."""
    file: File | None = None
    scale: Several[Positive] = (1.0,)
    """A factor on the shape's own coordinates, or one per axis. It comes first."""
    rotate: Several[Number] = ()
    """Degrees, anticlockwise about the origin: about z, or about x, then y, then z."""
    shift: Several[Number] = ()
    """Added to the coordinates last."""
    surface: Any = Field("wall", validate_default=True)
    """A name in `SURFACES`, or a table of that `kind` with a no-slip wall's velocity and `T`."""
    conservative: bool = False
    """Whether the surface is the cells' own faces, which nothing crosses."""

    @field_validator("surface", mode="before")
    @classmethod
    def _spelled_out(cls, typed: object) -> dict[str, Any]:
        values = dict(typed) if isinstance(typed, Mapping) else {"kind": typed}
        if (key := find("kind", map(str, values))) is None:
            raise BadKey("kind", 'missing; give "wall" or "no-slip"')
        given = values.pop(key)
        if not (isinstance(given, str) and (kind := find(given, SURFACES))):
            raise ValueError(unknown("kind", given, SURFACES))
        if values and kind != "no-slip":
            raise BadKey(str(next(iter(values))), "only a no-slip surface takes such a key")
        return {"kind": kind, **values}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not re.fullmatch(r"\w[\w-]{0,59}", self.name):
            raise BadKey("name", "names columns, so use up to 60 letters, digits, _ and -")
        if self.level is None and self.file is None:
            raise BadKey("level", "missing; give an expression that is negative inside, or a file")
        if self.level is not None and self.file is not None:
            raise BadKey("file", "give either level or file, not both")
        return self
