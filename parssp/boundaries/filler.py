"""Filling the ghost cells of one rank's block: copies first, then the boundaries' rules."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from parssp.backend.memory import Array, Layout, StateArray
from parssp.backend.program import Action
from parssp.boundaries.face import BoundaryFace
from parssp.boundaries.ghosts import Ghosts
from parssp.boundaries.rule import GhostRule
from parssp.boundaries.sides import Boundaries
from parssp.expressions import Expr
from parssp.grid.decomposition import Decomposition
from parssp.grid.exchange import Exchange
from parssp.grid.geometry import AXES, Mask, along, broadcasting, indices
from parssp.grid.halo import Halo, Reach
from parssp.physics.model import Equation
from parssp.stepping.system import Moment, Stage

_SETTLING = 10
"""A flow counts as settled after this many steps for each cell along an axis."""


class GhostFiller:
    """The ghosts of a block, and what lies in them. Creating it and filling are collective.

    `state` and `rhs` say which ghosts of u and of u_t the scheme reads.
    """

    def __init__(
        self,
        block: Decomposition,
        layout: Layout,
        equation: Equation,
        boundaries: Boundaries,
        *,
        state: Reach,
        rhs: Reach,
        local_speeds: bool = True,
    ) -> None:
        self._block, self._ghost, self._boundaries = block, layout.ghost, boundaries
        axes = range(block.grid.dimensions)
        self._own = list(map(range, block.start, block.stop))
        sides = boundaries.sides
        mirrors = {(axis, side): sides[axis][side].mirror for axis in axes for side in (0, 1)}
        halo = partial(Halo, block, layout, equation.components, boundaries.ends, mirrors=mirrors)
        self._halo = halo(width=state.width, corners=state.corners)
        self._rhs_halo = self._halo if rhs == state else halo(width=rhs.width, corners=rhs.corners)
        self.library = self._halo.library
        self.seconds = self._rhs_halo.seconds = self._halo.seconds
        self.rules: list[GhostRule] = []
        """The rules of the sides that this block touches."""
        for condition, where in boundaries.patches():
            if condition.ghost is not None and (ghosts := self._ghosts(condition.face, where)):
                formulas = boundaries.rule_formulas[condition]
                fixed = ghosts.fixed(local_speeds=local_speeds)
                self.rules.append(GhostRule(condition, formulas, ghosts, fixed, self.library))
        self._once: dict[object, tuple[Exchange, Moment]] = {}

    def indices(self, box: Sequence[slice]) -> list[range]:
        """Per axis, x first, the indices in the whole grid of a box of the padded array."""
        spans = zip(self._own, box[::-1], strict=True)
        return [range(own.start - self._ghost, own.stop + self._ghost)[part] for own, part in spans]

    def position(self, box: Sequence[slice]) -> list[Array]:
        """x, y and z over a box of the padded array: those of the `Boundaries.originals`."""
        return self._block.grid.position(self._boundaries.originals(self.indices(box)))

    def images(self, box: Sequence[slice]) -> list[Array]:
        """Per axis, over a box of the padded array, -1 behind a side that is all wall, or 1."""
        axes = zip(self._boundaries.sides, self._behind(box), strict=True)
        return [
            np.where(lower.is_mirror & below | upper.is_mirror & above, -1.0, 1.0)
            for (lower, upper), (below, above) in axes
        ]

    def wall_kinds(self, box: Sequence[slice]) -> Array:
        """Over a box of the padded array, the `WallKind` in the ghosts of a wall, or else 0.

        Such ghosts are no exact mirror image, so the kernels must let no inviscid flux into them
        but that of normal momentum. Corners count, since derivatives along a face read them.
        """
        boundaries, cells, behind = self._boundaries, self.indices(box), self._behind(box)
        kinds = np.zeros([*map(len, cells[::-1])])
        for condition, where in boundaries.patches():
            axis, side = condition.face.axis, condition.face.side
            impermeable = condition.is_wall and boundaries.sides[axis][side].impermeable
            if impermeable and behind[axis][side].any():
                holds = condition.face.holds(where, boundaries.originals(cells))
                np.copyto(kinds, condition.wall_kind, where=holds & behind[axis][side])
        return kinds

    def _behind(self, box: Sequence[slice]) -> list[tuple[Mask, Mask]]:
        """Per axis and side, whether the cells of a box of the padded array lie beyond it."""
        lines = broadcasting([*map(indices, self.indices(box))])
        return [(n < 0, n >= count) for n, count in zip(lines, self._block.grid.cells, strict=True)]

    def exchange(self, state: StateArray, rhs: StateArray | None, moment: Moment) -> Exchange:
        """What fills the ghosts of a state; or, once those are filled, of its u_t, `rhs`."""

        def rules(axis: int, side: int) -> list[Action]:
            here = (rule for rule in self.rules if rule.side == (axis, side))
            return [action for rule in here for action in rule.actions(state, rhs, moment)]

        return (self._rhs_halo if rhs else self._halo).exchange(rhs or state, rules)

    def fill(self, stage: Stage[StateArray], rhs: StateArray | None = None) -> None:
        """Run the `exchange` for a stage outside a prepared step."""
        key = stage.values, rhs, stage.when.series
        if key not in self._once:
            moment = Moment.of(stage.when)
            self._once[key] = self.exchange(stage.values, rhs, moment), moment
        exchange, moment = self._once[key]
        moment.set(stage.when)
        exchange.start().finish()

    def speeds(self, state: StateArray, time: float) -> list[float]:
        """Per axis, the largest speed that this block's sides bring in. Not collective."""
        found = [0.0] * len(self._own)
        for rule in self.rules:
            if rule.condition.speeds:  # A NaN in second place is lost.
                found = [*map(max, found, rule.speeds(state, time))]
        return found

    def concerns(self, state: StateArray, time: float, steps: int) -> list[str]:
        """Warnings about sides that do not suit the flow, the same on all ranks."""
        if self._boundaries.copy_only:
            return []
        excess: defaultdict[str, float] = defaultdict(float)
        for rule in self.rules:
            face = rule.condition.face
            name = f"{face.key}, at the {('lower', 'upper')[face.side]} end of {AXES[face.axis]}"
            settled = steps > _SETTLING * self._block.grid.cells[face.axis]
            for text, affected, share in rule.symptoms(state, time, settled=settled):
                excess[f"{name}: {text}"] += affected.sum() - share * affected.size
        totals = self._block.comm.allreduce(dict(excess), op=_added)
        return sorted(text for text, total in totals.items() if total > 0)

    def _ghosts(self, face: BoundaryFace, where: Expr) -> Ghosts | None:
        """The least box of this block's ghosts that has all in which a side's condition holds."""
        block, width, axis, side = self._block, self._ghost, face.axis, face.side
        if (block.start, block.stop)[side][axis] != side * block.grid.cells[axis]:
            return None
        extent = self._halo.extent(axis, side)
        box = tuple(slice(span.start + width, span.stop + width) for span in extent[::-1])
        cells = along(self._boundaries.originals(self.indices(box)), axis, self.indices(box)[axis])
        return Ghosts(face, self._own, width, box, cells).narrowed(where)


def _added(a: dict[str, float], b: dict[str, float]) -> dict[str, float]:
    return {key: a.get(key, 0) + b.get(key, 0) for key in a | b}
