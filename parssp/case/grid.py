"""The [grid] table."""

import json
import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import model_validator

from parssp.errors import InputError
from parssp.grid.curved import CurvilinearMesh
from parssp.grid.geometry import AXES, Mesh
from parssp.grid.points import CoupledMap
from parssp.grid.rectilinear import RectilinearMesh, Stretching
from parssp.tables import (
    BadKey,
    File,
    Number,
    PositiveCount,
    Several,
    Table,
    find,
    listed,
    shown,
)


class Map(Table):
    """x, y and z as expressions in xi, eta and zeta, which are evenly spaced."""

    x: str | None = None
    y: str | None = None
    z: str | None = None


class GridTable(Table):
    """The box and its cells, x first."""

    cells: Several[PositiveCount]
    lower: Several[Number]
    upper: Several[Number]
    map: Map | None = None
    file: File | None = None
    """A node file. It gives the `cells`, which may be empty until it has been read."""
    symmetry: Literal["cylindrical", "spherical"] | None = None
    swirl: bool = False

    @property
    def box(self) -> RectilinearMesh:
        """The uniform grid of xi, eta and zeta."""
        return RectilinearMesh(self.cells, self.lower, self.upper)

    def build(self) -> Mesh:
        """The grid that the table describes, unless that is in a file."""
        texts = tuple(dict(self.map or Map())[name] for name in AXES[: len(self.cells)])
        source, box = CoupledMap(self.box, texts), (self.cells, self.lower, self.upper)
        if self.map and source.couples_axes:
            label = json.dumps({"map": texts})
            return CurvilinearMesh(*box, symmetry=self.symmetry, source=source, label=label)
        maps = [
            Stretching(axis, text, self.lower[axis], self.upper[axis], self.cells[axis])
            for axis, text in enumerate(texts)
            if text is not None
        ]
        return self.box.mapped(maps, self.symmetry)

    @model_validator(mode="before")
    @classmethod
    def _unit_box(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        given = {key: value for key, value in data.items() if value is not None}
        if find("file", map(str, given)) and not find("cells", map(str, given)):
            given["cells"] = []
        cells: Any = listed(given.get(find("cells", map(str, given))))
        for key, default in (("lower", 0.0), ("upper", 1.0)):
            if find(key, map(str, given)) is None:
                given[key] = [default] * len(cells)
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        axes = len(self.cells)
        if self.swirl and self.symmetry != "cylindrical":
            raise BadKey("swirl", 'is flow round an axis; give grid.symmetry = "cylindrical"')
        if self.file is not None:
            self._check_file()
            if not axes:
                return self
        if not 1 <= axes <= len(AXES):
            raise BadKey("cells", f"expected 1 to 3 entries, one per axis, got {axes}")
        for key, corner in (("lower", self.lower), ("upper", self.upper)):
            if len(corner) != axes:
                comma = "; is one of its commas a decimal comma?" if len(corner) > axes else ""
                raise BadKey(
                    key,
                    f"{shown(list(corner))} and grid.cells = {list(self.cells)} must both have "
                    f"one entry per axis{comma}",
                )
        for axis, count, low, high in zip(AXES, self.cells, self.lower, self.upper, strict=False):
            if not high > low:
                raise BadKey("upper", f"{high:g} is not above grid.lower = {low:g} along {axis}")
            if not math.ulp(max(abs(low), abs(high))) < (high - low) / count < math.inf:
                raise BadKey("cells", f"double precision cannot hold the cell size along {axis}")
        self._check_geometry()
        return self

    def _check_file(self) -> None:
        given = {"map": self.map, "lower": any(self.lower), "upper": set(self.upper) - {1}}
        if key := next((key for key, value in given.items() if value), None):
            raise BadKey(key, "does not go with grid.file, whose nodes give the whole geometry")

    def _check_geometry(self) -> None:
        axes = len(self.cells)
        for name, text in self.map or ():
            if text is not None and name not in AXES[:axes]:
                raise BadKey(f"map.{name}", f"the grid is {axes}D and has no such axis")
        try:
            grid = self.build()
        except InputError as error:
            key, _, cause = str(error).removeprefix("grid.").partition(": ")
            raise BadKey(key, cause) from None
        if self.symmetry and not grid.curvilinear and (inner := grid.lower[0]) < 0:
            raise BadKey("symmetry", f"x is the radius, and cannot start at {inner:g}")
