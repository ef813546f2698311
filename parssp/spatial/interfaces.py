"""Finding the faces at which a coefficient of the flux jumps.

kernels/pointwise/stages/materials.hpp has what is done there.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from parssp.boundaries.filler import GhostFiller
from parssp.expressions import Expr, evaluate, symbols
from parssp.expressions.parts import largest_parts
from parssp.grid.geometry import broadcasting
from parssp.physics.model import POSITION, TIME, Array, Equation, parameter

_STEEP = 0.2
"""A change of a coefficient's logarithm over one face that is a jump, unless it is smooth."""


def coefficients(equation: Equation, axis: int) -> list[Expr]:
    """The largest parts of the flux along an axis that depend on this axis, but not on the state.

    A bed or a background is not among them, since the scheme balances it.
    """
    if equation.balance or equation.velocity_count > 1:
        return []
    known = {*POSITION, TIME, *map(parameter, range(len(equation.parameters)))}
    parts = largest_parts(equation.flux[axis], symbols(equation.flux[axis]) - known)
    return [part for part in parts if POSITION[axis] in symbols([part])]


def marks(
    equation: Equation, filler: GhostFiller, ghost: int, axis: int, box: Sequence[slice]
) -> Array:
    """Over a box of the padded array, 1 in the cells at whose upper face a coefficient jumps."""
    lines = [filler.centres(a, ghost)[part] for a, part in enumerate(box[::-1])]
    part = box[-1 - axis]
    lines[axis] = filler.centres(axis, ghost + 2)[part.start + 1 : part.stop + 4]
    position = broadcasting(lines)

    def any_jump(exprs: Sequence[Expr], time: float = 0.0) -> NDArray[np.bool_]:
        found = np.zeros([part.stop - part.start for part in box], dtype=bool)
        for value in evaluate(exprs, equation.scope(position, time)):
            found |= np.moveaxis(jumps(np.moveaxis(value, -1 - axis, 0)), 0, -1 - axis)
        return found

    found = any_jump([])
    for whole in coefficients(equation, axis):
        steady = any_jump(largest_parts([whole], {TIME}))
        if TIME in symbols([whole]):  # x jumps at a periodic end, but cos(x + t) does not.
            steady &= any_jump([whole], 0.37) | any_jump([whole], 137.0)
        found |= steady
    return found.astype(float)


def jumps(c: Array) -> NDArray[np.bool_]:
    """Whether `c` jumps between entries 1 and 2, 2 and 3, and so on to the last but one.

    A jump of any size stands out from the differences beside it. A change by a large factor also
    counts if it is spread over a few cells, unless it is smooth, as near a zero.
    """
    with np.errstate(all="ignore"):
        steps = np.diff(c, axis=0)
        before, step, after = abs(steps[:-2]), abs(steps[1:-1]), abs(steps[2:])
        kink = abs(np.diff(steps, 2, axis=0)) / (before + step + after)
        lower, upper = c[1:-2], c[2:-1]
        abrupt = (kink > 0.75) & (2 * step > np.maximum(before, after))
        abrupt &= step > 1e-9 * (abs(lower) + abs(upper))
        steep = (abs(np.log(upper / lower)) > _STEEP) & (lower * upper > 0) & (kink > 0.1)
    return np.asarray(abrupt | steep)
