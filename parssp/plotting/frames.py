"""What a picture needs of a solution at one time, be it a snapshot or a live simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from parssp.grid.curved import CurvilinearMesh
from parssp.grid.geometry import Array, Index
from parssp.grid.points import PointSource
from parssp.io.reader import Snapshot

if TYPE_CHECKING:
    from parssp.simulation import Simulation


class LiveFrame:
    """A simulation as it is now. `read` is collective, and gathers only the cells asked for."""

    def __init__(self, simulation: "Simulation") -> None:
        self._simulation = simulation
        self.time, self.grid, self.case = simulation.time, simulation.grid, simulation.case
        self.variables, self.vectors = simulation.variables, simulation.vectors
        if isinstance(self.grid, CurvilinearMesh) and not self.grid.source.has_centres:
            self.grid = replace(self.grid, source=_Gathered(simulation, self.grid))

    def read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        """Part of a variable. The index is in array order."""
        wanted = [range(count)[part] for count, part in zip(self.grid.shape, index, strict=True)]
        cells, field = [np.atleast_1d(part) for part in wanted], self._simulation.field(name)
        local = [kept - own.start for kept, own in zip(cells, self._simulation.block, strict=True)]
        values = _gather(self._simulation, cells, local, lambda mine: field[np.ix_(*mine)])
        return values.reshape([len(part) for part in wanted if isinstance(part, range)])


Frame = Snapshot | LiveFrame


@dataclass(frozen=True)
class _Gathered(PointSource):
    """The points of a grid of which each rank holds a part. Asking for any is collective."""

    simulation: "Simulation"
    grid: CurvilinearMesh

    def __call__(self, places: Sequence[Index]) -> Array:
        halves = places[::-1]
        cells = [np.minimum(h // 2, n - 1) for h, n in zip(halves, self.grid.shape, strict=True)]
        return _gather(self.simulation, cells, halves, lambda mine: self.grid.at(mine[::-1]))


def _gather(
    simulation: "Simulation",
    cells: Sequence[Index],
    places: Sequence[Index],
    compute: Callable[[list[Index]], Array],
) -> Array:
    """What `compute` gives at all `places`, each on the rank that holds its one of `cells`.

    Both have a list for each axis, in array order. Collective.
    """
    spans = zip(cells, simulation.block, strict=True)
    own = [np.flatnonzero((block.start <= line) & (line < block.stop)) for line, block in spans]
    mine = [line[chosen] for line, chosen in zip(places, own, strict=True)]
    parts = simulation.comm.allreduce([(own, compute(mine))] if all(map(len, own)) else [])
    values = np.empty((*parts[0][1].shape[: -len(cells)], *map(len, cells)))
    for where, part in parts:
        values[..., *np.ix_(*where)] = part
    return values
