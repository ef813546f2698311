"""What every reader of a node file gives."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from parssp.errors import InputError
from parssp.grid.geometry import Array, Index
from parssp.io.datafiles.contents import reading


class NodeFile(NamedTuple):
    """A block of nodes. Tuples run x first."""

    path: Path
    counts: tuple[int, ...]
    read: Callable[[int, Sequence[Index]], Array]
    """An array at ascending node numbers along each axis: x, y, any z, and then any iblank."""
    has_blanks: bool = False

    def points(self, nodes: Sequence[Index]) -> Array:
        """The coordinates of these nodes: (component, z, y, x)."""
        with reading(self.path):
            return np.stack([self.read(axis, nodes) for axis in range(len(self.counts))])


def refuse_cgns(path: Path) -> NoReturn:
    raise InputError(
        f"{path} is a CGNS file, which parssp does not read; export its block as Plot3D from the "
        "grid generator, or convert it with cgns_to_plot3d from the CGNS tools"
    )
