"""A stretched axis: a coordinate as a function of one that is evenly spaced."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parssp.errors import InputError
from parssp.expressions import evaluate, parse, symbol
from parssp.grid.geometry import AXES, EVEN, Array, Index

_SAMPLE = 2**16
"""The most places at which a map is checked before a run needs all of them."""


@dataclass(frozen=True)
class Stretching:
    """The map `text` of an axis, whose own coordinate runs from `lower` to `upper` in `cells`.

    A thinned snapshot holds only every `step`-th of these cells, from the `first` on.
    """

    axis: int
    text: str
    lower: float
    upper: float
    cells: int
    first: int = 0
    step: int = 1

    @cached_property
    def nodes(self) -> Array:
        """Faces and centres in turn, of all `cells`. A map that does not rise is an error."""
        return self._rising(np.arange(2 * self.cells + 1))

    @property
    def ends(self) -> tuple[float, float]:
        """The outer faces of all `cells`, at a bounded cost: it checks a sample of the `nodes`."""
        last = 2 * self.cells
        sample = self._rising(np.append(np.arange(0, last, -(-last // _SAMPLE)), last))
        return float(sample[0]), float(sample[-1])

    def _rising(self, halves: Index) -> Array:
        """The map at ascending places, in half cells, of which the last is the upper end."""
        name, own = AXES[self.axis], symbol(EVEN[self.axis])
        key = f"grid.map.{name}"
        graph = parse(self.text, {entry: symbol(entry) for entry in EVEN}, key)
        even = halves * ((self.upper - self.lower) / (2 * self.cells)) + self.lower
        even[-1] = self.upper
        nodes = np.array(evaluate([graph], {own: even})[0])
        finite = np.isfinite(nodes)
        if not finite.all():
            raise InputError(f"{key}: is not finite at {own.name} = {even[finite.argmin()]:g}")
        rises = np.diff(nodes) > 0
        if not rises.all():
            raise InputError(
                f"{key}: must increase with {own.name}, but cell {halves[rises.argmin()] // 2}, at "
                f"{own.name} = {even[rises.argmin()]:g}, is folded or has no width"
            )
        return nodes

    def at(self, cells: Array, *, periodic: bool = False) -> Array:
        """The coordinates of whole or half cells, counted from the first centre.

        Beyond an end the axis repeats if it is `periodic`, and is otherwise its own mirror image.
        """
        nodes, last = self.nodes, 2 * self.cells
        index = np.rint(2 * (self.first + self.step * cells) + 1).astype(np.intp)
        turns = np.where(index == last, 0, index // last)
        within, length = index - turns * last, nodes[-1] - nodes[0]
        if periodic:
            return np.asarray(nodes[within] + turns * length)
        mirrored = 2 * nodes[0] - nodes[last - within] + (turns + 1) * length
        return np.asarray(np.where(turns % 2 == 1, mirrored, nodes[within] + turns * length))

    def thinned(self, kept: range) -> "Stretching":
        return replace(self, first=self.first + self.step * kept.start, step=self.step * kept.step)
