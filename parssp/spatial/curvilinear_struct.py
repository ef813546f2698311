"""The pointwise functions that the headers in include/curvilinear/ call."""

from parssp.expressions import ONE
from parssp.physics.model import ViscousFlux, direction
from parssp.physics.rotation import speed_along
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.metric import CELL_VECTORS, VOLUME


def add_curvature(struct: EquationStruct, *, local_speeds: bool) -> None:
    """The cells' area vectors and volumes, and the equation's vectors and speeds."""
    equation = struct.equation
    axes = range(equation.dimensions)
    struct.members |= {
        "CURVED": True,
        "STRETCHED": [True] * 3,
        "LOCAL_SPEEDS": local_speeds,
        "ISOTROPIC": equation.isotropic,
        "VECTOR_COUNT": len(equation.vectors),
        "VECTORS": [*equation.vectors, [0] * len(axes)],
    }
    for axis in axes:
        struct.add("cell_vector", CELL_VECTORS[axis][: len(axes)], axis=axis)
        struct.add_scalar("per_width", ONE / VOLUME, axis=axis)
    if equation.flux:
        struct.reserve(len(axes))
        speed = speed_along(equation, [direction(axis) for axis in axes])
        struct.add("speed_along", [speed], linear=True)


def add_curved_viscous(struct: EquationStruct, viscous: ViscousFlux, reach: int) -> None:
    """Which of the values of `viscous_struct` have gradients, and which is the temperature.

    `reach` is that of the differences which give the area vectors.
    """
    operands = list(dict.fromkeys(gradient.operand for gradient in viscous.gradients.values()))
    temperature = struct.equation.quantities.get("T")
    struct.members |= {"VISCOUS_OPERANDS": len(operands), "METRIC_REACH": reach}
    struct.members["TEMPERATURE"] = operands.index(temperature) if temperature in operands else -1
