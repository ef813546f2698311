"""Continuing shallow water past the boundary, where a source such as friction tilts its surface.

A plain copy is level, which dams a river and breaks a geostrophic balance.
"""

from collections.abc import Sequence

from parssp.boundaries.condition import Condition
from parssp.boundaries.site import IMAGE, Cell, Site, place_of
from parssp.expressions import ZERO, Expr, apply
from parssp.physics.model import DRY, Equation, Vector, state, vanishes
from parssp.physics.rotation import dot
from parssp.physics.sources.domain import vanishes_with


def is_forced(equation: Equation) -> bool:
    """Whether it is shallow water with a source of momentum."""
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
        return all(kind.lies_outside or kind.lets_out for kind in kinds) and any(
            kind.lets_out for kind in kinds
        )
    normal = equation.vectors[0][axis]
    pushed = not vanishes_with(equation.local_source[normal], state(normal))
    return pushed and len(kinds) == 1 and equation.balance is not None


def continued_water(site: Site, cell: Cell, place: Expr, over: Expr) -> Vector:
    """The state of a cell at another place along the axis, under a surface that the source holds.

    `over` is the place whose bed it has. At a wall, the source is that on the last cell's water if
    it did not cross the wall. With each image's own, a jet along the wall grows under rotation.
    Elsewhere the surface is at most twice as steep as between the last two cells, so a uniform flow
    that the source speeds up stays uniform.
    """
    depth, normal = cell.state[0], _normal_discharge(site, cell.state)
    is_image = cell.place is place_of(IMAGE)
    near = site.inside(1) if is_image else cell
    along = Cell(_with_normal_discharge(site, near.state, ZERO), near.place)
    held = _rise(site, along, cell.place, place)
    if is_image:
        if held is ZERO and over is cell.place:
            return cell.state
        rise = apply("min", apply("max", held, -0.5 * depth), 0.5 * depth)
    else:
        rise = _rise(site, cell, cell.place, place)
        rise += _toward_uniform(rise - held, _bed(site, over) - _bed(site, cell.place))
        rise = _lesser(rise, 2 * _seen_rise(site, cell.place, place))
    new = apply("max", depth + (rise + (_bed(site, cell.place) - _bed(site, over))), 0)
    ratio = apply("where", apply("lt", DRY, depth), new / depth, 1)
    scaled = tuple(ratio * value for value in cell.state)
    # The discharge through the side stays, as far as that at most doubles the speed.
    return _with_normal_discharge(site, scaled, apply("min", 2 * ratio, 1) * normal)


def _bed(site: Site, place: Expr) -> Expr:
    balance = site.equation.balance
    return site.moved([balance.field], place)[0] if balance else ZERO


def _normal_discharge(site: Site, q: Vector) -> Expr:
    return dot([q[m] for m in site.equation.vectors[0]], site.normal)


def _with_normal_discharge(site: Site, q: Vector, discharge: Expr) -> Vector:
    changed, before = list(q), _normal_discharge(site, q)
    for m, normal in zip(site.equation.vectors[0], site.normal, strict=True):
        along = ZERO if q[m] is before else q[m] - before * normal
        changed[m] = along + discharge * normal
    return tuple(changed)


def _rise(site: Site, cell: Cell, start: Expr, end: Expr) -> Expr:
    """How far the surface rises between two places, if its weight balances the cell's source."""
    equation = site.equation
    assert equation.water_gravity
    force = site.at([equation.local_source[m] for m in equation.vectors[0]], cell)
    weight = equation.water_gravity * apply("max", cell.state[0], DRY)
    return dot(force, site.way(start, end)) / weight


def _toward_uniform(drag: Expr, bed: Expr) -> Expr:
    """What brings the rise that friction holds closer to that of the bed, unless the water rests.

    Without it any backwater would be steady, and a river would not return to its normal depth.
    """
    pulled = apply(
        "where", apply("lt", apply("abs", drag), apply("abs", bed)), drag / bed, bed / drag
    )
    return apply("where", apply("lt", 0, drag * bed), pulled * (bed - drag), 0)


def _seen_rise(site: Site, start: Expr, end: Expr) -> Expr:
    """The same, if the surface goes on as it is between the last two cells."""
    last, before = (cell.state[0] + _bed(site, cell.place) for cell in map(site.inside, (1, 2)))
    gap = site.way(place_of(2), place_of(1))
    return (last - before) * (dot(site.way(start, end), gap) / dot(gap, gap))


def _lesser(a: Expr, b: Expr) -> Expr:
    """The one of smaller size if they have one sign; else 0, also if one is NaN as in a body."""
    smaller = apply("where", apply("lt", apply("abs", a), apply("abs", b)), a, b)
    return apply("where", apply("lt", 0, a * b), smaller, 0)
