"""Continuing a state past the boundary in balance with the force on it.

A plain copy has no pressure gradient. Under gravity or in a swirl, the gas next to the boundary
would fall. With friction or rotation, its level surface would dam a river and break a geostrophic
balance.
"""

from collections.abc import Sequence
from functools import partial, reduce

from parssp.boundaries.condition import Condition
from parssp.boundaries.face import CENTRE, IMAGE, BoundaryFace, Cell, place_of
from parssp.expressions import ONE, ZERO, Expr, apply, derivative, substitute
from parssp.physics.model import DRY, Equation, Gas, Vector, Weight, direction, state, vanishes
from parssp.physics.rotation import dot
from parssp.physics.sources.domain import vanishes_with
from parssp.physics.symmetry import centrifugal


def into_ghost(face: BoundaryFace, cell: Cell) -> Vector:
    """The state of a cell, continued to the ghost."""
    gas = face.equation.gas
    if is_forced(face.equation) and cell.place is not CENTRE:
        return continued_water(face, cell, CENTRE, face.coefficients)
    return continued(face, cell, face.coefficients if gas and gas.background else CENTRE)


def continued(face: BoundaryFace, cell: Cell, place: Expr) -> Vector:
    """The state of a cell, at another place along the axis. Without a force it is the same."""
    gas = face.equation.gas
    if is_forced(face.equation) and place is not cell.place:
        return continued_water(face, cell, place, place)
    if gas is None or place is cell.place:
        return cell.state
    if gas.background:
        return _with_the_same_perturbation(face, gas, cell, place)
    gap = [2 * part for part in face.way(place_of(1), face.place)]
    gravity = gas.gravity
    if (outward := centrifugal(face.equation)) is not ZERO:
        # Both are taken in the cell, since in a disc they nearly cancel.
        gravity = face.at([gravity[0] + outward, *gravity[1:]], cell)
    vectors = enumerate([*face.way(cell.place, place), *gap, *gravity])
    carried = face.at(hydrostatic(face.equation), cell)
    return substitute(carried, {direction(n): part for n, part in vectors})


def rotating_rigidly(face: BoundaryFace, image: Vector) -> Vector:
    """The image behind a slip wall, with the angular velocity in place of the swirl mirrored.

    Otherwise the wall would have friction. A ghost in a thin core keeps half the first radius.
    """
    equation, symmetry = face.equation, face.equation.symmetry
    ghost, inside, first = (
        face.point(place)[0] for place in (CENTRE, place_of(IMAGE), place_of(1))
    )
    if not (symmetry and equation.viscous and Weight.MOMENT in symmetry.weights) or ghost is inside:
        return image
    ratio = apply("max", ghost / inside, 0.5 * first / inside)
    values = face.primitives(Cell(image, face.coefficients)) if equation.gas else image
    pairs = zip(values, symmetry.weights, strict=True)
    scaled = tuple(ratio * value if weight is Weight.MOMENT else value for value, weight in pairs)
    return face.conserved(scaled, face.coefficients) if equation.gas else scaled


def hydrostatic(equation: Equation) -> Vector:
    """A gas's state, carried along a column at rest whose specific internal energy e is uniform.

    `direction` holds the way that it goes, the way between the two centres at the wall, and g.
    The gradient of log(rho) is g/(dp/drho at fixed e): for an ideal gas, the isothermal atmosphere.
    A change of density at fixed e and velocity scales the whole conserved state.
    """
    gas, axes = equation.gas, equation.dimensions
    assert gas is not None
    q = [state(m) for m in range(len(equation.variables))]
    way, gap, gravity = ([direction(n * axes + a) for a in range(axes)] for n in range(3))
    (stiffness,) = derivative([gas.pressure], {value: value for value in q})
    slope = [g * q[gas.density] / stiffness for g in gravity]
    # Gas so cold that its scale height is less than a cell gets plain copies, smoothly.
    fading = 1 + ((dot(slope, gap) ** 2) ** 2) ** 2
    factor = apply("exp", dot([part / fading for part in slope], way))
    scaled = {value: factor * value for value in q}
    # A liquid under little pressure cannot be stretched that far, and gets a plain copy.
    values = substitute([bound.value for bound in equation.bounds if bound.strict], scaled)
    admissible = apply("lt", 0, reduce(partial(apply, "min"), values, ONE))
    return tuple(apply("where", admissible, new, old) for old, new in scaled.items())


def _with_the_same_perturbation(face: BoundaryFace, gas: Gas, cell: Cell, place: Expr) -> Vector:
    assert gas.background is not None
    primitives = face.primitives(cell)
    there, here = face.moved(gas.background, place), face.moved(gas.background, cell.place)
    for index, new, old in zip((gas.density, gas.energy), there, here, strict=True):
        if index is not None:
            primitives[index] = (primitives[index] - old) + new
    return face.conserved(primitives, place)


def is_forced(equation: Equation) -> bool:
    """Whether the equation is shallow water with a source of momentum."""
    if not equation.water_gravity:
        return False
    return not vanishes([equation.local_source[m] for m in equation.vectors[0]])


def continues_bed(kinds: Sequence[type[Condition]], equation: Equation, axis: int) -> bool:
    """Whether the bed goes straight on beyond a side of a box that has these kinds of condition.

    A mirrored bed has a kink, which disturbs a surface that is not level.
    """
    if not is_forced(equation):
        return False
    if not any(kind.is_wall for kind in kinds):
        lets_out = any(kind.lets_out for kind in kinds)
        return lets_out and all(kind.lies_outside or kind.lets_out for kind in kinds)
    normal = equation.vectors[0][axis]
    pushed = not vanishes_with(equation.local_source[normal], state(normal))
    return pushed and len(kinds) == 1 and equation.balance is not None


def continued_water(face: BoundaryFace, cell: Cell, place: Expr, over: Expr) -> Vector:
    """The state of a cell at another place along the axis, under a surface that the source holds.

    `over` is the place whose bed it has. At a wall, the source is that on the last cell's water if
    it did not cross the wall. With each image's own, a jet along the wall grows under rotation.
    Elsewhere the surface is at most twice as steep as between the last two cells, so a uniform flow
    that the source speeds up stays uniform.
    """
    depth, normal = cell.state[0], _normal_discharge(face, cell.state)
    is_image = cell.place is place_of(IMAGE)
    near = face.inside(1) if is_image else cell
    along = Cell(_with_normal_discharge(face, near.state, ZERO), near.place)
    held = _rise(face, along, cell.place, place)
    if is_image:
        if held is ZERO and over is cell.place:
            return cell.state
        rise = apply("min", apply("max", held, -0.5 * depth), 0.5 * depth)
    else:
        rise = _rise(face, cell, cell.place, place)
        rise += _toward_uniform(rise - held, bed(face, over) - bed(face, cell.place))
        rise = lesser(rise, 2 * _seen_rise(face, cell.place, place))
    new = apply("max", depth + (rise + (bed(face, cell.place) - bed(face, over))), 0)
    ratio = apply("where", apply("lt", DRY, depth), new / depth, 1)
    scaled = tuple(ratio * value for value in cell.state)
    # The discharge through the side stays, as far as that at most doubles the speed.
    return _with_normal_discharge(face, scaled, apply("min", 2 * ratio, 1) * normal)


def bed(face: BoundaryFace, place: Expr) -> Expr:
    """The height of shallow water's bed at a place along the axis."""
    balance = face.equation.balance
    return face.moved([balance.field], place)[0] if balance else ZERO


def _normal_discharge(face: BoundaryFace, q: Vector) -> Expr:
    return dot([q[m] for m in face.equation.vectors[0]], face.normal)


def _with_normal_discharge(face: BoundaryFace, q: Vector, discharge: Expr) -> Vector:
    changed, before = list(q), _normal_discharge(face, q)
    for m, normal in zip(face.equation.vectors[0], face.normal, strict=True):
        along = ZERO if q[m] is before else q[m] - before * normal
        changed[m] = along + discharge * normal
    return tuple(changed)


def _rise(face: BoundaryFace, cell: Cell, start: Expr, end: Expr) -> Expr:
    """How far the surface rises between two places, if its weight balances the cell's source."""
    equation = face.equation
    assert equation.water_gravity
    force = face.at([equation.local_source[m] for m in equation.vectors[0]], cell)
    weight = equation.water_gravity * apply("max", cell.state[0], DRY)
    return dot(force, face.way(start, end)) / weight


def _toward_uniform(drag: Expr, bed: Expr) -> Expr:
    """What brings the rise that friction holds closer to that of the bed, unless the water rests.

    Without it any backwater would be steady, and a river would not return to its normal depth.
    """
    pulled = apply(
        "where", apply("lt", apply("abs", drag), apply("abs", bed)), drag / bed, bed / drag
    )
    return apply("where", apply("lt", 0, drag * bed), pulled * (bed - drag), 0)


def _seen_rise(face: BoundaryFace, start: Expr, end: Expr) -> Expr:
    """How far the surface rises between two places, at its slope between the last two cells."""
    last, before = (cell.state[0] + bed(face, cell.place) for cell in map(face.inside, (1, 2)))
    gap = face.way(place_of(2), place_of(1))
    return (last - before) * (dot(face.way(start, end), gap) / dot(gap, gap))


def lesser(a: Expr, b: Expr) -> Expr:
    """The one of smaller size if they have one sign; else 0, also if one is NaN as in a body."""
    smaller = apply("where", apply("lt", apply("abs", a), apply("abs", b)), a, b)
    return apply("where", apply("lt", 0, a * b), smaller, 0)
