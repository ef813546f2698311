"""The equations of the gauntlet, each with what the checks must know about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

AXES = "xyz"
VECTORS = (("u", "v", "w"), ("Bx", "By", "Bz"), ("ax", "ay", "az"), ("gx", "gy", "gz"))
"""The fields and parameters that are the components of a vector, x first."""
VELOCITY, MAGNETIC, DRIFT, GRAVITY = VECTORS
TRACERS = ("red", "green", "blue")
UNITS = {
    **dict.fromkeys(("rho", "rho0"), (1, 0, 0)),
    **dict.fromkeys(("p", "p0", "pi_inf"), (1, 2, 0)),
    **dict.fromkeys((*VELOCITY, *DRIFT, "c0"), (0, 1, 0)),
    **dict.fromkeys(MAGNETIC, (0.5, 1, 0)),
    **dict.fromkeys(GRAVITY, (0, 2, -1)),
    **dict.fromkeys(TRACERS, (0, 0, 0)),
    **dict.fromkeys(("h", "relief"), (1, 0, 0)),
    **dict.fromkeys(("g", "cold"), (-1, 2, 0)),
    "psi": (0.5, 2, 0),
    "mu": (1, 1, 1),
    "nu": (0, 1, 1),
    **dict.fromkeys(("rate", "spin"), (0, 1, -1)),
    **dict.fromkeys(("onset", "span"), (0, -1, 1)),
    "roughness": (7 / 6, -1, -0.5),
}
"""The powers of density, speed and length in each field and parameter. A depth is a density."""


@dataclass(frozen=True)
class Law:
    """An equation, and how to put a state in its terms."""

    table: Callable[[int], dict]
    """The [equation] table, for a number of axes."""
    state: Callable[[float, list, float], dict]
    """The fields of [initial], from a density, a velocity per axis and a pressure."""
    sound: Callable[[float, float], float]
    """The speed that Mach numbers refer to, from a density and a pressure."""
    takes: set
    """The grids and extras that it is valid with, beyond those that suit any equation."""
    entropy: str | None
    """An expression whose integral cannot fall in a closed box. `{uu}` is the speed squared."""
    parameters: Callable[..., dict] = lambda rng, axes, densest: {}
    dimensions: tuple = (1, 2, 3)
    carrier: str | None = "rho"
    """The density or depth. Velocities and fractions mean nothing where it vanishes."""
    imposed: str | None = "p"
    """The field that an open side gives. Scalar laws have none, and no walls."""
    momentum: str = "momentum_{}"
    positive: tuple = ()
    """Expressions that must not be negative."""
    has_contacts: bool = False
    has_mirror_image: bool = True
    has_unit_of_speed: bool = True
    units: dict = field(default_factory=dict)
    """Additions to `UNITS`."""

    @property
    def is_scalar(self):
        return self.imposed is None

    @property
    def features(self):
        """All the grids and extras that it is valid with."""
        return {"box", "stretched", *self.takes} | (set() if self.is_scalar else {"absorbing"})


def _velocity(velocity):
    return dict(zip(VELOCITY, velocity, strict=False))


def _gas(density, velocity, pressure):
    return {"rho": density, **_velocity(velocity), "p": pressure}


def _isothermal(density, velocity, _):
    return {"rho": density, **_velocity(velocity)}


def _water(density, velocity, _):
    return {"h": density, **_velocity(velocity)}


def _ideal_sound(density, pressure):
    return math.sqrt(1.4 * pressure / density)


def _drift(rng, axes, _):
    return {name: round(rng.choice((-1, 1)) * rng.uniform(0.2, 1), 3) for name in DRIFT[:axes]}


def _typed_gas(axes, *, isothermal):
    """Euler's equations as a user would type them, with no eigenvectors."""
    velocity = dict(zip(AXES[:axes], VELOCITY, strict=False))
    momenta = [f"momentum_{axis}" for axis in velocity]
    kinetic = "rho*({})/2".format(" + ".join(f"{u}*{u}" for u in velocity.values()))
    count = axes + (1 if isothermal else 2)
    define = {u: f"momentum_{axis}/rho" for axis, u in velocity.items()}
    define["p"] = "c0^2*rho" if isothermal else f"0.4*(energy - {kinetic})"
    sound = "c0" if isothermal else "sqrt(1.4*p/rho)"

    def flux(axis, u):
        stress = [f"momentum_{other}*{u}" + " + p" * (other == axis) for other in velocity]
        return [f"momentum_{axis}", *stress, f"(energy + p)*{u}"][:count]

    return {
        "variables": ["rho", *momenta, "energy"][:count],
        "define": define,
        "flux": {axis: flux(axis, u) for axis, u in velocity.items()},
        "wave_speed": {axis: f"abs({u}) + {sound}" for axis, u in velocity.items()},
        "positive": ["rho"] if isothermal else ["rho", "p"],
        "vectors": [momenta],
        "primitives": ["rho", *velocity.values(), "p"][:count],
        "conserved": ["rho", *(f"rho*{u}" for u in velocity.values()), f"p/0.4 + {kinetic}"][
            :count
        ],
    }


_TYPED_WATER = {
    "variables": ["h", "momentum_x"],
    "define": {"u": "momentum_x/h", "c": "sqrt(g*h)"},
    "flux": {"x": ["momentum_x", "momentum_x*u + g*h^2/2"]},
    "wave_speed": {"x": "abs(u) + c"},
    "positive": ["h"],
    "vectors": [["momentum_x"]],
    "primitives": ["h", "u"],
    "conserved": ["h", "h*u"],
    "eigenvectors": {
        "x": {
            "left": [["(c + u)/(2*c)", "-1/(2*c)"], ["(c - u)/(2*c)", "1/(2*c)"]],
            "right": [[1, 1], ["u - c", "u + c"]],
        }
    },
}
_RADIAL = {"cylindrical", "spherical"}
_BODIES = {"slip body", "stair body"}
_TYPED = {"curvilinear", "diffusion", *_RADIAL, *_BODIES}
_GAS = {"curvilinear", "gravity", "tracers", "drag", "swirl", *_RADIAL, *_BODIES}
_WATER_SOURCES = {"drag", "friction", "rotation"}
_IDEAL = {"state": _gas, "sound": _ideal_sound, "positive": ("rho", "p")}
_IDEAL["entropy"] = "rho*log(p/rho^1.4)"
_ISOTHERMAL = {
    "state": _isothermal,
    "sound": lambda density, pressure: 1,
    "entropy": "-rho*({uu}/2 + c0^2*log(rho))",
    "parameters": lambda *_: {"c0": 1},
    "imposed": "rho",
    "positive": ("rho",),
}
_WATER = {
    "state": _water,
    "sound": lambda depth, _: math.sqrt(depth),
    "carrier": "h",
    "imposed": "h",
    "positive": ("h",),
}
_SCALAR = {
    "sound": lambda density, pressure: 1,
    "takes": {"curvilinear", "drag", *_BODIES},
    "entropy": "-q^2",
    "carrier": None,
    "imposed": None,
}


def _typed_scalar(**bounds):
    return Law(
        lambda axes: {
            "variables": ["q"],
            "flux": {axis: [f"a{axis}*q*(1 - q)"] for axis in AXES[:axes]},
            **bounds,
        },
        lambda density, velocity, pressure: {"q": 1 / density},
        parameters=_drift,
        units={"q": (0, 0, 0)},
        **_SCALAR | {"takes": {"curvilinear", "diffusion", *_BODIES}},
    )


LAWS = {
    "ideal gas": Law(
        lambda _: {"name": "euler"}, takes=_GAS | {"background"}, has_contacts=True, **_IDEAL
    ),
    "isothermal gas": Law(
        lambda _: {"name": "euler", "pressure": "c0^2*rho"}, takes=_GAS, **_ISOTHERMAL
    ),
    "stiffened gas": Law(
        lambda _: {"name": "euler", "gamma": 4.4, "pressure": "(gamma - 1)*rho*e - gamma*pi_inf"},
        lambda density, velocity, pressure: _gas(density, velocity, pressure - 0.75),
        lambda density, pressure: math.sqrt(4.4 * pressure / density),
        _GAS,
        "rho*log((p + pi_inf)/rho^4.4)",
        lambda *_: {"pi_inf": 0.75},
        positive=("rho", "p + pi_inf"),
        has_contacts=True,
    ),
    "real gas": Law(
        lambda _: {"name": "euler", "pressure": "(gamma - 1)*rho*e + cold*rho^2"},
        _gas,
        _ideal_sound,
        _GAS,
        None,
        lambda rng, axes, densest: {"cold": 0.2 / densest**2},
        positive=("rho",),
        has_contacts=True,
    ),
    "navier-stokes": Law(
        lambda _: {"name": "navier-stokes", "viscosity": "mu"},
        takes=_GAS | {"background", "no-slip body"},
        parameters=lambda rng, *_: {"mu": round(10 ** rng.uniform(-4, -2), 6)},
        **_IDEAL,
    ),
    "mhd": Law(
        lambda _: {"name": "mhd", "gamma": 1.4},
        takes={"curvilinear", "tracers", "drag", *_RADIAL, *_BODIES},
        has_contacts=True,
        **_IDEAL,
    ),
    "shallow water": Law(
        lambda _: {"name": "shallow-water", "g": 1},
        takes={"curvilinear", "bed", "tracers", "swirl", "cylindrical", *_WATER_SOURCES, *_BODIES},
        entropy="-h*({uu} + g*h + 2*g*bed)",
        dimensions=(1, 2),
        momentum="discharge_{}",
        **_WATER,
    ),
    "acoustics": Law(
        lambda _: {"name": "acoustics", "density": "rho0", "sound_speed": "c0"},
        lambda density, velocity, pressure: {"p": pressure, **_velocity(velocity)},
        lambda density, pressure: 1,
        {"curvilinear", "drag", "medium", "layers", "swirl", *_RADIAL, *_BODIES},
        "-(p/c0)^2/rho0 - rho0*{uu}",
        lambda *_: {"rho0": 1, "c0": 1},
        carrier=None,
    ),
    "advection": Law(
        lambda axes: {"name": "advection", "velocity": list(DRIFT[:axes])},
        lambda density, velocity, pressure: {"q": density},
        parameters=_drift,
        units={"q": (1, 0, 0)},
        **_SCALAR,
    ),
    "burgers": Law(
        lambda _: {"name": "burgers"},
        lambda density, velocity, pressure: {"q": velocity[0]},
        has_mirror_image=False,
        units={"q": (0, 1, 0)},
        **_SCALAR,
    ),
    "buckley-leverett": Law(
        lambda _: {"name": "buckley-leverett"},
        lambda density, velocity, pressure: {"q": density**-0.25 * 0.9},
        has_mirror_image=False,
        has_unit_of_speed=False,
        units={"q": (0, 0, 0)},
        **_SCALAR,
    ),
    "typed scalar": _typed_scalar(),
    "bounded scalar": _typed_scalar(at_least={"q": 0}, at_most={"q": 1}),
    "typed gas": Law(
        lambda axes: _typed_gas(axes, isothermal=False), takes=_TYPED, has_contacts=True, **_IDEAL
    ),
    "typed isothermal gas": Law(
        lambda axes: _typed_gas(axes, isothermal=True), takes=_TYPED, **_ISOTHERMAL
    ),
    "typed water": Law(
        lambda _: _TYPED_WATER,
        takes={"cylindrical", "diffusion"},
        entropy="-h*({uu} + g*h)",
        parameters=lambda *_: {"g": 1},
        dimensions=(1,),
        **_WATER,
    ),
}
