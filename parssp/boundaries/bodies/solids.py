"""The bodies on one block, as kernels/pointwise/stages/bodies.hpp sees them."""

from collections.abc import Sequence

import numpy as np

from parssp.boundaries.bodies.body import Body
from parssp.boundaries.bodies.cover import Cover, Faces, widened
from parssp.boundaries.bodies.survey import MARGIN, survey
from parssp.errors import InputError
from parssp.grid.decomposition import Decomposition
from parssp.grid.geometry import Array
from parssp.grid.halo import Ends
from parssp.grid.stencils import dot
from parssp.runtime.parallel import together

OTHER_BODIES = (
    "body: a run cannot continue with other bodies than those of its checkpoint; "
    "a new case can start from a snapshot, with initial.file"
)
_STAIR, _SLIP, _NO_SLIP = 0.0, 1.0, 2.0
_ALIGNED = 1e-7
"""The angle below which a surface lies along a face. It covers a level's rounding errors."""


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
        self.surface = np.zeros((marks.max(initial=1) + 1, axes, 2, axes + 3))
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
    normals = np.where(np.isnan(faces.normals), faces.grid_normals, faces.normals)
    velocity, temperature = faces.wall[:-1], faces.wall[-1]
    if body.no_slip:
        vector = velocity - dot(velocity, normals) * normals
        through = abs(dot(vector, faces.grid_normals))
        sealed = (through <= _ALIGNED * abs(vector).max(axis=0)) | body.conservative
        kind = np.full(len(sealed), _NO_SLIP)
    else:
        slant = normals - dot(normals, faces.grid_normals) * faces.grid_normals
        sealed = (abs(slant).max(axis=0) <= _ALIGNED) | body.conservative
        vector, kind = (
            np.where(sealed, faces.grid_normals, normals),
            np.where(sealed, _STAIR, _SLIP),
        )
    return np.array([sealed, kind, *vector, temperature])
