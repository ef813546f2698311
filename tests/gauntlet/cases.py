"""Random cases for a kernel: their grid, sides, parameters and initial data.

Every axis is 2 long, and all but a radius are centred on 0. The lightest fluid has a density and a
pressure of about 1.
"""

import math
import random

from tests.gauntlet.kernels import METHODS, SCHEMES
from tests.gauntlet.laws import AXES, GRAVITY, MAGNETIC, TRACERS, VELOCITY

COORDINATES = ("xi", "eta", "zeta")
WALLS = ("wall", "no-slip")
CLOSED = ("periodic", *WALLS)
SIDES = (*CLOSED, "outflow", "inflow", "shared", "open")
"""`shared` is an inflow on a part of a wall. An `absorbing` kernel adds the kind `sponge`."""
CELLS = {1: (50, 64, 100), 2: (16, 20, 22), 3: (8, 10, 11)}
"""None is a multiple of 3, so that 3 ranks have uneven blocks."""
_SURFACES = {
    "slip body": {},
    "stair body": {"conservative": True},
    "no-slip body": {"surface": "no-slip"},
}


class Case:
    """A valid case, which its arguments decide. Numerical settings are defaults, or the kernel's.

    `flow` is a function that gives a case's initial data, and `sides` are the kinds to choose from.
    `tables` is the case as parssp takes it, less its end. `features` names what it holds, and
    `sound` is its unit of speed.
    """

    def __init__(self, kernel, seed, flow, sides):
        self.kernel, self.law, self.seed = kernel, kernel.law, seed
        self.rng = rng = random.Random(f"{kernel} {seed}")
        self.features = kernel.features
        self.axes = AXES[: kernel.axes]
        self.ratio, self.mach = self.spread(1.1, 1e4), self.spread(0.01, 100)
        if kernel.is_gentle:
            self.ratio, self.mach = self.spread(1.1, 2), self.spread(0.05, 0.3)
        self.sound = self.law.sound(1, 1)
        self.parameters = self.law.parameters(rng, kernel.axes, self.ratio)
        self.centre = [rng.choice((1, 1.5)) if kernel.is_radial else 0, 0, 0][: kernel.axes]
        self.down = rng.randrange(kernel.axes) if self._has_gravity else None
        if kernel.has("sector"):
            self.centre[0], self.down = 3, 2
        self.velocities = 3 if kernel.has("mhd", "swirl") else kernel.axes
        if kernel.has("shallow water"):
            self.velocities = min(self.velocities, 2)
        self.kinds = [self._kinds(axis, sides) for axis in range(kernel.axes)]
        self.is_dry = kernel.has("shallow water") and rng.random() < 0.5 and not kernel.is_gentle
        self.field = self._magnetic_field() if kernel.has("mhd") else {}
        equation = self._equation()
        self.initial = self._over_forces(self._regular_at_axis(flow(self)))
        self.tables = {
            "equation": equation,
            "grid": self._grid(),
            "boundary": {
                axis: [self._side(axis, kind) for kind in pair]
                for axis, pair in zip(self.axes, self.kinds, strict=True)
            },
            "initial": self.initial,
            "time": {},
        }
        for name in self.features & METHODS.keys():
            self.tables["time"]["method"] = METHODS[name]
        for name in self.features & {*SCHEMES}:
            self.tables["space"] = {"scheme": name}
        if kernel.has("diffusion") and not kernel.is_gentle:
            # The default method would solve for it, and so keep totals only to a tolerance.
            self.tables["time"]["method"] = "sd-2s3p"
        for name in self.features & _SURFACES.keys():
            self.tables["body"] = [{"level": self.ball(), **_SURFACES[name]}]
        self.features |= {kind for pair in self.kinds for kind in pair}
        has_corners = sum("periodic" not in pair for pair in self.kinds) > 1
        if has_corners and ("inflow" in self.features or {"shared", "3D"} <= self.features):
            self.features.add("inflow at a corner")

    def uniform(self, low, high):
        return round(self.rng.uniform(low, high), 4)

    def spread(self, low, high):
        """A number whose logarithm is uniformly distributed, to four digits."""
        return float(f"{low * (high / low) ** self.rng.random():.4g}")

    def direction(self, count):
        """A unit vector."""
        parts = [self.rng.choice((-1, 1)) * self.rng.uniform(0.2, 1) for _ in range(count)]
        return [part / math.hypot(*parts) for part in parts]

    def ball(self):
        """An expression that is negative in a ball near the middle."""
        squares = (
            f"({axis} - {middle + self.uniform(-0.2, 0.2):.4f})^2"
            for axis, middle in zip(self.axes, self.centre, strict=True)
        )
        return f"sqrt({' + '.join(squares)}) - {self.uniform(0.35, 0.5)}"

    def plane(self):
        """The signed distance from a slanted plane through the middle."""
        normal = zip(self.direction(self.kernel.axes), self.axes, self.centre, strict=True)
        return " + ".join(f"{part:.4f}*({axis} - {middle})" for part, axis, middle in normal)

    def wave(self, names=None):
        """A smooth periodic expression within [-1, 1], in the position or in `names`."""
        return "*".join(f"sin(pi*{name} + {self.uniform(0, 6)})" for name in names or self.axes)

    def state(self, density, pressure, direction=None):
        """The fields of a uniform state that moves at the case's Mach number, as numbers."""
        direction = direction or self.direction(self.velocities)
        speed = self.mach * self.law.sound(density, pressure)
        velocity = [float(f"{speed * part:.4g}") for part in direction]
        fields = self.law.state(density, velocity, pressure) | self.field
        if self.kernel.has("tracers"):
            red, green = self.uniform(0, 0.5), self.uniform(0, 0.5)
            fields |= dict(zip(TRACERS, (red, green, round(1 - red - green, 4)), strict=True))
        return fields

    def has_wall(self, axis):
        return not {*WALLS, "shared"}.isdisjoint(self.kinds[axis])

    def turns(self, axis):
        """Whether the direction of one of a vector's three components changes from place to place,
        or from one periodic end to the other."""
        kernel = self.kernel
        if kernel.has("sector"):
            return axis < 2
        is_axial = axis == 1 and kernel.has("cylindrical") and not kernel.has("shallow water")
        return kernel.is_radial and not is_axial

    def is_blocked(self, axis):
        """Whether a vector along one of the three axes would cross a wall, or is not uniform."""
        if self.turns(axis) or axis >= self.kernel.axes:
            return self.turns(axis)
        if self.kernel.has("curvilinear"):
            return any(map(self.has_wall, range(self.kernel.axes)))
        return self.has_wall(axis)

    @property
    def _has_gravity(self):
        return self.kernel.has("gravity", "background")

    def _kinds(self, axis, sides):
        """The kinds of the lower and the upper side of an axis."""
        kernel = self.kernel
        if kernel.has("sector") and axis == 1:
            return ["periodic", "periodic"]
        is_radius = kernel.has_radius and axis == 0
        is_stratified = kernel.has("background") and axis == self.down
        refused = {
            "periodic": is_radius or is_stratified,
            "no-slip": not kernel.has("navier-stokes"),
            **dict.fromkeys(("wall", "shared", "open"), self.law.is_scalar),
        }
        refused["shared"] |= kernel.axes == 1
        kinds = [kind for kind in sides if not refused.get(kind)]
        lower = self.rng.choice(kinds)
        if lower == "periodic":
            return [lower, lower]
        upper = self.rng.choice([kind for kind in kinds if kind != "periodic"])
        if axis == 0 and kernel.has("absorbing") and "open" in kinds:
            upper = "sponge"
        return ["axis" if is_radius and self.centre[0] == 1 else lower, upper]

    def _side(self, axis, kind):
        imposed = {name: value for name, value in self.initial.items() if name == self.law.imposed}
        along = self.axes[self.axes.index(axis) - 1]
        part = f"abs({along} - {self.centre[self.axes.index(along)]}) < 0.53"
        return {
            "inflow": {"kind": "inflow", **self.initial},
            "shared": {"kind": "inflow", "where": part, **self.initial},
            "open": {"kind": "open", **imposed},
            "sponge": {"kind": "open", "sponge": 0.4, **imposed},
        }.get(kind, kind)

    def _grid(self):
        grid = {
            "cells": [self.rng.choice(CELLS[self.kernel.axes]) for _ in self.axes],
            "lower": [middle - 1 for middle in self.centre],
            "upper": [middle + 1 for middle in self.centre],
        }
        own = dict(zip(self.axes, COORDINATES, strict=False))
        if self.kernel.is_radial:
            grid["symmetry"] = "spherical" if self.kernel.has("spherical") else "cylindrical"
        if self.kernel.has("swirl"):
            grid["swirl"] = True
        if self.kernel.has("stretched"):
            grid["map"] = {
                axis: f"{xi} + {self.uniform(-0.15, 0.15)}*sin(pi*{xi})" for axis, xi in own.items()
            }
        if self.kernel.grid == "curvilinear":
            grid["map"] = {
                axis: f"{xi} + 0.08*{self.wave([name for name in own.values() if name != xi])}"
                for axis, xi in own.items()
            }
        if self.kernel.has("sector"):
            grid["map"] = own | {"x": "xi*cos(eta/3)", "y": "xi*sin(eta/3)"}
        if self.kernel.has("curved cylinder"):
            x = f"xi + 0.08*sin(pi*xi)*{self.wave(['eta'])}"
            grid["map"] = {"x": x, "y": "eta + 0.08*cos(pi*xi)"}
        return grid

    def _magnetic_field(self):
        """A uniform field, at a plasma beta from 0.1 to 100. In most cases it crosses no wall."""
        strength = math.sqrt(2 / self.spread(0.1, 100))
        field = [round(strength * part, 4) for part in self.direction(3)]
        blocked = [axis for axis in range(3) if self.is_blocked(axis)]
        if self.kernel.has(*_SURFACES):
            blocked += range(self.kernel.axes)
        if blocked and self.rng.random() < 0.25 and not self.kernel.has_radius:
            self.features.add("field through a wall")
        else:
            field = [0 if axis in blocked else part for axis, part in enumerate(field)]
        if not any(field[: self.kernel.axes]):
            self.features.add("field across the grid")
        return dict(zip(MAGNETIC, field, strict=True)) | {"psi": 0}

    def _equation(self):
        kernel, law, parameters = self.kernel, self.law, self.parameters
        table = law.table(kernel.axes) | {"parameters": parameters}
        # A coefficient must be the same in every sector of a ring.
        repeating = ["sqrt(x^2 + y^2)", *self.axes[2:]] if kernel.has("sector") else self.axes
        if self._has_gravity:
            table["gravity"] = list(GRAVITY[: kernel.axes])
            parameters |= dict.fromkeys(table["gravity"], 0)
            parameters[GRAVITY[self.down]] = -self.uniform(0.1, 1)
        if kernel.has("background"):
            parameters |= {"rho0": 1, "p0": 1}
            table["background"] = {name: f"{name}0*{self._stratified}" for name in ("rho", "p")}
        if kernel.has("bed"):
            table["bed"] = "relief"
            parameters["relief"] = f"{1.5 if self.is_dry else 0.4}*{self.wave(repeating)}"
        if kernel.has("medium"):
            parameters["rho0"] = f"1 + 0.4*{self.wave(repeating)}"
        if kernel.has("layers"):
            height = f"{repeating[0]} - 3" if kernel.has("sector") else self.plane()
            parameters["rho0"] = f"where({height} < 0.13, {self.uniform(1.5, 3)}, 1)"
        if kernel.has("diffusion"):
            table["diffusion"] = ["nu"] * len(table["variables"])
            parameters["nu"] = self.spread(1e-4, 1e-2)
        if kernel.has("tracers"):
            table["tracers"] = list(TRACERS)
        if kernel.has("drag"):
            damped = ["q"] if law.is_scalar else [law.momentum.format(axis) for axis in self.axes]
            damped += [f"{law.carrier}_{name}" for name in table.get("tracers", ())]
            key = "stiff_source" if kernel.has("stiff") else "source"
            rate = "where(abs(t - onset - span/2) < span/2, rate, 0)"
            rate = rate if kernel.has("pulse") else "rate"
            table[key] = {name: f"-{rate}*{name}" for name in damped}
            parameters["rate"] = self.spread(0.1, 3) if kernel.is_gentle else self.spread(1e-6, 1e6)
            if kernel.has("reaction"):
                table[key][f"{law.carrier}_green"] += f" + rate*{law.carrier}_red"
        if kernel.has("pulse"):
            step = 0.02 / (1 + self.mach)
            parameters["onset"] = self.spread(step, 5 * step)
            parameters["span"] = self.spread(1e-3 * step, 3 * step)
            parameters["rate"] = self.spread(0.1, 100) / parameters["span"]
        if kernel.has("rotation"):
            table["coriolis"], parameters["spin"] = "spin", self.spread(0.1, 1e3)
        if kernel.has("friction"):
            table["manning"], parameters["roughness"] = "roughness", self.spread(0.01, 10)
        return table

    @property
    def _stratified(self):
        """The profile of an isothermal atmosphere, which is 1 at the origin."""
        return "exp(rho0/p0*({}))".format(" + ".join(f"g{axis}*{axis}" for axis in self.axes))

    def _regular_at_axis(self, fields):
        """The fields with a velocity round the axis that falls to 0 there."""
        swirl = "v" if self.kernel.has("shallow water") else "w"
        if "axis" in self.kinds[0] and fields.get(swirl):
            fields[swirl] = f"({fields[swirl]})*min(1, 2*x)"
        return fields

    def _over_forces(self, fields):
        """Lay the fields over the bed or in the atmosphere, so that a uniform state is at rest."""
        if self.kernel.has("bed"):
            fields["h"] = f"max(0, {fields['h']} - relief)"
            self.features.add("dry" if self.is_dry else "wet")
        if self.kernel.has("background"):
            for name in ("rho", "p"):
                fields[name] = f"({fields[name]})*{self._stratified}"
        return fields


def _joined(condition, inside, outside):
    """The fields `inside` where a condition holds, and `outside` elsewhere."""
    return {
        name: value if value == outside[name] else f"where({condition}, {value}, {outside[name]})"
        for name, value in inside.items()
    }


def _two_states(case, moving_axes=3):
    """A dense and a light state, each with its own velocity and pressure. Water may be dry."""
    dense, light = (case.state(rho, case.spread(1, 100)) for rho in (case.ratio, 1))
    for name in VELOCITY[moving_axes : case.kernel.axes]:
        if name in dense:
            dense[name] = light[name] = 0
    if case.is_dry:
        case.features.add("dry")
        light |= {name: 0 for name in light if name not in TRACERS}
    if case.field and case.kernel.axes == 1:
        dense["By"] = -dense["By"]
    return dense, light


def still(case):
    """A fluid at rest."""
    case.mach = 0
    if case.kernel.has("drag") and case.kernel.has("tracers"):
        case.parameters["rate"] = 0  # The tracers would decay.
    return case.state(1, 1)


def stream(case):
    """A uniform flow along any walls, which enters through inflows or periodic sides."""
    direction = case.direction(case.velocities)
    direction = [0 if case.is_blocked(axis) else part for axis, part in enumerate(direction)]
    for pair, part in zip(case.kinds, direction, strict=False):
        for end in (0, 1):
            is_upstream = case.law.is_scalar or (part and end == (part < 0))
            is_upstream = is_upstream or case.kernel.has("curvilinear")
            if is_upstream and pair[end] in ("outflow", "open", "sponge"):
                pair[end] = "inflow"
    return case.state(case.ratio if case.law.is_scalar else 1, 1, direction)


def slab(case):
    """A dense slab that is carried at a uniform velocity and pressure."""
    dense = case.state(case.ratio, 1)
    light = case.state(1, 1) | {name: dense[name] for name in VELOCITY if name in dense}
    return _joined(f"abs(x - {case.uniform(-0.2, 0.2)}) < 0.5", dense, light)


def tube(case):
    """A Riemann problem along x."""
    return _joined(f"x {case.rng.choice('<>')} 0", *_two_states(case, moving_axes=1))


def pieces(case):
    """Three states that meet at a ball and at a slanted plane."""
    plane = case.plane()
    third = case.state(round(math.sqrt(case.ratio), 4), 1)
    return _joined(f"{case.ball()} < 0.2", third, _joined(f"{plane} < 0.1", *_two_states(case)))


def collision(case):
    """Smooth flows that run into each other and leave rarefied fluid behind."""
    fields = _joined(f"{case.ball()} < 0.2", case.state(1.5, 1), moving := case.state(1, 1))
    return fields | {name: f"{moving[name]}*{case.wave()}" for name in VELOCITY if name in fields}


def smooth(case):
    """A bump in a fluid that is at rest and uniform near the sides."""
    squares = (f"({axis} - {mid})^2" for axis, mid in zip(case.axes, case.centre, strict=True))
    bump = f"max(0, 1 - ({' + '.join(squares)})/0.8)^4"
    inside, outside = case.state(case.ratio, case.ratio), case.state(1, 1)
    outside |= {name: 0 for name in VELOCITY if name in outside}
    return {name: f"{q} + ({inside[name] - q:.4f})*{bump}" for name, q in outside.items()}


def rough(case):
    """Any flow with jumps or shocks, unless the kernel is for gentle ones."""
    if case.kernel.is_gentle:
        return smooth(case)
    return case.rng.choice((pieces, pieces, collision))(case)
