"""The Euler equations.

Sums are grouped so that a mirrored problem, or one with x and y swapped, gives the same bits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from parssp.errors import InputError
from parssp.expressions import ONE, ZERO, Expr, derivative, parse, substitute, symbols
from parssp.physics.catalogue.builtin import (
    VELOCITY,
    BuiltIn,
    Gamma,
    Terms,
    along_axes,
    d,
    definitions,
    less,
    names_of,
    per_axis,
    require_steady,
    sqrt,
    total,
    where,
)
from parssp.physics.model import POSITION, Equation, Gas, RiemannSolver, Vector
from parssp.physics.rotation import dot
from parssp.physics.schema import Entries
from parssp.physics.scope import name_of, named
from parssp.tables import Table

rho, E, p, c, gamma, kinetic = map(named, ("rho", "energy", "p", "c", "gamma", "kinetic"))
rho_0, p_0, E_0 = (named(f"background_{name}") for name in ("rho", "p", "energy"))
e = named("e")
"""The internal energy per mass, in an equation of state."""
_MOMENTUM, _GRAVITY = along_axes("momentum_"), along_axes("gravity_")
_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 1e-8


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

    has_carrier: ClassVar[bool] = True

    gamma: Gamma = 1.4
    gravity: Entries | None = None
    background: Background | None = None
    pressure: Any = None

    def constants(self) -> dict[str, Any]:
        """The options that are plain numbers, which `pressure` may use."""
        return {"gamma": self.gamma}

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        u, m, axes = VELOCITY[:components], _MOMENTUM[:components], range(dimensions)
        speed_squared = dot(u, u)
        internal = E - 0.5 * dot(m, u)
        defined, positive, rho_e = self._equation_of_state(internal, dimensions)
        count = 1 + components + (rho_e is not None)
        conserved = [rho, *(rho * u_k for u_k in u)]
        if rho_e is not None:
            conserved.append(rho_e + 0.5 * rho * speed_squared)

        def flux(n: int) -> list[Expr]:
            stress = [m_k * u[n] for m_k in m]
            stress[n] += p - p_0 if self.background else p
            return [m[n], *stress, (E + p) * u[n]][:count]

        terms: Terms = {
            "variables": names_of(rho, *m, E)[:count],
            "parameters": self.constants(),
            "define": {
                **definitions(u, (m_k / rho for m_k in m)),
                **defined,
                "kinetic": 0.5 * speed_squared,
            },
            "flux": per_axis(map(flux, axes)),
            "wave_speed": per_axis(abs(u[n]) + c for n in axes),
            "positive": positive,
            "vectors": [names_of(*m)],
            "primitives": names_of(rho, *u, p)[:count],
            "conserved": conserved,
            "primitive_eigenvectors": per_axis(
                _primitive_eigenvectors(n, components, heated=rho_e is not None) for n in axes
            ),
            "eigenvalues": per_axis([u[n] - c, *[u[n]] * (count - 2), u[n] + c] for n in axes),
        }
        if self.pressure is None:
            terms["eigenvectors"] = per_axis(_eigenvectors(n, u) for n in axes)
        if self.gravity is not None:
            terms["parameters"] |= self.vector_option(self.gravity, dimensions, "gravity")
            terms["source"] = self._weight(self.gravity, m)[:count]
        if self.background:
            if self.gravity is None:
                raise InputError("equation.background: has no meaning without equation.gravity")
            for name, value in self.background:
                self.in_space(value, dimensions, f"background.{name}", "gamma")
                terms["parameters"][f"background_{name}"] = value
            if rho_e is not None:
                terms["define"] |= definitions([E_0], substitute([rho_e], {rho: rho_0, p: p_0}))
            terms["balance"] = {
                "field": 0,
                "level": [rho - rho_0, *m, E - E_0][:count],
                "source": per_axis([0] * count for _ in axes),
                "offsets": [rho_0, *[0] * components, p_0][:count],
            }
        return terms

    def _equation_of_state(
        self, internal: Expr, dimensions: int
    ) -> tuple[Terms, list[str], Expr | None]:
        """The definitions of p and c, the names of what stays positive, and rho e in rho and p.

        `internal` is rho e in the conserved variables. The last result is None if p ignores e.

        With any `pressure`, c^2 = dp/drho + p/rho^2 dp/de. The flow is then held to a positive bulk
        modulus rho c^2, and not to a positive pressure, which a liquid need not have.
        """
        if self.pressure is None:
            ideal = {"p": (gamma - 1) * internal, "c": sqrt(gamma * p / rho)}
            return ideal, ["rho", "p"], p / (gamma - 1)
        names = {name: named(name) for name in (*self.constants(), *self.parameters, "rho", "e")}
        names |= {x.name: x for x in POSITION[:dimensions]}
        pressure = parse(self.pressure, names, "equation.pressure")
        if symbols([pressure]).isdisjoint((rho, e)):
            raise InputError("equation.pressure: must depend on rho or e")
        by_density, by_energy = (derivative([pressure], {s: ONE})[0] for s in (rho, e))
        square = by_density + p / (rho * rho) * by_energy
        energy = None if by_energy is ZERO else _energy_from_pressure(pressure, by_energy)
        if energy and e not in symbols([by_energy]):
            (square,) = substitute([square], {e: energy})
        bulk_modulus = named("bulk_modulus")
        values = substitute([pressure, rho * square], {e: internal / rho})
        defined = definitions([p, bulk_modulus, c], [*values, sqrt(bulk_modulus / rho)])
        if energy is None:
            return defined, ["rho"], None
        return defined, ["rho", "bulk_modulus"], rho * energy

    def _weight(self, gravity: Sequence[object], m: Vector) -> list[Expr]:
        """The source that gravity is, with no terms for the components that are zero."""
        g = [ZERO] * len(m)
        for n, value in enumerate(gravity):
            if self.in_space(value, len(gravity), "gravity") is not ZERO:
                g[n] = _GRAVITY[n]
        heavy = rho - rho_0 if self.background else rho
        return [ZERO, *(heavy * g_k for g_k in g), dot(m, g)]

    def check(self, names: Mapping[str, Expr]) -> None:
        if not self.background:
            return
        for name, _ in self.background:
            require_steady(names[f"background_{name}"], f"background.{name}")
        # The source leaves out rho_0 g, which grad(p_0) can balance for one g only.
        advice = ", since the background must balance it at all times; leave the background out"
        for n in range(len(self.gravity or ())):
            require_steady(names[name_of(_GRAVITY[n])], f"gravity[{n}]", advice)

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        axes, components = range(equation.dimensions), equation.vector_length
        gravity = tuple(names[name_of(_GRAVITY[n])] if self.gravity else ZERO for n in axes)
        background = (names["background_rho"], names["background_p"]) if self.background else None
        momenta = tuple(range(1, 1 + components))
        energy = 1 + components if "energy" in equation.variables else None
        gas = Gas(0, momenta, energy, names["p"], gravity, background)
        rho, c = names["rho"], names["c"]
        waves = replace(
            equation.waves,
            signal=tuple((names["uvw"[n]], c) for n in axes),
            sizes=(rho, *[c] * components),
            sound_pair=True,
            carried=tuple(tuple(m for m in momenta if m != 1 + n) for n in axes),
        )
        if energy is None:
            return replace(equation, gas=gas, waves=waves, reported=("p",))
        waves = replace(
            waves,
            solvers=(RiemannSolver.HLLC,),
            sizes=(*waves.sizes, rho * (c * c)),
            weak_changes=(2 * rho, *[c] * components, rho * (c * c)),
            pressure=energy,
            carried=tuple((0, *shear) for shear in waves.carried),
        )
        return replace(equation, gas=gas, waves=waves)


def _energy_from_pressure(pressure: Expr, slope: Expr) -> Expr:
    """e(rho, p) from p(rho, e) and dp/de: exact if p is linear in e, and otherwise by Newton's
    method from an ideal gas. It is NaN where that does not converge."""
    linear = e not in symbols([slope])
    energy = ZERO if linear else 2.5 * p / rho
    for _ in range(1 if linear else _NEWTON_STEPS):
        value, rate = substitute([pressure, slope], {e: energy})
        energy = energy + (p - value) / rate
    if linear:
        return energy
    misfit = abs((p - value) / (rate * energy))
    return where(less(misfit, _NEWTON_TOLERANCE), energy, sqrt(-1))


def _primitive_eigenvectors(n: int, components: int, *, heated: bool) -> Terms:
    """The waves along the axis n in a change (drho, du, dp), in units of density, for any gas.

        sound, u_n - c   (dp/c^2 - rho/c du_n)/2
        shear            rho/c du_t
        entropy          drho - dp/c^2          between the two shear waves, if there are two
        sound, u_n + c   (dp/c^2 + rho/c du_n)/2

    A gas that is not `heated` has no entropy wave, and dp/c^2 = drho.
    """
    last = components + heated
    drho, du, dp = d[0], d[1:], d[last]
    compression = (1 / c) * (1 / c) * dp if heated else drho
    tangents = [t for t in range(components) if t != n]
    between = [rho * (1 / c) * du[t] for t in tangents]
    if heated:
        between.insert(1, drho - compression)
    push = rho * (1 / c) * du[n]
    left = [0.5 * (compression - push), *between, 0.5 * (compression + push)]

    backward, forward, entropy = d[0], d[last], d[2 if tangents else 1]
    motion = dict(zip(tangents, (d[1], d[last - 1]), strict=False)) | {n: forward - backward}
    sound, velocity = forward + backward, [c / rho * motion[k] for k in range(components)]
    right = [sound + entropy, *velocity, c * c * sound] if heated else [sound, *velocity]
    return {"left": left, "right": right}


def _eigenvectors(n: int, u: Vector) -> Terms:
    """The maps to (`left`) and from (`right`) characteristic variables along the axis n.

    For a change (drho, dm, dE) of an ideal gas, with t a tangential axis, these variables are

        entropy wave     drho - (gamma - 1)/c^2 internal         in the place of density
        shear waves      relative_t                              in that of tangential momentum
        sound, u_n - c   internal - c/(gamma - 1) relative_n     in that of normal momentum
        sound, u_n + c   internal + c/(gamma - 1) relative_n     in that of energy

    where relative = dm - u drho = rho du, and internal = dE + |u|^2/2 drho - u.dm = dp/(gamma - 1).
    This scaling of the eigenvectors takes few operations.
    """
    tangents = [t for t in range(len(u)) if t != n]
    compression = (gamma - 1) * (1 / c) * (1 / c)

    drho, dm, dE = d[0], d[1:], d[1 + len(u)]
    relative = [dm[k] - u_k * drho for k, u_k in enumerate(u)]
    internal = dE + kinetic * drho - u[n] * dm[n] - total(u[t] * dm[t] for t in tangents)
    sound = c / (gamma - 1) * relative[n]
    left = [drho - compression * internal, *relative, internal + sound]
    left[1 + n] = internal - sound

    entropy, backward, forward = d[0], d[1 + n], d[1 + len(u)]
    relative = list(d[1 : 1 + len(u)])
    relative[n] = 0.5 * (gamma - 1) * (1 / c) * (forward - backward)
    internal = 0.5 * (forward + backward)
    drho = entropy + compression * internal
    dE = (
        internal + kinetic * drho + u[n] * relative[n] + total(u[t] * relative[t] for t in tangents)
    )
    right = [drho, *(relative[k] + u_k * drho for k, u_k in enumerate(u)), dE]
    return {"left": left, "right": right}
