"""The compressible Navier-Stokes equations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr
from parssp.physics.catalogue.builtin import VELOCITY, Terms, larger, per_axis, total
from parssp.physics.catalogue.euler import Euler, gamma, p, rho
from parssp.physics.model import Equation, datum
from parssp.physics.scope import named, slope
from parssp.tables import Positive

mu, T, R, Pr = map(named, ("viscosity", "T", "gas_constant", "prandtl"))


class NavierStokes(Euler):
    """Euler's equations, with Newton's stress and Fourier's heat flux on their right-hand side.

        (rho u)_t + ... = div(tau)                  tau = mu (grad u + grad u^T - 2/3 div(u) I)
        E_t       + ... = div(tau u + k grad T)     k = mu c_p/Pr

    mu is the dynamic `viscosity`, which may depend on T, rho, p and position, and Pr is `prandtl`.
    With the `gas_constant` R, T = p/(rho R) and c_p = gamma R/(gamma - 1).
    """

    viscosity: Any
    prandtl: Positive = 0.72
    gas_constant: Positive = 1

    def constants(self) -> dict[str, Any]:
        return super().constants() | {"prandtl": self.prandtl, "gas_constant": self.gas_constant}

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        terms = super().spelled_out(dimensions, components)
        known = ("T", "rho", "p", *self.constants())
        viscosity = self.in_space(self.viscosity, dimensions, "viscosity", *known)
        if viscosity.op == "number" and viscosity.value < 0:
            raise InputError("equation.viscosity: must not be negative")
        # As a parameter, another value needs no other kernel.
        terms["parameters" if viscosity.op == "number" else "define"]["viscosity"] = self.viscosity
        terms["define"]["T"] = p / rho / R
        count = len(terms["variables"])
        fluxes = (_viscous_flux(n, dimensions, components) for n in range(dimensions))
        terms["viscous_flux"] = per_axis(flux[:count] for flux in fluxes)
        if self.pressure is None:
            terms["diffusivity"] = larger(4 / 3, gamma / Pr) * mu / rho
        return terms

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        equation = super().completed(equation, names)
        viscous = equation.viscous and replace(equation.viscous, viscosity=names["viscosity"])
        fallbacks = {}
        if "p" in equation.fields:
            ratio = names["gas_constant"] * datum("T")
            fallbacks = {"rho": datum("p") / ratio, "p": datum("rho") * ratio}
        reported = (*equation.reported, "T")
        return replace(equation, viscous=viscous, reported=reported, fallbacks=fallbacks)


def _viscous_flux(n: int, dimensions: int, components: int) -> list[Expr]:
    """The stress on a face that is normal to the axis n, and its work and the heat flux there."""
    u, tangents = VELOCITY[:components], [t for t in range(components) if t != n]

    def D(k: int, value: Expr) -> Expr:
        return slope(k, value) if k < dimensions else ZERO

    tau = [mu * (D(n, u_k) + D(k, u[n])) for k, u_k in enumerate(u)]
    tau[n] = mu * (4 / 3 * D(n, u[n]) - 2 / 3 * total(D(t, u[t]) for t in tangents))
    heat = mu * (gamma * R / ((gamma - 1) * Pr) * D(n, T))
    return [ZERO, *tau, u[n] * tau[n] + total(u[t] * tau[t] for t in tangents) + heat]
