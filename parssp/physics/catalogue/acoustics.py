"""Linear acoustics in a medium at rest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from parssp.errors import InputError
from parssp.expressions import Expr
from parssp.physics.catalogue.builtin import (
    VELOCITY,
    BuiltIn,
    Terms,
    along_axes,
    d,
    definitions,
    names_of,
    per_axis,
    require_steady,
)
from parssp.physics.model import Equation
from parssp.physics.scope import named

_MEDIUM = ("density", "sound_speed")
rho, c, Z, p, compression = map(named, (*_MEDIUM, "impedance", "p", "compression"))


class Acoustics(BuiltIn):
    """Linear acoustics for the pressure perturbation p and the velocity u.

        p_t + rho c^2 div(u) = 0
        u_t + grad(p)/rho    = 0

    rho is the `density` of the medium, c its `sound_speed`, and Z = rho c its `impedance`. Where
    these vary, the conserved variables are the `compression` p/(rho c^2) and the momentum rho u,
    whose fluxes u and p are continuous between materials.
    """

    density: Any = 1
    sound_speed: Any = 1

    def _is_uniform(self, dimensions: int) -> bool:
        uniform = True
        for key in _MEDIUM:
            value = self.in_space(getattr(self, key), dimensions, key)
            if value.op == "number" and value.value <= 0:
                raise InputError(f"equation.{key}: must be greater than 0, not {value.value:g}")
            uniform &= value.op == "number"
        return uniform

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        u, m, axes = VELOCITY[:components], along_axes("momentum_")[:components], range(dimensions)
        waves = per_axis(_eigenvectors(n, components) for n in axes)

        def normal(n: int, value: Expr) -> list[Expr | int]:
            return [value if k == n else 0 for k in range(components)]

        terms: Terms = {
            "parameters": {"density": self.density, "sound_speed": self.sound_speed},
            "define": {"impedance": rho * c},
            "wave_speed": per_axis(c for _ in axes),
            "eigenvalues": per_axis([-c, *normal(n, c)] for n in axes),
        }
        if self._is_uniform(dimensions):
            return terms | {
                "variables": names_of(p, *u),
                "flux": per_axis([Z * c * u[n], *normal(n, p / rho)] for n in axes),
                "vectors": [names_of(*u)],
                "eigenvectors": waves,
            }
        terms["define"] |= definitions(u, (m_k / rho for m_k in m)) | {"p": Z * c * compression}
        return terms | {
            "variables": names_of(compression, *m),
            "flux": per_axis([u[n], *normal(n, p)] for n in axes),
            "vectors": [names_of(*m)],
            "primitives": names_of(p, *u),
            "conserved": [p / (Z * c), *(rho * u_k for u_k in u)],
            "primitive_eigenvectors": waves,
        }

    def check(self, names: Mapping[str, Expr]) -> None:
        for key in _MEDIUM:
            require_steady(names[key], key)

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        return replace(equation, positive_fields={key: names[key] for key in _MEDIUM})


def _eigenvectors(n: int, components: int) -> Terms:
    """The maps to (`left`) and from (`right`) characteristic variables along the axis n.

    The sound waves p - Z u_n and p + Z u_n take the places of p and of the normal velocity u_n;
    other components are unchanged.
    """
    left, right = list(d[: 1 + components]), list(d[: 1 + components])
    dp, du_n = backward, forward = d[0], d[1 + n]
    left[0], left[1 + n] = dp - Z * du_n, dp + Z * du_n
    right[0], right[1 + n] = 0.5 * (forward + backward), 0.5 / Z * (forward - backward)
    return {"left": left, "right": right}
