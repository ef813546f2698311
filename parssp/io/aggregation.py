"""Moving an array between the ranks' blocks and a file, through a few aggregating ranks.

In each round every aggregator reads or writes one window, and trades its parts with the ranks that
hold them. All file access is independent, and no rank leaves the rounds early: MPI-IO's own
collective writes can wait for ever when the disk fills.

An array is stored in C order, so the values of a block that lie in a window follow each other in
the block's own C order. Two numbers then describe a part, however many rows it has.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike, NDArray

from parssp.grid.geometry import Box
from parssp.io.tiles import Floats, Values, corner, extent, shifted
from parssp.runtime.nodes import nodes_of

Counts = NDArray[np.int64]
Access = Callable[[memoryview, int], None]
"""Reads or writes these bytes at an offset. It keeps a failure for later instead of raising it."""

RANKS_PER_AGGREGATOR = 16
MOST_AGGREGATORS = 256
WINDOW_BYTES = 2 * 2**20
SHORTEST_BYTES = 2**20
"""A first or last window that would be shorter joins its neighbour."""
# Finding a window's holders takes longer, the more ranks there are, so large jobs take fewer.
_LARGE_JOB_RANKS, _LARGE_JOB_FACTOR = 16, 4
_LARGEST_WINDOW_BYTES = 64 * 2**20


class Windows:
    """The pieces in which an array at byte `offset` of a file is read or written.

    They meet at multiples of `size` bytes, so on the boundaries of the file's stripes.
    """

    def __init__(self, shape: Sequence[int], offset: int, itemsize: int, size: int) -> None:
        self.shape, self.offset, self.itemsize = tuple(shape), offset, itemsize
        self._size, self._values = size, math.prod(shape)
        shortest = min(SHORTEST_BYTES, size // 2)
        self._first_cut = -(-(offset + shortest) // size)
        last_cut = (offset + self._values * itemsize - shortest) // size
        self.count = max(last_cut - self._first_cut + 1, 0) + 1
        ends = np.r_[np.diff(self.bounds(0, 1)), np.diff(self.bounds(self.count - 1, self.count))]
        self.longest = min(max(int(ends.max()), size // itemsize + 1), self._values)
        """The most values in a window."""

    def bounds(self, first: int, stop: int) -> Counts:
        """The flat index at which each of these windows begins, and then where the last ends."""
        numbers = np.arange(first, stop + 1)
        cuts = (self._first_cut + numbers - 1) * self._size - self.offset
        inner = np.where(numbers < self.count, -(-cuts // self.itemsize), self._values)
        return np.where(numbers > 0, inner, 0)

    def owner(self, number: int, owners: int) -> int:
        """Which aggregator takes a window. They take stripes in turn, so each uses few servers."""
        return (self._first_cut + number - 1) % owners

    def before(self, flat: ArrayLike, start: ArrayLike, lengths: ArrayLike) -> Counts:
        """How many values of a block lie before a flat index.

        `start` and `lengths` have the array's axes last; their other axes broadcast with `flat`.
        """
        start, lengths, rest = np.asarray(start), np.asarray(lengths), np.asarray(flat)
        count, inside = np.zeros((), np.int64), np.True_
        for axis in range(len(self.shape)):
            index, rest = np.divmod(rest, math.prod(self.shape[axis + 1 :]))
            index, length = index - start[..., axis], lengths[..., axis]
            count = count * length + inside * np.minimum(np.maximum(index, 0), length)
            inside = inside & (index >= 0) & (index < length)
        return count

    def view(self, window: Floats, first: int, box: Box) -> Floats:
        """A box of the array, inside a `window` that holds the values from flat index `first`."""
        steps = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        begin = sum(index * step for index, step in zip(corner(box), steps, strict=True)) - first
        return as_strided(window[begin:], extent(box), [step * self.itemsize for step in steps])


def boxes_between(shape: Sequence[int], low: int, high: int) -> Iterator[Box]:
    """A few boxes that cover an array's flat indices from `low` to before `high`, in order."""
    while low < high:
        steps = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        axis = next(a for a, step in enumerate(steps) if low % step == 0 and step <= high - low)
        index = [low // step % length for step, length in zip(steps, shape, strict=True)]
        count = min((high - low) // steps[axis], shape[axis] - index[axis])
        lengths = [*[1] * axis, count, *shape[axis + 1 :]]
        yield tuple(slice(i, i + n) for i, n in zip(index, lengths, strict=True))
        low += count * steps[axis]


class Part(NamedTuple):
    """A block's values from `low` to before `high` in its own C order, and a rank to trade with."""

    rank: int
    low: int
    high: int


class Round(NamedTuple):
    """What one rank does in a round."""

    window: range
    """The flat indices that it reads or writes; none if it is no aggregator."""
    holders: list[Part]
    """The window's parts, each with the rank that holds it. This rank may be among them."""
    own: list[Part]
    """The parts of this rank's block in other ranks' windows, each with its aggregator."""


def rounds(
    windows: Windows, blocks: Counts, aggregators: Sequence[int], rank: int
) -> Iterator[Round]:
    """The rounds of one rank. `blocks` is (ranks, 2, axes): each block's start and lengths."""
    count = len(aggregators)
    for first in range(0, windows.count, count):
        stop = min(first + count, windows.count)
        bounds = windows.bounds(first, stop)
        mine = windows.before(bounds, *blocks[rank]).tolist()
        window, holders, own = range(0), [], []
        for n in range(stop - first):
            owner = aggregators[windows.owner(first + n, count)]
            if owner == rank:
                window = range(bounds[n], bounds[n + 1])
                low, high = windows.before(bounds[n : n + 2, None], blocks[:, 0], blocks[:, 1])
                ranks = np.flatnonzero(high > low).tolist()
                holders = [Part(r, int(low[r]), int(high[r])) for r in ranks]
            elif mine[n + 1] > mine[n]:
                own.append(Part(owner, mine[n], mine[n + 1]))
        yield Round(window, holders, own)


def choose_aggregators(comm: MPI.Comm, hints: Mapping[str, object]) -> list[int]:
    """The ranks that access the file, spread over the nodes, with rank 0 first. Collective."""
    nodes, wanted = nodes_of(comm), _number(hints, "cb_nodes")
    candidate = bool(wanted) or nodes.local_rank % RANKS_PER_AGGREGATOR == 0
    places = np.empty(comm.size, np.int64)
    comm.Allgather(np.array(nodes.position if candidate else -1, np.int64), places)
    return spread(np.argsort(places)[np.count_nonzero(places < 0) :].tolist(), wanted)


def spread(candidates: Sequence[int], wanted: int = 0) -> list[int]:
    """`wanted` of the candidate ranks, evenly spaced; by default up to `MOST_AGGREGATORS`."""
    count = min(wanted or MOST_AGGREGATORS, len(candidates))
    return [candidates[n * len(candidates) // count] for n in range(count)]


def window_bytes(ranks: int, stripe: int, hints: Mapping[str, object]) -> int:
    """The size of a window: whole stripes, each of `stripe` bytes unless a hint says otherwise."""
    stripe = min(_number(hints, "striping_unit") or stripe or 1, _LARGEST_WINDOW_BYTES)
    usual = WINDOW_BYTES * (_LARGE_JOB_FACTOR if ranks > _LARGE_JOB_RANKS else 1)
    least = min(_number(hints, "cb_buffer_size") or usual, _LARGEST_WINDOW_BYTES)
    return stripe * -(-max(least, 16) // stripe)


def _number(hints: Mapping[str, object], key: str) -> int:
    """A hint's value, or 0. MPI too ignores a hint that it cannot read."""
    text = str(hints.get(key, ""))
    return int(text) if text.isdecimal() else 0


class Aggregation:
    """Writes or reads one array through the aggregators. Creating it and each call are collective.

    `comm` must carry no other messages. This rank's block has `lengths`, from index `start` on.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        aggregators: Sequence[int],
        windows: Windows,
        start: Sequence[int],
        lengths: Sequence[int],
    ) -> None:
        self._comm, self._aggregators, self._windows = comm, aggregators, windows
        self._dtype = np.dtype(f"<f{windows.itemsize}")
        self._blocks = np.empty((comm.size, 2, len(start)), np.int64)
        comm.Allgather(np.array([start, lengths], np.int64), self._blocks)
        if (held := self._blocks[:, 1].prod(axis=1).sum()) != math.prod(windows.shape):
            raise ValueError(f"the ranks hold {held} values of an array of shape {windows.shape}")

    def write(self, values: Values, put: Access) -> None:
        comm = self._comm
        for work, window, others in self._rounds():
            requests = [comm.Irecv([data, MPI.BYTE], part.rank) for part, data in others]
            for part in work.own:
                self._send(part, values)
            for box, placed in self._own_share(work, window):
                placed[...] = values[box]
            MPI.Request.Waitall(requests)
            for packed, placed in self._pairs(work, window, others):
                placed[...] = packed
            if work.window:
                put(window.data.cast("B"), self._offset(work))

    def read(self, values: Floats, get: Access) -> None:
        comm = self._comm
        for work, window, others in self._rounds():
            if work.window:
                get(window.data.cast("B"), self._offset(work))
            for packed, placed in self._pairs(work, window, others):
                packed[...] = placed
            requests = [comm.Issend([data, MPI.BYTE], part.rank) for part, data in others]
            for part in work.own:
                self._receive(part, values)
            for box, placed in self._own_share(work, window):
                values[box] = placed
            MPI.Request.Waitall(requests)

    def _send(self, part: Part, values: Values) -> None:
        data = np.empty(part.high - part.low, self._dtype)
        for box, packed in self._packed(part, data):
            packed[...] = values[box]
        # Synchronous, so that thousands of ranks cannot flood one that is still writing.
        self._comm.Ssend([data, MPI.BYTE], part.rank)

    def _receive(self, part: Part, values: Floats) -> None:
        data = np.empty(part.high - part.low, self._dtype)
        self._comm.Recv([data, MPI.BYTE], part.rank)
        for box, packed in self._packed(part, data):
            values[box] = packed

    def _rounds(self) -> Iterator[tuple[Round, Floats, list[tuple[Part, Floats]]]]:
        """Each round, with room for its window and for the other ranks' parts of that."""
        rank, memory = self._comm.rank, np.empty((2, 0), self._dtype)
        for work in rounds(self._windows, self._blocks, self._aggregators, rank):
            if memory.shape[1] < len(work.window):
                memory = np.empty((2, self._windows.longest), self._dtype)
            parts = [part for part in work.holders if part.rank != rank]
            pieces = np.split(memory[1], np.cumsum([p.high - p.low for p in parts], dtype=int))
            yield work, memory[0, : len(work.window)], list(zip(parts, pieces, strict=False))

    def _offset(self, work: Round) -> int:
        return self._windows.offset + work.window.start * self._windows.itemsize

    def _packed(self, part: Part, data: Floats) -> Iterator[tuple[Box, Floats]]:
        """A part's boxes in this rank's block, each with its place in the message `data`."""
        for box in boxes_between(self._blocks[self._comm.rank, 1].tolist(), part.low, part.high):
            size = math.prod(extent(box))
            yield box, data[:size].reshape(extent(box))
            data = data[size:]

    def _placed(self, work: Round, window: Floats, part: Part) -> Iterator[tuple[Box, Floats]]:
        """A holder's boxes in its block, each with its place in this rank's window."""
        start, lengths = self._blocks[part.rank].tolist()
        for box in boxes_between(lengths, part.low, part.high):
            yield box, self._windows.view(window, work.window.start, shifted(box, start))

    def _own_share(self, work: Round, window: Floats) -> Iterator[tuple[Box, Floats]]:
        for part in work.holders:
            if part.rank == self._comm.rank:
                yield from self._placed(work, window, part)

    def _pairs(
        self, work: Round, window: Floats, others: Sequence[tuple[Part, Floats]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """The other ranks' boxes, in their messages and in the window."""
        for part, data in others:
            for _, placed in self._placed(work, window, part):
                yield data[: placed.size].reshape(placed.shape), placed
                data = data[placed.size :]
