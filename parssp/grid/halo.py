"""Ghost cells that are copies of other cells: from neighbours, wrapped, mirrored or repeated."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from parssp.backend.copies import Copy, CopyList, Mirror, View
from parssp.backend.memory import Layout, StateArray
from parssp.backend.program import program_library
from parssp.grid.decomposition import Decomposition
from parssp.grid.exchange import Exchange, Message, Rules, Source


class Copying(Enum):
    """Which cell a ghost beyond the grid's boundary copies."""

    WRAP = auto()
    """The cell as far inside the other end."""
    MIRROR = auto()
    """The cell as far inside this end, as its mirror image."""
    REPEAT = auto()
    """The last cell."""


Ends = tuple[Copying, Copying]
"""The copying at an axis's lower and upper boundary."""


class Reach(NamedTuple):
    """Which ghosts a stencil reads: so many layers, and whether those beyond two sides at once."""

    width: int
    corners: bool


def original(index: int, count: int, ends: Ends) -> tuple[int, bool]:
    """The cell of an axis that a ghost copies, and whether it is that cell's mirror image."""
    mirrored = False
    while not 0 <= index < count:
        copying = ends[index >= count]
        if copying is Copying.WRAP:
            index %= count
        elif copying is Copying.MIRROR:
            index, mirrored = -1 - index if index < 0 else 2 * count - 1 - index, not mirrored
        else:
            index = min(max(index, 0), count - 1)
    return index, mirrored


class Halo:
    """The plan for `width` layers of ghosts in registers of one layout. Creating it is collective.

    `mirrors` gives the image's components by axis and side, where they are not the cell's own.
    With `corners`, the axes go one after another and each carries the ghosts of those before.
    """

    def __init__(
        self,
        block: Decomposition,
        layout: Layout,
        components: int,
        ends: Sequence[Ends],
        *,
        width: int,
        corners: bool = False,
        mirrors: Mapping[tuple[int, int], Mirror | None] | None = None,
    ) -> None:
        self._block, self._layout, self._components = block, layout, components
        self._ends, self._mirrors, self._width, self._corners = ends, mirrors or {}, width, corners
        self.library = program_library(block.comm)
        self.seconds: defaultdict[str, float] = defaultdict(float)
        """The time of its exchanges, by phase."""
        axes = range(len(layout.cells))
        self.rounds: list[list[Source]] = []
        for together in [[axis] for axis in axes] if corners else [list(axes)]:
            self.rounds.append([self._source(axis, side) for axis in together for side in (0, 1)])

    def exchange(self, register: StateArray, rules: Rules = lambda axis, side: ()) -> Exchange:
        """What fills a register's ghosts: with copies, and then by the `rules` of each side."""
        return Exchange(self._block.comm, self.library, self.rounds, register, rules, self.seconds)

    def fill(self, register: StateArray) -> None:
        """Fill a register's ghosts with copies. Collective."""
        self.exchange(register).start().finish()

    def extent(self, axis: int, side: int) -> list[range]:
        """The ghost cells of one side, by index in the block along each axis."""
        width, cells = self._width, self._layout.cells
        wide = [self._corners and other < axis for other in range(len(cells))]
        box = [range(-width * w, n + width * w) for n, w in zip(cells, wide, strict=True)]
        box[axis] = range(cells[axis], cells[axis] + width) if side else range(-width, 0)
        return box

    def _layers(self, axis: int, first: int, step: int = 1) -> View:
        """Layers as wide as an axis's ghosts, from index `first` along it."""
        corner = [extent.start for extent in self.extent(axis, 0)]
        strides = list(self._layout.strides)
        corner[axis] = first
        strides[axis] *= step
        return View(self._layout.offset(corner), strides)

    def _source(self, axis: int, side: int) -> Source:
        """How a side is filled, after the `rounds` so far."""
        late = any(source.late for sources in self.rounds for source in sources)
        neighbour, box = self._block.neighbour(axis, side), self.extent(axis, side)
        if neighbour is None:
            copies = CopyList(self.library, list(self._copies(axis, side)))
            return Source(axis, side, copies, None, late)
        shape = [*map(len, box), self._components]
        packed = [math.prod(shape[:n]) for n in range(len(shape))]
        outgoing, incoming = np.zeros((2, math.prod(shape)))
        first = box[axis].start
        edge = first + (-self._width if side else self._width)
        pack = Copy(View(0, packed, outgoing), self._layers(axis, edge), shape)
        unpack = Copy(self._layers(axis, first), View(0, packed, incoming), shape)
        ways = (outgoing, neighbour, 2 * axis + side), (incoming, neighbour, 2 * axis + 1 - side)
        message = Message(*ways, CopyList(self.library, [pack]))
        late = late or not self._block.shares_node(neighbour)
        return Source(axis, side, CopyList(self.library, [unpack]), message, late)

    def _copies(self, axis: int, side: int) -> Iterator[Copy]:
        """The copies that fill a side from this block's own cells."""
        box, cells = self.extent(axis, side), self._layout.cells[axis]
        shape = [*map(len, box), self._components]
        # In a block thinner than its ghosts, the layers follow no single pattern.
        shape[axis] = depth = self._width if cells >= self._width else 1
        for first in box[axis][::depth]:
            source, mirrored = original(first, cells, self._ends[axis])
            step = original(first + 1, cells, self._ends[axis])[0] - source if depth > 1 else 1
            mirror = self._mirrors.get((axis, side)) if mirrored else None
            yield Copy(self._layers(axis, first), self._layers(axis, source, step), shape, mirror)
