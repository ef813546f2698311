"""Sharing the sweep of a box among threads. Kernels run without Python's lock.

A cell gets the same arithmetic in any box, and checks give maxima, so the number of threads never
shows in a result.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

from parssp.backend.memory import LINE

LEAST_CELLS = 4096
"""A thread is woken only for so many cells."""
_MOST_SHARES_PER_THREAD = 4
"""In 1D and 2D. More would even out the work better, but each cut repeats some of it."""


def shares(
    box: Sequence[range], threads: int, tile_rows: int, copies: int = 1
) -> list[list[range]]:
    """Boxes that cover `box`, x first: several to a thread, since some cells cost more."""
    threads = min(threads, copies * math.prod(map(len, box)) // LEAST_CELLS)
    if threads < 2:
        return [list(box)]
    axis, unit = (0, LINE) if len(box) == 1 else (1, 1)
    span = box[axis]
    each = -(-len(span) // (threads * tile_rows * unit))
    # In 3D the sweep is cut into tiles anyway.
    count = threads * (each if len(box) == 3 else min(each, _MOST_SHARES_PER_THREAD))
    cuts = [span.start + len(span) * n // count // unit * unit for n in range(count)]
    parts = (range(*ends) for ends in pairwise([*cuts, span.stop]))
    return [[*box[:axis], part, *box[axis + 1 :]] for part in parts if part]


def on_threads(work: Callable[[int], None], threads: int) -> None:
    """Call `work` with each number below `threads` at once; with 0 in the calling thread."""
    others = [_pool(threads - 1).submit(work, number) for number in range(1, threads)]
    try:
        work(0)
    finally:
        wait(others)
    for other in others:
        other.result()


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, "parssp-sweep")
