"""The rounds of the range limiter; kernels/cpu/range_limiter.hpp has the method."""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from mpi4py import MPI

from parssp.backend.block import assign, point, struct
from parssp.backend.memory import StateArray
from parssp.expressions import ZERO, substitute, symbols
from parssp.expressions.graph import largest_parts
from parssp.grid.halo import Copying
from parssp.physics.model import TIME, direction
from parssp.physics.ranges import NO_BOUND, RangedQuantities
from parssp.runtime.parallel import largest
from parssp.spatial.code import Code
from parssp.spatial.domain import Domain
from parssp.spatial.equation_struct import EquationStruct

_NEAR_ROUNDS = 4
_POOL_ROUNDS = 8
_REACH = 3
"""How many cells away a cell may trade with another."""
_SUM_PARTS = 3
"""The doubles in which the kernels give one exact sum."""
_NARROWEST_VECTOR = 2


def range_code(quantities: RangedQuantities, comm: MPI.Comm) -> Code:
    """The kernels that survey and limit these quantities. Collective."""
    struct, count = EquationStruct(quantities.equation), len(quantities.variables)
    # The parts that depend on time alone are computed once, and follow the quantities in `d`.
    local = symbols(quantities.pushes) - {TIME, *quantities.equation.parameter_values()}
    timed = [part for part in largest_parts(quantities.pushes, local) if TIME in symbols([part])]
    factors = {part: direction(count + n) for n, part in enumerate(timed)}
    struct.reserve(count + len(timed))
    struct.add("time_factors", timed)
    struct.members |= {
        "RANGED": count,
        "CARRIED": quantities.carried,
        "SUMS": len(quantities.sums),
        "TIME_FACTORS": len(timed),
        "NO_BOUND": NO_BOUND,
    }
    pushed = [k for k, push in enumerate(quantities.pushes) if push is not ZERO]
    for k, push in enumerate(substitute(quantities.pushes, factors)):
        struct.add("push", [push], axis=k, linear=True)
    struct.add_loop("for_pushed", pushed)
    struct.add("gains", substitute(quantities.gains, factors), linear=True)
    return Code(struct, "", "cpu/range_exports.hpp", comm)


class RangeLimiter:
    """Surveys the result of a step, and brings it back within `limits`.

    The caller fills `limits`, `held` and `rounding`, which are those of `Ranging` in abi.hpp, and
    `spans` and `linked`, those of `Block`. All calls but `take_step` are collective.
    """

    def __init__(self, code: Code, quantities: RangedQuantities, domain: Domain) -> None:
        count, layout, kernels = len(quantities.variables), domain.layout, code.on(domain)
        self._domain, self._count, reach = domain, count, min(layout.ghost, _REACH)
        self.spans, self.linked = kernels.spans, kernels.linked
        self.limits, self.held = np.zeros((2, 2 * count))
        self.rounding, self._pool = np.zeros(count), np.zeros(2 * count + 2)
        self._found = np.zeros(_SUM_PARTS * (count + 1) + 1 + len(quantities.sums))
        volume, self._requests = StateArray(layout, 1), StateArray(layout, count, 1)
        marks = np.zeros(layout.size(1) // _NARROWEST_VECTOR, np.int8)
        below = layout.offset([layout.ghost] * len(layout.cells)) // _NARROWEST_VECTOR + 1
        self._ranging = ranging = struct("Ranging", reach=reach, marks=marks[below:], volume=volume)
        assign(ranging, limits=self.limits, held=self.held, rounding=self.rounding)
        assign(ranging, pool=self._pool, requests=self._requests, found=self._found)
        self._passes = cache(lambda name: kernels.call(name, ranging))
        # Trades with mirror images balance, so nothing crosses a side that is not periodic.
        halo = partial(domain.plain_halo, width=reach, beyond=Copying.MIRROR)
        self._exchange_of = cache(halo(quantities.equation.components).exchange)  # Registers recur.
        self._exchange_requests = halo(count).exchange(self._requests)
        values = volume.values[0]
        values[...] = domain.grid.measure(list(map(range, domain.block.start, domain.block.stop)))
        values /= largest(domain.comm, [float(values.max())])[0]
        halo(1).fill(volume)

    def fill(self, state: StateArray) -> None:
        """Fill a state's ghosts, along one axis at a time, with plain or mirrored copies."""
        self._exchange_of(state).start().finish()

    def take_step(self, before: StateArray, state: StateArray, start: float, end: float) -> None:
        """Work on the step from `before` to `state`, between these two times."""
        point(self._ranging, "before", before)
        point(self._ranging, "state", state)
        self._ranging.start, self._ranging.end = start, end

    def run(self, name: str, results: int = 0, *more: float) -> list[float]:
        """Make a pass of kernels/cpu/range_exports.hpp.

        Gives the largest over all ranks of each of its first `results`, and then of `more`.
        """
        self._passes(name)()
        if not results:
            return []
        return largest(self._domain.comm, [*self._found[:results].tolist(), *more])

    def limit(self, state: StateArray, size: float) -> None:
        """Limit the step that has been taken up, which ends in `state`.

        `size` bounds the magnitudes of its carrier and its ranged variables.
        """
        point(self._ranging, "changes", scratch := self._domain.pool.take())
        for round_ in range(_NEAR_ROUNDS):
            self.fill(state)
            offends, asks = self.run("request_again" if round_ else "request_everywhere", 2)
            if not asks:
                break
            self._exchange_requests.start().finish()
            self.run("mix")
        self._domain.pool.give(scratch)
        if offends:
            # These shifts make sums over the grid exact, for terms up to 4 * size in magnitude.
            headroom = self._domain.grid.size.bit_length() + 1
            top = math.frexp(4 * size)[1] + headroom
            powers = (top - part * (52 - headroom) for part in range(_SUM_PARTS))
            self._ranging.shifts = tuple(math.ldexp(1.5, power) for power in powers)
            for _ in range(_POOL_ROUNDS):
                if not self._mix_with_pool():
                    break
        self.run("settle")

    def _mix_with_pool(self) -> bool:
        """One round of mixing with a pool over the whole grid. True if another is worthwhile."""
        pool, count = self._pool, self._count
        active, most_active, pool[:count] = self._mean("total_activity")
        if not active:
            return False
        claimed, _, pool[count:-2] = self._mean("total_claims")
        if not claimed:
            return False
        granted = min(1.0, active / (claimed * most_active))  # No cell gives more than it has.
        pool[-2:] = granted, granted * claimed / active
        return bool(self.run("mix_with_pool", 1)[0])

    def _mean(self, total: str) -> tuple[float, float, Sequence[float]]:
        """The mass that a pass totals, the largest share of any cell, and the mass's quantities."""
        self.run(total)
        comm, found, stop = self._domain.comm, self._found, _SUM_PARTS * (self._count + 1)
        if comm.size > 1:
            comm.Allreduce(MPI.IN_PLACE, found[:stop])
        parts = found[:stop].tolist()
        mass, *amounts = (sum(parts[n : n + _SUM_PARTS]) for n in range(0, stop, _SUM_PARTS))
        (share,) = largest(comm, [found.item(stop)])
        return mass, share, [amount / (mass or 1) for amount in amounts]
