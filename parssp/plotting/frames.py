"""What a picture needs of a solution at one time, be it a snapshot or a live simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from parssp.grid.curved import CurvilinearMesh
from parssp.grid.geometry import Array, Index, Mesh
from parssp.grid.points import PointSource

if TYPE_CHECKING:
    from parssp.simulation import Simulation


class Frame(Protocol):
    """A solution at one time. `case` is JSON."""

    time: float
    grid: Mesh
    case: str
    variables: tuple[str, ...]

    @property
    def vectors(self) -> Mapping[str, Sequence[str]]: ...

    def read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        """Part of a variable. The index is in array order."""


class LiveFrame:
    """A simulation as it is now. `read` is collective, and gathers only the cells asked for."""

    def __init__(self, simulation: "Simulation") -> None:
        self._simulation = simulation
        self.time, self.grid, self.case = simulation.time, simulation.grid, simulation.case
        self.variables, self.vectors = simulation.variables, simulation.vectors
        if isinstance(self.grid, CurvilinearMesh) and not self.grid.source.has_centres:
            self.grid = replace(self.grid, source=_Gathered(simulation, self.grid))

    def read(self, name: str, index: tuple[int | slice, ...]) -> Array:
        simulation = self._simulation
        wanted = [range(count)[part] for count, part in zip(self.grid.shape, index, strict=True)]
        cells = [np.atleast_1d(part) for part in wanted]
        places, local = [], []
        for kept, block in zip(cells, simulation.block, strict=True):
            places.append(np.flatnonzero((block.start <= kept) & (kept < block.stop)))
            local.append(kept[places[-1]] - block.start)
        values = np.empty([len(kept) for kept in cells])
        mine = simulation.field(name)[np.ix_(*local)]
        for where, part in simulation.comm.allgather((places, mine)):
            values[np.ix_(*where)] = part
        return values.reshape([len(part) for part in wanted if isinstance(part, range)])


@dataclass(frozen=True)
class _Gathered(PointSource):
    """The points of a grid of which each rank holds a part. Asking for any is collective."""

    simulation: "Simulation"
    grid: CurvilinearMesh

    def __call__(self, places: Sequence[Index]) -> Array:
        own = []
        for half, count, block in zip(
            places[::-1], self.grid.shape, self.simulation.block, strict=True
        ):
            cell = np.minimum(half // 2, count - 1)
            own.append(np.flatnonzero((block.start <= cell) & (cell < block.stop)))
        mine = [half[chosen] for half, chosen in zip(places, own[::-1], strict=True)]
        found = [(own, self.grid.at(mine))] if all(map(len, mine)) else []
        points = np.empty((len(places), *map(len, places[::-1])))
        for where, part in self.simulation.comm.allreduce(found):
            points[np.ix_(range(len(places)), *where)] = part
        return points
