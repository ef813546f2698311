"""A checksum of a global array that ranks can add up from any set of blocks.

With v the 64 bits of a value, it is the sum modulo 2^64 of

    (v xor (v >> 32)) * weight(2 column) * weight(2 row + 1)

where `column` is the last global index and `row` counts the others in C order. The weights are odd,
so a change to one value always shows, and pseudo-random, so a value in the wrong place does too.
The fold matters for round numbers and signs, whose high bits a product would mostly shift out.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from parssp.io.tiles import Array, tiles

MODULUS = 2**64
_CACHED_VALUES = 2**15


def checksum(values: Array, start: Sequence[int], shape: Sequence[int]) -> int:
    """The share of contiguous `values`, placed at `start` in an array of the global `shape`."""
    rows = np.zeros(1, np.uint64)
    for first, count, length in zip(start[:-1], values.shape[:-1], shape[:-1], strict=True):
        rows = np.add.outer(rows * np.uint64(length), _indices(first, count)).ravel()
    row_weights = _weights(2 * rows + 1)
    column_weights = _weights(2 * _indices(start[-1], values.shape[-1]))
    bits = values.view("<u8").reshape(rows.size, values.shape[-1])
    total = 0
    for down, across in tiles(bits.shape, _CACHED_VALUES):
        folded = bits[down, across] >> 32
        folded ^= bits[down, across]
        total += int(np.einsum("ij,j->i", folded, column_weights[across]) @ row_weights[down])
    return total % MODULUS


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
