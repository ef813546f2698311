"""What a curvilinear grid asks of the rest of a case."""

from dataclasses import replace
from functools import partial, reduce

from parssp.expressions import ZERO, apply
from parssp.physics.diffusion import flux_with_diffusion
from parssp.physics.model import Equation, vanishes
from parssp.physics.rotation import for_any_direction


def on_curved_grid(equation: Equation) -> Equation:
    """The equation, fit for faces of any direction."""
    if equation.velocity_count > 1:  # It is refused.
        return equation
    return _with_diffusion_as_flux(for_any_direction(equation))


def _with_diffusion_as_flux(equation: Equation) -> Equation:
    """Only a viscous flux has the cross derivatives that a Laplacian needs on such a grid."""
    if vanishes(equation.diffusion):
        return equation
    viscous = flux_with_diffusion(equation)
    largest = reduce(partial(apply, "max"), equation.diffusion)
    viscous = replace(viscous, diffusivity=viscous.diffusivity and viscous.diffusivity + largest)
    return replace(equation, diffusion=(ZERO,) * len(equation.variables), viscous=viscous)
