"""Continuing a gas past the boundary under gravity.

A plain copy has no pressure gradient, so the gas next to the boundary would fall.
"""

from functools import partial, reduce

from parssp.boundaries.site import CENTRE, Cell, Site, place_of
from parssp.boundaries.water import continued_water, is_forced
from parssp.expressions import ONE, Expr, apply, derivative
from parssp.physics.model import Gas, Vector, state
from parssp.physics.rotation import dot


def into_ghost(site: Site, cell: Cell) -> Vector:
    """The state of a cell, continued to the ghost."""
    gas = site.equation.gas
    if is_forced(site.equation) and cell.place is not CENTRE:
        return continued_water(site, cell, CENTRE, site.coefficients)
    return continued(site, cell, site.coefficients if gas and gas.background else CENTRE)


def continued(site: Site, cell: Cell, place: Expr) -> Vector:
    """The state of a cell, at another place along the axis. Without a force it is the same."""
    gas = site.equation.gas
    if is_forced(site.equation) and place is not cell.place:
        return continued_water(site, cell, place, place)
    if gas is None or place is cell.place:
        return cell.state
    if gas.background:
        return _with_the_same_departure(site, gas, cell, place)
    rise = dot(_log_density_slope(site, gas, cell), site.way(cell.place, place))
    scaled = Cell(tuple(apply("exp", rise) * value for value in cell.state), place)
    # A liquid under little pressure cannot be stretched that far, and gets a plain copy.
    values = site.at([bound.value for bound in site.equation.bounds if bound.strict], scaled)
    admissible = apply("lt", 0, reduce(partial(apply, "min"), values, ONE))
    pairs = zip(scaled.state, cell.state, strict=True)
    return tuple(apply("where", admissible, new, old) for new, old in pairs)


def _log_density_slope(site: Site, gas: Gas, cell: Cell) -> Vector:
    """The gradient of log(rho) in a column at rest whose specific internal energy e is uniform.

    That is g/(dp/drho at fixed e): for an ideal gas, the isothermal atmosphere. A change of density
    at fixed e and velocity scales the whole conserved state.
    """
    scaling = {state(m): state(m) for m in range(len(cell.state))}
    (stiffness,) = site.at(derivative([gas.pressure], scaling), cell)
    slope = [g * cell.state[gas.density] / stiffness for g in gas.gravity]
    # Gas so cold that its scale height is less than a cell gets plain copies, smoothly.
    per_cell = dot(slope, [2 * part for part in site.way(place_of(1), site.face)])
    return tuple(part / (1 + ((per_cell**2) ** 2) ** 2) for part in slope)


def _with_the_same_departure(site: Site, gas: Gas, cell: Cell, place: Expr) -> Vector:
    assert gas.background is not None
    primitives = site.primitives(cell)
    there, here = site.moved(gas.background, place), site.moved(gas.background, cell.place)
    for index, new, old in zip((gas.density, gas.energy), there, here, strict=True):
        if index is not None:
            primitives[index] = (primitives[index] - old) + new
    return site.conserved(primitives, place)
