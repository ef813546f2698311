"""Launching the kernels of kernels/cpu/operator.hpp and of implicit stages."""

import ctypes
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from parssp.backend import abi
from parssp.backend.block import BlockArguments
from parssp.backend.library import Library
from parssp.backend.memory import Array, Register, workspace
from parssp.backend.program import Action, Call, Setting, field
from parssp.backend.threads import on_threads, shares

Number = float | tuple[float, Array]
"""A number; or a coefficient, and the array of one value that it multiplies in each run."""
Update = tuple[Register, Number, Sequence[tuple[Number, Register]], int, Number]
"""The result, the operator's weight in it, its other terms, the check to make, and its time."""
Piece = tuple[Sequence[range], Callable[[], bool] | None]
"""A box of cells, x first, and what to call during its sweep: see `Region` in abi.hpp."""

_SPEEDS = 2


class Work:
    """The arguments of one pass, which applies the updates with F(state), or with Fdot(state) if
    `rhs` holds F(state). Without a state it applies a single update that has no operator in it.

    `settings` must run before each pass, to write the numbers that change.
    """

    def __init__(
        self, state: Register | None, rhs: Register | None, time: Number, updates: Sequence[Update]
    ) -> None:
        self.settings: list[Setting] = []
        self.measures = any(check == _SPEEDS for *_, check, _ in updates)
        self.whole: Call | None = None
        """The kernel's call for the whole block, once it has been made."""
        self.input = abi.Input(state and state.address, rhs and rhs.address)
        self._set(self.input, "time", time)
        self.updates = (abi.Update * len(updates))()
        for struct, (out, weight, terms, check, at) in zip(self.updates, updates, strict=True):
            table = (abi.Term * len(terms))()
            struct.out, struct.check = out.address, check
            struct.count, struct.terms = len(terms), table
            self._set(struct, "weight", weight)
            self._set(struct, "time", at)
            for term, (factor, values) in zip(table, terms, strict=True):
                term.values = values.address
                self._set(term, "weight", factor)

    def _set(self, struct: ctypes.Structure, name: str, number: Number) -> None:
        if isinstance(number, tuple):
            self.settings.append(Setting(field(struct, name), *number))
        else:
            setattr(struct, name, number)


class SweepKernels:
    """Passes over a block that form linear combinations with F or Fdot, and check them.

    Checks leave what they find in `report`: failures add up until it is cleared, and speeds are
    those of the last check that measured them. `reported` is the same memory as an array.
    """

    def __init__(self, library: Library, arguments: BlockArguments) -> None:
        self.library, self.arguments = library, arguments
        self.report = abi.Report()
        self.reported: Array = np.frombuffer(memoryview(self.report).cast("B"))
        library.workspace_size.restype = ctypes.c_long
        self._workspaces = [workspace(library.workspace_size())]
        self.workspace = ctypes.c_void_p(self._workspaces[0].ctypes.data)
        self._box = [range(count) for count in arguments.layout.cells]
        self._whole = _region(self._box, None)
        library.tile_rows.restype = ctypes.c_long
        self.tile_rows: int = library.tile_rows(arguments.pointer)

    def actions(self, work: Work) -> list[Action]:
        """`sweep` for the whole block on one thread, prepared."""
        zeros = [Setting(value, 0.0) for value in self.reported[1:, None] if work.measures]
        return [*zeros, self._call(work, self._whole)]

    def sweep(self, work: Work, pieces: Iterable[Piece] | None = None, threads: int = 1) -> None:
        """Do the work. `pieces` must cover the block once; each is swept before the next is asked
        for."""
        if work.measures:
            self.reported[1:] = 0
        if threads > 1:
            for piece in pieces or [(self._box, None)]:
                self._share(work, piece, threads)
        elif pieces is None:
            work.whole = work.whole or self._call(work, self._whole)
            work.whole()
        else:
            for piece in pieces:
                self._call(work, _region(*piece))()

    def _call(
        self, work: Work, region: abi.Region, report: abi.Report | None = None, thread: int = 0
    ) -> Call:
        block, report, updates = self.arguments.block, report or self.report, work.updates
        if not work.input.state:
            return Call(self.library.combine_terms, block, updates, report)
        kernel = self.library.rhs_dot if work.input.rhs else self.library.rhs
        memory = self._workspaces[thread].ctypes.data
        return Call(kernel, block, region, work.input, updates, len(updates), report, memory)

    def _share(self, work: Work, piece: Piece, threads: int) -> None:
        """Sweep a piece on several threads, each with a report and a workspace of its own."""
        (box, progress), arguments = piece, self.arguments
        boxes = shares(box, threads, self.tile_rows, arguments.block.velocity_count)
        threads, waiting = min(threads, len(boxes)), deque(boxes)
        while len(self._workspaces) < threads:
            self._workspaces.append(workspace(len(self._workspaces[0])))
        reports = [abi.Report() for _ in range(threads)]

        def sweep(thread: int) -> None:
            with suppress(IndexError):
                while True:  # Only the calling thread uses MPI.
                    region = _region(waiting.popleft(), None if thread else progress)
                    self._call(work, region, reports[thread], thread)()

        on_threads(sweep, threads)
        for report in reports:
            np.maximum(self.reported, np.frombuffer(bytes(report)), out=self.reported)

    def combine(self, update: Update) -> None:
        """Apply an update that has no operator in it."""
        self.sweep(Work(None, None, 0.0, [update]))

    def inspect(self, values: Register, check: int, time: float) -> None:
        """Check a state, and change nothing."""
        if check == _SPEEDS:
            self.reported[1:] = 0
        update = abi.Update(out=values.address, check=check, time=time)
        Call(self.library.inspect_state, self.arguments.block, update, self.report)()


class CellSolveKernel:
    """Solves an implicit stage in each cell on its own, and checks it into the sweeps' report."""

    def __init__(
        self,
        library: Library,
        arguments: BlockArguments,
        sweeps: SweepKernels,
        tolerance: float,
        iterations: int,
    ) -> None:
        self._kernel, self._arguments = library.solve_stage, arguments
        self._report, self._reported = sweeps.report, sweeps.reported
        self._problem = abi.Problem(tolerance=tolerance, iterations=iterations)

    def solve(
        self, known: Register, out: Register, weights: tuple[float, float], check: int, time: float
    ) -> None:
        """Solve out = known + weights[0] G(out) + weights[1] Gdot(out)."""
        problem = self._problem
        problem.known, (problem.weight, problem.weight_dot) = known.address, weights
        if check == _SPEEDS:
            self._reported[1:] = 0
        update = abi.Update(out=out.address, check=check, time=time)
        self._kernel(self._arguments.pointer, *map(ctypes.byref, (problem, update, self._report)))


def _region(box: Sequence[range], progress: Callable[[], bool] | None) -> abi.Region:
    box = [*box, *[range(1)] * (3 - len(box))]
    call = abi.Progress(progress) if progress else abi.Progress()
    return abi.Region(tuple(r.start for r in box), tuple(r.stop for r in box), call)
