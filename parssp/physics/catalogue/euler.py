"""The Euler equations.

Sums are grouped so that a mirrored problem, or one with x and y swapped, gives the same bits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr
from parssp.grid.geometry import AXES
from parssp.physics.catalogue.builtin import (
    VELOCITIES,
    BuiltIn,
    Gamma,
    Terms,
    require_steady,
    total,
)
from parssp.physics.catalogue.equation_of_state import EquationOfState
from parssp.physics.model import Equation, Gas, Vector
from parssp.physics.schema import Entries
from parssp.tables import Table


class Background(Table):
    """A hydrostatic state, as functions of position."""

    rho: Any
    p: Any


class Euler(BuiltIn):
    """The compressible Euler equations, with optional gravity.

        rho_t     + div(rho u)           = 0
        (rho u)_t + div(rho u u^T + p I) = rho g
        E_t       + div((E + p) u)       = rho u . g

    The variables are the density `rho`, the momentum rho u (`momentum_x`, ...) and the total energy
    per volume E (`energy`). The pressure is p = (gamma - 1) (E - rho |u|^2/2), the speed of sound
    is c = sqrt(gamma p/rho), and g is the acceleration `gravity`, with one entry per axis.

    `pressure` is another equation of state; if it does not depend on the internal energy, there is
    no energy equation. A `background` (rho_0, p_0) with grad(p_0) = rho_0 g is taken out of the
    momentum equation, whose flux then has p - p_0 and whose source is (rho - rho_0) g.
    """

    carrier: ClassVar[str | None] = "rho"

    gamma: Gamma = 1.4
    gravity: Entries | None = None
    background: Background | None = None
    pressure: Any = None

    def constants(self) -> dict[str, Any]:
        """The options that are plain numbers, which `pressure` may use."""
        return {"gamma": self.gamma}

    def spelled_out(self, dimensions: int) -> Terms:
        velocity = dict(zip(AXES[:dimensions], VELOCITIES, strict=False))
        twice_kinetic = total(f"momentum_{axis}*{u}" for axis, u in velocity.items())
        speed_squared = total(f"{u}*{u}" for u in velocity.values())
        internal = f"(energy - 0.5*{twice_kinetic})"
        if self.pressure is None:
            gas = EquationOfState.ideal(internal)
        else:
            self.in_space(self.pressure, dimensions, "pressure", "rho", "e", *self.constants())
            gas = EquationOfState.of(self.pressure, internal, [*self.constants(), *self.parameters])
        energies = 0 if gas.internal_energy is None else 1
        count = 1 + dimensions + energies
        pressure = "(p - background_p)" if self.background else "p"
        terms: Terms = {
            "variables": ["rho", *(f"momentum_{axis}" for axis in velocity), "energy"][:count],
            "parameters": self.constants(),
            "define": {
                **{u: f"momentum_{axis}/rho" for axis, u in velocity.items()},
                **gas.definitions,
                "kinetic": f"0.5*{speed_squared}",
            },
            "flux": {axis: _flux(axis, velocity, pressure)[:count] for axis in velocity},
            "wave_speed": {axis: f"abs({u}) + c" for axis, u in velocity.items()},
            "positive": gas.positive,
            "vectors": [[f"momentum_{axis}" for axis in velocity]],
            "primitives": ["rho", *velocity.values(), "p"][:count],
            "conserved": [
                "rho",
                *(f"rho*{u}" for u in velocity.values()),
                *[gas.total_energy(f"0.5*rho*{speed_squared}")] * energies,
            ],
            "primitive_eigenvectors": {
                AXES[n]: _primitive_eigenvectors(n, dimensions, bool(energies))
                for n in range(dimensions)
            },
            "eigenvalues": {
                axis: [f"{u} - c", *[u] * (count - 2), f"{u} + c"] for axis, u in velocity.items()
            },
        }
        if self.pressure is None:
            terms["eigenvectors"] = {
                AXES[n]: _eigenvectors(n, dimensions) for n in range(dimensions)
            }
        if self.gravity is not None:
            self._add_gravity(terms, self.gravity, dimensions)
        if self.background:
            self._add_background(terms, self.background, dimensions, gas)
        return terms

    def _add_gravity(self, terms: Terms, gravity: Sequence[object], dimensions: int) -> None:
        terms["parameters"] |= self.components(gravity, dimensions, "gravity")
        axes = [
            axis
            for axis, value in zip(AXES, gravity, strict=False)
            if self.in_space(value, dimensions, "gravity") is not ZERO
        ]
        heavy = "(rho - background_rho)" if self.background else "rho"
        terms["source"] = [
            0,
            *(f"{heavy}*gravity_{axis}" if axis in axes else 0 for axis in AXES[:dimensions]),
            total(f"momentum_{axis}*gravity_{axis}" for axis in axes),
        ][: len(terms["variables"])]

    def _add_background(
        self, terms: Terms, background: Background, dimensions: int, gas: EquationOfState
    ) -> None:
        if self.gravity is None:
            raise InputError("equation.background: has no meaning without equation.gravity")
        for name, value in background:
            self.in_space(value, dimensions, f"background.{name}", "gamma")
            terms["parameters"][f"background_{name}"] = value
        count, variables = len(terms["variables"]), terms["variables"]
        level = ["rho - background_rho", *variables[1 : 1 + dimensions]]
        if gas.internal_energy is not None:
            terms["define"]["background_energy"] = gas.at_rest("background_rho", "background_p")
            level.append("energy - background_energy")
        terms["balance"] = {
            "field": 0,
            "level": level,
            "source": {axis: [0] * count for axis in AXES[:dimensions]},
            "offsets": ["background_rho", *[0] * dimensions, "background_p"][:count],
        }

    def _gravity(self, names: Mapping[str, Expr]) -> Vector:
        """The components of `gravity` as graphs; none if it is not given."""
        return tuple(names[f"gravity_{axis}"] for axis in AXES[: len(self.gravity or ())])

    def check(self, names: Mapping[str, Expr]) -> None:
        if not self.background:
            return
        for name, _ in self.background:
            require_steady(names[f"background_{name}"], f"background.{name}")
        # The source leaves out rho_0 g, which grad(p_0) can balance for one g only.
        advice = ", since the background must balance it at all times; leave the background out"
        for index, component in enumerate(self._gravity(names)):
            require_steady(component, f"gravity[{index}]", advice)

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        dimensions, heated = equation.dimensions, "energy" in equation.variables
        gas = Gas(
            density=0,
            momenta=tuple(range(1, dimensions + 1)),
            energy=dimensions + 1 if heated else None,
            pressure=names["p"],
            gravity=self._gravity(names) or (ZERO,) * dimensions,
            background=(names["background_rho"], names["background_p"])
            if self.background
            else None,
        )
        rho, c = names["rho"], names["c"]
        waves = replace(
            equation.waves,
            solvers=("hllc",) * heated,
            signal=tuple((names[u], c) for u in VELOCITIES[:dimensions]),
            sizes=(rho, *[c] * dimensions, *[rho * (c * c)] * heated),
            weak_changes=(2 * rho, *[c] * dimensions, rho * (c * c)) if heated else (),
            pressure=gas.energy,
            sound_pair=True,
            carried=tuple(
                (*[0] * heated, *(1 + n for n in range(dimensions) if n != axis))
                for axis in range(dimensions)
            ),
        )
        reported = ("p",) * (not heated)
        return replace(equation, gas=gas, waves=waves, reported=reported, only_pressure=True)


def _flux(axis: str, velocity: Mapping[str, str], pressure: str) -> list[str]:
    """The flux along `axis`; `velocity` names the velocity component along each axis."""
    u_n = velocity[axis]
    mass = f"momentum_{axis}"
    momentum = {a: f"momentum_{a}*{u_n}" for a in velocity}
    momentum[axis] = f"momentum_{axis}*{u_n} + {pressure}"
    energy = f"(energy + p)*{u_n}"
    return [mass, *momentum.values(), energy]


def _primitive_eigenvectors(normal: int, dimensions: int, heated: bool) -> Terms:
    """The waves in a change (drho, du, dp), in units of density, for any equation of state.

        sound, u_n - c   (dp/c^2 - rho/c du_n)/2
        shear            rho/c du_t
        entropy          drho - dp/c^2          between the two shear waves in 3D
        sound, u_n + c   (dp/c^2 + rho/c du_n)/2

    A gas that is not `heated` has no entropy wave, and dp/c^2 = drho.
    """
    count, slowness = 1 + dimensions + heated, "(1/c)"
    per_velocity, per_density = f"(rho*{slowness})", "(c/rho)"
    compression = f"({slowness}*{slowness}*d({count}))" if heated else "d(1)"
    tangents = [n for n in range(dimensions) if n != normal]
    shear = [f"{per_velocity}*d({n + 2})" for n in tangents]
    left = [
        f"0.5*({compression} - {per_velocity}*d({normal + 2}))",
        *shear[:1],
        *[f"d(1) - {compression}"] * heated,
        *shear[1:],
        f"0.5*({compression} + {per_velocity}*d({normal + 2}))",
    ]
    sound = f"(d({count}) + d(1))"
    velocity = {n: f"{per_density}*d({k})" for k, n in zip((2, 3 + heated), tangents, strict=False)}
    velocity[normal] = f"{per_density}*(d({count}) - d(1))"
    right = [
        f"{sound} + d({2 + bool(shear)})" if heated else sound,
        *(velocity[n] for n in range(dimensions)),
        *[f"c*c*{sound}"] * heated,
    ]
    return {"left": left, "right": right}


def _eigenvectors(normal: int, dimensions: int) -> Terms:
    """The maps to (`left`) and from (`right`) characteristic variables along the axis `normal`.

    Both act on a vector whose k-th component is written d(k). For a change (drho, dm, dE) of the
    state, with n the normal and t a tangential axis, the characteristic variables are

        entropy wave     drho - (gamma - 1)/c^2 internal         in the place of density
        shear waves      relative_t                              in that of tangential momentum
        sound, u_n - c   internal - c/(gamma - 1) relative_n     in that of normal momentum
        sound, u_n + c   internal + c/(gamma - 1) relative_n     in that of energy

    where relative = dm - u drho = rho du, and internal = dE + |u|^2/2 drho - u.dm = dp/(gamma - 1).
    This scaling of the eigenvectors takes few operations.
    """
    velocities = VELOCITIES[:dimensions]
    slots = [f"d({index + 2})" for index in range(dimensions)]
    backward, forward = slots[normal], f"d({dimensions + 2})"
    compression = "((gamma - 1)*(1/c)*(1/c))"

    def dot_velocity(start: str, sign: str, vector: Sequence[str]) -> str:
        products = [f"{u}*{entry}" for u, entry in zip(velocities, vector, strict=True)]
        along = products.pop(normal)
        return f"({start} {sign} {along} {sign} {total(products)})"

    relative = [f"({slot} - {u}*d(1))" for slot, u in zip(slots, velocities, strict=True)]
    internal = dot_velocity(f"{forward} + kinetic*d(1)", "-", slots)
    sound = f"c/(gamma - 1)*{relative[normal]}"
    left = [f"d(1) - {compression}*{internal}", *relative, f"{internal} + {sound}"]
    left[normal + 1] = f"{internal} - {sound}"

    relative = list(slots)
    relative[normal] = f"(0.5*(gamma - 1)*(1/c)*({forward} - {backward}))"
    internal = f"(0.5*({forward} + {backward}))"
    density = f"(d(1) + {compression}*{internal})"
    right = [
        density,
        *(f"{entry} + {u}*{density}" for entry, u in zip(relative, velocities, strict=True)),
        dot_velocity(f"{internal} + kinetic*{density}", "+", relative),
    ]
    return {"left": left, "right": right}
