"""One side of the grid in symbols: the terms in which a kind of boundary writes its ghosts.

In these graphs x, y and z are the point on the boundary, and t is the time of the stage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from parssp.expressions import ONE, ZERO, Expr, apply, evaluate, number, substitute, symbol
from parssp.grid.geometry import Cells, Mask, Mesh
from parssp.physics.model import POSITION, Bound, Equation, Vector, primitive, state

IMAGE = 0
"""In place of a depth: the cell that lies as far inside the boundary as the ghost lies outside."""
DEEPEST = 4
"""How many cells from the boundary a ghost may read."""
CENTRE = symbol("centre")
"""The ghost's own coordinate along the side's axis."""
LAYER = symbol("layer")
"""1 in the ghosts next to the boundary, 2 in those behind them, and so on."""
NORMALS = tuple(tuple(symbol(f"normal{axis}_{a}") for a in range(3)) for axis in range(3))
"""On a curvilinear grid, the unit normal across each axis at the side, toward growing index."""
SHARES = tuple(symbol(f"share{axis}") for axis in range(3))
"""On a curvilinear grid, per axis, its narrowest width over that of the last cell."""


def given(index: int) -> Expr:
    """An entry of a condition's `data`, as the stage sees it."""
    return symbol(f"given{index}")


class Cell(NamedTuple):
    """A state, and the coordinate along the side's axis at which its coefficients are taken."""

    state: Vector
    place: Expr


@dataclass(frozen=True)
class BoundaryFace:
    """A side of the grid, and the equation that meets it."""

    equation: Equation
    mesh: Mesh
    axis: int
    side: int
    """0 for the lower end of the axis, and 1 for the upper."""
    key: str
    """Its name in messages."""
    coefficients: Expr
    """The place at which the kernels take the coefficients of its ghosts."""
    moving: bool
    """Whether the parts of a shared side change with time."""
    cartesian: Equation | None = None
    """On a curvilinear grid, the equation before its axes were turned to the `NORMALS`."""

    @property
    def curved(self) -> bool:
        """Whether the grid is curvilinear. A place then stands for a whole `point`."""
        return self.cartesian is not None

    @property
    def outward(self) -> int:
        """The outward normal's component along the axis."""
        return 2 * self.side - 1

    @property
    def place(self) -> Expr:
        """The place of the boundary itself: its coordinate along the axis."""
        return POSITION[self.axis]

    @property
    def normal(self) -> Vector:
        """The side's unit normal, toward growing index."""
        axes = range(self.equation.dimensions)
        return tuple(NORMALS[self.axis][a] if self.curved else number(a == self.axis) for a in axes)

    def point(self, place: Expr) -> Vector:
        """x, y and z at a place along the axis."""
        position = POSITION[: self.equation.dimensions]
        if self.curved and place is not self.place:
            return tuple(symbol(f"{place.name}_{entry.name}") for entry in position)
        return tuple(place if entry is self.place else entry for entry in position)

    def way(self, start: Expr, end: Expr) -> Vector:
        """The vector from one place to another."""
        pairs = zip(self.point(start), self.point(end), strict=True)
        return tuple(ZERO if a is b else b - a for a, b in pairs)

    def _at_place(self, place: Expr) -> dict[Expr, Expr]:
        return dict(zip(POSITION, self.point(place), strict=False))

    def inside(self, depth: int) -> Cell:
        """The cell `depth` places from the boundary, where 1 is the last; or the `IMAGE`."""
        indices = range(len(self.equation.variables))
        return Cell(tuple(symbol(f"inside{depth}_{m}") for m in indices), place_of(depth))

    @property
    def copied(self) -> Cell:
        """The ghost itself, as the side's copying has just left it."""
        indices = range(len(self.equation.variables))
        return Cell(tuple(symbol(f"copied{m}") for m in indices), self.coefficients)

    def at(self, exprs: Sequence[Expr], cell: Cell) -> Vector:
        """Expressions of the equation, in a cell."""
        variables = {state(m): value for m, value in enumerate(cell.state)}
        return substitute(exprs, variables | self._at_place(cell.place))

    def moved(self, exprs: Sequence[Expr], place: Expr) -> Vector:
        """Expressions in position, at another place along the axis."""
        return substitute(exprs, self._at_place(place))

    def admissible(self, cell: Cell) -> Expr:
        """True where a cell's state is finite and within the equation's bounds."""
        finite = (apply("eq", q - q, 0) for q in cell.state)
        return all_of([*finite, *self.at([within(self.equation.bounds)], cell)])

    def holds(self, where: Expr, cells: Cells, time: float = 0.0) -> Mask:
        """Whether a condition on the side is true where the lines of these cells meet it."""
        scope = self.equation.scope(self.mesh.on_side(cells, self.axis, self.side), time)
        return np.asarray(evaluate([where], scope)[0] != 0)

    def primitives(self, cell: Cell) -> list[Expr]:
        """The primitive variables of a cell."""
        return list(self.at(tuple(self.equation.primitives.values()), cell))

    def conserved(self, primitives: Sequence[Expr], place: Expr) -> Vector:
        """The conserved state that has these primitives at a place."""
        values = {primitive(m): value for m, value in enumerate(primitives)}
        return substitute(self.equation.conserved, values | self._at_place(place))


def place_of(depth: int) -> Expr:
    """The coordinate along the side's axis of the cell at a depth."""
    return symbol(f"place{depth}")


def either(condition: Expr, chosen: Vector, other: Vector) -> Vector:
    """The state `chosen` where the condition is true, and `other` elsewhere."""
    return tuple(apply("where", condition, a, b) for a, b in zip(chosen, other, strict=True))


def all_of(conditions: Sequence[Expr]) -> Expr:
    """True where all the conditions are."""
    return reduce(lambda a, b: apply("and", a, b), conditions) if conditions else ONE


def within(bounds: Sequence[Bound]) -> Expr:
    """True where all the bounds hold."""
    return all_of([apply("lt" if bound.strict else "le", 0, bound.value) for bound in bounds])
