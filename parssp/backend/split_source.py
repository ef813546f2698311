"""Launching the kernels of kernels/cpu/implicit/split_source.hpp."""

import ctypes
from collections.abc import Sequence

import numpy as np

from parssp.backend import abi
from parssp.backend.block import BlockArguments
from parssp.backend.library import Library
from parssp.backend.memory import Register
from parssp.backend.stage_terms import Terms, set_terms


class SplitSourceKernels:
    """Adds a local source to the stages of a step. `floors` is that of `Splitting` in abi.hpp."""

    def __init__(self, library: Library, arguments: BlockArguments, driven: int) -> None:
        self._library, self._arguments = library, arguments
        library.add_source.restype = library.escapes_implicit_stages.restype = ctypes.c_bool
        library.largest_frequency.restype = ctypes.c_double
        self.floors = np.full(driven, -np.inf)
        self._fast = Register(arguments.layout, 1)
        self._split = abi.Splitting(fast=self._fast.address, floors=self.floors.ctypes.data)
        self._call = arguments.pointer, ctypes.byref(self._split)

    def begin(
        self, start: Register, time: float, dt: float, rate_limit: float, fastest: float
    ) -> None:
        """Take up a step of `dt` from the state `start`, in which no cell has been fast yet."""
        self._split.start, self._split.start_time = start.address, time
        block = self._arguments.block
        block.step, block.rate_limit, block.fastest = dt, rate_limit, fastest
        self._fast.memory.fill(0)

    def largest_frequency(self, state: Register, time: float) -> float:
        """That at which the source makes a cell of this block oscillate."""
        self._split.start, self._split.start_time = state.address, time
        return float(self._library.largest_frequency(*self._call))

    def escapes_implicit_stages(self) -> bool:
        """Whether they would go wrong on this block. The ghosts of the start must be filled."""
        return bool(self._library.escapes_implicit_stages(*self._call))

    def add(
        self,
        stage: tuple[Register, float],
        gain: Register,
        earlier_gains: Terms,
        evaluations: Sequence[tuple[Register, float, float]],
        tolerance: float,
    ) -> bool:
        """Complete a stage, given with its time, and write its `gain`. False if a cell fails.

        `evaluations` has the stages whose F is in it, each with its time and its weight.
        """
        split = self._split
        split.stage, split.time = stage[0].address, stage[1]
        split.gain, split.tolerance = gain.address, tolerance
        set_terms(split, earlier_gains, [(at, None, time, w, 0.0) for at, time, w in evaluations])
        return not self._library.add_source(*self._call)
