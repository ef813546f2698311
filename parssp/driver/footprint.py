"""Refusing a grid that cannot fit in memory, from its cell counts alone."""

import math
from contextlib import suppress

from mpi4py import MPI

from parssp.backend.library import postponed
from parssp.case import Case
from parssp.driver.changes import without_data
from parssp.driver.curvilinear import on_curved_grid
from parssp.driver.setup import chosen_method
from parssp.errors import InputError
from parssp.grid.mapped import MappedGrid
from parssp.physics import build_equation
from parssp.runtime.memory import require_memory
from parssp.stepping.history import History


def require_room(
    case: Case, comm: MPI.Comm, cells: tuple[int, ...], *, planning: bool = False
) -> None:
    """Refuse a case whose grid of so many `cells` cannot fit on these ranks. Collective.

    It reads and computes nothing for each cell, and so knows a little less than `Setup.memory`.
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
    if isinstance(grid, MappedGrid):
        tables = grid.table_bytes
        needs = "grid.cells: with grid.map or grid.symmetry every rank holds whole axes, which need"
        require_memory(tables, tables, comm, needs=needs, advice="use fewer cells")


def _values_per_cell(case: Case, axes: int, comm: MPI.Comm, *, curved: bool) -> int:
    """The copies of the state that a step holds, and the geometry of a curvilinear grid."""
    geometry = curved * (2 * axes + 1 + axes * bool(case.grid.file))  # Centres, sizes and nodes.
    # The set-up names what is wrong with an equation, in the terms of its true data.
    with suppress(InputError), postponed():
        equation = build_equation(without_data(case).equation, axes, comm)
        if curved:
            equation = on_curved_grid(equation)
            geometry += (axes * axes + 1) * equation.couples_cells  # Area vectors and the volume.
        history = History(chosen_method(case, equation, comm), None)
        return geometry + history.registers(False) * equation.components
    return geometry + 1
