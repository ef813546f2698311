"""The pointwise functions and constants that kernels/pointwise/stages/bodies.hpp reads."""

from parssp.boundaries.no_slip import reflected_temperature
from parssp.expressions import ONE, apply, derivative, substitute, symbols
from parssp.physics.model import Equation, Vector, direction, primitive
from parssp.spatial.equation_struct import BODY, WALL_KIND, EquationStruct
from parssp.spatial.metric import CLOSED, METRIC


def add_bodies(struct: EquationStruct, *, no_slip: bool) -> None:
    """Call it after all else is added, since it sorts the given fields."""
    equation = struct.equation
    struct.add_scalar("body", BODY)
    if no_slip:
        first, image = equation.dimensions + 1, _no_slip_image(equation)
        struct.reserve(first + len(struct.state))
        seeds = {q: direction(first + m) for m, q in enumerate(struct.state)}
        struct.add("no_slip_image", image, linear=True)
        struct.add("no_slip_image_dot", derivative(image, seeds), linear=True)
    given = struct.printer.given
    struct.members |= {
        "BODIES": True,
        "NO_SLIP_BODY": no_slip,
        "BODY_FIELD": given.index(BODY),
        "WALL_FIELD": given.index(WALL_KIND),
        "CLOSED_FIELD": given.index(CLOSED) if CLOSED in given else -1,
        # Coefficients are mirrored with the state, but the grid stays as it is.
        "IS_MIRRORED": [symbols([field]).isdisjoint((*METRIC, BODY)) for field in given],
    }


def _no_slip_image(equation: Equation) -> Vector:
    """The state behind a wall whose velocity and temperature (0 if adiabatic) are `direction`."""
    gas, primitives = equation.gas, list(equation.primitives.values())
    assert gas is not None
    for axis, index in enumerate(gas.momenta):
        primitives[index] = 2 * direction(axis) - primitives[index]
    inside, wall = equation.quantities["T"], direction(equation.dimensions)
    ratio = inside / reflected_temperature(inside, wall)
    primitives[gas.density] *= apply("where", apply("lt", 0, wall), ratio, ONE)
    return substitute(equation.conserved, {primitive(m): w for m, w in enumerate(primitives)})
