"""Who reads and writes what, counted without a file or a grid."""

import math
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from parssp.grid.decomposition import process_grid
from parssp.io import aggregation, transport
from parssp.io.aggregation import Windows, boxes_between


@pytest.mark.parametrize("seed", range(20))
def test_parts_and_boxes_against_a_list_of_all_indices(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 7, random.integers(1, 5))
    flat = np.arange(shape.prod()).reshape(shape)
    start = random.integers(0, shape)
    lengths = random.integers(0, shape - start + 1)
    block = flat[*map(slice, start, start + lengths)].ravel()
    windows = Windows(shape.tolist(), int(random.integers(100)), 8, 48)
    everywhere = np.arange(flat.size + 1)
    assert np.array_equal(
        windows.before(everywhere, start, lengths), block.searchsorted(everywhere)
    )
    bounds = windows.bounds(0, windows.count)
    assert (bounds[0], bounds[-1]) == (0, flat.size)
    assert 0 < np.diff(bounds).min() <= np.diff(bounds).max() <= windows.longest
    low, high = sorted(random.integers(0, flat.size + 1, 2).tolist())
    covered = [n for box in boxes_between(shape.tolist(), low, high) for n in flat[box].ravel()]
    assert covered == list(range(low, high))


@pytest.mark.parametrize("stripe", [2**20, 16 * 2**20])
def test_a_restart_of_2048_cubed_on_10000_ranks(stripe):
    ranks, shape = 10_000, (5, 2048, 2048, 2048)
    parts = np.array([1, *process_grid(shape[1:], ranks, 3)[::-1]])
    places = np.indices(parts).reshape(4, -1).T
    start, stop = (shape * (places + end) // parts for end in (0, 1))
    blocks = np.stack([start, stop - start], axis=1)
    readers = aggregation.spread(range(0, ranks, aggregation.RANKS_PER_AGGREGATOR))
    windows = Windows(shape, 4096, 8, aggregation.window_bytes(ranks, stripe, {}))
    assert len(readers) == 256

    bounds = windows.offset + 8 * windows.bounds(0, windows.count)
    assert np.diff(bounds).min() >= 2**20 and not (bounds[1:-1] % stripe).any()
    for rank in (readers[100], 7777):
        work = list(aggregation.rounds(windows, blocks, readers, rank))
        share = math.prod(shape) / len(readers) if rank in readers else 0
        assert 0.98 * share <= sum(len(each.window) for each in work) <= 1.02 * share
        held = [p for each in work for p in each.own + [h for h in each.holders if h.rank == rank]]
        assert sum(part.high - part.low for part in held) == blocks[rank, 1].prod()
        assert all(sum(p.high - p.low for p in each.holders) == len(each.window) for each in work)


@pytest.mark.parametrize(("reported", "stripe"), [("16777216", 2**24), ("0", None), (None, None)])
def test_the_stripes_are_those_that_mpi_io_reports(tmp_path, monkeypatch, reported, stripe):
    """The stand-in answers as ROMIO does on Lustre, on PVFS, and elsewhere."""
    (path := tmp_path / "file").touch()
    block = path.stat().st_blksize
    assert transport.stripe_bytes(path, shared=False) == block
    assert transport.stripe_bytes(path, shared=True) > 0
    assert list(tmp_path.iterdir()) == [path]

    info = MPI.Info.Create({"striping_unit": reported} if reported else {})
    opened = nullcontext(SimpleNamespace(Get_info=lambda: info))
    monkeypatch.setattr(transport, "mpi_file", lambda *_: opened)
    assert transport.stripe_bytes(path, shared=True) == (stripe or block)
