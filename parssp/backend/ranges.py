"""Launching the kernels of kernels/cpu/range_exports.hpp."""

import math
from collections.abc import Sequence

import numpy as np

from parssp.backend import abi
from parssp.backend.block import BlockArguments
from parssp.backend.library import Library
from parssp.backend.memory import Array, Register
from parssp.backend.program import Call

SUM_PARTS = 3
"""The doubles in which the kernels give one exact sum."""
_NARROWEST_VECTOR = 2


class RangeKernels:
    """The passes over one block for `count` quantities and `sums` sums of them.

    The arrays `limits`, `held`, `rounding` and `pool` are those of `Ranging` in abi.hpp,
    for the caller to fill. Each pass leaves its results in `found`. Nothing here is collective.
    """

    def __init__(self, library: Library, arguments: BlockArguments, count: int, sums: int) -> None:
        layout = arguments.layout
        self.spans, self.linked = arguments.spans, arguments.linked
        self.reach = min(layout.ghost, 3)
        self.limits, self.held = np.zeros((2, 2 * count))
        self.rounding, self.pool = np.zeros(count), np.zeros(2 * count + 2)
        self.found: Array = np.zeros(SUM_PARTS * (count + 1) + 1 + sums)
        self.volume, self.requests = Register(layout, 1), Register(layout, count, 1)
        self._marks = np.zeros(layout.size(1) // _NARROWEST_VECTOR, np.int8)
        below = layout.offset([layout.ghost] * len(layout.cells)) // _NARROWEST_VECTOR + 1
        self._ranging = abi.Ranging(
            limits=self.limits.ctypes.data,
            held=self.held.ctypes.data,
            rounding=self.rounding.ctypes.data,
            pool=self.pool.ctypes.data,
            volume=self.volume.address,
            requests=self.requests.address,
            marks=self._marks.ctypes.data + below,
            reach=self.reach,
            found=self.found.ctypes.data,
        )

        def call(name: str) -> Call:
            return Call(getattr(library, name), arguments.block, self._ranging, owner=arguments)

        self.extremes, self.pushes = call("extremes"), call("pushes")
        self.close_sum = call("close_sum")
        self.request_everywhere = call("request_everywhere")
        self.request_again, self.mix = call("request_again"), call("mix")
        self.total_activity, self.total_claims = call("total_activity"), call("total_claims")
        self.mix_with_pool, self.settle = call("mix_with_pool"), call("settle")

    def take_step(self, before: Register, state: Register, times: Sequence[float]) -> None:
        """Work on the step from `before` to `state`, between these two times."""
        ranging = self._ranging
        ranging.before, ranging.state = before.address, state.address
        ranging.start, ranging.end = times

    def use_scratch(self, changes: Register) -> None:
        """Lend `mix` a register."""
        self._ranging.changes = changes.address

    def scale_sums(self, largest: float, terms: int) -> None:
        """Make the sums exact for this many terms, none larger than `largest` in magnitude."""
        headroom = terms.bit_length() + 1
        top = math.frexp(largest)[1] + headroom
        self._ranging.shifts[:] = [
            math.ldexp(1.5, top - part * (52 - headroom)) for part in range(SUM_PARTS)
        ]
