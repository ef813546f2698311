"""The numerical fluxes. Each is a header in kernels/pointwise/ and an entry of `FLUXES`."""

from collections.abc import Callable
from dataclasses import dataclass

from parssp.physics.model import Equation


@dataclass(frozen=True)
class NumericalFlux:
    """A flux through a face: the Riemann solver `solver` in the file `header`, if it has one."""

    header: str
    solver: str | None
    suits: Callable[[Equation], bool]
    needs: str = ""
    """What an equation must have for it."""


FLUXES = {
    "hlld": NumericalFlux(
        "pointwise/riemann/hlld.hpp", "Hlld", lambda e: "hlld" in e.waves.solvers, "mhd"
    ),
    "hllc": NumericalFlux(
        "pointwise/riemann/hllc.hpp",
        "Hllc",
        lambda e: "hllc" in e.waves.solvers,
        "euler or navier-stokes, with an energy equation",
    ),
    "hllem": NumericalFlux(
        "pointwise/riemann/hllem.hpp",
        "Hllem",
        lambda e: e.has_eigenvectors,
        "an equation with eigenvectors",
    ),
    "split": NumericalFlux("pointwise/flux/split.hpp", None, lambda e: True),
    "hll": NumericalFlux(
        "pointwise/riemann/hll.hpp",
        "Hll",
        lambda e: e.velocity_count == 1,
        "an equation that is not kinetic",
    ),
}
"""The default is the first that suits the equation."""
