"""The sides of a curvilinear grid: their normals, and the points that their ghosts stand for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parssp.boundaries.face import CENTRE, DEEPEST, NORMALS, SHARES, place_of
from parssp.boundaries.ghosts import Ghosts
from parssp.expressions import Expr
from parssp.grid.curved import CurvedGrid
from parssp.grid.stencils import dot
from parssp.physics.model import Array


@dataclass(frozen=True)
class CurvedGhosts(Ghosts):
    """Ghosts of a curvilinear grid. `centres` holds indices in the whole grid, not coordinates."""

    grid: CurvedGrid
    local_speeds: bool
    """Whether a speed counts against the width of its own cell, and not the narrowest."""

    def fixed(self) -> dict[Expr, Array]:
        return super().fixed() | self._geometry

    @cached_property
    def _geometry(self) -> dict[Expr, Array]:
        face, grid, axis = self.face, self.grid, self.face.axis
        lines = [line.astype(int).tolist() for line in self.centres]
        copied = [line[part] for line, part in zip(lines, self.box[::-1], strict=True)]

        def at(cells: Sequence[Any], along: Any) -> list[Any]:
            return [*cells[:axis], along, *cells[axis + 1 :]]

        points = {face.place: grid.on_side(copied, axis, face.side), CENTRE: grid.position(copied)}
        for depth in range(DEEPEST + 1):
            points[place_of(depth)] = grid.position(at(copied, lines[axis][self._cells(depth)]))
        values: dict[Expr, Array] = {}
        for place, point in points.items():
            values |= zip(face.point(place), point, strict=True)

        # Speeds in the ghosts count as they would in the last cell.
        last = face.side * (grid.cells[axis] - 1)
        cells = at(copied, range(last, last + 1))
        volume, index = grid.cell_volumes(cells), last + face.side - 1
        for across, vector in enumerate(grid.cell_vectors(cells)):
            share = np.sqrt(dot(vector, vector)) / (volume * grid.face_per_volume[across])
            values[SHARES[across]] = share if self.local_speeds else np.ones_like(share)
            if across == axis:
                vector = grid.face_vectors(at(copied, range(index, index + 1)), axis)
            values |= zip(NORMALS[across], vector / np.sqrt(dot(vector, vector)), strict=False)
        return values
