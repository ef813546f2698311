"""The pointwise functions of the metric and of symmetry."""

from collections.abc import Sequence

from parssp.expressions import ONE, ZERO, derivative, substitute
from parssp.physics.model import Equation
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.metric import AREA, CLOSED, GAPS, MEAN_AREA, UPPER_AREA, WIDTHS


def add_stretching(struct: EquationStruct, axes: Sequence[int], *, gaps: bool) -> None:
    """The cells' widths along these axes, and the gaps between centres where a term reads them."""
    struct.members["STRETCHED"] = [axis in axes for axis in range(3)]
    for axis in axes:
        struct.add_scalar("per_width", ONE / WIDTHS[axis], axis=axis)
        if gaps:
            struct.add_scalar("gap", GAPS[axis], axis=axis)


def add_areas(struct: EquationStruct) -> None:
    """The areas along x, and which variable is the radial momentum. A scalar law has none."""
    struct.members["RADIAL_MOMENTUM"] = _radial_momentum(struct.equation)
    struct.add_scalar("area", AREA)
    struct.add_scalar("upper_area", UPPER_AREA)
    struct.add_scalar("per_mean_area", ONE / MEAN_AREA)
    struct.add_scalar("closed", CLOSED)


def add_hoop(struct: EquationStruct, *, frozen_time: bool) -> None:
    """The hoop stress: the part of the flux of radial momentum that acts in every direction."""
    equation, hoop = struct.equation, ZERO
    if (momentum := _radial_momentum(equation)) >= 0:
        (at_rest,) = substitute([equation.flux[0][momentum]], {struct.state[momentum]: ZERO})
        hoop = equation.gas.pressure if equation.gas else at_rest
    seeds = struct.seeds(frozen_time=frozen_time)
    struct.add_scalar("hoop", hoop)
    struct.add("hoop_dot", derivative([hoop], seeds), linear=True)


def _radial_momentum(equation: Equation) -> int:
    return (equation.wall[0] or ()).index(-1) if equation.components > 1 else -1
