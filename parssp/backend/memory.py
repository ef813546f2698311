"""How a block's arrays lie in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

Array = NDArray[np.float64]

LINE = 8
"""Doubles per cache line and per widest vector."""
_PAGE = 512
"""Doubles per page of memory. Addresses a whole number of pages apart can pass for each other."""
_MARGIN = 4 * LINE
"""Spare doubles round a register: whole vectors read a little past its first and last row."""


@dataclass(frozen=True)
class Layout:
    """A padded array per component, with rows that start on a cache line. Tuples run x first."""

    cells: tuple[int, ...]
    ghost: int

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """Doubles between neighbours along each axis, and last between components."""
        # A row's lower ghosts lie in the tail of the row before.
        strides = [1, -(-(self.cells[0] + 2 * self.ghost) // LINE) * LINE]
        for count in self.cells[1:]:
            strides.append(strides[-1] * (count + 2 * self.ghost))
        # An odd number of lines spreads a cell's components over the cache's sets.
        strides[-1] |= LINE
        return tuple(strides)

    def size(self, components: int) -> int:
        """Doubles in a register."""
        return components * self.strides[-1] + 2 * _MARGIN + _PAGE

    def offset(self, cell: Sequence[int]) -> int:
        """The doubles from the block's first cell to another, whose indices run x first."""
        return sum(index * stride for index, stride in zip(cell, self.strides, strict=False))


class StateArray:
    """One value of all components on a block, with ghost cells: a register of a method.

    `values` and `padded` are views without and with ghosts, with axes (component, z, y, x).
    Arrays with different `serial` numbers start at different places in a page, so that loads
    from one are not mistaken for stores to another.
    """

    def __init__(self, layout: Layout, components: int, serial: int = 0) -> None:
        ghost, cells = layout.ghost, layout.cells
        self.memory = np.zeros(layout.size(components))
        before = layout.offset([ghost] * len(cells))
        base = self.memory.ctypes.data // 8
        first = _MARGIN + (13 * LINE * serial - base - _MARGIN - before) % _PAGE
        self.address = 8 * (base + first + before)
        self.padded: Array = as_strided(
            self.memory[first:],
            (components, *(count + 2 * ghost for count in cells[::-1])),
            [8 * stride for stride in layout.strides[::-1]],
        )
        self.values: Array = self.padded[(slice(None), *[slice(ghost, -ghost)] * len(cells))]


class Pool:
    """Registers, allocated when first needed and then reused."""

    def __init__(self, layout: Layout, components: int) -> None:
        self._layout, self._components = layout, components
        self._free: list[StateArray] = []
        self.allocated = 0

    def take(self) -> StateArray:
        """A register with stale contents."""
        if self._free:
            return self._free.pop()
        self.allocated += 1
        return StateArray(self._layout, self._components, self.allocated)

    def give(self, register: StateArray) -> None:
        """Take back a register that is no longer needed."""
        self._free.append(register)


def workspace(doubles: int) -> Array:
    """Scratch memory that starts on a cache line."""
    memory = np.zeros(doubles + LINE)
    return memory[-memory.ctypes.data // 8 % LINE :]
