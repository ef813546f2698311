"""A body given by a level set."""

from collections.abc import Sequence

import numpy as np

from parssp.boundaries.bodies.placement import Placement
from parssp.boundaries.bodies.shape import Cuts
from parssp.errors import InputError
from parssp.expressions import Expr, evaluate, parse, symbols
from parssp.expressions.callables import call_data
from parssp.grid.geometry import Array, Mask, broadcasting, place
from parssp.grid.slabs import slabs
from parssp.physics.model import TIME, Equation

_HALVINGS = 30
_PROBE = 1e-4
"""The step of the differences that give the normal, as a share of the segment."""


def fixed_in_space(entry: object, equation: Equation, key: str) -> Expr:
    """An expression in position and the equation's constant parameters."""
    names = {n: e for n, e in equation.data_names().items() if n not in equation.named_fields}
    expr = parse(entry, names, key)
    if TIME in symbols([expr]):
        raise InputError(f"{key}: a body that changes with t is not supported")
    return expr


class Level:
    """The points at which an expression or a Python function of the body's own coordinates is
    negative."""

    def __init__(self, entry: object, placement: Placement, equation: Equation, key: str) -> None:
        self._entry = entry if callable(entry) else fixed_in_space(entry, equation, key)
        self._placement, self._equation, self._key = placement, equation, key

    def _at(self, position: Sequence[Array]) -> Array:
        position = self._placement.to_own(position)
        if isinstance(self._entry, Expr):
            return evaluate([self._entry], self._equation.scope(position, 0.0))[0]
        return call_data(self._entry, position, [], self._key)

    def inside(self, lines: Sequence[Array]) -> Mask:
        inside = np.empty([len(line) for line in lines[::-1]], bool)
        for box in slabs(inside.shape):
            position = broadcasting([line[s] for line, s in zip(lines, box[::-1], strict=True)])
            values = self._at(position)
            for cell in np.argwhere(np.isnan(values))[:1]:
                raise InputError(f"{self._key}: is not a number at {place(position, tuple(cell))}")
            inside[box] = values < 0
        return inside

    def cuts(self, starts: Array, axis: int, ends: Array) -> Cuts:
        def moved(points: Array, along: int, shift: Array) -> list[Array]:
            return [line + shift if n == along else line for n, line in enumerate(points)]

        points, length = starts.copy(), ends - starts[axis]
        for halving in range(1, _HALVINGS + 1):
            trial = moved(points, axis, length / 2**halving)
            points[axis] = np.where(self._at(trial) < 0, trial[axis], points[axis])
        step = _PROBE * abs(length)
        with np.errstate(all="ignore"):
            rises = np.array(
                [
                    self._at(moved(points, n, step)) - self._at(moved(points, n, -step))
                    for n in range(len(points))
                ]
            )
            size = np.sqrt(sum(rises * rises))
            # A level that jumps has no zero, and its differences say nothing of the normal.
            has_zero = abs(self._at(list(points))) < 0.01 * size
            return Cuts(points, np.where(has_zero, rises / size, np.nan))
