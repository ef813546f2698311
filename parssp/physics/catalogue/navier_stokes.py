"""The compressible Navier-Stokes equations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from parssp.errors import InputError
from parssp.expressions import Expr
from parssp.grid.geometry import AXES
from parssp.physics.catalogue.builtin import VELOCITIES, Terms, total
from parssp.physics.catalogue.euler import Euler
from parssp.physics.model import Equation, datum
from parssp.tables import Positive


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

    def spelled_out(self, dimensions: int) -> Terms:
        terms = super().spelled_out(dimensions)
        known = ("T", "rho", "p", *self.constants())
        viscosity = self.in_space(self.viscosity, dimensions, "viscosity", *known)
        if viscosity.op == "number" and viscosity.value < 0:
            raise InputError("equation.viscosity: must not be negative")
        # As a parameter, another value needs no other kernel.
        terms["parameters" if viscosity.op == "number" else "define"]["viscosity"] = self.viscosity
        terms["define"]["T"] = "p/rho/gas_constant"
        count = len(terms["variables"])
        terms["viscous_flux"] = {
            AXES[n]: _viscous_flux(n, dimensions)[:count] for n in range(dimensions)
        }
        if self.pressure is None:
            terms["diffusivity"] = "max(4/3, gamma/prandtl)*viscosity/rho"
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


def _viscous_flux(normal: int, dimensions: int) -> list[str | int]:
    """The stress on a face that is normal to an axis, and its work and the heat flux there."""
    n, u_n = AXES[normal], VELOCITIES[normal]
    tangents = [(AXES[k], VELOCITIES[k]) for k in range(dimensions) if k != normal]
    stress = {u: f"viscosity*(d{n}({u}) + d{t}({u_n}))" for t, u in tangents}
    shear_work = total(f"{u}*({tau})" for u, tau in stress.items())
    spreading = total(f"d{t}({u})" for t, u in tangents)
    stress[u_n] = f"viscosity*(4/3*d{n}({u_n}) - 2/3*{spreading})"
    heat = f"viscosity*(gamma*gas_constant/((gamma - 1)*prandtl)*d{n}(T))"
    energy = f"{u_n}*({stress[u_n]}) + {shear_work} + {heat}"
    return [0, *(stress[u] for u in VELOCITIES[:dimensions]), energy]
