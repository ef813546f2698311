"""The shallow-water equations over a fixed bed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr
from parssp.physics.catalogue.builtin import (
    VELOCITY,
    BuiltIn,
    Terms,
    along_axes,
    d,
    definitions,
    names_of,
    per_axis,
    per_carrier,
    require_steady,
    sqrt,
    total,
)
from parssp.physics.model import Equation, Vector
from parssp.physics.scope import name_of, named
from parssp.tables import Positive

h, g, b, c, manning, f = map(named, ("h", "g", "bed", "c", "manning", "coriolis"))
_DISCHARGE = along_axes("discharge_")


class ShallowWater(BuiltIn):
    """The shallow-water equations in one or two dimensions.

        h_t     + div(h u)                   = 0
        (h u)_t + div(h u u^T + g h^2/2 I)   = -g h grad(b) - g n^2 |u| u/h^(1/3) + f h (v, -u)

    The variables are the depth `h` and the discharge h u (`discharge_x`, ...). g is gravity, b the
    height of the `bed`, which may depend on position, and c = sqrt(g h) the speed of gravity waves.
    n is the coefficient `manning` of the bed's friction, and f is `coriolis`.

    To keep a lake at rest, the source is split as grad(g b^2/2) - g (h + b) grad(b), after Xing and
    Shu (2005), and its first part is moved into the flux. The depth may be zero.
    """

    most_dimensions: ClassVar[int] = 2
    has_carrier: ClassVar[bool] = True

    g: Positive = 9.81
    bed: Any = 0
    manning: Any = 0
    coriolis: Any = 0

    def _coefficients(self, dimensions: int) -> Terms:
        """Those of the options `manning` and `coriolis` that are not zero."""
        given = {"manning": self.manning, "coriolis": self.coriolis}
        parsed = {key: self.in_space(value, dimensions, key) for key, value in given.items()}
        if parsed["manning"].value < 0:
            raise InputError("equation.manning: must not be negative")
        return {key: given[key] for key, value in parsed.items() if value is not ZERO}

    def forces(self, components: int) -> dict[str, Expr]:
        u, m = VELOCITY[:components], _DISCHARGE
        speed = abs(u[0]) if components == 1 else sqrt(total(u_k * u_k for u_k in u))
        parts = {
            "manning": [-g * manning**2 * speed * h ** (-1 / 3) * u_k for u_k in u],
            "coriolis": [f * m[1], -f * m[0]],
        }
        acting = [parts[key] for key in self._coefficients(components)]
        return {name_of(m[k]): total(part[k] for part in acting) for k in range(components)}

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        u, m, axes = VELOCITY[:components], _DISCHARGE[:components], range(dimensions)
        sloping = self.in_space(self.bed, dimensions, "bed").op != "number"
        coefficients = self._coefficients(dimensions)
        if "coriolis" in coefficients and components == 1:
            raise InputError(
                "equation.coriolis: turns the flow from x to y, so it needs a 2D grid or "
                "grid.swirl; for a flow that varies along x alone, give y one periodic cell"
            )
        # Taking g b^2/2 out of the flux leaves a source in h + b, which is uniform at rest.
        pressure = 0.5 * g * ((h - b) * (h + b) if sloping else h * h)

        def normal(n: int, value: Expr) -> Vector:
            return tuple(value if k == n else ZERO for k in range(components))

        def flux(n: int) -> list[Expr]:
            return [m[n], *(m_k * u[n] + p for m_k, p in zip(m, normal(n, pressure), strict=True))]

        terms: Terms = {
            "variables": names_of(h, *m),
            "parameters": {"g": self.g, "bed": self.bed} | coefficients,
            "define": {"c": sqrt(g * h)} | definitions(u, (per_carrier(m_k, h) for m_k in m)),
            "flux": per_axis(map(flux, axes)),
            "wave_speed": per_axis(abs(u[n]) + c for n in axes),
            "nonnegative": ["h"],
            "vectors": [names_of(*m)],
            "primitives": names_of(h, *u),
            "conserved": [h, *(h * u_k for u_k in u)],
            "eigenvectors": per_axis(_eigenvectors(n, u) for n in axes),
            "primitive_eigenvectors": per_axis(_primitive_eigenvectors(n, u) for n in axes),
            "eigenvalues": per_axis([u[n] - c, *[u[n]] * (components - 1), u[n] + c] for n in axes),
        }
        if sloping:
            terms["balance"] = {
                "field": b,
                "level": [h + b, *m],
                "source": per_axis([0, *normal(n, -g * (h + b))] for n in axes),
                "offsets": [-b, *[0] * components],
            }
        return terms

    def check(self, names: Mapping[str, Expr]) -> None:
        require_steady(names["bed"], "bed")

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        dimensions, c = equation.dimensions, names["c"]
        waves = replace(
            equation.waves,
            signal=tuple((names[u], c) for u in "uv"[:dimensions]),
            sizes=(names["h"], *[c] * equation.vector_length),
            sound_pair=True,
            carried=((2,), (1,))[:dimensions],
        )
        return replace(equation, waves=waves, water_gravity=names["g"])


def _primitive_eigenvectors(n: int, u: Vector) -> Terms:
    """The waves along the axis n in a change (dh, du), in units of depth: (dh - c/g du_n)/2, the
    shear c/g du_t, and (dh + c/g du_n)/2."""
    dh, du = d[0], d[1:]
    shear = [c / g * du[t] for t in range(len(u)) if t != n]
    backward, forward = d[0], d[len(u)]
    velocity = [g / c * (forward - backward if k == n else d[1]) for k in range(len(u))]
    return {
        "left": [0.5 * (dh - c / g * du[n]), *shear, 0.5 * (dh + c / g * du[n])],
        "right": [forward + backward, *velocity],
    }


def _eigenvectors(n: int, u: Vector) -> Terms:
    """The maps to (`left`) and from (`right`) characteristic variables along the axis n.

    With relative = d(h u) - u dh, and t the tangential axis, the characteristic variables are

        gravity wave, u_n - c    c dh - relative_n    in the place of h
        gravity wave, u_n + c    c dh + relative_n    in that of the normal discharge
        shear wave               relative_t           in that of the tangential discharge
    """
    dh, dm = d[0], d[1:]
    relative = [dm[k] - u_k * dh for k, u_k in enumerate(u)]
    left = [c * dh - relative[n], *relative]
    left[1 + n] = c * dh + relative[n]

    backward, forward = d[0], d[1 + n]
    dh = 0.5 / c * (forward + backward)
    relative = [0.5 * (forward - backward) if k == n else d[1 + k] for k in range(len(u))]
    return {"left": left, "right": [dh, *(relative[k] + u_k * dh for k, u_k in enumerate(u))]}
