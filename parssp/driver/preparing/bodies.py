"""The bodies of a case: reading their files, and checking them against the grid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parssp.boundaries.bodies.body import Body
from parssp.boundaries.bodies.cover import Cover
from parssp.boundaries.bodies.placement import Placement
from parssp.boundaries.bodies.survey import MARGIN, survey
from parssp.boundaries.bodies.triangles import Triangles
from parssp.boundaries.sides import Boundaries
from parssp.case import Case
from parssp.errors import InputError
from parssp.grid.geometry import Grid
from parssp.physics.model import Equation
from parssp.runtime.parallel import on_root

MOST_SURVEYED = 1 << 24
"""`parssp check` leaves the cells of a larger grid to the run."""


def bodies_of(case: Case, equation: Equation, meshes: Mapping[str, Triangles]) -> list[Body]:
    return [Body(table, f"body[{n}]", equation, meshes) for n, table in enumerate(case.body)]


def read_meshes(
    case: Case, kept: Mapping[str, str] | None, comm: MPI.Comm
) -> tuple[dict[str, Triangles], list[str]]:
    """The bodies' meshes by file, and warnings. A run that goes on has those `kept`, by key."""
    meshes, warnings = {}, []
    for index, body in enumerate(case.body):
        if not body.file:
            continue
        key, dimensions = f"body[{index}]", len(case.grid.cells)
        depth = Placement.of(body, dimensions, key).depth if dimensions < 3 else None
        read = partial(
            on_root, comm, partial(Triangles.read, Path(body.file), f"{key}.file", depth)
        )
        if kept is None:
            meshes[body.file] = read()
            continue
        meshes[body.file] = mesh = Triangles.from_text(kept[key])
        with suppress(InputError):
            if not np.array_equal(read().corners, mesh.corners):
                warnings.append(
                    f"{key}.file has changed; the run keeps the shape that it began with"
                )
    return meshes, warnings


def check_bodies(boundaries: Boundaries, grid: Grid, probes: Sequence[Sequence[float]]) -> None:
    """Raise an `InputError` for a side or a probe that could read a solid cell."""
    if not (bodies := boundaries.bodies):
        return
    if any(patch.depth > 1 and not patch.condition.lets_out for patch in boundaries.patches()):
        raise InputError("body: is not supported with a side that reads more than its last cell")
    for index, point in enumerate(probes):
        cells = [grid.cell_at(axis, x) for axis, x in enumerate(point)]
        centre = [grid.centres(axis, cell, cell + 1) for axis, cell in enumerate(cells)]
        for body in bodies:
            if body.shape.inside(centre).any():
                raise InputError(
                    f"diagnostics.probes[{index}]: {list(point)} lies in a cell of {body.name}"
                )


def survey_whole_grid(boundaries: Boundaries, grid: Grid) -> list[str]:
    """What a run would find of its bodies, on this rank alone."""
    if not boundaries.bodies or grid.size > MOST_SURVEYED:
        return []
    cells = list(map(range, grid.cells))
    return survey(Cover(boundaries.bodies, grid, boundaries.ends, cells, MARGIN), MPI.COMM_SELF)
