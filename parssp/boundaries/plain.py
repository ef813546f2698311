"""The kinds of boundary that impose nothing: periodic ends, and zero-gradient outflow."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parssp.boundaries.condition import Condition
from parssp.boundaries.equilibrium import into_ghost
from parssp.boundaries.face import DEEPEST, LAYER, BoundaryFace
from parssp.boundaries.hoop import held_by_hoop_force
from parssp.expressions import apply, number
from parssp.grid.halo import Copying
from parssp.physics.rotation import dot


class Periodic(Condition):
    """The axis closes on itself: ghosts are the cells at its other end.

    If the ends differ by a rotation, it turns the ghosts' vectors.
    """

    copying = Copying.WRAP

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        rotation, vectors = face.mesh.rotation(face.axis), face.equation.vectors
        if rotation is None or not vectors:
            return
        # Beyond a sector that is thinner than its ghosts, the outer layers are several laps away.
        cells, rotation = face.mesh.cells[face.axis], rotation if face.side else rotation.T
        matrix = [list(map(number, row)) for row in rotation.tolist()]
        for laps in range(1, math.ceil(DEEPEST / cells)):
            power = np.linalg.matrix_power(rotation, laps + 1)
            beyond = apply("lt", laps * cells, LAYER)
            for i, j in np.ndindex(power.shape):
                matrix[i][j] = apply("where", beyond, number(power.item(i, j)), matrix[i][j])
        ghost = list(face.copied.state)
        for vector in vectors:
            for m, row in zip(vector, matrix, strict=True):
                ghost[m] = dot(row, [face.copied.state[n] for n in vector])
        self.ghost, self.imposed = tuple(ghost), {}


class Outflow(Condition):
    """Ghosts repeat the last cell. Supersonic flow leaves cleanly; subsonic waves reflect."""

    lets_out = True

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        self.imposed, last = {}, face.inside(1)
        ghost = held_by_hoop_force(face, into_ghost(face, last))
        if ghost != last.state or face.coefficients is not last.place:
            self.ghost = ghost
