"""A body of a case, checked against its equation."""

from collections.abc import Mapping

import numpy as np

from parssp.boundaries.bodies.placement import Placement
from parssp.boundaries.bodies.shape import Level, Shape, fixed_in_space
from parssp.boundaries.bodies.table import BodyTable
from parssp.boundaries.bodies.triangles import Triangles
from parssp.boundaries.condition import by_name
from parssp.errors import InputError
from parssp.expressions import ZERO, evaluate
from parssp.grid.geometry import Array, place
from parssp.physics.model import Equation

_WALL_VALUES = ("u", "v", "w", "T")


def has_one_image(equation: Equation) -> bool:
    """Whether its variables are all scalars, so that the slant of a surface means nothing to it."""
    images = {signs or (1,) * len(equation.variables) for signs in equation.wall}
    return not equation.vectors and len(images) == 1


class Body:
    """A solid's shape and its surface. `triangles` has the contents of the case's STL files."""

    def __init__(
        self,
        table: BodyTable,
        key: str,
        equation: Equation,
        triangles: Mapping[str, Triangles],
    ) -> None:
        self.name, self.key, self._equation = table.name, key, equation
        self.conservative = table.conservative or has_one_image(equation)
        placement = Placement.of(table, equation.dimensions, key)
        self.shape: Shape = (
            Triangles(placement.to_grid(triangles[table.file].corners))
            if table.file
            else Level(table.level, placement, equation, f"{key}.level")
        )

        values = dict(table.surface)
        self.no_slip: bool = values.pop("kind") == "no-slip"
        self._wall, self.isothermal, gas = {}, False, equation.gas
        if self.no_slip:
            if gas is None or "T" not in equation.quantities:
                raise InputError(f"{key}.surface: no-slip needs the equation navier-stokes")
            names = [*(equation.fields[index] for index in gas.momenta), "T"]
            given = by_name(values, names[: len(names) - (gas.energy is None)], f"{key}.surface")
            self.isothermal = "T" in given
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
        """Three components of the wall's velocity, and then its temperature, as (value, point).

        `points` is (coordinate, point). What the wall does not impose is 0.
        """
        rows = np.zeros((len(_WALL_VALUES), points.shape[1]))
        values = evaluate(list(self._wall.values()), self._equation.scope(list(points), 0.0))
        for name, value in zip(self._wall, values, strict=True):
            positive = name == "T" and self.isothermal
            if (bad := ~np.isfinite(value) | (positive & (value <= 0))).any():
                n = int(bad.argmax())
                raise InputError(
                    f"{self.key}.surface.{name}: is {value[n]:.6g} at {place(list(points), (n,))}, "
                    f"but must be {'positive' if positive else 'finite'}"
                )
            rows[_WALL_VALUES.index(name)] = value
        return rows
