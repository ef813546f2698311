"""Finding the faces at which a coefficient of the flux jumps.

kernels/pointwise/stages/materials.hpp has what is done there.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from parssp.expressions import Expr, symbols
from parssp.expressions.graph import largest_parts
from parssp.expressions.jumps import standing_jumps
from parssp.physics.model import POSITION, TIME, Array, Equation, parameter
from parssp.spatial.domain import Domain


def coefficients(equation: Equation, axis: int, *, curved: bool) -> list[Expr]:
    """The largest parts of the flux across an axis that vary along it, but not with the state.

    A bed or a background is not among them, since the scheme balances it.
    """
    if equation.balance or equation.velocity_count > 1:
        return []
    known = {*POSITION, TIME, *map(parameter, range(len(equation.parameters)))}
    flux = [*chain(*equation.flux)] if curved else equation.flux[axis]
    along = POSITION if curved else [POSITION[axis]]
    parts = largest_parts(flux, symbols(flux) - known)
    return [part for part in parts if not symbols([part]).isdisjoint(along)]


def marks(equation: Equation, domain: Domain, axis: int, box: Sequence[slice]) -> Array:
    """Over a box of the padded array, 1 in the cells at whose upper face a coefficient jumps."""
    cells = domain.filler.indices(box)
    cells[axis] = range(cells[axis].start - 1, cells[axis].stop + 2)
    position = domain.grid.position(domain.boundaries.originals(cells))
    scope, found = equation.scope(position, 0.0), np.zeros([p.stop - p.start for p in box], bool)
    for coefficient in coefficients(equation, axis, curved=domain.grid.curvilinear):
        found |= standing_jumps(coefficient, scope, TIME, -1 - axis)
    return found.astype(float)
