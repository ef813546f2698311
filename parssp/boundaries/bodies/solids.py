"""The bodies on one block, as kernels/pointwise/stages/bodies.hpp sees them."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from parssp.boundaries.bodies.body import Body
from parssp.boundaries.bodies.cover import Cover, Faces, widened
from parssp.boundaries.bodies.survey import MARGIN, survey
from parssp.boundaries.condition import WallKind
from parssp.errors import InputError
from parssp.grid.decomposition import Decomposition
from parssp.grid.geometry import Array, length
from parssp.grid.halo import Ends
from parssp.grid.stencils import dot
from parssp.runtime.parallel import together

OTHER_BODIES = (
    "body: a run cannot continue with other bodies than those of its checkpoint; "
    "a new case can start from a snapshot, with initial.file"
)
_ROW = 8
"""The values that the kernels read of the surface at one face."""
_ALIGNED = 1e-7
"""The angle below which a surface lies along a face. It covers a level's rounding errors."""


class SurfaceKind(IntEnum):
    """How a surface mirrors the fluid. The header has the same list."""

    STAIR = 0
    """It slips along the face of the solid cell."""
    SLANTED = 1
    NO_SLIP = 2


class Solids:
    """The solid cells of a block with `ghost` layers, and their surface. Collective."""

    def __init__(
        self, bodies: Sequence[Body], block: Decomposition, ends: Sequence[Ends], ghost: int
    ) -> None:
        self.bodies, self._comm, axes = bodies, block.comm, block.grid.dimensions
        with together(block.comm):
            cells = list(map(range, block.start, block.stop))
            cover = Cover(bodies, block.grid, ends, cells, max(ghost, MARGIN))
        self.warnings = survey(cover, block.comm)
        self.owner = cover.owner[cover.within(ghost)]
        """Over the padded block: 0 in the fluid, and else the number of the body, from 1."""
        self.mask = cover.owner[cover.within(0)] > 0
        """The solid cells of the block."""

        solid = cover.owner > 0
        wetted = solid & widened(~solid, 1)
        marks = np.where(solid, 1, -widened(solid, ghost).astype(np.int32))
        marks[wetted] = 2 + np.arange(np.count_nonzero(wetted))
        self.marks = marks[cover.within(ghost)]
        """Over the padded block: a solid cell's row in `surface`, -1 near a body, and else 0."""
        self.surface = np.zeros((marks.max(initial=1) + 1, axes, 2, _ROW))
        """With axes (solid cell, axis, side, value); `Surface` in the header lists the values."""
        with together(block.comm):
            for faces in cover.faces:
                entries = _entries(bodies[faces.number - 1], faces)
                self.surface[marks[*faces.cells[::-1]], faces.axis, faces.side] = entries.T

    def blank(self, values: Array) -> None:
        """Put NaN in the solid cells of an array over the block."""
        np.copyto(values, np.nan, where=self.mask)

    def require_blank(self, values: Array) -> None:
        """Refuse a checkpoint's variable unless just the solid cells hold NaN. Collective."""
        if self._comm.allreduce(int((np.isnan(values) != self.mask).sum())):
            raise InputError(OTHER_BODIES)


def _entries(body: Body, faces: Faces) -> Array:
    """The rows of `Solids.surface` for these faces, as (value, face)."""
    across, rows = faces.grid_normals, np.zeros((_ROW, faces.cells.shape[1]))
    normals, axes = np.where(np.isnan(faces.normals), across, faces.normals), len(across)
    if body.no_slip:
        rows[1], rows[2:6] = SurfaceKind.NO_SLIP, faces.wall
        velocity = rows[2 : 2 + axes]
        velocity -= dot(velocity, normals) * normals
        tight = abs(dot(velocity, across)) <= _ALIGNED * length(velocity)
        wall = WallKind.ISOTHERMAL if body.isothermal else WallKind.ADIABATIC
        rows[0] = np.where(tight | body.conservative, wall, WallKind.NONE)
    else:
        tight = (length(normals - dot(normals, across) * across) <= _ALIGNED) | body.conservative
        rows[0] = np.where(tight, WallKind.SLIP, WallKind.NONE)
        rows[1] = np.where(tight, SurfaceKind.STAIR, SurfaceKind.SLANTED)
        rows[2 : 2 + axes], rows[5 : 5 + axes] = np.where(tight, across, normals), faces.slants
    return rows
