"""Everything that can be known about a run without allocating its grid."""

import math
from pathlib import Path

from mpi4py import MPI

from parssp.case import build_case
from parssp.case.files import load_case
from parssp.case.settings import blaming
from parssp.console.messages import say, warn
from parssp.console.texts import header
from parssp.driver.starting import plan, warnings_for
from parssp.grid.decomposition import largest_block
from parssp.runtime.launcher import require_matching_launcher
from parssp.runtime.memory import PROGRAM_BYTES, in_units, require_memory


def check_case(path: Path, settings: tuple[str, ...], ranks: int | None) -> None:
    """Print the plan for a case file, on `ranks` ranks or on those running now. Collective."""
    comm = MPI.COMM_WORLD
    require_matching_launcher()
    tables = load_case(path, settings)
    with blaming(path, settings):
        case = build_case(tables)
        setup = plan(case, comm, ranks, aside=False)
        usual, most = setup.memory()
        warnings = require_memory(usual, most, comm) if ranks is None else []
        dt = setup.first_step()

    rows = dict(setup.description)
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
        say(header(rows, setup.guarantee))
    for warning in warnings_for(setup) + warnings:
        warn(comm, warning)
