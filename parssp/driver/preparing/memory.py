"""The memory that a run needs: at least, from its cell counts, and closely, from its set-up."""

import math
from contextlib import suppress

from mpi4py import MPI

from parssp.backend.library import postponed
from parssp.backend.memory import Layout
from parssp.case import Case
from parssp.case.stored import without_data
from parssp.driver.preparing.problem import chosen_method
from parssp.driver.preparing.setup import Setup
from parssp.errors import InputError
from parssp.grid.decomposition import largest_block
from parssp.physics import build_equation
from parssp.runtime.memory import require_memory
from parssp.stepping.history import History


def memory_needed(setup: Setup) -> tuple[int, int]:
    """Bytes of arrays on the fullest rank: usually, and with the limiter or a fast source."""
    layout = Layout(largest_block(setup.grid.cells, setup.processes), setup.scheme.ghost)
    history, components = History(setup.method, None), setup.equation.components
    fixed = 8 * layout.size(len(setup.code.auxiliary))
    if setup.ranges:  # volumes, requests and the fields that sources read
        count = 1 + len(setup.ranges.kept) + len(setup.ranges.code.auxiliary)
        fixed += 8 * layout.size(count)
    fixed += 8 * setup.other_arrays * math.prod(layout.cells)
    fixed += setup.grid.held_bytes(layout.cells)
    for cells, parts in zip(layout.cells, setup.processes, strict=True):
        if parts > 1:  # two messages in and two out
            fixed += 32 * components * layout.ghost * math.prod(layout.cells) // cells
    fixed += setup.solver.memory(layout.strides[-1]) if setup.solver else 0
    usual, most = (8 * history.registers(c) * layout.size(components) for c in (False, True))
    most += 8 * layout.size(setup.equation.velocity_count)
    if setup.fast_sources:
        most += setup.fast_sources.memory(layout, components)
    return usual + fixed, (most if setup.scheme.limiter or setup.fast_sources else usual) + fixed


def require_room(
    case: Case, comm: MPI.Comm, cells: tuple[int, ...], *, planning: bool = False
) -> None:
    """Refuse a case whose grid of so many `cells` cannot fit on these ranks. Collective.

    It reads and computes nothing for each cell, and so knows a little less than `memory_needed`.
    When `planning` for another machine, only what the plan itself holds must fit.
    """
    grid = None if case.grid.file else case.grid.build()
    if not planning:
        values = _values_per_cell(case, len(cells), comm, curved=not grid or grid.curvilinear)
        least = 8 * values * math.prod(cells) // comm.size
        advice = "use fewer cells or more nodes, for which `parssp check --ranks N` plans"
        require_memory(
            least, least, comm, needs="grid.cells: the run needs at least", advice=advice
        )
    if grid and (tables := grid.table_bytes):
        needs = "grid.cells: with grid.map or grid.symmetry every rank holds whole axes, which need"
        require_memory(tables, tables, comm, needs=needs, advice="use fewer cells")


def _values_per_cell(case: Case, axes: int, comm: MPI.Comm, *, curved: bool) -> int:
    """The copies of the state that a step holds, and the geometry of a curvilinear grid."""
    geometry = curved * (2 * axes + 1 + axes * bool(case.grid.file))  # Centres, sizes and nodes.
    # The set-up names what is wrong with an equation, in the terms of its true data.
    with suppress(InputError), postponed():
        equation = build_equation(without_data(case).equation, axes, comm, swirl=case.grid.swirl)
        if curved:
            geometry += (axes * axes + 1) * equation.couples_cells  # Area vectors and the volume.
        history = History(chosen_method(case, equation, comm, curved=curved), None)
        return geometry + history.registers(False) * equation.components
    return geometry + 1
