"""The rounds of the range limiter; kernels/cpu/range_limiter.hpp has the method."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

from parssp.backend.memory import Array, Register
from parssp.backend.ranges import SUM_PARTS, RangeKernels
from parssp.expressions import ZERO, substitute, symbols
from parssp.expressions.graph import largest_parts
from parssp.grid.halo import Copying, Halo
from parssp.physics.model import TIME, direction
from parssp.physics.ranges import NO_BOUND, RangedQuantities
from parssp.runtime.parallel import largest
from parssp.spatial.code import Code
from parssp.spatial.domain import Domain
from parssp.spatial.equation_struct import EquationStruct

_NEAR_ROUNDS = 4
_POOL_ROUNDS = 8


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
    """Brings the result of a step back within `kernels.limits`. All calls are collective."""

    def __init__(self, code: Code, quantities: RangedQuantities, domain: Domain) -> None:
        self._domain, self._count = domain, len(quantities.variables)
        self.kernels = kernels = RangeKernels(
            code.library, code.arguments(domain), self._count, len(quantities.sums)
        )
        # Trades with mirror images balance, so nothing crosses a side that is not periodic.
        kinds = [Copying.WRAP if wraps else Copying.MIRROR for wraps in domain.boundaries.periodic]
        ends = [(kind, kind) for kind in kinds]

        def halo(count: int) -> Halo:
            return Halo(domain.block, domain.layout, count, ends, width=kernels.reach)

        self.fill = halo(quantities.equation.components).fill
        """Fills a state's ghosts, along one axis at a time, with plain or mirrored copies."""
        self._fill_requests = halo(self._count).fill
        volume = kernels.volume.values[0]
        volume[...] = domain.grid.measure(list(map(range, domain.block.start, domain.block.stop)))
        volume /= largest(domain.comm, [float(volume.max())])[0]
        halo(1).fill(kernels.volume)

    def limit(self, state: Register, size: float) -> None:
        """Limit the step that the kernels have taken up, which ends in `state`.

        `size` bounds the magnitudes of its carrier and its ranged variables.
        """
        kernels, pool = self.kernels, self._domain.pool
        scratch = pool.take()
        kernels.use_scratch(scratch)
        for round_ in range(_NEAR_ROUNDS):
            self.fill(state)
            (kernels.request_again if round_ else kernels.request_everywhere)()
            offends, asks = self._largest(kernels.found[:2])
            if not asks:
                break
            self._fill_requests(kernels.requests)
            kernels.mix()
        pool.give(scratch)
        if offends:
            kernels.scale_sums(4 * size, self._domain.grid.size)
            for _ in range(_POOL_ROUNDS):
                if not self._mix_with_pool():
                    break
        kernels.settle()

    def _mix_with_pool(self) -> bool:
        """Gives whether another round is worthwhile."""
        kernels, count = self.kernels, self._count
        active, most_active, kernels.pool[:count] = self._mean(kernels.total_activity)
        if not active:
            return False
        claimed, _, kernels.pool[count:-2] = self._mean(kernels.total_claims)
        if not claimed:
            return False
        granted = min(1.0, active / (claimed * most_active))  # No cell gives more than it has.
        kernels.pool[-2:] = granted, granted * claimed / active
        kernels.mix_with_pool()
        return bool(self._largest(kernels.found[:1])[0])

    def _mean(self, total: Callable[[], None]) -> tuple[float, float, Sequence[float]]:
        """The mass that a pass totals, the largest share of any cell, and the mass's quantities."""
        total()
        comm, found, stop = self._domain.comm, self.kernels.found, SUM_PARTS * (self._count + 1)
        if comm.size > 1:
            comm.Allreduce(MPI.IN_PLACE, found[:stop])
        parts = found[:stop].tolist()
        mass, *amounts = (sum(parts[n : n + SUM_PARTS]) for n in range(0, stop, SUM_PARTS))
        (share,) = self._largest(found[stop : stop + 1])
        return mass, share, [amount / (mass or 1) for amount in amounts]

    def _largest(self, values: Array) -> list[float]:
        return largest(self._domain.comm, values.tolist())
