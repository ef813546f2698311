"""Single-block Plot3D grids. The format does not say which of its forms a file has, so each is
tried against the file's length.

A file holds a count of blocks, if any; the nodes along each axis; and then all x, y, z and any
iblank, with the first index running fastest.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, product, starmap
from pathlib import Path
from typing import NoReturn

import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.geometry import Array, Index
from parssp.io.nodes.node_file import NodeFile
from parssp.io.nodes.stream import Stream
from parssp.io.nodes.text import LONGEST, Numbers, is_text

_HEAD = 3001
"""The numbers that are read to recognise a file: enough for the sizes of 1000 blocks."""
HEAD_BYTES = 4 * _HEAD
_DIGITS = 32
"""The bytes that hold any number in double precision as text, with blanks to spare."""
MOST_PADDING = LONGEST // _DIGITS
"""By what factor blanks may lengthen a file."""


def declared_blocks(path: Path, head: bytes) -> list[tuple[tuple[int, ...], int]]:
    """Each block that a file's first bytes may declare, the smallest first.

    It is given as its node counts, and the most bytes that its file has without padding.
    """
    if is_text(head):
        whole_words = re.sub(rb"(?<![^\s,])[^\s,]+\Z", b"", head)
        numbers = Numbers(Stream(path, partial(io.BytesIO, whole_words)), MPI.COMM_SELF)
        width, headers = _DIGITS, _headers(numbers.take(np.arange(min(len(numbers), 4))).tolist())
    else:
        forms = product((_words(head, order) for order in "<>"), (1, 2, 0))
        width, headers = 8, chain.from_iterable(starmap(_binary_headers, forms))
    blocks = sorted({counts for _, counts in headers}, key=math.prod)
    return [(block, HEAD_BYTES + width * (len(block) + 1) * math.prod(block)) for block in blocks]


def _words(head: bytes, order: str) -> list[int]:
    return list(np.frombuffer(head[: len(head) // 4 * 4], f"{order}i4").tolist())


def text_nodes(numbers: Numbers) -> NodeFile:
    """The nodes of a formatted Plot3D file."""
    head = numbers.take(np.arange(min(len(numbers), _HEAD))).tolist()
    for first, counts in _headers(head):
        start, size = first + len(counts), math.prod(counts)
        for blanks in (False, True):
            if len(numbers) == start + size * (len(counts) + blanks):
                return NodeFile(
                    numbers.path, counts, partial(_taken, numbers, start, counts), blanks
                )
    for axes, blanks in product((3, 2), (False, True)):
        if (nodes := _in_blocks(head, axes)) and (
            len(numbers) == 1 + head[0] * axes + nodes * (axes + blanks)
        ):
            _refuse_blocks(numbers.path, head[0])
    begins = " ".join(f"{value:g}" for value in head[:4])
    raise InputError(
        f"{numbers.path} is not a whole Plot3D grid of one block: it holds {len(numbers)} numbers"
        + (f", which does not fit the sizes that it begins with ({begins})" if head else "")
    )


def _taken(
    numbers: Numbers, start: int, counts: Sequence[int], array: int, nodes: Sequence[Index]
) -> Array:
    flat = np.ravel_multi_index(np.ix_(*nodes[::-1]), counts[::-1])
    return numbers.take(start + array * math.prod(counts) + flat.ravel()).reshape(flat.shape)


def binary_nodes(stream: Stream) -> NodeFile:
    """The nodes of a binary Plot3D file, with or without Fortran's records."""
    with stream.open() as file:
        file.seek(0)
        path, head, length = stream.path, file.read(HEAD_BYTES), file.seek(0, 2)
    for order, marker in product("<>", (4, 8, 0)):
        words = _words(head, order)
        for start, counts in _binary_headers(words, marker // 4):
            axes, size = len(counts), math.prod(counts)
            for real, blanks, apart in product((8, 4), (False, True), {0, 2 * marker}):
                # One record holds all the arrays, or each has its own.
                steps = [size * real + apart] * axes + ([size * 4 + apart] if blanks else [])
                record = sum(words[start // 4 : (start + marker) // 4])
                framed = not marker or record == (size * real if apart else sum(steps))
                if framed and length == start + sum(steps) + 2 * marker - apart:
                    offsets = np.cumsum([start + marker, *steps]).tolist()
                    types = [f"{order}f{real}"] * axes + [f"{order}i4"]
                    return NodeFile(
                        path, counts, partial(_mapped, stream, counts, offsets, types), blanks
                    )
        _require_one_block(path, words, marker // 4, length)
    raise InputError(
        f"{path} is neither HDF5 nor a whole Plot3D grid of one block: its {length} bytes fit no "
        "byte order, precision and kind of record with the sizes that it begins with"
    )


def _mapped(
    stream: Stream,
    counts: tuple[int, ...],
    offsets: Sequence[int],
    types: Sequence[str],
    array: int,
    nodes: Sequence[Index],
) -> Array:
    """One array at these nodes. Mapping the file for each read keeps its pages out of memory."""
    with stream.open() as file:
        values = np.memmap(file, types[array], "r", offsets[array], counts[::-1])
    return np.array(values[np.ix_(*nodes[::-1])], np.float64)


def _are_counts(values: Sequence[float]) -> bool:
    return all(1 <= value < 2**31 and value == int(value) for value in values)


def _headers(head: Sequence[float]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each way to read the first numbers: where the node counts start, and these counts."""
    for first, axes in product((1, 0), (3, 2)):
        counts = head[first : first + axes]
        if len(counts) == axes and _are_counts(counts) and (head[0] == 1) == bool(first):
            yield first, tuple(map(int, counts))


def _binary_headers(words: list[int], marker: int) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each way to read the header: its length in bytes, and the node counts.

    A Fortran record has its length before and after it, in `marker` words.
    """
    if not marker:
        yield from ((4 * (first + len(counts)), counts) for first, counts in _headers(words))
        return
    first = 2 * marker + 1 if _record(words, marker) == [1] else 0
    counts = _record(words[first:], marker)
    if len(counts) in (2, 3) and _are_counts(counts):
        yield 4 * (first + len(counts) + 2 * marker), tuple(counts)


def _record(words: list[int], marker: int) -> list[int]:
    """The contents of the Fortran record at the start of `words`; empty if there is none."""
    stop = marker + sum(words[:marker]) // 4
    return words[marker:stop] if words[:marker] == words[stop : stop + marker] else []


def _in_blocks(head: Sequence[float], axes: int) -> int:
    """The nodes in all, if the numbers begin as those of a file of several blocks do; else 0."""
    if not head or not _are_counts(head[:1]) or not 1 < head[0] <= (len(head) - 1) // axes:
        return 0
    counts = head[1 : 1 + int(head[0]) * axes]
    blocks = range(0, len(counts), axes)
    return sum(int(math.prod(counts[n : n + axes])) for n in blocks) if _are_counts(counts) else 0


def _require_one_block(path: Path, words: list[int], marker: int, length: int) -> None:
    if marker:
        if len(blocks := _record(words, marker)) == 1 and blocks[0] > 1:
            _refuse_blocks(path, blocks[0])
        return
    for axes, real, blanks in product((3, 2), (8, 4), (0, 4)):
        nodes = _in_blocks(words, axes)
        if nodes and length == 4 * (1 + words[0] * axes) + nodes * (axes * real + blanks):
            _refuse_blocks(path, words[0])


def _refuse_blocks(path: Path, blocks: float) -> NoReturn:
    raise InputError(f"{path} has {blocks:g} blocks, and only a single block is supported")
