"""Viscous fluxes: reading them, and the diffusivity that limits their step."""

from collections.abc import Sequence
from functools import partial, reduce

from parssp.errors import InputError
from parssp.expressions import ONE, ZERO, Expr, Gradients, apply, derivative, jacobian, symbols
from parssp.physics.model import Vector, ViscousFlux, vanishes
from parssp.physics.rotation import dot
from parssp.physics.schema import EquationTable, by_axis
from parssp.physics.scope import Scope, resolved

Matrix = tuple[Vector, ...]
_larger = partial(apply, "max")


def viscous_flux(given: EquationTable, scope: Scope, dimensions: int) -> ViscousFlux | None:
    """A table's `viscous_flux`, plus its `diffusion` times the gradient of each variable."""
    gradients = Gradients(dimensions)
    typed = _typed(given, scope, gradients) if given.viscous_flux else None
    coefficients = scope.vector(given.diffusion, "equation.diffusion")
    for index, coefficient in enumerate(coefficients):
        if scope.constant(coefficient, f"equation.diffusion[{index}]") < 0:
            raise InputError(f"equation.diffusion[{index}]: must not be negative")
    if vanishes(coefficients):
        return typed
    typed = typed or ViscousFlux(((ZERO,) * len(coefficients),) * dimensions, {}, ZERO)
    fluxes = []
    for (_, slope), flux in zip(gradients.functions.values(), typed.flux, strict=True):
        terms = zip(flux, coefficients, scope.states, strict=True)
        fluxes.append(tuple(f if k is ZERO else f + k * slope(q) for f, k, q in terms))
    diffusivity = typed.diffusivity and typed.diffusivity + reduce(_larger, coefficients)
    return ViscousFlux(tuple(fluxes), gradients.taken, diffusivity, is_stiff=True)


def _typed(given: EquationTable, scope: Scope, gradients: Gradients) -> ViscousFlux | None:
    dimensions, fluxes = len(gradients.functions), []
    for key, entries in by_axis(
        given.viscous_flux, dimensions, "equation.viscous_flux", complete=True
    ):
        scope.require_one_each(entries or (), key)
        fluxes.append(
            tuple(
                resolved(entry, scope.names, f"{key}[{index}]", gradients.functions)
                for index, entry in enumerate(entries or ())
            )
        )
        if not symbols([g.operand for g in gradients.taken.values()]).isdisjoint(gradients.taken):
            raise InputError(f"{key}: may hold first derivatives only")
        for index, entry in enumerate(fluxes[-1]):
            if entry is not ZERO and symbols([entry]).isdisjoint(gradients.taken):
                raise InputError(
                    f"{key}[{index}]: has no gradient such as dx(q); it belongs in the flux"
                )
    if all(map(vanishes, fluxes)):
        return None
    if given.diffusivity is not None:
        diffusivity = resolved(given.diffusivity, scope.names, "equation.diffusivity")
        return ViscousFlux(tuple(fluxes), gradients.taken, diffusivity)
    viscous = ViscousFlux(tuple(fluxes), gradients.taken, None)
    return ViscousFlux(viscous.flux, viscous.gradients, _diffusivity(viscous, scope.states))


def diffusion_matrix(viscous: ViscousFlux, normal: Sequence[Expr], states: Vector) -> Matrix:
    """B in n.f_v = B dq/dn + ..., for a unit `normal` n.

    It holds gradients if f_v is not linear in them.
    """
    flux = [dot(normal, components) for components in zip(*viscous.flux, strict=True)]
    slopes = jacobian([normal[g.axis] * g.operand for g in viscous.gradients.values()], states)
    seeds = (dict(zip(viscous.gradients, s, strict=True)) for s in zip(*slopes, strict=True))
    return tuple(zip(*(derivative(flux, seed) for seed in seeds), strict=True))


def _diffusivity(viscous: ViscousFlux, states: Vector) -> Expr | None:
    """The largest sqrt(trace(B^2)) of any axis, which bounds B's eigenvalues if they are real.

    It takes the sign of the trace, so that diffusion backward in time is refused.
    """
    largest = None
    for axis in range(len(viscous.flux)):
        normal = [ONE if other == axis else ZERO for other in range(len(viscous.flux))]
        matrix, count = diffusion_matrix(viscous, normal, states), range(len(states))
        trace = sum((matrix[i][i] for i in count), ZERO)
        square = sum((matrix[i][j] * matrix[j][i] for i in count for j in count), ZERO)
        size = apply("sqrt", apply("abs", square))
        bound = trace if len(states) == 1 else apply("where", apply("lt", trace, 0), -size, size)
        largest = bound if largest is None else apply("max", largest, bound)
    return largest if largest and symbols([largest]).isdisjoint(viscous.gradients) else None
