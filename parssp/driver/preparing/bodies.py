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
from parssp.grid.geometry import Mesh
from parssp.physics.model import Equation
from parssp.runtime.parallel import on_root

MOST_SURVEYED = 1 << 24
"""`parssp check` leaves the survey to the run on a grid of more cells, or bytes of geometry."""


def bodies_of(case: Case, equation: Equation, triangles: Mapping[str, Triangles]) -> list[Body]:
    return [Body(table, f"body[{n}]", equation, triangles) for n, table in enumerate(case.body)]


def read_triangles(
    case: Case, kept: Mapping[str, str] | None, comm: MPI.Comm
) -> tuple[dict[str, Triangles], list[str]]:
    """The bodies' triangles by file, and warnings. Collective.

    A run that goes on has those that its checkpoint has `kept`, by key.
    """
    triangles, warnings = {}, []
    for index, body in enumerate(case.body):
        if not body.file:
            continue
        key, dimensions = f"body[{index}]", len(case.grid.cells)
        depth = Placement.of(body, dimensions, key).depth if dimensions < 3 else None
        read = partial(
            on_root, comm, partial(Triangles.read, Path(body.file), f"{key}.file", depth)
        )
        if kept is None:
            triangles[body.file] = read()
            continue
        triangles[body.file] = own = Triangles.from_text(kept[key])
        with suppress(InputError):
            if not np.array_equal(read().corners, own.corners):
                warnings.append(
                    f"{key}.file has changed; the run keeps the shape that it began with"
                )
    return triangles, warnings


def check_probes(
    bodies: Sequence[Body], grid: Mesh, probes: Sequence[Sequence[float]], comm: MPI.Comm
) -> None:
    """Raise an `InputError` for a probe in a solid cell. Collective."""
    if not bodies or grid.sampled:
        return
    for index, cell in enumerate(grid.locate(probes, comm)):
        assert cell is not None
        centre = grid.position([[n] for n in cell])
        for body in bodies:
            if body.shape.inside(centre).any():
                raise InputError(
                    f"diagnostics.probes[{index}]: {list(probes[index])} lies in a cell of "
                    f"{body.name}"
                )


def survey_whole_grid(boundaries: Boundaries, grid: Mesh) -> list[str]:
    """What a run would find of its bodies, on this rank alone."""
    if not boundaries.bodies or max(grid.size, grid.held_bytes(grid.cells)) > MOST_SURVEYED:
        return []
    cells = list(map(range, grid.cells))
    return survey(Cover(boundaries.bodies, grid, boundaries.ends, cells, MARGIN), MPI.COMM_SELF)
