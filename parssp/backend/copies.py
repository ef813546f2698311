"""Copies between boxes of a register and message buffers: the kernel of copy.cpp."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parssp.backend import abi
from parssp.backend.library import Library
from parssp.backend.memory import Array, StateArray
from parssp.backend.program import Call

Mirror = tuple[NDArray[np.int64], Array]
"""For each component of a mirror image, the component that it shows, and its sign."""


class View(NamedTuple):
    """Values in `buffer`, or else in the register at hand. Strides count doubles.

    They run x first and end with that between components. A negative one mirrors, and a zero
    repeats.
    """

    offset: int
    strides: Sequence[int]
    buffer: Array | None = None


class Copy(NamedTuple):
    """A copy of `counts` values, along each axis and then of components."""

    to: View
    origin: View
    counts: Sequence[int]
    mirror: Mirror | None = None


class CopyList:
    """Copies that are made together, in one call, on any register of their layout.

    `library` is the `program_library`.
    """

    def __init__(self, library: Library, copies: Sequence[Copy]) -> None:
        self._kernel = library.copy_boxes
        self._copies = copies  # They own the arrays that the table points to.
        self._table = (abi.Copy * len(copies))(*map(_struct, copies))

    def on(self, register: StateArray) -> Call:
        """The action that makes the copies on a register."""
        table = self._table
        return Call(self._kernel, register.address, table, len(table), owner=(self, register))


def _struct(copy: Copy) -> abi.Copy:
    to, origin = (
        abi.View(None if buffer is None else buffer.ctypes.data, offset, _four(strides, 0))
        for offset, strides, buffer in (copy.to, copy.origin)
    )
    mirror = (table.ctypes.data for table in copy.mirror or ())
    return abi.Copy(to, origin, _four(copy.counts, 1), *mirror)


def _four(values: Sequence[int], filler: int) -> tuple[int, ...]:
    """Values per axis and then per component, with the missing axes filled in."""
    return *values[:-1], *[filler] * (4 - len(values)), values[-1]
