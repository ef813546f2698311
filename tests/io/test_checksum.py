import itertools
import math

import numpy as np
import pytest

from parssp.grid.slabs import slabs
from parssp.io.checksum import checksum
from parssp.io.tiles import corner


def whole(values):
    return checksum(values, (0,) * values.ndim, values.shape)


def splitmix(index):
    z = (index + 1) * 0x9E3779B97F4A7C15 % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def test_it_is_the_documented_formula_even_past_32_bit_indices():
    values = np.random.default_rng(1).normal(size=(2, 3, 4))
    start, shape = (3, 2**31, 2**33 - 2), (5, 2**32, 2**34)
    expected = 0
    for (c, j, i), bits in np.ndenumerate(values.view(np.uint64)):
        row, column = (start[0] + c) * shape[1] + start[1] + j, start[2] + i
        indices = 3 * row, 3 * (column // 1024) + 1, 3 * (column % 1024) + 2
        weight = math.prod(splitmix(index) | 1 for index in indices)
        expected += (int(bits) ^ int(bits) >> 32) * weight
    assert checksum(values, start, shape) == expected % 2**64


@pytest.mark.parametrize("limit", [1, 5, 11, 80, 400, 10**6])
def test_tiles_cover_an_array_once_and_their_sums_add_up(limit):
    values = np.random.default_rng(2).normal(size=(2, 3, 7, 11))
    boxes = list(slabs(values.shape, most=limit))
    assert max(values[box].size for box in boxes) <= limit
    assert np.array_equal(np.concatenate([values[box].ravel() for box in boxes]), values.ravel())
    shares = [checksum(values[box].copy(), corner(box), values.shape) for box in boxes]
    assert sum(shares) % 2**64 == whole(values)


def test_every_placement_of_two_changed_signs_gives_another_sum():
    sums = [whole(np.ones((2, 5, 5)))]
    for pair in itertools.combinations(range(50), 2):
        values = np.ones((2, 5, 5))
        values.flat[list(pair)] = -1
        sums.append(whole(values))
    assert len(set(sums)) == len(sums)


def test_moved_values_give_another_sum():
    values = np.random.default_rng(3).normal(size=(4, 4, 4))
    moved = [np.roll(values, 1, axis) for axis in range(3)]
    moved += [values.transpose(order).copy() for order in itertools.permutations(range(3))]
    assert len({whole(other) for other in moved}) == len(moved)
