"""The axis of a cylinder, or the centre of a sphere."""

import numpy as np

from parssp.backend.copies import Mirror
from parssp.boundaries.condition import Condition
from parssp.grid.halo import Copying


class SymmetryAxis(Condition):
    """Ghosts are the cells across the axis: their radial and azimuthal components are reversed."""

    copying = Copying.MIRROR
    makes_waves = True

    @property
    def mirror(self) -> Mirror | None:
        symmetry = self.face.equation.symmetry
        if symmetry is None:
            return None
        return np.arange(len(symmetry.parity)), np.array(symmetry.parity, float)
