"""What every reader of a node file gives, and the 2D grid that a 3D file may hold as planes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parssp.grid.geometry import Array, Index
from parssp.grid.survey import share
from parssp.io.datafiles.contents import reading
from parssp.runtime.parallel import together

_ROUNDING = 1e-6
"""How far the planes may depart from flat and equal, as a share of their extent."""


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


def thin_axes(counts: Sequence[int], planes: int) -> list[int]:
    """The axes of a 3D block that have at most so many `planes` of nodes, the likeliest first."""
    thin = [axis for axis in (2, 1, 0) if len(counts) == 3 and counts[axis] <= planes]
    return sorted(thin, key=lambda axis: counts[axis])


def without(values: Sequence[int], axis: int) -> tuple[int, ...]:
    return (*values[:axis], *values[axis + 1 :])


def flattened(file: NodeFile, axis: int, comm: MPI.Comm, *, sampled: bool) -> NodeFile | None:
    """The 2D grid in the planes across an axis; None unless they are flat and equal. Collective.

    The coordinate that is constant in a plane is dropped, and the other two become x and y.
    """
    counts, layers = without(file.counts, axis), np.arange(file.counts[axis])
    # Per coordinate: its spread in a plane, and its largest change from one plane to the other.
    spread, change = largest = np.zeros((2, 3))

    def planes(nodes: Sequence[Index]) -> Array:
        """The points of these nodes in each plane: (coordinate, plane, node)."""
        points = file.points([*nodes[:axis], layers, *nodes[axis:]])
        return np.moveaxis(points, -1 - axis, 1).reshape(3, len(layers), -1)

    with together(comm), reading(file.path), np.errstate(all="ignore"):
        first = planes([np.zeros(1, np.intp)] * 2)
        for tile in share(counts, comm, sampled=sampled):
            points = planes([np.asarray(span) for span in tile])
            for most, steps in ((spread, points - first), (change, np.diff(points, axis=1))):
                finite = np.isfinite(steps)  # The survey names a node that is not.
                np.maximum(most, abs(steps).max(axis=(1, 2), where=finite, initial=0), out=most)
    comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    normal = 2 - int(spread[::-1].argmin())
    kept = without(range(3), normal)
    if max(spread[normal], *change[list(kept)]) > _ROUNDING * spread.max():
        return None

    def first_plane(array: int, nodes: Sequence[Index]) -> Array:
        values = file.read((*kept, 3)[array], [*nodes[:axis], layers[:1], *nodes[axis:]])
        return values.squeeze(-1 - axis)

    return NodeFile(file.path, counts, first_plane, file.has_blanks)
