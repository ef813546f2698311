"""A grid of molecular velocities."""

import math

import numpy as np
from mpi4py import MPI

from parssp.backend.kinetic import VelocityKernels
from parssp.expressions import symbol
from parssp.grid.rectilinear import RectilinearMesh
from parssp.physics.model import Array

NAMES = ("vx", "vy", "vz")
VELOCITY = tuple(map(symbol, NAMES))


class VelocityGrid(RectilinearMesh):
    """A grid in velocity space. Tuples run vx first, and vx varies fastest."""

    @property
    def widest_cell(self) -> float:
        """The largest spacing of any axis."""
        return max(self.spacing)

    def velocities(self) -> list[Array]:
        """Per axis, that component of every velocity."""
        axes = [self.centres(axis) for axis in range(self.dimensions)]
        return [part.ravel() for part in np.meshgrid(*axes[::-1], indexing="ij")][::-1]

    def kernels(self, comm: MPI.Comm) -> VelocityKernels:
        """The compiled sums over this grid. Collective."""
        nodes = [self.centres(axis) for axis in range(self.dimensions)]
        return VelocityKernels(nodes, self.widest_cell, math.prod(self.spacing), comm)
