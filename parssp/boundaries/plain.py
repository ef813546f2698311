"""The kinds of boundary that impose nothing: periodic ends, and zero-gradient outflow."""

from collections.abc import Mapping
from typing import Any

from parssp.boundaries.condition import Condition
from parssp.boundaries.equilibrium import into_ghost
from parssp.boundaries.face import BoundaryFace
from parssp.grid.halo import Copying


class Periodic(Condition):
    """The axis closes on itself: ghosts are the cells at its other end."""

    copying = Copying.WRAP


class Outflow(Condition):
    """Ghosts repeat the last cell. Supersonic flow leaves cleanly; subsonic waves reflect."""

    lets_out = True

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        self.imposed, last = {}, face.inside(1)
        ghost = into_ghost(face, last)
        if ghost != last.state or face.coefficients is not last.place:
            self.ghost = ghost
