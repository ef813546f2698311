"""Which terms of an equation an IMEX method treats explicitly, and which implicitly."""

from dataclasses import replace

from parssp.expressions import ZERO
from parssp.physics.model import Equation, Waves


def explicit_part(equation: Equation) -> Equation:
    """F: the flux and the source."""
    nothing = (ZERO,) * len(equation.variables)
    return replace(equation, stiff_source=nothing, viscous=None)


def stiff_part(equation: Equation) -> Equation:
    """G: the stiff source and the viscous flux."""
    nothing = (ZERO,) * len(equation.variables)
    return replace(
        equation,
        flux=(),
        wave_speed=(),
        eigensystem=(),
        waves=Waves(),
        balance=None,
        cell_source=nothing,
        transport_source=nothing,
    )
