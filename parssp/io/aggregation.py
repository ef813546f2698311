"""Moving an array between the ranks' blocks and a file, through a few aggregating ranks.

In each round every aggregator reads or writes one window, and trades its parts with the ranks that
hold them. All file access is independent, and no rank leaves the rounds early: MPI-IO's own
collective writes can wait for ever when the disk fills.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parssp.io.tiles import Box, Floats, Values, extent, shifted
from parssp.io.windows import Counts, Windows, boxes_between
from parssp.runtime.nodes import nodes_of

Access = Callable[[memoryview, int], None]
"""Reads or writes these bytes at an offset. It keeps a failure for later instead of raising it."""

RANKS_PER_AGGREGATOR = 16
MOST_AGGREGATORS = 256
WINDOW_BYTES = 2 * 2**20
# Finding a window's holders takes longer, the more ranks there are, so large jobs take fewer.
_LARGE_JOB_RANKS, _LARGE_JOB_FACTOR = 16, 4
_LARGEST_WINDOW_BYTES = 64 * 2**20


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
    """The work of one rank. `blocks` is (ranks, 2, axes): each block's start and lengths."""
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
    """Ranks spread over the nodes, rank 0 first; as many as `cb_nodes` if given. Collective."""
    nodes, wanted = nodes_of(comm), _number(hints, "cb_nodes")
    candidate = bool(wanted) or nodes.local_rank % RANKS_PER_AGGREGATOR == 0
    places = np.empty(comm.size, np.int64)
    comm.Allgather(np.array(nodes.position if candidate else -1, np.int64), places)
    return spread(np.argsort(places)[np.count_nonzero(places < 0) :].tolist(), wanted)


def spread(candidates: Sequence[int], wanted: int = 0) -> list[int]:
    """Evenly spaced ones of the candidates."""
    count = min(wanted or MOST_AGGREGATORS, len(candidates))
    return [candidates[n * len(candidates) // count] for n in range(count)]


def window_bytes(ranks: int, stripe: int, hints: Mapping[str, object]) -> int:
    """A whole number of stripes. Their size is `stripe` bytes, unless a hint gives it."""
    stripe = min(_number(hints, "striping_unit") or stripe or 1, _LARGEST_WINDOW_BYTES)
    usual = WINDOW_BYTES * (_LARGE_JOB_FACTOR if ranks > _LARGE_JOB_RANKS else 1)
    least = min(_number(hints, "cb_buffer_size") or usual, _LARGEST_WINDOW_BYTES)
    return stripe * -(-max(least, 16) // stripe)


def _number(hints: Mapping[str, object], key: str) -> int:
    """A hint's value, or 0. MPI too ignores a hint that it cannot read."""
    text = str(hints.get(key, ""))
    return int(text) if text.isdecimal() else 0


class Aggregation:
    """One array's way to or from a file. Creating it and each call are collective.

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
        for box, packed in self._packed(self._comm.rank, part, data):
            packed[...] = values[box]
        # Synchronous, so that thousands of ranks cannot flood one that is still writing.
        self._comm.Ssend([data, MPI.BYTE], part.rank)

    def _receive(self, part: Part, values: Floats) -> None:
        data = np.empty(part.high - part.low, self._dtype)
        self._comm.Recv([data, MPI.BYTE], part.rank)
        for box, packed in self._packed(self._comm.rank, part, data):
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

    def _boxes(self, holder: int, part: Part) -> Iterator[Box]:
        return boxes_between(self._blocks[holder, 1].tolist(), part.low, part.high)

    def _packed(self, holder: int, part: Part, data: Floats) -> Iterator[tuple[Box, Floats]]:
        """A part's boxes in the holder's block, each with its place in the message `data`."""
        for box in self._boxes(holder, part):
            size = math.prod(extent(box))
            yield box, data[:size].reshape(extent(box))
            data = data[size:]

    def _placed(self, work: Round, window: Floats, holder: int, box: Box) -> Floats:
        in_array = shifted(box, self._blocks[holder, 0].tolist())
        return self._windows.view(window, work.window.start, in_array)

    def _own_share(self, work: Round, window: Floats) -> Iterator[tuple[Box, Floats]]:
        """The boxes of this rank's block in its own window, each with its place there."""
        for part in work.holders:
            if part.rank == self._comm.rank:
                for box in self._boxes(part.rank, part):
                    yield box, self._placed(work, window, part.rank, box)

    def _pairs(
        self, work: Round, window: Floats, others: Sequence[tuple[Part, Floats]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """The other ranks' boxes, in their messages and in the window."""
        for part, data in others:
            for box, packed in self._packed(part.rank, part, data):
                yield packed, self._placed(work, window, part.rank, box)
