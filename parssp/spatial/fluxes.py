"""The numerical fluxes. A Riemann solver has its own header in kernels/pointwise/riemann/."""

from collections.abc import Callable
from typing import NamedTuple

from parssp.physics.model import Equation


class NumericalFlux(NamedTuple):
    """A flux through a face. `solver` names its Riemann solver in C++, if it has one."""

    solver: str | None
    suits: Callable[[Equation], bool]
    needs: str = ""
    """What an equation must have for it."""


FLUXES = {
    "hlld": NumericalFlux("Hlld", lambda e: "hlld" in e.waves.solvers, "mhd"),
    "hllc": NumericalFlux(
        "Hllc",
        lambda e: "hllc" in e.waves.solvers,
        "euler or navier-stokes, with an energy equation",
    ),
    "hllem": NumericalFlux("Hllem", lambda e: e.has_eigenvectors, "an equation with eigenvectors"),
    "split": NumericalFlux(None, lambda e: True),
    "hll": NumericalFlux("Hll", lambda e: e.velocity_count == 1, "an equation that is not kinetic"),
}
"""The default is the first that suits the equation."""
