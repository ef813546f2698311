"""A body of a case, checked against its equation."""

from collections.abc import Mapping

import numpy as np

from parssp.boundaries.bodies.level import Level, fixed_in_space
from parssp.boundaries.bodies.placement import Placement
from parssp.boundaries.bodies.shape import Shape
from parssp.boundaries.bodies.table import BodyTable
from parssp.boundaries.bodies.triangles import Triangles
from parssp.boundaries.values import by_name
from parssp.errors import InputError
from parssp.expressions import ZERO, evaluate
from parssp.grid.geometry import Array, place
from parssp.physics.model import Equation


class Body:
    """A shape and its surface. `meshes` has the contents of the case's files."""

    def __init__(
        self,
        table: BodyTable,
        key: str,
        equation: Equation,
        meshes: Mapping[str, Triangles],
    ) -> None:
        self.name, self.key, self.conservative = table.name, key, table.conservative
        self._equation = equation
        placement = Placement.of(table, equation.dimensions, key)
        self.shape: Shape = (
            Triangles(placement.to_grid(meshes[table.file].corners))
            if table.file
            else Level(table.level, placement, equation, f"{key}.level")
        )

        values = dict(table.surface)
        self.no_slip: bool = values.pop("kind") == "no-slip"
        self._wall, self._heated, gas = {}, False, equation.gas
        if self.no_slip:
            if gas is None or "T" not in equation.quantities:
                raise InputError(f"{key}.surface: no-slip needs the equation navier-stokes")
            names = [*(equation.fields[index] for index in gas.momenta), "T"]
            given = by_name(values, names[: len(names) - (gas.energy is None)], f"{key}.surface")
            self._heated = "T" in given
            for name in names:
                entry = given.get(name, 0)
                self._wall[name] = fixed_in_space(entry, equation, f"{key}.surface.{name}")

    @property
    def description(self) -> str:
        form = ", stair steps" if self.conservative else ""
        return f"{self.name} ({'no-slip' if self.no_slip else 'slip'}{form})"

    @property
    def is_tight(self) -> bool:
        """Whether no mass crosses its surface, whatever its shape."""
        at_rest = all(expr is ZERO for name, expr in self._wall.items() if name != "T")
        return self.conservative or (self.no_slip and at_rest)

    def wall_at(self, points: Array) -> Array:
        """A no-slip wall's velocity, and then its temperature or 0, as (value, point)."""
        values = evaluate(list(self._wall.values()), self._equation.scope(list(points), 0.0))
        for name, value in zip(self._wall, values, strict=True):
            positive = name == "T" and self._heated
            for (n,) in np.argwhere(~np.isfinite(value) | (positive & (value <= 0)))[:1]:
                raise InputError(
                    f"{self.key}.surface.{name}: is {value[n]:.6g} at {place(list(points), (n,))}, "
                    f"but must be {'positive' if positive else 'finite'}"
                )
        return np.array(values)
