"""Ideal magnetohydrodynamics, in units where the magnetic pressure is B^2/2."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from parssp.expressions import ONE, ZERO, Expr, parse
from parssp.grid.geometry import AXES
from parssp.physics.catalogue.builtin import VELOCITIES, BuiltIn, Gamma, Terms, total
from parssp.physics.catalogue.mhd_waves import eigenvalues, eigenvectors, fast_speed
from parssp.physics.model import FASTEST, NARROWEST, Equation
from parssp.physics.scope import Deferred
from parssp.tables import NonNegative

_VELOCITY = dict(zip(AXES, VELOCITIES, strict=True))
_LEAD = 1.3
"""The default cleaning speed over the fastest wave's, in 2D and 3D. The step allows for a wave that
moves along all axes at once, which is sqrt(2) times as fast or more."""
_DAMPING = 0.1
"""The default damping, times the time in which psi crosses a cell."""


class Magnetohydrodynamics(BuiltIn):
    """Ideal MHD with hyperbolic divergence cleaning (Dedner et al. 2002).

        rho_t     + div(rho u)                        = 0
        (rho u)_t + div(rho u u^T - B B^T + p_tot I)  = 0
        E_t       + div((E + p_tot) u - (u . B) B)    = 0
        B_t       + div(B u^T - u B^T + psi I)        = 0
        psi_t     + cleaning_speed^2 div(B)           = -damping psi

    The variables are the density `rho`, the momentum rho u, the total energy per volume E
    (`energy`), the magnetic field B and the generalised Lagrange multiplier `psi`, which carries
    div B away and damps it. The gas pressure is p = (gamma - 1) (E - rho |u|^2/2 - |B|^2/2), and
    p_tot = p + |B|^2/2. Vectors have three components on any grid.

    By default psi keeps up with the fastest wave on the grid, and decays over ten cells
    (Mignone and Tzeferacos 2010). The energy flux then has the term psi B, so that the magnetic
    energy which cleaning moves is not taken from the heat (Derigs et al. 2018).
    """

    carrier: ClassVar[str | None] = "rho"

    gamma: Gamma = 5 / 3
    cleaning_speed: NonNegative | None = None
    damping: NonNegative | None = None

    def spelled_out(self, dimensions: int) -> Terms:
        axes = AXES[:dimensions]
        fields = [f"B{axis}" for axis in AXES]
        magnetic = "0.5*" + total(f"{field}*{field}" for field in fields)
        twice_kinetic = total(f"momentum_{axis}*{u}" for axis, u in _VELOCITY.items())
        psi_source = 0 if self.damping == 0 else "-damping*psi"
        follows = self.cleaning_speed is None
        speed = FASTEST * (_LEAD if dimensions > 1 else 1) if follows else self.cleaning_speed
        damping = Deferred(_DAMPING * FASTEST / NARROWEST, {FASTEST: "cleaning_speed"})
        waves = {axis: f"abs({_VELOCITY[axis]}) + {fast_speed(axis)}" for axis in axes}
        if not follows:
            waves = {axis: f"max({text}, abs(cleaning_speed))" for axis, text in waves.items()}
        return {
            "variables": ["rho", *(f"momentum_{a}" for a in AXES), "energy", *fields, "psi"],
            "parameters": {
                "gamma": self.gamma,
                "cleaning_speed": speed,
                "damping": damping if self.damping is None else self.damping,
            },
            "define": {
                **{u: f"momentum_{axis}/rho" for axis, u in _VELOCITY.items()},
                "magnetic": magnetic,
                "p": f"(gamma - 1)*(energy - 0.5*{twice_kinetic} - magnetic)",
                "u_dot_B": total(f"{u}*B{axis}" for axis, u in _VELOCITY.items()),
            },
            "flux": {axis: _flux(axis, follows) for axis in axes},
            "source": [0, 0, 0, 0, 0, 0, 0, 0, psi_source],
            "wave_speed": waves,
            "primitive_eigenvectors": {axis: eigenvectors(axis) for axis in axes},
            "eigenvalues": {axis: eigenvalues(axis) for axis in axes},
            "positive": ["rho", "p"],
            "vectors": [[f"momentum_{axis}" for axis in AXES], fields],
            "primitives": ["rho", *VELOCITIES, "p", *fields, "psi"],
            "conserved": [
                "rho",
                *(f"rho*{u}" for u in VELOCITIES),
                f"p/(gamma - 1) + 0.5*rho*(u*u + v*v + w*w) + {magnetic}",
                *fields,
                "psi",
            ],
        }

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        def entry(text: str) -> Expr:
            return parse(text, names, "equation")

        rho, speed = names["rho"], entry("sqrt((gamma*p + 2*magnetic)/rho)")
        field = entry("sqrt(gamma*p + 2*magnetic)")
        # At low beta, a change that is small for the field may swamp the gas's pressure.
        heat, root = entry("2*gamma*p"), entry("sqrt(2*gamma*p)")
        psi = equation.variables.index("psi")
        waves = replace(
            equation.waves,
            solvers=("hlld",),
            signal=tuple(
                (names[_VELOCITY[axis]], entry(fast_speed(axis)))
                for axis in AXES[: equation.dimensions]
            ),
            sizes=(
                rho,
                *[speed] * 3,
                names["p"],
                *[entry("sqrt(2*magnetic)") + 1e-3 * field] * 3,
                speed * field,
            ),
            weak_changes=(2 * rho, *[entry("sqrt(2*gamma*p/rho)")] * 3, heat, *[root] * 3, ONE),
            unsensed=(psi,),
            cleaned=tuple((equation.variables.index(f"B{axis}"), psi) for axis in AXES),
            pressure=equation.fields.index("p"),
            carried=((0,),) * equation.dimensions,
            exact=False,
            cleaning_speed=names["cleaning_speed"],
        )
        return replace(equation, waves=waves, fallbacks={"psi": ZERO})


def _flux(axis: str, carries_energy: bool) -> list[str]:
    """The flux along `axis`, to which u_n and B_n are the normal components."""
    u_n, B_n = _VELOCITY[axis], f"B{axis}"
    total_pressure = "(p + magnetic)"
    mass = f"momentum_{axis}"
    momentum = {a: f"momentum_{a}*{u_n} - B{a}*{B_n}" for a in AXES}
    momentum[axis] = f"momentum_{axis}*{u_n} - {B_n}*{B_n} + {total_pressure}"
    energy = f"(energy + {total_pressure})*{u_n} - u_dot_B*{B_n}"
    energy += f" + psi*{B_n}" * carries_energy
    induction = {a: f"B{a}*{u_n} - {B_n}*{u}" for a, u in _VELOCITY.items()}
    induction[axis] = "psi"
    cleaning = f"cleaning_speed*cleaning_speed*{B_n}"
    return [mass, *momentum.values(), energy, *induction.values(), cleaning]
