"""The pointwise functions and constants that kernels/pointwise/stages/bodies.hpp reads."""

from collections.abc import Mapping, Sequence

from parssp.boundaries.equilibrium import hydrostatic
from parssp.boundaries.face import within
from parssp.boundaries.no_slip import reflected_temperature
from parssp.expressions import ONE, ZERO, Expr, apply, derivative, substitute, symbols
from parssp.physics.model import POSITION, Equation, Vector, Weight, direction, primitive, vanishes
from parssp.spatial.equation_struct import BODY, CENTRES, MARKS, WALL_KIND, EquationStruct
from parssp.spatial.interfaces import coefficients
from parssp.spatial.metric import METRIC


def add_bodies(struct: EquationStruct, seeds: Mapping[Expr, Expr], *, no_slip: bool) -> None:
    """Call it after all else is added, since it sorts the auxiliary fields.

    `seeds` give the time derivatives of the images.
    """
    equation, gas, count = struct.equation, struct.equation.gas, len(struct.state)
    axes, images = equation.dimensions, {}
    if no_slip:
        images["no_slip_image"] = _no_slip_image(equation, struct.arguments(count + 4)[count:])
    *ways, ratio = struct.arguments(count + 2 * axes + 1)[count:]
    if gas and (carried := _carried(equation, struct.state, ways, ratio)) != struct.state:
        images["hydrostatic"] = carried
        struct.add("centre", CENTRES[:axes])
    for name, image in images.items():
        struct.add(name, image, linear=True)
        struct.add(f"{name}_dot", derivative(image, seeds), linear=True)
    uniform, restored = _uniform_at_rest(equation, struct.state, struct.arguments(count))
    struct.add("uniform_at_rest", uniform)
    struct.add("from_uniform", restored, linear=True)
    medium = coefficients(equation, 0, curved=True)  # That gives those of all axes.
    struct.add("coefficients", medium)
    struct.add_scalar("body", BODY)

    auxiliary = struct.printer.auxiliary
    places = {field: n for n, field in enumerate(auxiliary)}
    struct.members |= {
        "BODIES": True,
        "NO_SLIP_BODY": no_slip,
        "COEFFICIENTS": len(medium),
        "HYDROSTATIC": "hydrostatic" in images,
        "HAS_BALANCED_FIELD": bool(equation.balance and equation.balance.field is not ZERO),
        "BODY_FIELD": places[BODY],
        "WALL_FIELD": places[WALL_KIND],
        "CENTRE_FIELDS": [places.get(centre, -1) for centre in CENTRES],
        "MARK_FIELDS": [places.get(mark, -1) for mark in MARKS],
        # Coefficients are mirrored with the state. The grid stays as it is, and marks are of faces.
        "IS_MIRRORED": [
            symbols([f]).isdisjoint((*METRIC, *CENTRES, *MARKS, BODY)) for f in auxiliary
        ],
    }


def _carried(equation: Equation, q: Vector, ways: Sequence[Expr], ratio: Expr) -> Vector:
    """A gas's state in another cell, whose radius is `ratio` times that of its own.

    `ways` holds the two vectors that `hydrostatic` takes.
    """
    gas, symmetry, carried = equation.gas, equation.symmetry, list(q)
    assert gas is not None
    if not gas.background and not vanishes(gas.gravity):
        vectors = {direction(n): part for n, part in enumerate([*ways, *gas.gravity])}
        carried = list(substitute(hydrostatic(equation), vectors))
    # An image with the same swirl would shear a rigid rotation, and so brake it.
    if equation.viscous and symmetry and symmetry.weights[m := gas.momenta[-1]] is Weight.MOMENT:
        swirl, carried[m] = carried[m], ratio * carried[m]
        if gas.energy is not None:
            carried[gas.energy] += (carried[m] ** 2 - swirl**2) / (2 * carried[gas.density])
    return tuple(carried)


def _no_slip_image(equation: Equation, wall: Vector) -> Vector:
    """The state behind a `wall`: three components of its velocity, and its T or 0 if adiabatic."""
    gas, primitives = equation.gas, list(equation.primitives.values())
    assert gas is not None
    for index, velocity in zip(gas.momenta, wall, strict=False):
        primitives[index] = 2 * velocity - primitives[index]
    inside = equation.quantities["T"]
    ratio = inside / reflected_temperature(inside, wall[-1])
    primitives[gas.density] *= apply("where", apply("lt", 0, wall[-1]), ratio, ONE)
    return substitute(equation.conserved, {primitive(m): w for m, w in enumerate(primitives)})


def _uniform_at_rest(equation: Equation, q: Vector, mean: Vector) -> tuple[Vector, Vector]:
    """Variables whose mean over neighbours disturbs no rest, and the state that has that `mean`."""
    if equation.balance:
        level = equation.balance.level
        new = [value + (a - b) for value, a, b in zip(q, mean, level, strict=True)]
        # A neighbour's departure from rest may be more than this cell holds.
        (sound,) = substitute([within(equation.bounds)], dict(zip(q, new, strict=True)))
        return level, tuple(apply("where", sound, *pair) for pair in zip(new, q, strict=True))
    if symbols(equation.conserved).isdisjoint(POSITION):
        return q, mean
    primitives = {primitive(m): value for m, value in enumerate(mean)}
    return tuple(equation.primitives.values()), substitute(equation.conserved, primitives)
