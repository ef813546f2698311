"""Ideal magnetohydrodynamics, in units where the magnetic pressure is B^2/2."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from parssp.expressions import ONE, ZERO, Expr
from parssp.physics.catalogue.builtin import (
    VELOCITY,
    BuiltIn,
    Gamma,
    Terms,
    along_axes,
    d,
    definitions,
    larger,
    less,
    names_of,
    per_axis,
    sqrt,
    total,
    where,
)
from parssp.physics.model import FASTEST, NARROWEST, Equation, RiemannSolver, Vector
from parssp.physics.rotation import dot
from parssp.physics.scope import named, resolved
from parssp.tables import NonNegative

rho, E, psi, p, gamma = map(named, ("rho", "energy", "psi", "p", "gamma"))
magnetic, u_dot_B, c_h, damping = map(named, ("magnetic", "u_dot_B", "cleaning_speed", "damping"))
u, m, B = VELOCITY, along_axes("momentum_"), along_axes("B")
a_squared, b_squared = gamma * p / rho, 2 * magnetic / rho
a = sqrt(a_squared)

_NO_FIELD = 1e-200
"""A tangential field whose square is below this has no direction."""
_LEAST_FIELD = 1e-3
"""The least size of the field, as a share of that which would hold the whole pressure."""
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

    has_carrier: ClassVar[bool] = True

    gamma: Gamma = 5 / 3
    cleaning_speed: NonNegative | None = None
    damping: NonNegative | None = None

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        axes, follows = range(dimensions), self.cleaning_speed is None
        speed = FASTEST * (_LEAD if dimensions > 1 else 1) if follows else self.cleaning_speed
        waves = [abs(u[n]) + _speeds(n)[0] for n in axes]
        return {
            "variables": names_of(rho, *m, E, *B, psi),
            "parameters": {
                "gamma": self.gamma,
                "cleaning_speed": speed,
                "damping": _DAMPING * c_h / NARROWEST if self.damping is None else self.damping,
            },
            "define": {
                **definitions(u, (m_k / rho for m_k in m)),
                "magnetic": 0.5 * dot(B, B),
                "p": (gamma - 1) * (E - 0.5 * dot(m, u) - magnetic),
                "u_dot_B": dot(u, B),
            },
            "flux": per_axis(_flux(n, cleaning_carries_energy=follows) for n in axes),
            "source": [*[0] * 8, 0 if self.damping == 0 else -damping * psi],
            "wave_speed": per_axis(waves if follows else (larger(s, abs(c_h)) for s in waves)),
            "primitive_eigenvectors": per_axis(map(_eigenvectors, axes)),
            "eigenvalues": per_axis(map(_eigenvalues, axes)),
            "positive": ["rho", "p"],
            "vectors": [names_of(*m), names_of(*B)],
            "primitives": names_of(rho, *u, p, *B, psi),
            "conserved": [
                rho,
                *(rho * u_k for u_k in u),
                p / (gamma - 1) + 0.5 * rho * dot(u, u) + 0.5 * dot(B, B),
                *B,
                psi,
            ],
        }

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        def in_state(*entries: Expr) -> Vector:
            return tuple(resolved(entry, names, "equation") for entry in entries)

        stiffness = gamma * p + 2 * magnetic
        speed, field = sqrt(stiffness / rho), sqrt(2 * magnetic) + _LEAST_FIELD * sqrt(stiffness)
        # At low beta, a change that is small for the field may swamp the gas's pressure.
        heat = 2 * gamma * p
        axes, place = range(equation.dimensions), equation.variables.index
        signals = (in_state(u[n], _speeds(n)[0]) for n in axes)
        waves = replace(
            equation.waves,
            solvers=(RiemannSolver.HLLD,),
            signal=tuple((flow, fast) for flow, fast in signals),
            sizes=in_state(rho, *[speed] * 3, p, *[field] * 3, speed * sqrt(stiffness)),
            weak_changes=in_state(2 * rho, *[sqrt(heat / rho)] * 3, heat, *[sqrt(heat)] * 3, ONE),
            unsensed=(place("psi"),),
            cleaned=tuple((place(name), place("psi")) for name in names_of(*B)),
            pressure=equation.fields.index("p"),
            carried=((0,),) * equation.dimensions,
            exact=False,
            cleaning_speed=names["cleaning_speed"],
        )
        return replace(equation, waves=waves, fallbacks={"psi": ZERO})


def _flux(n: int, *, cleaning_carries_energy: bool) -> list[Expr]:
    """The flux along the axis n."""
    p_total = p + magnetic
    stress = [m[k] * u[n] - B[k] * B[n] for k in range(3)]
    stress[n] += p_total
    energy = (E + p_total) * u[n] - u_dot_B * B[n]
    if cleaning_carries_energy:
        energy += psi * B[n]
    induction = [psi if k == n else B[k] * u[n] - B[n] * u[k] for k in range(3)]
    return [m[n], *stress, energy, *induction, c_h * c_h * B[n]]


def _tangential_square(n: int) -> Expr:
    return total(B[t] * B[t] for t in range(3) if t != n)


def _gap(n: int) -> Expr:
    """c_f^2 - c_s^2 along the axis n, in a form that rounding cannot make imaginary."""
    excess = a_squared - b_squared
    return sqrt(excess * excess + 4 * a_squared * (_tangential_square(n) / rho))


def _speeds(n: int) -> Vector:
    """The fast, Alfven and slow speeds along the axis n."""
    fast, alfven = sqrt(0.5 * (a_squared + b_squared + _gap(n))), abs(B[n]) / sqrt(rho)
    return fast, alfven, a * alfven / fast


def _eigenvalues(n: int) -> list[Expr]:
    """Cleaning, fast, Alfven and slow waves backward, the entropy wave, and those four forward."""
    return [-c_h, *(u[n] - c for c in _speeds(n)), u[n], *(u[n] + c for c in _speeds(n)[::-1]), c_h]


def _eigenvectors(n: int) -> Terms:
    """The maps from a change of the primitives to amplitudes in units of density, and back.

    They are those of Roe and Balsara (1996), which stay regular where speeds coincide. The two
    cleaning waves carry the normal field and psi alone: the other waves' response to div B is left
    out, since it vanishes in the solution.

    With a the sound speed, the fast and slow waves mix a sound wave and a magnetic one in the
    shares alpha_f and alpha_s, whose squares sum to 1. beta is the tangential field's direction.
    """
    s, t = (k for k in range(3) if k != n)
    square, gap, (c_f, _, c_s) = _tangential_square(n), _gap(n), _speeds(n)
    beta_s = where(less(_NO_FIELD, square), B[s] / sqrt(square), 1)
    beta_t = where(less(_NO_FIELD, square), B[t] / sqrt(square), 0)
    balance = where(less(0, gap), (a_squared - b_squared) / gap, 1)
    alpha_f, alpha_s = sqrt(larger(0.5 + 0.5 * balance, 0)), sqrt(larger(0.5 - 0.5 * balance, 0))
    sign = where(less(B[n], 0), -1, 1)
    # The velocities of the fast and slow waves, over the sound speed.
    fast, slow = alpha_f * (c_f / a), alpha_s * (c_s / a)
    cleaning = where(less(0, c_h), c_h, 1)

    def along(vector: Vector) -> Expr:
        return beta_s * vector[s] + beta_t * vector[t]

    def across(vector: Vector) -> Expr:
        return beta_s * vector[t] - beta_t * vector[s]

    drho, du, dp, dB, dpsi = d[0], d[1:4], d[4], d[5:8], d[8]
    of_velocity, of_field = rho / a, sqrt(rho) / a
    pressure, field = dp / a_squared, of_field * along(dB)
    u_n, u_t = of_velocity * du[n], of_velocity * sign * along(du)
    # Each pair of waves is (even - odd)/2 and (even + odd)/2.
    pairs = [
        (of_field * dB[n], of_field * dpsi / cleaning),
        (alpha_f * pressure + alpha_s * field, fast * u_n - slow * u_t),
        (of_field * across(dB), -of_velocity * sign * across(du)),
        (alpha_s * pressure - alpha_f * field, slow * u_n + fast * u_t),
    ]
    left = [0.5 * (even - odd) for even, odd in pairs]
    left += [drho - pressure, *(0.5 * (even + odd) for even, odd in pairs[::-1])]

    def vector(scale: Expr, normal: Expr, in_plane: Expr, off_plane: Expr) -> list[Expr]:
        parts = {
            n: normal,
            s: beta_s * in_plane - beta_t * off_plane,
            t: beta_t * in_plane + beta_s * off_plane,
        }
        return [parts[k] * scale for k in range(3)]

    even_h, even_f, even_a, even_s = (d[8 - k] + d[k] for k in range(4))
    odd_h, odd_f, odd_a, odd_s = (d[8 - k] - d[k] for k in range(4))
    compression, to_field = alpha_f * even_f + alpha_s * even_s, a / sqrt(rho)
    in_plane = sign * (fast * odd_s - slow * odd_f)
    right = [
        compression + d[4],
        *vector(a / rho, fast * odd_f + slow * odd_s, in_plane, -sign * odd_a),
        a_squared * compression,
        *vector(to_field, even_h, alpha_s * even_f - alpha_f * even_s, even_a),
        cleaning * to_field * odd_h,
    ]
    return {"left": left, "right": right}
