"""What a curvilinear grid asks of the rest of a case."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
from mpi4py import MPI

from parssp.case import Case
from parssp.errors import InputError
from parssp.expressions import ZERO, apply, evaluate, symbols, walk
from parssp.expressions.operations import Opaque
from parssp.grid.curved import CurvedGrid
from parssp.grid.survey import share
from parssp.implicit.base import SolverPlan
from parssp.methods import Method
from parssp.physics.diffusion import flux_with_diffusion
from parssp.physics.model import POSITION, Equation, vanishes
from parssp.physics.rotation import for_any_direction
from parssp.runtime.parallel import together
from parssp.spatial.interfaces import coefficients

_JUMPS = {"lt", "le", "eq", "ne", "sign", "floor", "ceil", "mod"}
_KINK = 0.4
"""The largest second difference of a material's logarithm. Sound is unstable from about 1."""


def on_curved_grid(equation: Equation) -> Equation:
    """The equation, fit for faces of any direction."""
    if equation.velocity_count > 1:
        raise _refusal(f"the kinetic equation {equation.name}")
    return _with_diffusion_as_flux(for_any_direction(equation))


def check_curved(equation: Equation, case: Case, method: Method) -> None:
    """Refuse what a curvilinear grid cannot do."""
    space, coupled = case.space, equation.couples_cells
    anisotropic = bool(equation.flux) and not equation.isotropic
    why = (
        "for this equation: that needs equation.vectors, and fluxes and primitives that turn with "
        'them; the flux "split" by components needs neither'
    )
    obstacles = {
        f"space.scheme = {space.scheme}": coupled and not space.scheme.startswith("weno"),
        f"the implicit method {method.name}": coupled and method.kind in ("implicit", "downwind"),
        f"the IMEX method {method.name} for diffusion or a viscous flux; take an explicit one": (
            method.kind == "imex" and equation.has_diffusion
        ),
        "a flux whose coefficients jump or come from a data file, as between materials": _has_jumps(
            equation
        ),
        f"space.flux = {space.flux} {why}": anisotropic and space.flux not in (None, "split"),
        f"space.variables = characteristic {why}": (
            anisotropic and equation.components > 1 and space.variables == "characteristic"
        ),
    }
    for obstacle, holds in obstacles.items():
        if holds:
            raise _refusal(obstacle)


def check_materials(equation: Equation, grid: CurvedGrid, time: float, comm: MPI.Comm) -> None:
    """Refuse a system whose flux has a coefficient of one sign that the grid does not resolve.

    A box treats such faces as interfaces. Collective.
    """
    parts = [part for axis in range(len(equation.flux)) for part in coefficients(equation, axis)]
    if equation.components == 1 or not parts:
        return
    found = np.zeros((3, len(parts)))  # Any value <= 0, any >= 0, and any kink.
    with together(comm), np.errstate(all="ignore"):
        for cells in share(grid.cells, comm, sampled=grid.sampled):
            grid.source.keep(cells, 4)
            wider = [
                [n % count for n in range(span.start - 1, span.stop + 1) if shift or 0 <= n < count]
                for span, count, shift in zip(cells, grid.cells, grid.shifts, strict=False)
            ]
            for k, values in enumerate(evaluate(parts, equation.scope(grid.position(wider), time))):
                bends = (np.diff(np.log(abs(values)), 2, axis) for axis in range(values.ndim))
                kink = any((abs(bend) > _KINK).any() for bend in bends)
                found[:, k] += np.array([(values <= 0).any(), (values >= 0).any(), kink])
    below, above, kinked = comm.allreduce(found) > 0
    if (kinked & ~(below & above)).any():
        raise _refusal(
            "a flux whose coefficients jump within a few cells, or at a periodic end; "
            "smooth them, or refine the grid"
        )


def check_curved_solver(solver: SolverPlan | None) -> None:
    if solver and solver.uses_petsc:
        raise _refusal("stages that PETSc solves")


def _refusal(obstacle: str) -> InputError:
    return InputError(f"grid: a curvilinear grid is not supported with {obstacle}")


def _with_diffusion_as_flux(equation: Equation) -> Equation:
    """Only a viscous flux has the cross derivatives that a Laplacian needs on such a grid."""
    if vanishes(equation.diffusion):
        return equation
    viscous = flux_with_diffusion(equation)
    largest = reduce(partial(apply, "max"), equation.diffusion)
    viscous = replace(viscous, diffusivity=viscous.diffusivity and viscous.diffusivity + largest)
    return replace(equation, diffusion=(ZERO,) * len(equation.variables), viscous=viscous)


def _has_jumps(equation: Equation) -> bool:
    parts = [part for axis in range(len(equation.flux)) for part in coefficients(equation, axis)]
    steps = [node for node in walk(parts) if node.op in _JUMPS or isinstance(node.op, Opaque)]
    return not symbols(steps).isdisjoint(POSITION)
