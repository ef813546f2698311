"""All that follows from a case before any grid is allocated."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parssp.analysis.guarantee import Guarantee
from parssp.backend import toolchain
from parssp.backend.formula import formula_library
from parssp.backend.memory import Layout
from parssp.backend.program import program_library
from parssp.boundaries.bodies.triangles import Triangles
from parssp.boundaries.diffuse import require_upwinding
from parssp.boundaries.sides import Boundaries
from parssp.boundaries.sponge import with_sponges
from parssp.case import Case
from parssp.case.space import Space
from parssp.case.time import Time
from parssp.driver.beds import with_bed_continued
from parssp.driver.bodies import survey_whole_grid, with_bodies
from parssp.driver.coefficients import check_coefficients, with_layers
from parssp.driver.curvilinear import on_curved_grid
from parssp.driver.fast_sources import FastSourcePlan
from parssp.driver.forcing import Forcing
from parssp.driver.geometry import fitted, with_grid
from parssp.driver.range_plan import RangePlan
from parssp.driver.slips import likely_slips
from parssp.driver.speed_check import SpeedCheck
from parssp.driver.symmetry import with_symmetry
from parssp.errors import InputError
from parssp.fields.initial import InitialData
from parssp.grid.curved import CurvedGrid
from parssp.grid.decomposition import largest_block, process_grid
from parssp.grid.geometry import Grid
from parssp.implicit.choice import plan_solver
from parssp.methods import Method, get_method, load_method
from parssp.physics import build_equation
from parssp.physics.model import Equation
from parssp.physics.rotation import with_fastest_speed
from parssp.runtime.nodes import nodes_of
from parssp.runtime.parallel import on_root
from parssp.spatial.capabilities import Combination, require_supported
from parssp.spatial.code import operator_code
from parssp.spatial.degree import may_hide_speeds
from parssp.spatial.parts import explicit_part
from parssp.spatial.scheme import Scheme
from parssp.spatial.speeds import (
    Speeds,
    cfl_per_dt,
    largest_crossings,
    largest_speeds,
    per_speed,
    speeds_between,
    splits_globally,
    with_cleaning,
)
from parssp.stepping.history import History


class Setup:
    """A validated case with its kernels built. Collective; `ranks` plans for another count."""

    def __init__(
        self,
        case: Case,
        comm: MPI.Intracomm,
        ranks: int | None = None,
        grid: Grid | None = None,
        meshes: Mapping[str, Triangles] | None = None,
    ) -> None:
        if grid is None:
            case, grid = with_grid(case, comm)
        self.case, self.comm, self._nodes = case, comm, nodes_of(comm)
        equation, method = _equation_and_method(case, grid, comm)
        self.method, self.fields = method, equation.fields
        scheme = _scheme(case.space, equation, method)
        self.boundaries = Boundaries(case.boundary, equation, curved=grid.curvilinear)
        self.grid = grid = fitted(grid, case, self.boundaries, scheme.ghost, comm)
        self._axes = _varying_axes(grid, self.boundaries)
        equation, self.scheme = self._with_geometry(equation, scheme, meshes or {})
        equation.flow.narrowest = grid.narrowest_along(self._axes)
        on_root(comm, lambda: check_coefficients(equation, grid, case.time.start))
        self.equation = equation = with_sponges(with_layers(equation, grid), self.boundaries, grid)
        thinnest = max(self.scheme.ghost, self.boundaries.depth)
        per_node = 0 if ranks else self._nodes.common_size
        self.processes = process_grid(grid.cells, ranks or comm.size, thinnest, per_node)

        self.explicit_terms = explicit_part(equation) if method.kind == "imex" else equation
        """The terms that the main operator holds, and that set the step."""
        if case.time.dt is None:
            _require_cfl_number(self.explicit_terms)
        self.solver = plan_solver(equation, method, self.scheme, case.solver, comm)
        self.code = operator_code(self.explicit_terms, self.scheme, comm)
        self.fast_sources: FastSourcePlan | None = None
        if FastSourcePlan.is_needed(equation, case, method, self.solver):
            self.fast_sources = FastSourcePlan(
                equation, case, self.scheme, method, self.solver, comm
            )
        self.ranges: RangePlan | None = None
        if RangePlan.is_needed(equation, self.scheme, limiter=case.space.limiter):
            self.ranges = RangePlan(
                equation, grid, self.boundaries, comm, limiter=case.space.limiter
            )
        program_library(comm)
        if not self.boundaries.copy_only:
            formula_library(comm)

        self.ssp_analysis = Guarantee(self.explicit_terms, self.scheme, method, self.solver)
        self.cfl = (
            None if case.time.dt else case.time.cfl or comm.bcast(self.ssp_analysis.default_cfl)
        )
        self.per_speed = per_speed(grid, self._axes) if self._cfl_is_per_cell() else []
        """The weights of a cell's speeds in its own CFL number; none if that is not used."""
        self.forcing = (
            Forcing(equation, self.boundaries, grid, method, case.time, comm) if self.cfl else None
        )
        """True if there are data that depend on time, which the step must resolve."""
        self.speed_check = SpeedCheck(case, equation)
        self.cfl_per_dt: float | None = None
        """The CFL number of a unit step at the start, once there is a state to tell."""
        self.other_arrays = 0
        """How many arrays of one value per cell the run keeps for data and for means."""
        self._concerns: list[str] = []

    def _with_geometry(
        self, equation: Equation, scheme: Scheme, meshes: Mapping[str, Triangles]
    ) -> tuple[Equation, Scheme]:
        """Fit both to the grid, its sides and its bodies, or refuse them."""
        case, grid, boundaries = self.case, self.grid, self.boundaries
        if isinstance(grid, CurvedGrid):
            local_speeds = not splits_globally(equation, scheme)
            scheme = replace(scheme, curved=True, local_speeds=local_speeds)
        equation = with_symmetry(equation, grid, boundaries)
        radial, sealed = bool(grid.radial_power), boundaries.sealed
        scheme = replace(scheme, sealed=sealed, stretched=grid.stretched, radial=radial)
        scheme = with_bodies(case, equation, grid, boundaries, scheme, meshes)
        upwind = scheme.dissipation == 1 and not scheme.global_splitting
        require_upwinding((patch.condition for patch in boundaries.patches()), upwind=upwind)
        return equation, scheme

    def _cfl_is_per_cell(self) -> bool:
        """Whether the CFL number sums each cell's own speeds, and not the largest on the grid.

        The split flux gives a face the largest speed in its whole stencil, and the first-order flux
        beside an empty cell has no margin. So both keep the largest.
        """
        time, scheme, terms = self.case.time, self.scheme, self.explicit_terms
        if time.dt or len(self._axes) < 2 or not terms.flux or splits_globally(terms, scheme):
            return False
        return scheme.flux != "split" and not self.ssp_analysis.touches_zero

    @property
    def _starting_cfl(self) -> float | None:
        dt = self.case.time.dt
        return self.cfl if dt is None or self.cfl_per_dt is None else dt * self.cfl_per_dt

    @property
    def guarantee(self) -> list[str]:
        return self.ssp_analysis.lines(self._starting_cfl, forced=self.boundaries.make_waves)

    def keeps_ranges_at(self, cfl: float) -> bool:
        """A scalar's range gives way to an unstable step, whose ruin it would disguise."""
        analysis = self.ssp_analysis
        return self.equation.tracers > 0 or bool(analysis.stable and not analysis.is_unstable(cfl))

    @property
    def bounds(self) -> str:
        """The bounds that the run keeps, in words."""
        declared = [f"{b.name} {'>' if b.strict else '>='} 0" for b in self.equation.bounds]
        limited = self.scheme.limiter and self.method.kind in ("explicit", "imex")
        clauses = [", ".join(declared) + ", by retries alone" * (not limited)] * bool(declared)
        if self.ranges and self.keeps_ranges_at(self._starting_cfl or 0.0):
            clauses += self.ranges.clauses()
        return "; ".join(clauses) or "none"

    @property
    def warnings(self) -> list[str]:
        slips = likely_slips(self.case, self.equation, self.solver)
        return self.ssp_analysis.warnings(self._starting_cfl) + self._concerns + slips

    @property
    def _ranks(self) -> dict[str, str]:
        """The header's row on this job, unless the plan is for another rank count."""
        ranks, nodes = self.comm.size, self._nodes.count
        planned = math.prod(self.processes) != ranks
        return {} if planned else {"ranks": f"{ranks}, on {nodes} node{'s' * (nodes > 1)}"}

    @property
    def description(self) -> dict[str, str]:
        method, dt = self.method, self.case.time.dt
        step = f"dt {dt:g}" if dt else f"cfl {self.cfl:.6g}" + " per cell" * bool(self.per_speed)
        solver = f", {self.solver.description}" if self.solver else ""
        space = self.scheme.describe(method.uses_second_derivative)
        bodies = [body.description for body in self.boundaries.bodies]
        return {
            "equation": f"{self.equation.name} ({', '.join(self.fields)})",
            "grid": self.grid.description,
            **({"bodies": ", ".join(bodies)} if bodies else {}),
            **self._ranks,
            "space": space if self.equation.couples_cells else "an ODE in every cell",
            "time": f"{method.name} (order {method.order}), {step}{solver}",
            "bounds": self.bounds,
            "kernels": f"{toolchain.preset()}, {toolchain.vector_width()} doubles per vector",
        }

    def memory(self) -> tuple[int, int]:
        """Bytes of arrays on the fullest rank: usually, and with the limiter or a fast source."""
        layout = Layout(largest_block(self.grid.cells, self.processes), self.scheme.ghost)
        history, components = History(self.method, None), self.equation.components
        fixed = 8 * layout.size(len(self.code.given))
        if self.ranges:  # volumes, requests and the fields that sources read
            count = 1 + len(self.ranges.kept) + len(self.ranges.code.given)
            fixed += 8 * layout.size(count)
        fixed += 8 * self.other_arrays * math.prod(layout.cells)
        if isinstance(self.grid, CurvedGrid):
            fixed += self.grid.held_bytes(layout.cells)
        for cells, parts in zip(layout.cells, self.processes, strict=True):
            if parts > 1:  # two messages in and two out
                fixed += 32 * components * layout.ghost * math.prod(layout.cells) // cells
        fixed += self.solver.memory(layout.strides[-1]) if self.solver else 0
        usual, most = (8 * history.registers(c) * layout.size(components) for c in (False, True))
        most += 8 * layout.size(self.equation.velocity_count)
        if self.fast_sources:
            most += self.fast_sources.memory(layout, components)
        return usual + fixed, (most if self.scheme.limiter or self.fast_sources else usual) + fixed

    def first_step(self) -> float | None:
        """An estimate from a sample of the initial data, which it checks. Collective."""
        self.cfl_per_dt, self._concerns = on_root(self.comm, self._sample)
        time = self.case.time
        dt = time.dt or (self.cfl / self.cfl_per_dt if self.cfl and self.cfl_per_dt else None)
        return min(filter(None, (dt, time.max_dt)), default=None)

    def check_start(self) -> None:
        """Raise an `InputError` for what a sample shows of the bodies, sides and initial data.

        A Python function in [initial] may keep a state, so it is not called. Not collective.
        """
        if any(map(callable, self.case.initial.values())):
            survey_whole_grid(self.boundaries, self.grid)
            self.initial_data().check_entries()
            self.boundaries.check_sample(self.grid, self.case.time.start)
        else:
            self._sample()

    def initial_data(self) -> InitialData:
        case, solids = self.case, [body.shape.inside for body in self.boundaries.bodies]
        return InitialData(case.initial, self.equation, self.grid, case.time.start, solids)

    def _sample(self) -> tuple[float, list[str]]:
        start, thin = self.case.time.start, survey_whole_grid(self.boundaries, self.grid)
        q, position = self.initial_data().sample()
        self.boundaries.check_sample(self.grid, start)
        if not q.size:  # The sample lies wholly in a body.
            return 0.0, thin
        self.speed_check.check_sample(q, position, start)
        if self.solver:
            self.solver.check(position)
        terms, diffusivity = self.explicit_terms, 0.0
        if self.grid.curvilinear:  # The sample does not know which way its cells face.
            terms = with_fastest_speed(terms)
        speeds = largest_speeds(terms, q, position, start)
        if may_hide_speeds(terms):
            speeds = np.fmax(speeds, speeds_between(terms, q.min(), q.max(), position, start))
        if terms.viscous and terms.viscous.diffusivity:
            (found,) = terms.at_state([terms.viscous.diffusivity], q, position, start)
            diffusivity = float(found.max())
        weights = self.per_speed
        crossings = largest_crossings(terms, q, position, start, weights) if weights else None
        waves = with_cleaning(speeds.tolist(), terms)
        per_dt = self.cfl_of_unit_step(Speeds(waves, diffusivity, crossings))
        return per_dt, thin + self.equation.concerns(q, MPI.COMM_SELF)

    def cfl_of_unit_step(self, speeds: Speeds) -> float:
        return cfl_per_dt(speeds, self.explicit_terms, self.scheme, self.grid, self._axes)


def _equation_and_method(case: Case, grid: Grid, comm: MPI.Intracomm) -> tuple[Equation, Method]:
    """The equation in the form that it has on the grid, and the method for that form."""
    equation = build_equation(case.equation, grid.dimensions, comm)
    equation = with_bed_continued(equation, case.boundary, grid)
    if grid.curvilinear:
        equation = on_curved_grid(equation)
    method = chosen_method(case, equation, comm)
    require_supported(Combination(case, equation, grid, method))
    return equation, method


def chosen_method(case: Case, equation: Equation, comm: MPI.Comm) -> Method:
    """The case's own method, or else the default for the equation. Collective."""
    default = _default_method(equation, case)
    return on_root(comm, lambda: _method(case.time, default))


def _scheme(space: Space, equation: Equation, method: Method) -> Scheme:
    """The case's scheme, by default with the form of Fdot that suits the method."""
    # Implicit methods rely on Fdot being near the square of F. With WENO the centred one is,
    # and Newton's method converges faster with it.
    squares = method.condition == "taylor-series" or method.kind == "implicit"
    twice = squares and space.scheme == "upwind"
    return Scheme.choose(space, equation, "upwind" if twice else "centred", method.kind)


def _require_cfl_number(terms: Equation) -> None:
    """Refuse explicit terms from which no step follows."""
    if not terms.couples_cells:
        raise InputError("time.dt: missing; without a flux there is no CFL number to follow")
    if terms.viscous and terms.viscous.diffusivity is None:
        raise InputError(
            "equation.diffusivity: missing; the viscous flux is not linear in its gradients, "
            "so give a bound on its diffusivity, or time.dt"
        )


def _varying_axes(grid: Grid, boundaries: Boundaries) -> list[int]:
    """The axes that limit the step. Nothing varies along a periodic one that has a single cell."""
    axes = list(range(grid.dimensions))
    varying = [axis for axis in axes if grid.cells[axis] > 1 or not boundaries.periodic[axis]]
    return varying or axes


def _default_method(equation: Equation, case: Case) -> str:
    """The cheapest that is linearly stable with the scheme and does not ring at shocks."""
    space = case.space
    # Bodies need an explicit method, whose split steps take a stiff source too.
    if replace(equation, viscous=None).is_stiff and not case.body:
        return "imex-4s2p-opt" if space.scheme == "upwind" else "imex-7s3p-opt"
    return "taylor" if space.scheme == "lax-wendroff" else "sd-2s3p"


def _method(time: Time, default: str) -> Method:
    try:
        if isinstance(time.method, Method):
            return time.method
        if isinstance(time.method, Path | Mapping):
            return load_method(time.method)
        return get_method(time.method or default, K=time.K, kappa=time.kappa, r=time.r)
    except InputError as error:
        raise InputError(f"time.method: {error}") from None
