import itertools
import math
import re

import numpy as np
import pytest
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.decomposition import Decomposition, largest_block, node_brick, placed, process_grid
from parssp.grid.rectilinear import RectilinearMesh
from tests.support.nodes import on_nodes
from tests.support.solving import case, set_up


def possible(cells, ranks, ghost):
    choices = [[n for n in range(1, c + 1) if n == 1 or c // n >= ghost] for c in cells]
    return {parts for parts in itertools.product(*choices) if math.prod(parts) == ranks}


@pytest.mark.parametrize("cells", [(20,), (2,), (13, 7), (1, 30), (10, 9, 7)])
@pytest.mark.parametrize("ghost", [1, 3, 4])
def test_a_split_is_found_if_one_exists_or_else_the_next_count_that_works(cells, ghost):
    for ranks in range(1, 26):
        if splits := possible(cells, ranks, ghost):
            assert process_grid(cells, ranks, ghost) in splits
            continue
        with pytest.raises(InputError, match=r"grid\.cells") as refusal:
            process_grid(cells, ranks, ghost)
        offered = int(re.search(r"use (\d+) rank", str(refusal.value))[1])
        assert offered == max(n for n in range(1, ranks) if possible(cells, n, ghost))


def test_blocks_are_compact_and_rows_stay_long():
    assert process_grid((512, 512), 2, 3) == (1, 2)
    assert process_grid((4096, 64), 4, 3) == (4, 1)
    assert process_grid((96, 96, 96), 4, 3)[0] == 1
    block = largest_block((4096,) * 3, process_grid((4096,) * 3, 2**18, 3))
    assert max(block) <= 4 * min(block)


@pytest.mark.mpi(sizes=[3, 4])
@pytest.mark.parametrize("cells", [(23,), (11, 13), (7, 5, 9)])
def test_blocks_cover_the_grid_once_with_its_coordinates(cells):
    comm, grid = MPI.COMM_WORLD, RectilinearMesh(cells, (-0.3,) * len(cells), (1.7,) * len(cells))
    parts = process_grid(cells, comm.size, 2)
    block = Decomposition(grid, parts, [False] * len(cells), comm)
    covered = np.zeros(cells)
    covered[*map(slice, block.start, block.stop)] = 1
    assert (comm.allreduce(covered) == 1).all()
    for axis, (start, stop) in enumerate(zip(block.start, block.stop, strict=True)):
        assert 0 <= largest_block(cells, parts)[axis] - (stop - start) <= 1
        assert np.array_equal(grid.centres(axis, start, stop), grid.centres(axis)[start:stop])
        expected = -0.3 + 2 * (np.arange(start, stop) + 0.5) / cells[axis]
        np.testing.assert_allclose(grid.centres(axis, start, stop), expected, rtol=0, atol=1e-15)


@pytest.mark.mpi(min_size=2)
def test_every_rank_refuses_too_many_ranks():
    with pytest.raises(InputError, match="use 1 rank,"):
        set_up(case("advection", [5], "periodic", {"q": 1}), MPI.COMM_WORLD)


@pytest.mark.parametrize(("ranks", "per_node"), [(1024, 128), (32768, 128), (9600, 96), (448, 56)])
def test_most_neighbours_share_a_node(ranks, per_node):
    cells = (2048,) * 3
    parts = process_grid(cells, ranks, 3, per_node)
    brick, node = node_brick(cells, parts, per_node), np.full(ranks, -1)
    for position in range(ranks):
        node[placed(position, parts, brick)] = position // per_node
    assert node.min() == node[0] == 0
    node = node.reshape(parts[::-1])
    assert np.mean([node == np.roll(node, 1, axis) for axis in range(3)]) > 2 / 3


@pytest.mark.mpi(min_size=4)
def test_ranks_that_are_dealt_out_in_turn_still_get_neighbouring_blocks():
    with on_nodes(lambda rank: rank % 2) as comm:
        block = Decomposition(RectilinearMesh((40,), (0.0,), (1.0,)), [4], [False], comm)
        assert comm.allgather(block.start[0]) == [0, 20, 10, 30]
