"""The plan for running a problem: its blocks, kernels, stage solver and CFL number."""

from dataclasses import dataclass

from mpi4py import MPI

from parssp.analysis.guarantee import Guarantee
from parssp.backend.formula import compile_formulas
from parssp.backend.program import program_library
from parssp.driver.control.fast_sources import FastSourcePlan
from parssp.driver.control.forcing.signals import Signals, signals_of
from parssp.driver.control.ranges import RangePlan
from parssp.driver.preparing.problem import Problem
from parssp.grid.decomposition import process_grid
from parssp.implicit.base import SolverPlan
from parssp.implicit.choice import plan_solver
from parssp.runtime.nodes import nodes_of
from parssp.spatial.code import Code, operator_code
from parssp.spatial.speeds import per_speed, splits_globally


@dataclass(frozen=True, eq=False)
class Setup(Problem):
    """A problem with all that `plan_run` chooses and compiles for it."""

    comm: MPI.Intracomm
    processes: tuple[int, ...]
    """The number of blocks along each axis, x first."""
    code: Code
    solver: SolverPlan | None
    fast_sources: FastSourcePlan | None
    ranges: RangePlan | None
    ssp_analysis: Guarantee
    cfl: float | None
    """None if the case fixes the step."""
    per_speed: list[float]
    """The weights of a cell's speeds in its own CFL number; none if that is not used."""
    signals: list[Signals]
    """The data in time that the step must resolve; none if the case fixes the step."""
    other_arrays: int
    """How many arrays of one value per cell the run keeps for data and for means."""

    def keeps_ranges_at(self, cfl: float) -> bool:
        """A scalar's range gives way to an unstable step, whose ruin it would disguise."""
        analysis = self.ssp_analysis
        return self.equation.tracers > 0 or bool(analysis.stable and not analysis.is_unstable(cfl))


def plan_run(
    problem: Problem, comm: MPI.Intracomm, ranks: int | None = None, other_arrays: int = 0
) -> Setup:
    """Plan for the ranks of `comm`, or for another number of `ranks`. Collective."""
    case, equation, grid = problem.case, problem.equation, problem.grid
    boundaries, scheme, method = problem.boundaries, problem.scheme, problem.method
    per_node = 0 if ranks else nodes_of(comm).common_size
    thinnest = max(scheme.ghost, boundaries.depth)
    processes = process_grid(grid.cells, ranks or comm.size, thinnest, per_node)

    solver = plan_solver(equation, method, scheme, case.solver, comm)
    code = operator_code(problem.explicit_terms, scheme, comm)
    may_be_fast = FastSourcePlan.is_needed(problem, solver)
    fast_sources = FastSourcePlan(problem, solver, comm) if may_be_fast else None
    ranges = RangePlan(problem, comm) if RangePlan.is_needed(problem) else None
    program_library(comm)

    analysis = Guarantee(problem.explicit_terms, scheme, method, solver)
    cfl = None if case.time.dt else case.time.cfl or comm.bcast(analysis.default_cfl)
    signals = signals_of(problem, comm) if cfl else []
    compile_formulas([*boundaries.formulas, *(f for part in signals for f in part.formulas)], comm)
    return Setup(
        **vars(problem),
        comm=comm,
        processes=processes,
        code=code,
        solver=solver,
        fast_sources=fast_sources,
        ranges=ranges,
        ssp_analysis=analysis,
        cfl=cfl,
        per_speed=per_speed(grid, problem.axes) if _cfl_is_per_cell(problem, analysis) else [],
        signals=signals,
        other_arrays=other_arrays,
    )


def _cfl_is_per_cell(problem: Problem, analysis: Guarantee) -> bool:
    """Whether the CFL number sums each cell's own speeds, and not the largest on the grid.

    The split flux gives a face the largest speed in its whole stencil, and the first-order flux
    beside an empty cell has no margin. So both keep the largest.
    """
    time, scheme, terms = problem.case.time, problem.scheme, problem.explicit_terms
    if time.dt or len(problem.axes) < 2 or not terms.flux or splits_globally(terms, scheme):
        return False
    return scheme.flux != "split" and not analysis.touches_zero
