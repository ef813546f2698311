"""The tables of a case. Attribute names are the keys of a case file."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import field_validator, model_validator

from parssp.boundaries.bodies.table import BodyTable
from parssp.boundaries.table import Boundary
from parssp.case.grid import GridTable
from parssp.case.numerics import Solver, Space, Time
from parssp.case.output import Checkpoint, Diagnostics, InputOutput, Output
from parssp.fields.entries import with_paths_from
from parssp.grid.geometry import AXES, EVEN
from parssp.tables import BadKey, Several, Table, find, to_path, validate


class Case(Table):
    """A case whose form is sound. Names and expressions that need the equation are still raw."""

    equation: dict[str, Any]
    grid: GridTable
    boundary: Boundary = Boundary()
    body: Several[BodyTable] = ()
    initial: dict[str, Any]
    """Variable -> number, expression, callable or data; or only "file" -> an absolute path."""
    exact: dict[str, Any] | None = None
    space: Space = Space()
    time: Time
    solver: Solver = Solver()
    output: Output = Output()
    checkpoint: Checkpoint = Checkpoint()
    diagnostics: Diagnostics = Diagnostics()
    io: InputOutput = InputOutput()

    @classmethod
    def advice(cls, key: str) -> str:
        homes = [
            f"[{name}]"
            for name, field in cls.model_fields.items()
            if find(key, getattr(field.annotation, "model_fields", ()))
        ]
        return "it belongs under " + " or ".join(homes) if homes else super().advice(key)

    @field_validator("initial")
    @classmethod
    def _initial_file(cls, initial: dict[str, Any]) -> dict[str, Any]:
        key = find("file", initial)
        if key is None:
            return initial
        try:
            path = to_path(initial[key])
        except ValueError as error:
            raise BadKey("file", str(error)) from None
        others = {name: value for name, value in initial.items() if name != key}
        return {"file": path, **others}

    @model_validator(mode="after")
    def _fit_the_grid(self) -> Self:
        if not self.grid.cells:  # They are in a file, and the case is checked again with them.
            return self
        grid, axes = self.grid.build(), len(self.grid.cells)
        is_box = not (grid.curvilinear or self.grid.file)
        for axis in self.boundary.given():
            if axis not in AXES[:axes]:
                raise BadKey(f"boundary.{axis}", f"the grid is {axes}D and has no such axis")
        for index, point in enumerate(self.diagnostics.probes):
            key = f"diagnostics.probes[{index}]"
            if len(point) != axes:
                raise BadKey(key, f"expected a point with {axes} coordinate(s), got {list(point)}")
            ranges = zip(grid.lower, point, grid.upper, strict=True)
            if is_box and not all(a <= x <= b for a, x, b in ranges):
                raise BadKey(key, f"{list(point)} lies outside the grid")
        for index, part in enumerate(self.output.slices):
            for cuts, names, box in ((part.cuts, AXES, grid), (part.even_cuts, EVEN, self.grid)):
                for across, place in cuts.items():
                    key = f"output.slices[{index}].{names[across]}"
                    if across >= axes:
                        raise BadKey(key, f"the grid is {axes}D and has no such axis")
                    known = is_box or names is EVEN
                    if known and not box.lower[across] <= place <= box.upper[across]:
                        raise BadKey(key, f"{place:g} lies outside the grid")
        if len(self.output.stride) not in (1, axes):
            raise BadKey("output.stride", "expected one number, or one per axis")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        folded = [body.name.casefold() for body in self.body]
        for index, body in enumerate(self.body):
            if folded[index] in folded[:index]:
                raise BadKey(f"body[{index}].name", f"{body.name!r} is given twice")
        if self.time.end is not None and self.time.end < self.time.start:
            raise BadKey("time.end", f"is before time.start = {self.time.start:g}")
        if min(self.output.times, default=0) < min(self.time.start, 0):
            raise BadKey("output.times", f"{min(self.output.times):g} is before the run starts")
        return self


def build_case(tables: Mapping[str, Any]) -> Case:
    """Validate a case. Relative paths start from the current folder. Reads no file."""
    return validate(Case, with_paths_from(None, tables), "")
