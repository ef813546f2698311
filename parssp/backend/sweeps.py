"""One pass of the kernels of kernels/cpu/operator.hpp over a block, on one thread or several.

Kernels run without Python's lock. A cell gets the same arithmetic in any box, and checks give
maxima, so the number of threads never shows in a result.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from parssp.backend import abi
from parssp.backend.block import BlockKernels, struct
from parssp.backend.memory import LINE, Array, StateArray
from parssp.backend.program import Call, Setting, doubles, field

Number = float | tuple[float, Array]
"""A number; or a coefficient, and the array of one value that it multiplies in each run."""
Update = tuple[StateArray, Number, Sequence[tuple[Number, StateArray]], int, Number]
"""The result, the operator's weight in it, its other terms, the check to make, and its time."""
Progress = Callable[[], bool] | None
"""What a kernel calls during its sweep: see `Region` in abi.hpp."""

LEAST_CELLS = 4096
"""A thread is woken only for so many cells."""
_MOST_SHARES_PER_THREAD = 4
"""In 1D and 2D. More would even out the work better, but each cut repeats some of it."""


class Work:
    """A pass that applies the updates with F(state), or with Fdot(state) if `rhs` holds F(state).

    Without a state it applies a single update that has no operator in it. Its checks add what they
    find to `report`. `settings` must run before each pass, to write the numbers that change. Then
    either `whole` makes the pass on one thread, or `sweep` makes it box by box.
    """

    def __init__(
        self,
        kernels: BlockKernels,
        report: Any,
        state: StateArray | None,
        rhs: StateArray | None,
        time: Number,
        updates: Sequence[Update],
    ) -> None:
        self._kernels, self._report, self._name = kernels, report, "rhs_dot" if rhs else "rhs"
        self.settings: list[Setting] = []
        self._input = struct("Input", state=state, rhs=rhs)
        self._set(self._input, time=time)
        self._updates = (abi.Update * len(updates))()
        for row, (out, weight, terms, check, at) in zip(self._updates, updates, strict=True):
            table = (abi.Term * len(terms))()
            self._set(row, out=out.address, count=len(terms), weight=weight, check=check, time=at)
            row.terms = table
            for term, (factor, values) in zip(table, terms, strict=True):
                self._set(term, weight=factor, values=values.address)
        if state:
            self.whole = self._call(list(map(range, kernels.layout.cells)), None, report)
        else:
            self.whole = kernels.call("combine_terms", self._updates, report)

    def _set(self, target: Any, **numbers: Number) -> None:
        for name, number in numbers.items():
            if isinstance(number, tuple):
                self.settings.append(Setting(field(target, name), *number))
            else:
                setattr(target, name, number)

    def _call(self, box: Sequence[range], progress: Progress, report: Any, thread: int = 0) -> Call:
        box, kernels, updates = [*box, *[range(1)] * (3 - len(box))], self._kernels, self._updates
        meanwhile = abi.Progress(progress) if progress else abi.Progress()
        region = abi.Region(tuple(r.start for r in box), tuple(r.stop for r in box), meanwhile)
        arguments = region, self._input, updates, len(updates), report, kernels.workspace(thread)
        return kernels.call(self._name, *arguments)

    def sweep(self, box: Sequence[range], progress: Progress, threads: int, tile_rows: int) -> None:
        """Make the pass on a box of cells, x first. Each thread has a report of its own."""
        waiting = deque(shares(box, threads, tile_rows, self._kernels.block.velocity_count))
        reports = [abi.Report() for _ in range(min(threads, len(waiting)))]

        def sweep(thread: int) -> None:
            own = None if thread else progress  # Only the calling thread uses MPI.
            with suppress(IndexError):
                while True:
                    self._call(waiting.popleft(), own, reports[thread], thread)()

        on_threads(sweep, len(reports))
        found = doubles(self._report)
        for report in reports:
            np.maximum(found, doubles(report), out=found)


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
