"""The shallow-water equations over a fixed bed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr
from parssp.grid.geometry import AXES
from parssp.physics.catalogue.builtin import VELOCITIES, BuiltIn, Terms, require_steady, total
from parssp.physics.model import DRY, Equation
from parssp.tables import Positive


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
    carrier: ClassVar[str | None] = "h"

    g: Positive = 9.81
    bed: Any = 0
    manning: Any = 0
    coriolis: Any = 0

    def _coefficients(self, dimensions: int) -> Terms:
        """Those of `manning` and `coriolis` that are not zero."""
        given = {"manning": self.manning, "coriolis": self.coriolis}
        parsed = {key: self.in_space(value, dimensions, key) for key, value in given.items()}
        if parsed["manning"].value < 0:
            raise InputError("equation.manning: must not be negative")
        if parsed["coriolis"] is not ZERO and dimensions == 1:
            raise InputError(
                "equation.coriolis: turns the flow from x to y, so it needs a 2D grid; for a flow "
                "that varies along x alone, give y one periodic cell"
            )
        return {key: given[key] for key, value in parsed.items() if value is not ZERO}

    def forces(self, dimensions: int) -> Terms:
        given = self._coefficients(dimensions)
        speed = "abs(u)" if dimensions == 1 else "sqrt(u*u + v*v)"
        turned = {"x": "coriolis*discharge_y", "y": "-coriolis*discharge_x"}
        terms = {}
        for axis, u in zip(AXES[:dimensions], VELOCITIES, strict=False):
            parts = {"manning": f"-g*manning^2*{speed}*h^(-1/3)*{u}", "coriolis": turned[axis]}
            terms[f"discharge_{axis}"] = total(parts[key] for key in given)
        return terms

    def spelled_out(self, dimensions: int) -> Terms:
        sloping = self.in_space(self.bed, dimensions, "bed").op != "number"
        velocity = dict(zip(AXES[:dimensions], VELOCITIES, strict=False))
        # Taking g bed^2/2 out of the flux leaves a source in h + bed, which is uniform at rest.
        pressure = "0.5*g*((h - bed)*(h + bed))" if sloping else "0.5*g*(h*h)"
        discharges = [f"discharge_{axis}" for axis in velocity]
        speeds = {u: f"where(h > {DRY}, discharge_{axis}/h, 0)" for axis, u in velocity.items()}
        terms: Terms = {
            "variables": ["h", *discharges],
            "parameters": {"g": self.g, "bed": self.bed} | self._coefficients(dimensions),
            "define": {"c": "sqrt(g*h)"} | speeds,
            "flux": {axis: _flux(axis, velocity, pressure) for axis in velocity},
            "wave_speed": {axis: f"abs({u}) + c" for axis, u in velocity.items()},
            "nonnegative": ["h"],
            "vectors": [discharges],
            "primitives": ["h", *velocity.values()],
            "conserved": ["h", *(f"h*{u}" for u in velocity.values())],
            "eigenvectors": {AXES[n]: _eigenvectors(n, dimensions) for n in range(dimensions)},
            "primitive_eigenvectors": {
                AXES[n]: _primitive_eigenvectors(n, dimensions) for n in range(dimensions)
            },
            "eigenvalues": {
                axis: [f"{u} - c", *[u] * (dimensions - 1), f"{u} + c"]
                for axis, u in velocity.items()
            },
        }
        if sloping:
            terms["balance"] = {
                "field": "bed",
                "level": ["h + bed", *discharges],
                "source": {
                    axis: [0, *("-g*(h + bed)" if a == axis else 0 for a in velocity)]
                    for axis in velocity
                },
                "offsets": ["-bed", *[0] * dimensions],
            }
        return terms

    def check(self, names: Mapping[str, Expr]) -> None:
        require_steady(names["bed"], "bed")

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        velocities, c = VELOCITIES[: equation.dimensions], names["c"]
        waves = replace(
            equation.waves,
            signal=tuple((names[u], c) for u in velocities),
            sizes=(names["h"], *[c] * len(velocities)),
            sound_pair=True,
            carried=((2,), (1,))[: len(velocities)],
        )
        return replace(
            equation, waves=waves, water_gravity=names["g"], only_pressure=True, depth_averaged=True
        )


def _flux(axis: str, velocity: Mapping[str, str], pressure: str) -> list[str]:
    """The flux along `axis`; `velocity` names the velocity component along each axis."""
    u_n = velocity[axis]
    mass = f"discharge_{axis}"
    momentum = {a: f"discharge_{a}*{u_n}" for a in velocity}
    momentum[axis] = f"discharge_{axis}*{u_n} + {pressure}"
    return [mass, *momentum.values()]


def _primitive_eigenvectors(normal: int, dimensions: int) -> Terms:
    """The waves in a change (dh, du), in units of depth: (dh - c/g du_n)/2, the shear c/g du_t, and
    (dh + c/g du_n)/2."""
    along, last = f"c/g*d({normal + 2})", f"d({dimensions + 1})"
    shear = [f"c/g*d({3 - normal})"] * (dimensions - 1)
    velocity = [f"g/c*({last} - d(1))" if n == normal else "g/c*d(2)" for n in range(dimensions)]
    return {
        "left": [f"0.5*(d(1) - {along})", *shear, f"0.5*(d(1) + {along})"],
        "right": [f"{last} + d(1)", *velocity],
    }


def _eigenvectors(normal: int, dimensions: int) -> Terms:
    """The maps to (`left`) and from (`right`) characteristic variables along the axis `normal`.

    Both act on a vector whose k-th component is written d(k). With relative = d(h u) - u dh, n the
    normal and t the tangential axis, the characteristic variables are

        gravity wave, u_n - c    c dh - relative_n    in the place of h
        gravity wave, u_n + c    c dh + relative_n    in that of the normal discharge
        shear wave               relative_t           in that of the tangential discharge
    """
    slots = [f"d({index + 2})" for index in range(dimensions)]
    relative = [f"({slot} - {u}*d(1))" for slot, u in zip(slots, VELOCITIES, strict=False)]
    left = [f"c*d(1) - {relative[normal]}", *relative]
    left[normal + 1] = f"c*d(1) + {relative[normal]}"

    depth = f"(0.5/c*({slots[normal]} + d(1)))"
    slots[normal] = f"0.5*({slots[normal]} - d(1))"
    right = [depth, *(f"{slot} + {u}*{depth}" for slot, u in zip(slots, VELOCITIES, strict=False))]
    return {"left": left, "right": right}
