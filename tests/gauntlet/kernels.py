"""The choices that decide which C++ kernel a case needs. Many cases share one such draw."""

import random
from dataclasses import dataclass, replace

from tests.gauntlet.laws import LAWS

_CURVED = {"sector": {"curvilinear"}, "curved cylinder": {"curvilinear", "cylindrical"}}
"""Curvilinear grids with more to them, and the features that they imply. A `sector` is a part of a
ring, whose periodic ends differ by a rotation."""
GRIDS = ("box", "stretched", "cylindrical", "spherical", "curvilinear", *_CURVED)
BODIES = ("slip body", "stair body", "no-slip body")
MEDIA = ("medium", "layers")
FORCES = ("gravity", "background", "bed", *MEDIA)
EXTRAS = (BODIES, FORCES, ("tracers",), ("drag",), ("absorbing",), ("swirl",), ("diffusion",))
"""A kernel has at most one of each group. `background` is gravity with a hydrostatic background,
`medium` a density that varies smoothly and `layers` one that jumps, `drag` a source that damps the
momentum, the tracers or a scalar, and `absorbing` a sponge at the upper end of x, in the checks
that allow an open side."""
SCHEMES = ("weno3", "weno7", "upwind", "lax-wendroff")
METHODS = {"imex": "imex-3s2p", "implicit": "backward-euler", "downwind": "downwind-2s2p"}
"""It may have one of these in place of the default scheme, and one in place of the method."""
DRAGS = ("stiff", "friction")
"""What a `drag` may have too: the form of a `stiff_source`, or Manning's friction beside it."""
COMPANIONS = ("rotation", "reaction", "pulse")
"""And one of these: a Coriolis force, a tracer that decays into the next, or a span of time outside
which it does not act."""

INVALID = [
    {"spherical", "2D"},
    {"spherical", "3D"},
    {"cylindrical", "3D"},
    {"curvilinear", "1D"},
    {"rotation", "1D"},
    {"spherical", "mhd"},
    {"cylindrical", "shallow water", "2D"},
    *({body, "1D"} for body in BODIES),
    *({"sector", "2D", force} for force in ("gravity", "background")),
]
"""Features that mean nothing together. Whether parssp takes the others is for it to say."""


@dataclass(frozen=True)
class Kernel:
    """An equation of `LAWS`, on one of the `GRIDS` with so many axes, and some of the `EXTRAS`."""

    equation: str
    axes: int
    grid: str = "box"
    extras: tuple = ()

    def __str__(self):
        return ",".join((self.equation, f"{self.axes}D", self.grid, *self.extras)).replace(" ", "-")

    @property
    def law(self):
        return LAWS[self.equation]

    @property
    def features(self):
        implied = _CURVED.get(self.grid, ())
        return {self.equation, f"{self.axes}D", self.grid, *implied, *self.extras}

    @property
    def is_radial(self):
        return self.has("cylindrical", "spherical")

    @property
    def has_radius(self):
        """Whether the grid's first axis is a radius, and so neither periodic nor centred on 0."""
        return self.is_radial or self.has("sector")

    @property
    def solves_globally(self):
        """Whether a stage is solved over the whole grid, and so only to a tolerance."""
        is_viscous = self.has("navier-stokes", "diffusion")
        return self.has("implicit", "downwind") or (is_viscous and self.has("imex", "stiff"))

    @property
    def is_gentle(self):
        """Whether its scheme or method promises nothing of shocks, so that flows are smooth."""
        return self.has(*SCHEMES, *METHODS) or self.solves_globally

    def has(self, *features):
        """Whether it has any of the features."""
        return not self.features.isdisjoint(features)

    @property
    def is_valid(self):
        anywhere = {"stiff", "reaction", "pulse", *SCHEMES, *METHODS}
        return (
            self.axes in self.law.dimensions
            and {*_CURVED.get(self.grid, [self.grid]), *self.extras} - anywhere <= self.law.features
            and (self.has("tracers") or not self.has("reaction"))
            and (self.has("cylindrical") or not self.has("swirl"))
            and not (self.has("sector") and self.law.is_scalar)  # Its flux has a fixed direction.
            and not any(features <= self.features for features in INVALID)
        )


def valid_kernels(seed):
    """Kernels without end, refused or not. Equations that take more features come more often."""
    rng = random.Random(seed)
    while True:
        extras = tuple(rng.choice(group) for group in EXTRAS if rng.random() < 0.45)
        extras += tuple(rng.choice([*group]) for group in (SCHEMES, METHODS) if rng.random() < 0.2)
        kernel = Kernel(rng.choice(list(LAWS)), rng.choice((1, 2, 2, 3)), rng.choice(GRIDS), extras)
        if kernel.is_valid:
            for group in (DRAGS, COMPANIONS) if kernel.has("drag") else ():
                other = replace(kernel, extras=(*kernel.extras, rng.choice(group)))
                kernel = other if other.is_valid and rng.random() < 0.6 else kernel
            yield kernel


SAMPLE = [
    Kernel("ideal gas", 1, "box", ("tracers", "absorbing")),
    Kernel("ideal gas", 1, "box", ("tracers", "drag")),
    Kernel("ideal gas", 1, "spherical"),
    Kernel("ideal gas", 2, "box", ("background",)),
    Kernel("ideal gas", 2, "curvilinear"),
    Kernel("ideal gas", 2, "cylindrical", ("slip body",)),
    Kernel("ideal gas", 3),
    Kernel("isothermal gas", 1),
    Kernel("isothermal gas", 2),
    Kernel("stiffened gas", 1, "stretched", ("gravity",)),
    Kernel("real gas", 1),
    Kernel("navier-stokes", 2, "box", ("no-slip body",)),
    Kernel("mhd", 2),
    Kernel("shallow water", 1, "box", ("bed", "tracers")),
    Kernel("shallow water", 2, "box", ("slip body", "bed")),
    Kernel("acoustics", 2, "stretched", ("stair body",)),
    Kernel("advection", 2, "curvilinear"),
    Kernel("burgers", 1),
    Kernel("buckley-leverett", 2),
    Kernel("typed scalar", 3, "stretched"),
    Kernel("bounded scalar", 2),
    Kernel("typed gas", 1),
    Kernel("typed isothermal gas", 1),
    Kernel("typed water", 1),
    Kernel("shallow water", 2, "box", ("bed", "drag", "friction")),
    Kernel("isothermal gas", 1, "stretched", ("drag", "stiff")),
    Kernel("shallow water", 2, "box", ("drag", "rotation")),
    Kernel("ideal gas", 1, "box", ("tracers", "drag", "reaction")),
    Kernel("isothermal gas", 1, "box", ("drag", "pulse")),
    Kernel("ideal gas", 2, "curvilinear", ("stair body", "gravity")),
    Kernel("mhd", 2, "box", ("stair body",)),
    Kernel("acoustics", 2, "curvilinear", ("stair body", "layers")),
    Kernel("isothermal gas", 2, "sector"),
    Kernel("mhd", 1, "cylindrical"),
    Kernel("shallow water", 1, "cylindrical", ("bed", "swirl")),
    Kernel("typed isothermal gas", 2, "curved cylinder"),
    Kernel("typed water", 1, "box", ("diffusion", "imex")),
    Kernel("navier-stokes", 2, "cylindrical", ("no-slip body", "swirl", "imex")),
    Kernel("ideal gas", 1, "spherical", ("background", "upwind", "implicit")),
    Kernel("acoustics", 2, "sector", ("medium", "lax-wendroff")),
    Kernel("advection", 2, "curvilinear", ("weno3", "downwind")),
    Kernel("acoustics", 1, "spherical", ("weno7",)),
    Kernel("isothermal gas", 2, "box", ("drag", "stiff")),
]
"""The kernels of the fixed sample, which has every feature at least once."""
