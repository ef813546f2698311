"""What a case asks to be solved, and how: derived in one pass, and never changed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

from parssp.boundaries.bodies.body import Body
from parssp.boundaries.bodies.triangles import Triangles
from parssp.boundaries.diffuse import require_upwinding
from parssp.boundaries.sides import Boundaries, ends_of
from parssp.boundaries.sponge import with_sponges
from parssp.case import Case
from parssp.driver.preparing import fitting
from parssp.errors import InputError
from parssp.fields.initial import InitialData
from parssp.grid.geometry import Mesh
from parssp.grid.halo import Copying
from parssp.methods import Method, MethodKind, SspCondition, get_method, load_method
from parssp.physics import build_equation
from parssp.physics.model import Equation, Flow
from parssp.physics.rotation import for_any_direction
from parssp.physics.symmetry import revolved
from parssp.runtime.parallel import on_root
from parssp.spatial.capabilities import Combination, require_supported
from parssp.spatial.scheme import GHOSTS, Scheme
from parssp.spatial.speeds import Speeds, cfl_per_dt, splits_globally


@dataclass(frozen=True, eq=False)
class Problem:
    """An equation on a grid, with its sides and bodies, its scheme and its method.

    It is the same on all ranks, and holds no kernel and nothing for each cell.
    """

    case: Case
    equation: Equation
    explicit_terms: Equation
    """The terms of the equation that the main operator holds, and that set the step."""
    grid: Mesh
    axes: tuple[int, ...]
    """The axes that limit the step. Nothing varies along one that only repeats a single cell."""
    boundaries: Boundaries
    scheme: Scheme
    method: Method

    def initial_data(self) -> InitialData:
        case, solids = self.case, [body.shape.inside for body in self.boundaries.bodies]
        return InitialData(case.initial, self.equation, self.grid, case.time.start, solids)

    def cfl_of_unit_step(self, speeds: Speeds) -> float:
        return cfl_per_dt(speeds, self.explicit_terms, self.scheme, self.grid, self.axes)


def build_problem(
    case: Case, grid: Mesh, triangles: Mapping[str, Triangles], comm: MPI.Comm
) -> Problem:
    """The problem of a case on its `grid`, with its bodies' files in `triangles`. Collective."""
    equation = build_equation(case.equation, grid.dimensions, comm, swirl=case.grid.swirl)
    if grid.curvilinear and equation.velocity_count == 1:
        equation = for_any_direction(equation)
    method = chosen_method(case, equation, comm, curved=grid.curvilinear)
    ends = ends_of(case.boundary, equation)
    grid = fitting.fitted(grid, ends, GHOSTS[case.space.scheme], comm)
    require_supported(Combination(case, equation, grid, method))
    if grid.symmetry:
        equation = revolved(equation, grid.radial_power)
    scheme = Scheme.choose(case.space, equation, _default_fdot(case, method), method.kind)

    every = tuple(range(grid.dimensions))
    repeats = [ends[a][0] is Copying.WRAP and grid.rotation(a) is None for a in every]
    axes = tuple(a for a in every if grid.cells[a] > 1 or not repeats[a]) or every
    equation = replace(
        fitting.with_bed_continued(equation, case.boundary, grid),
        flow=Flow(narrowest=grid.narrowest_along(axes)),
    )

    bodies = [Body(table, f"body[{n}]", equation, triangles) for n, table in enumerate(case.body)]
    boundaries = Boundaries(case.boundary, equation, grid, bodies)
    fitting.check_axis(grid, boundaries)
    fitting.check_places(case, grid, bodies, comm)
    upwind = scheme.dissipation == 1 and not scheme.global_splitting
    require_upwinding((patch.condition for patch in boundaries.patches()), upwind=upwind)
    on_root(comm, lambda: fitting.check_coefficients(equation, grid, case.time.start))

    equation = fitting.with_layers(equation, grid)
    equation = with_sponges(equation, boundaries, grid)
    scheme = replace(
        scheme,
        impermeable=boundaries.impermeable or bool(bodies),
        stretched=grid.stretched,
        radial=bool(grid.radial_power),
        curved=grid.curvilinear,
        local_speeds=grid.curvilinear and not splits_globally(equation, scheme),
        oblique_ends=grid.has_oblique_ends,
        bodies=bool(bodies),
        no_slip_bodies=any(body.no_slip for body in bodies),
    )
    explicit = equation.explicit_part() if method.kind is MethodKind.IMEX else equation
    if case.time.dt is None:
        _require_cfl_number(explicit)
    return Problem(case, equation, explicit, grid, axes, boundaries, scheme, method)


def chosen_method(case: Case, equation: Equation, comm: MPI.Comm, *, curved: bool) -> Method:
    """The case's own method, or else the default for the equation. Collective."""
    time = case.time

    def choose() -> Method:
        try:
            if isinstance(time.method, Path | Mapping):
                return load_method(time.method)
            name = time.method or _default_method(case, equation, curved=curved)
            return get_method(name, K=time.K, kappa=time.kappa, r=time.r)
        except InputError as error:
            raise InputError(f"time.method: {error}") from None

    return time.method if isinstance(time.method, Method) else on_root(comm, choose)


def _default_method(case: Case, equation: Equation, *, curved: bool) -> str:
    """The cheapest method that is linearly stable with the scheme and does not ring at shocks."""
    # With a body the default is explicit, and its split steps take a stiff source. So it is for
    # diffusion on a curvilinear grid, which then needs no PETSc.
    diffuses = equation.viscous and equation.viscous.is_stiff and not curved
    if (diffuses or replace(equation, viscous=None).is_stiff) and not case.body:
        return "imex-4s2p-opt" if case.space.scheme == "upwind" else "imex-7s3p-opt"
    return "taylor" if case.space.scheme == "lax-wendroff" else "sd-2s3p"


def _default_fdot(case: Case, method: Method) -> str:
    """The form of Fdot that suits the method."""
    # Implicit methods rely on Fdot being near the square of F. With WENO the centred one is,
    # and Newton's method converges faster with it.
    squares = method.condition is SspCondition.TAYLOR_SERIES or method.kind is MethodKind.IMPLICIT
    return "upwind" if squares and case.space.scheme == "upwind" else "centred"


def _require_cfl_number(terms: Equation) -> None:
    """Refuse explicit terms from which no step follows."""
    if not terms.couples_cells:
        raise InputError("time.dt: missing; without a flux there is no CFL number to follow")
    if terms.viscous and terms.viscous.diffusivity is None:
        raise InputError(
            "equation.diffusivity: missing; the viscous flux is not linear in its gradients, "
            "so give a bound on its diffusivity, or time.dt"
        )
