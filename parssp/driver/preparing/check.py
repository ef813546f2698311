"""Everything that can be known about a run without allocating its grid."""

import math
import weakref
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parssp.backend.library import load_all, need_compiling, postponed
from parssp.boundaries.bodies.cover import Cover
from parssp.boundaries.bodies.survey import MARGIN, survey
from parssp.case import Case, build_case
from parssp.case.files import load_case
from parssp.case.settings import blaming
from parssp.console import texts
from parssp.console.messages import say, warn
from parssp.driver.control.wave_speeds import check_speeds
from parssp.driver.preparing.data import CaseData
from parssp.driver.preparing.geometry import with_grid
from parssp.driver.preparing.header import Header
from parssp.driver.preparing.memory import memory_needed
from parssp.driver.preparing.problem import build_problem
from parssp.driver.preparing.setup import Setup, plan_run
from parssp.driver.running.stopping import schedule_warnings
from parssp.fields.states import exact_solution
from parssp.grid.decomposition import largest_block
from parssp.output.formulas import Formulas
from parssp.physics.rotation import with_fastest_speed
from parssp.physics.waves import may_hide_speeds
from parssp.runtime.launcher import require_matching_launcher
from parssp.runtime.memory import PROGRAM_BYTES, in_units, require_memory
from parssp.runtime.parallel import on_root
from parssp.spatial.speeds import (
    Speeds,
    largest_inverse_step,
    largest_speeds,
    speeds_between,
    with_cleaning,
)

_MOST_SURVEYED = 1 << 24
"""The survey of bodies is left to the run on a grid of more cells, or bytes of geometry."""


def plan(case: Case, comm: MPI.Intracomm, ranks: int | None = None, *, aside: bool = True) -> Setup:
    """Check all that needs no grid, for these ranks or for a number of `ranks`. Collective.

    Word of compiling is `aside`, for commands whose output is a script or a table.
    """
    data = CaseData(*with_grid(case, comm, planning=ranks is not None), comm)
    setup, _ = checked_setup(data, ranks, aside=aside)
    weakref.finalize(setup, data.close)
    return setup


def checked_setup(
    data: CaseData,
    ranks: int | None = None,
    *,
    afresh: bool = True,
    quiet: bool = False,
    aside: bool = False,
) -> tuple[Setup, Formulas]:
    """The set-up with its kernels, which are compiled once the input has passed. Collective."""
    comm = data.comm
    with postponed() as libraries:
        problem = build_problem(data.case, data.grid, data.triangles, comm)
        exact_solution(data.case.exact, problem.equation)
        formulas = Formulas(data.case, problem.equation, problem.equation.fields)
        setup = plan_run(problem, comm, ranks, data.coefficient_count + 2 * len(formulas.means))
    if on_root(comm, partial(need_compiling, libraries)):
        # Otherwise a run finds all this as soon, and at no extra cost, when it loads its state.
        if afresh:
            # A Python function in [initial] may keep a state, so only the run may call it.
            plain = not any(map(callable, data.case.initial.values()))
            on_root(comm, partial(_check_sample, setup, of_state=plain))
        if ranks is None:
            require_memory(*on_root(comm, partial(memory_needed, setup)), comm)
        if comm.rank == 0 and not quiet:
            say("Please wait: compiling this case's kernels, which later runs reuse.", aside=aside)
    load_all(libraries)
    return setup, formulas


class Sample(NamedTuple):
    """What a sample of the initial data shows."""

    first_step: float | None
    header: Header
    warnings: list[str]
    """The header's, and those about the bodies and the state."""


def sample_start(setup: Setup) -> Sample:
    """Check a sample of the initial data, and estimate the first step from it. Collective."""
    per_dt, concerns = on_root(setup.comm, partial(_check_sample, setup))
    time, header = setup.case.time, Header(setup, per_dt)
    dt = time.dt or (setup.cfl / per_dt if setup.cfl and per_dt else None)
    first_step = min(filter(None, (dt, time.max_dt)), default=None)
    return Sample(first_step, header, header.warnings + concerns)


def _check_sample(setup: Setup, *, of_state: bool = True) -> tuple[float, list[str]]:
    """Raise an `InputError` for what a sample shows of the bodies, sides and initial data.

    With a sample `of_state`, it gives the CFL number of a unit step, and warnings. Not collective.
    """
    grid, boundaries, start, thin = setup.grid, setup.boundaries, setup.case.time.start, []
    if boundaries.bodies and max(grid.size, grid.held_bytes(grid.cells)) <= _MOST_SURVEYED:
        cover = Cover(boundaries.bodies, grid, boundaries.ends, [*map(range, grid.cells)], MARGIN)
        thin = survey(cover, MPI.COMM_SELF)
    if of_state:
        q, position = setup.initial_data().sample()
    else:
        setup.initial_data().check_entries()
    boundaries.check_sample(start)
    if not (of_state and q.size):  # A sample may lie wholly in a body.
        return 0.0, thin
    check_speeds(setup.equation, q, position, start)
    if setup.solver:
        setup.solver.check(position)
    terms, diffusivity = setup.explicit_terms, 0.0
    if setup.scheme.curved:  # The sample does not know which way its cells face.
        terms = with_fastest_speed(terms)
    speeds = largest_speeds(terms, q, position, start)
    if may_hide_speeds(terms):
        speeds = np.fmax(speeds, speeds_between(terms, q.min(), q.max(), position, start))
    if terms.viscous and terms.viscous.diffusivity:
        (found,) = terms.at_state([terms.viscous.diffusivity], q, position, start)
        diffusivity = float(found.max())
    weights = setup.per_speed
    inverse_step = largest_inverse_step(terms, q, position, start, weights) if weights else None
    waves = with_cleaning(speeds.tolist(), terms)
    per_dt = setup.cfl_of_unit_step(Speeds(waves, diffusivity, inverse_step))
    return per_dt, thin + setup.equation.concerns(q, MPI.COMM_SELF)


def check_case(path: Path, settings: tuple[str, ...], ranks: int | None) -> None:
    """Print the plan for a case file, on `ranks` ranks or on those running now. Collective."""
    comm = MPI.COMM_WORLD
    require_matching_launcher()
    tables = load_case(path, settings)
    with blaming(path, settings):
        case = build_case(tables)
        setup = plan(case, comm, ranks, aside=False)
        usual, most = memory_needed(setup)
        warnings = require_memory(usual, most, comm) if ranks is None else []
        dt, header, about_start = sample_start(setup)

    rows = header.rows
    block = largest_block(setup.grid.cells, setup.processes)
    rows["processes"] = (
        f"{' x '.join(map(str, setup.processes))}, with blocks of up to "
        f"{' x '.join(map(str, block))} cells"
    )
    rows["memory"] = f"{in_units(usual + PROGRAM_BYTES)} per rank"
    if in_units(most + PROGRAM_BYTES) != in_units(usual + PROGRAM_BYTES):
        rows["memory"] += f", up to {in_units(most + PROGRAM_BYTES)} once the limiter is at work"
    rows["first step"] = "not known before the run"
    if dt is not None and 0 < dt < math.inf:
        rows["first step"] = f"dt = {dt:.6g}"
        if case.time.end is not None and (span := case.time.end - case.time.start):
            rows["first step"] += f"; {span / dt:,.0f} such steps reach time.end"
    if comm.rank == 0:
        say(texts.header(rows, header.guarantee))
    for warning in about_start + schedule_warnings(case) + warnings:
        warn(comm, warning)
