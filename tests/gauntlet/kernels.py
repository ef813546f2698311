"""The choices that decide which C++ kernel a case needs. Many cases share one such draw."""

import random
from dataclasses import dataclass, replace

from tests.gauntlet.laws import LAWS

GRIDS = ("box", "stretched", "cylindrical", "spherical", "curvilinear")
BODIES = ("slip body", "stair body", "no-slip body")
FORCES = ("gravity", "background", "bed")
EXTRAS = (BODIES, FORCES, ("tracers",), ("drag",), ("absorbing",))
"""A kernel has at most one of each group. `background` is gravity with a hydrostatic background,
`drag` a source that damps the momentum, the tracers or a scalar, and `absorbing` a sponge at the
upper end of x, in the checks that allow an open side."""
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
    {"cylindrical", "shallow water", "2D"},
    *({grid, force} for grid in ("cylindrical", "spherical") for force in ("background", "bed")),
    *({grid, "gravity", "1D"} for grid in ("cylindrical", "spherical")),
    *({body, other} for body in BODIES for other in ("1D", "curvilinear", "gravity")),
    *({body, "navier-stokes", "cylindrical"} for body in BODIES),
    {"slip body", "background", "3D"},
    {"rotation", "1D"},
    *({"stiff", other} for other in (*BODIES, "navier-stokes")),
]
"""Features that mean nothing together, or that parssp refuses together."""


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
        return {self.equation, f"{self.axes}D", self.grid, *self.extras}

    @property
    def is_radial(self):
        return self.grid in ("cylindrical", "spherical")

    def has(self, *features):
        """Whether it has any of the features."""
        return not self.features.isdisjoint(features)

    @property
    def is_valid(self):
        return (
            self.axes in self.law.dimensions
            and {self.grid, *self.extras} - {"stiff", "reaction", "pulse"} <= self.law.features
            and (self.has("tracers") or not self.has("reaction"))
            and not any(features <= self.features for features in INVALID)
        )


def draw_kernel(seed):
    """A valid kernel. Equations that combine with more features are drawn more often."""
    rng = random.Random(seed)
    while True:
        extras = tuple(rng.choice(group) for group in EXTRAS if rng.random() < 0.45)
        kernel = Kernel(rng.choice(list(LAWS)), rng.choice((1, 2, 2, 3)), rng.choice(GRIDS), extras)
        if kernel.is_valid:
            for group in (DRAGS, COMPANIONS) if kernel.has("drag") else ():
                other = replace(kernel, extras=(*kernel.extras, rng.choice(group)))
                kernel = other if other.is_valid and rng.random() < 0.6 else kernel
            return kernel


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
]
"""The kernels of the fixed sample, which has every feature at least once."""
