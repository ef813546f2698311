"""A modelled network, and the real sweeps of one block that waits for it."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

from benchmarks.timing import Case, Stepping
from parssp.grid.decomposition import node_brick, process_grid
from parssp.grid.exchange import Exchange
from parssp.spatial.domain import Domain

# Assumed, not measured: a node of 128 ranks shares one link of 200 Gbit/s each way.
LATENCY, BANDWIDTH, PER_NODE = 2e-6, 25e9, 128


@dataclass(frozen=True)
class Messages:
    """Those of one exchange of ghosts."""

    sizes: Sequence[int]
    """The bytes that cross one side of the block, per axis."""
    in_turn: bool
    """Whether each axis waits for the one before, to pass on its corners."""


class Delay:
    """Stands in for an `Exchange` whose rounds take given times.

    As in a real one, the next round starts only when the exchange is looked at.
    """

    progress = None

    def __init__(self, late: Sequence[Sequence[bool]], rounds: Sequence[float]) -> None:
        self.late, self._rounds = late, list(rounds)
        self.arrived, self._due = False, 0.0
        self.advance()

    def advance(self) -> None:
        if (now := time.perf_counter()) >= self._due:
            self.arrived = not self._rounds
            self._due = now + self._rounds.pop(0) if self._rounds else 0.0

    def wait(self) -> None:
        while not self.arrived:
            self.advance()

    finish = wait


Network = Callable[[Messages], Delay]


def pair(bytes_per_second: float) -> Network:
    """Two blocks on two hosts, which meet at both their sides along z."""
    late = [(False, False), (False, False), (True, True)]
    return lambda messages: Delay(late, [2 * messages.sizes[2] / bytes_per_second])


def cluster(side: int, edge: int, ghost: int) -> Network:
    """`edge` cubed blocks, seen from the corner of a node's brick, which has least interior."""
    cells = (side * edge,) * 3
    brick = node_brick(cells, process_grid(cells, edge**3, ghost, PER_NODE), PER_NODE)

    def delay(messages: Messages) -> Delay:
        surfaces = zip(messages.sizes, brick, strict=True)
        axes = [2 * size * PER_NODE / count / BANDWIDTH for size, count in surfaces]
        late = [(True, n == 1 or (messages.in_turn and a > 0)) for a, n in enumerate(brick)]
        rounds = axes if messages.in_turn else [sum(axes)]
        return Delay(late, [seconds + 3 * LATENCY for seconds in rounds])

    return delay


def reduction(ranks: int) -> float:
    """The seconds of one reduction over a tree."""
    return 2 * math.log2(ranks) * LATENCY


def domain_of(timer: Stepping) -> Domain:
    return timer.simulation._integrator.domain


class Emulation:
    """One rank that steps as one of many does, with an exchange of ghosts for each sweep."""

    def __init__(self, case: Case, steps: int) -> None:
        with mock.patch.object(Exchange, "actions", None):
            self.timer = Stepping(case, steps=steps)
        self.domain = domain_of(self.timer)
        self.exchanges: list[Messages] = []
        """Those of one step."""
        with self._network(lambda sent: self.exchanges.append(sent) or pair(math.inf)(sent)):
            self.timer.simulation.step()

    def __call__(self, network: Network) -> float:
        """As `Stepping`, with the waits and the sweeps in pieces that the network causes."""
        with self._network(network):
            return self.timer()

    @contextmanager
    def _network(self, network: Network) -> Iterator[None]:
        domain, size = self.domain, 8 * len(self.timer.simulation.state)
        messages = {
            id(halo.rounds): Messages(
                [size * math.prod(map(len, halo.extent(axis, 0))) for axis in range(3)],
                len(halo.rounds) > 1,
            )
            for halo in (domain.filler._halo, domain.filler._rhs_halo)
        }

        def start(
            exchange: Exchange, real: Callable[[Exchange], Exchange] = Exchange.start
        ) -> Delay | Exchange:
            real(exchange)
            sent = messages.get(id(exchange.rounds))  # The limiters have halos of their own.
            return network(sent) if sent else exchange

        with (
            mock.patch.object(Exchange, "actions", None),
            mock.patch.object(Exchange, "start", start),
        ):
            yield
