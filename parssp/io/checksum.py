"""A checksum of a global array that ranks can add up from any set of blocks.

With v the 64 bits of a value, it is the sum modulo 2^64 of

    (v xor (v >> 32)) * weight(3 row) * weight(3 high + 1) * weight(3 low + 2)

where the last global index is 1024 high + low, and `row` counts the others in C order. The weights
are odd, so a change to one value always shows, and pseudo-random, so a value in the wrong place
does too. The fold matters for round numbers and signs, whose high bits a product would shift out.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from parssp.grid.geometry import Array
from parssp.grid.slabs import slabs
from parssp.io.tiles import FLOAT, Values, corner, shifted

MODULUS = 2**64
_CACHED_VALUES = 2**15
_COPIED_VALUES = 2**17
_LOW = 1024


def block_checksum(values: Values, start: Sequence[int], shape: Sequence[int]) -> int:
    """The checksum's share of any block, at `start` in an array of `shape`, read tile by tile."""
    shares = (
        checksum(np.ascontiguousarray(values[box], FLOAT), corner(shifted(box, start)), shape)
        for box in slabs(values.shape, most=_COPIED_VALUES)
    )
    return sum(shares) % MODULUS


def checksum(values: Array, start: Sequence[int], shape: Sequence[int]) -> int:
    """The checksum's share of contiguous `values`, at `start` in an array of `shape`."""
    rows = np.zeros(1, np.uint64)
    for first, count, length in zip(start[:-1], values.shape[:-1], shape[:-1], strict=True):
        rows = np.add.outer(rows * int(length), _indices(first, count)).ravel()
    row_weights = _weights(3 * rows)
    bits = values.view("<u8").reshape(rows.size, values.shape[-1])
    buffer = np.empty(min(bits.size, _CACHED_VALUES), np.uint64)
    total = 0
    for down, across in slabs(bits.shape, most=_CACHED_VALUES):
        part = bits[down, across]
        folded = np.right_shift(part, 32, out=buffer[: part.size].reshape(part.shape))
        folded ^= part
        column_weights = _column_weights(start[-1] + across.start, part.shape[1])
        total += int(np.einsum("ij,j->i", folded, column_weights) @ row_weights[down])
    return total % MODULUS


@lru_cache(maxsize=1)
def _column_weights(first: int, count: int) -> NDArray[np.uint64]:
    """The weights of `count` columns, from two short tables: in 1D every cell is a column."""
    high, low = divmod(first, _LOW)
    highs = _weights(3 * _indices(high, (low + count) // _LOW + 1) + 1)
    return np.multiply.outer(highs, _low_weights()).ravel()[low : low + count]


@cache
def _low_weights() -> NDArray[np.uint64]:
    return _weights(3 * _indices(0, _LOW) + 2)


def _indices(first: int, count: int) -> NDArray[np.uint64]:
    return np.arange(first, first + count, dtype=np.uint64)


def _weights(index: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Output number `index` of the SplitMix64 generator seeded with 0, made odd."""
    mixed = index + np.uint64(1)
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed ^= mixed >> shift
        mixed *= np.uint64(factor)
    mixed ^= mixed >> 31
    mixed |= np.uint64(1)
    return mixed
