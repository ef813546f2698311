"""Finding bodies that the grid cannot hold."""

import numpy as np
from mpi4py import MPI

from parssp.boundaries.bodies.cover import Cover, shifted, widened
from parssp.errors import InputError
from parssp.grid.geometry import Mask, place
from parssp.runtime.parallel import together

MARGIN = 4
"""The layers of ghosts that a survey needs."""
_SAMPLES = (0.25, 0.5, 0.75)
"""Where the way between two fluid centres is tested for a body."""
_MOST_THIN = 0.05
"""The share of a body's faces that may be thin without a warning, as those of a sharp edge are."""
_MOST_THROUGH = 0.2
"""The share of a wall's speed that may be normal to it, as on the facets of a turning mesh."""


def survey(cover: Cover, comm: MPI.Comm) -> list[str]:
    """Warnings about thin bodies; raises for those that make no sense. Collective."""
    block, bodies, warnings = cover.within(0), cover.bodies, []
    owner = cover.owner[block]
    if not comm.allreduce(int((owner == 0).sum())):
        raise InputError(
            "body: every cell is solid; a body lies where its level is negative, so check the sign"
        )
    for number, body in enumerate(bodies, 1):
        if not comm.allreduce(int((owner == number).sum())):
            raise InputError(
                f"{body.key}: {body.name} holds the centre of no cell: it is outside the grid, "
                "inside an earlier body or thinner than a cell, or its level is never negative"
            )
        with together(comm):
            faces, thin = _thin_places(cover, number)
            first = _first_place(cover, thin[block])
        if comm.allreduce(int(thin[block].sum())) > _MOST_THIN * comm.allreduce(faces):
            _, where = comm.allreduce(first, op=min)
            warnings.append(
                f"{body.key}: {body.name} is too thin for the grid, first near {where}; "
                "flow passes through where it is less than two cells thick, so refine the grid"
            )
    _require_sliding(cover, comm)
    return warnings


def _first_place(cover: Cover, chosen: Mask) -> tuple[list[int], str]:
    """The first of the chosen cells of the block: its indices in the grid, x last, and its place.

    If there is none, the indices come after those of any cell.
    """
    if not chosen.any():
        return list(cover.mesh.shape), ""
    pairs = zip(cover.originals[::-1], np.argwhere(chosen)[0] + cover.margin, strict=True)
    cell = [int(line[n]) for line, n in pairs]
    return cell, place(cover.mesh.position([[n] for n in cell[::-1]]), (0,) * len(cell))


def _thin_places(cover: Cover, number: int) -> tuple[int, Mask]:
    """A body's count of wetted faces, and the cells that it touches far from any thick part.

    A thick part is a cube of solid cells, two along each axis.
    """
    own, fluid, block = cover.owner == number, cover.owner == 0, cover.within(0)
    thick, touched, faces = ~fluid, own, 0
    shape, cells = cover.bodies[number - 1].shape, [line.tolist() for line in cover.originals]
    centres = cover.mesh.position(cells)
    for axis, line in enumerate(cover.originals):
        thick = thick & shifted(thick, axis, 1)
        faces += sum(int((own & shifted(fluid, axis, step))[block].sum()) for step in (1, -1))
        following = np.where(cover.wraps(axis), line, [*line[1:], line[-1]]).tolist()
        ends = cover.mesh.position([*cells[:axis], following, *cells[axis + 1 :]])
        for share in _SAMPLES:
            between = [a + share * (b - a) for a, b in zip(centres, ends, strict=True)]
            touched = touched | (fluid & shape.inside(between))
    return faces, touched & ~widened(thick, MARGIN - 1)


def _require_sliding(cover: Cover, comm: MPI.Comm) -> None:
    """Refuse a no-slip wall whose velocity crosses its surface. Collective."""
    if not any(body.no_slip for body in cover.bodies):
        return
    speeds = np.zeros((len(cover.bodies), 2))
    with together(comm):
        for faces in cover.faces:
            velocity = faces.wall[:-1]
            through = np.nan_to_num(sum(velocity[: len(faces.normals)] * faces.normals))
            found = abs(through).max(), np.sqrt(sum(velocity**2)).max()
            speeds[faces.number - 1] = np.maximum(speeds[faces.number - 1], found)
    comm.Allreduce(MPI.IN_PLACE, speeds, op=MPI.MAX)
    for body, (through, speed) in zip(cover.bodies, speeds, strict=True):
        if through > _MOST_THROUGH * speed:
            raise InputError(
                f"{body.key}.surface: its velocity crosses the surface, at up to {through:.3g}; "
                "a wall can only slide along itself"
            )
