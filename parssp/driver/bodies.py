"""What `[[body]]` asks of the rest of a case."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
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
from parssp.expressions import ZERO
from parssp.grid.geometry import Grid
from parssp.methods import Method
from parssp.physics.model import Equation, vanishes
from parssp.runtime.parallel import on_root
from parssp.spatial.interfaces import coefficients
from parssp.spatial.scheme import Scheme

MOST_SURVEYED = 1 << 24
"""`parssp check` leaves the cells of a larger grid to the run."""


def with_bodies(
    case: Case,
    equation: Equation,
    grid: Grid,
    boundaries: Boundaries,
    scheme: Scheme,
    method: Method,
    meshes: Mapping[str, Triangles],
) -> Scheme:
    """Give `boundaries` the case's bodies, and fit the scheme. Refuses what bodies cannot do."""
    if not case.body:
        return scheme
    axes, gas, named = range(grid.dimensions), equation.gas, f"the equation {equation.name}"
    walled = equation.velocity_count == 1 and all(equation.mirror(axis) for axis in axes)
    balanced = equation.balance and equation.balance.field is not ZERO
    obstacles = {
        "a curvilinear grid": grid.curvilinear,
        f"{named}, which has more than one vector": len(equation.vectors) > 1,
        f"{named}, which lacks a mirror image (equation.wall) for an axis": not walled,
        "a scalar law with a flux": equation.components == 1 and equation.flux,
        "an equation with neither a flux nor a viscous flux": not equation.couples_cells,
        "equation.diffusion; write it as a viscous_flux": not vanishes(equation.diffusion),
        "a flux whose coefficients depend on position": (
            equation.flux and any(coefficients(equation, axis) for axis in axes)
        ),
        "gravity without equation.background": (
            gas and not vanishes(gas.gravity) and not gas.background
        ),
        "equation.balance": balanced and not equation.water_gravity,
        "a viscous flux together with grid.symmetry": equation.viscous and grid.radial_power,
        f"space.scheme = {scheme.name}": not scheme.is_weno,
        f"the {method.kind} method {method.name}": method.kind != "explicit",
        "a side that reads more than its last cell": any(
            patch.depth > 1 and not patch.condition.lets_out for patch in boundaries.patches()
        ),
    }
    for obstacle, holds in obstacles.items():
        if holds:
            raise InputError(f"body: is not supported with {obstacle}")
    bodies = [Body(t, f"body[{n}]", equation, meshes) for n, t in enumerate(case.body)]
    for body in bodies:
        if not (body.conservative or _mirrors_only_vectors(equation)):
            raise InputError(
                f"{body.key}: a slanted surface needs equation.vectors, whose components are just "
                "the variables in equation.wall; conservative = true needs only equation.wall"
            )
        if grid.dimensions == 3 and equation.balance and not (body.conservative or body.no_slip):
            raise InputError(
                f"{body.key}: in 3D, a slip surface with equation.background needs "
                "conservative = true"
            )
    _require_probes_in_fluid(bodies, case.diagnostics.probes, grid)
    boundaries.bodies, no_slip = bodies, any(body.no_slip for body in bodies)
    return replace(scheme, sealed=True, bodies=True, no_slip_bodies=no_slip)


def _mirrors_only_vectors(equation: Equation) -> bool:
    """Whether the image in any plane follows from `vectors`. That of a tensor does not."""
    return equation.dimensions == 1 or all(
        {m for m, sign in enumerate(signs or ()) if sign < 0} == {v[axis] for v in equation.vectors}
        for axis, signs in enumerate(equation.wall)
    )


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


def _require_probes_in_fluid(
    bodies: Sequence[Body], probes: Sequence[Sequence[float]], grid: Grid
) -> None:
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
