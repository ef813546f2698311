"""Small tables that all ranks and checkpoints hold whole.

They serve boundary data over time and position, and the coefficients of a curvilinear grid.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from parssp.errors import InputError
from parssp.expressions import Expr, apply, number, symbol
from parssp.expressions.operations import Opaque
from parssp.fields.lattice import Lattice, Points, take_from
from parssp.grid.geometry import Mesh

MOST_VALUES = 2**20


@dataclass(frozen=True)
class TimeTable:
    """`values` at all combinations of the `points` along each axis, in plain lists."""

    points: dict[str, list[float]]
    values: Any
    origin: str | None = None
    """The date at t = 0, if the data gave their times as dates."""

    @classmethod
    def of(cls, lattice: Lattice, grid: Mesh) -> Self:
        """The table of a whole lattice. A hole is an `InputError` now, and not during the run."""
        if grid.curvilinear and lattice.by_cell:
            raise InputError(
                f"{lattice.what} needs coordinates along x, y or z; on a curvilinear grid, only "
                "initial data can be given cell by cell"
            )
        points = {name: line.points for name, line in lattice.axes.items()}
        size = math.prod(map(len, points.values()))
        if size > MOST_VALUES:
            raise InputError(f"{lattice.what} has {size} values; it may have {MOST_VALUES}")
        values = lattice.take([np.arange(len(line)) for line in points.values()])
        if not np.isfinite(values).all():
            first = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
            where = (f"{a} = {points[a][n]:.6g}" for a, n in zip(points, first, strict=True))
            raise lattice.hole(", ".join(where))
        return cls(
            {name: line.tolist() for name, line in points.items()}, values.tolist(), lattice.origin
        )

    def stored(self) -> dict[str, Any]:
        """The fields as a checkpoint holds them, without an origin that is not there."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def span(self) -> tuple[float, float]:
        """The first and last time."""
        times = self.points.get("t", [-math.inf, math.inf])
        return min(times), max(times)

    def expression(self, key: str) -> Expr:
        if not self.points:
            return number(self.values)
        axes = {name: Points(np.array(line)) for name, line in self.points.items()}
        lattice = Lattice(axes, partial(take_from, np.array(self.values)), key)
        look_up = LookUp(key, lattice)
        look_up.table = self
        return apply(look_up, *map(symbol, axes))


class LookUp(Opaque):
    """The operation that interpolates in `table`, whose rows the step control reads."""

    table: TimeTable
