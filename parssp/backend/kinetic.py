"""Launching the kernels of kernels/cpu/bgk.hpp: sums over a grid of molecular velocities."""

import ctypes
import math
from collections.abc import Sequence
from ctypes import c_double, c_long
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parssp.backend import abi
from parssp.backend.library import load_library
from parssp.backend.memory import Array, workspace


class VelocityKernels:
    """Moments, Maxwellians and collisions on one velocity grid. Only creating it is collective.

    A distribution has shape (velocities, *cells). Moments have shape (dimensions + 2, *cells):
    the density, the mean velocity along each axis, and the temperature.
    """

    def __init__(
        self, nodes: Sequence[Array], widest: float, volume: float, comm: MPI.Comm
    ) -> None:
        """`nodes` run vx first; `widest` is their largest spacing, and `volume` a cell's."""
        self._dimensions, self._size = len(nodes), math.prod(map(len, nodes))
        self._library = load_library('#include "cpu/bgk.hpp"\n', comm)
        self._nodes = [*nodes, *[np.zeros(1)] * (3 - len(nodes))]
        pointers = tuple(axis.ctypes.data for axis in self._nodes)
        self._velocities = ctypes.pointer(
            abi.Velocities(len(nodes), tuple(map(len, self._nodes)), pointers, widest, volume)
        )

    @cached_property
    def scratch(self) -> Array:
        """The kernels' workspace. Only they know its size, so asking for it compiles them."""
        self._library.workspace_size.restype = c_long
        return workspace(self._library.workspace_size(self._velocities))

    def moments(self, f: Array) -> Array:
        """A vacuum has velocity and temperature 0."""
        out = np.empty((self._dimensions + 2, *f.shape[1:]))
        adjacent = f if f.strides[-1] == f.itemsize else np.ascontiguousarray(f)
        self._library.moments(*self._arguments(adjacent, out))
        return out

    def maxwellian(self, moments: Sequence[Array]) -> Array:
        """The discrete Maxwellian with exactly these moments; NaN where there is none."""
        given = np.ascontiguousarray(np.broadcast_arrays(*moments), dtype=np.float64)
        out = np.empty((self._size, *given.shape[1:]))
        self._library.maxwellian(*self._arguments(given, out), self.scratch.ctypes)
        return out

    def collide(
        self, f: Array, out: Array, frequency: Array, weight: float, weight_dot: float
    ) -> bool:
        """Solve out = f + weight G(out) + weight_dot Gdot(out); true if it succeeds everywhere.

        `frequency`, (*cells), is 1/eps. In all three arrays, cells along x must be adjacent.
        """
        arguments = self._arguments(f, out, frequency[None])
        weights = c_double(weight), c_double(weight_dot)
        return not self._library.collide(*arguments, *weights, self.scratch.ctypes)

    def _arguments(self, *arrays: Array) -> list[object]:
        absent = 4 - arrays[0].ndim
        arguments: list[object] = [
            self._velocities,
            (c_long * 3)(*[1] * absent, *arrays[0].shape[1:]),
        ]
        for array in arrays:
            component, *cells = (stride // array.itemsize for stride in array.strides)
            strides = (component, *[0] * absent, *cells)[:3]
            arguments.append(ctypes.pointer(abi.CellArray(array.ctypes.data, *strides)))
        return arguments
