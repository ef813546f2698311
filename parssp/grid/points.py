"""Where the points of a curvilinear grid come from: a map that couples axes, or a file's nodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parssp.errors import InputError
from parssp.expressions import Expr, evaluate, parse, symbol, symbols
from parssp.grid.geometry import AXES, EVEN, Array, Index, Mesh, broadcasting

Reader = Callable[[Sequence[Index]], Array]
"""From ascending node numbers along each axis, x first, to values (component, z, y, x)."""


class PointSource(ABC):
    """A `Field` of a grid's positions, at places within the grid."""

    key = "grid.map"
    """The key of the case that gave them."""
    has_centres = True
    """Whether it knows the points between nodes too."""

    def keep(self, cells: Sequence[range], margin: int) -> None:  # noqa: B027
        """Have the points of these cells at hand, and those of a margin around them."""

    def release(self) -> None:  # noqa: B027
        """Let go of any file: from now on, only the points that were kept are asked for."""

    @abstractmethod
    def __call__(self, places: Sequence[Index]) -> Array:
        """The positions, (component, z, y, x), at places in half cells along each axis."""


@dataclass(frozen=True)
class CoupledMap(PointSource):
    """x, y and z as the expressions `texts` in xi, eta and zeta, which are even over the `box`."""

    box: Mesh
    texts: tuple[str | None, ...]

    @cached_property
    def _graphs(self) -> list[Expr]:
        graphs = []
        for name, own, text in zip(AXES, EVEN, self.texts, strict=False):
            key = f"{self.key}.{name}"
            graph = parse(own if text is None else text, {e: symbol(e) for e in EVEN}, key)
            for absent in EVEN[len(self.texts) :]:
                if symbol(absent) in symbols([graph]):
                    raise InputError(f"{key}: uses {absent}, but the grid is {len(self.texts)}D")
            graphs.append(graph)
        return graphs

    @property
    def couples_axes(self) -> bool:
        own = zip(self._graphs, EVEN, strict=False)
        return any(symbols([graph]) - {symbol(name)} for graph, name in own)

    def __call__(self, places: Sequence[Index]) -> Array:
        even = []
        for half, cells, low, high in zip(
            places, self.box.cells, self.box.lower, self.box.upper, strict=True
        ):
            # Measured from the middle, so a box that is centred on 0 is exactly symmetric.
            line = 0.5 * (low + high) + (half - cells) * (0.5 * (high - low) / cells)
            even.append(np.select([half == 0, half == 2 * cells], [low, high], line))
        values = dict(zip(map(symbol, EVEN), broadcasting(even), strict=False))
        return np.stack(evaluate(self._graphs, values))


class HeldNodes(PointSource):
    """A grid's points, from the nodes that are kept or else from `read`."""

    key = "grid.file"
    has_centres = False

    def __init__(self, cells: Sequence[int], read: Reader) -> None:
        self._cells = cells
        self._read: Reader | None = read
        self._known: list[Index] = [np.empty(0, np.intp)] * len(cells)
        self._values: Array = np.empty(0)

    def keep(self, cells: Sequence[range], margin: int) -> None:
        """Keep the nodes of these cells and of a `margin`, which wraps round the grid's ends."""
        known = []
        for span, count in zip(cells, self._cells, strict=True):
            wanted = np.arange(span.start - margin, span.stop + margin + 1)
            known.append(np.union1d(wanted % count, wanted[wanted == count]))
        self._values, self._known = self([2 * nodes for nodes in known]), known

    def release(self) -> None:
        """Read no more: the file may change while the run goes on."""
        self._read = None

    def __call__(self, places: Sequence[Index]) -> Array:
        nodes = [half // 2 for half in places]
        known, values = self._known, self._values
        if not all(np.isin(want, have).all() for want, have in zip(nodes, known, strict=True)):
            if self._read is None:
                raise LookupError("a rank holds only the nodes around its own block")
            known = [np.unique(want) for want in nodes]
            values = self._read(known)
        found = [np.searchsorted(have, want) for have, want in zip(known, nodes, strict=True)]
        return np.stack([component[np.ix_(*found[::-1])] for component in values])
