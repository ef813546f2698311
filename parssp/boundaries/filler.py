"""Filling the ghost cells of one rank's block: copies first, then the boundaries' rules."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from parssp.backend.memory import Array, Layout, Register
from parssp.backend.program import Action
from parssp.boundaries.curved import CurvedGhosts
from parssp.boundaries.face import BoundaryFace
from parssp.boundaries.ghosts import Ghosts
from parssp.boundaries.rule import GhostRule
from parssp.boundaries.sides import Boundaries
from parssp.expressions import Expr
from parssp.grid.curved import CurvedGrid
from parssp.grid.decomposition import Decomposition
from parssp.grid.exchange import Exchange
from parssp.grid.geometry import AXES, broadcasting
from parssp.grid.halo import Halo, Reach, original
from parssp.physics.model import Equation
from parssp.stepping.system import Moment, Stage

_SETTLING = 10
"""A flow counts as settled after this many steps for each cell along an axis."""


class GhostFiller:
    """The ghosts of a block and their coordinates. Creating it and filling are collective."""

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
        self._local_speeds, axes = local_speeds, range(block.grid.dimensions)
        self._centres = [self.centres(axis, layout.ghost) for axis in axes]
        sides = boundaries.sides
        mirrors = {(axis, side): sides[axis][side].mirror for axis in axes for side in (0, 1)}
        halo = partial(Halo, block, layout, equation.components, boundaries.ends, mirrors=mirrors)
        self._halo = halo(width=state.width, corners=state.corners)
        self._rhs_halo = self._halo if rhs == state else halo(width=rhs.width, corners=rhs.corners)
        self.library = self._halo.library
        self.rules: list[GhostRule] = []
        """The rules of the sides that this block touches."""
        for condition, where in boundaries.patches():
            if condition.ghost is not None and (ghosts := self._ghosts(condition.face, where)):
                formulas = boundaries.rule_formulas[condition]
                self.rules.append(GhostRule(condition, formulas, ghosts, self.library))
        self._once: dict[object, tuple[Exchange, Moment]] = {}
        self._with_speeds = [rule for rule in self.rules if rule.condition.speeds]

    def position(self, box: Sequence[slice]) -> list[Array]:
        """Coordinates, x first, that broadcast over a box of the padded array.

        A ghost has the coordinates of the cell that it copies, so coefficients obey the boundary
        conditions too.
        """
        parts = zip(self._centres, box[::-1], strict=True)
        lines, grid = [centres[part] for centres, part in parts], self._block.grid
        if isinstance(grid, CurvedGrid):
            return grid.position([line.astype(int).tolist() for line in lines])
        return broadcasting(lines)

    def indices(self, box: Sequence[slice]) -> list[range]:
        """Per axis, x first, the indices in the whole grid of a box of the padded array."""
        spans = zip(self._block.start, self._block.stop, box[::-1], strict=True)
        return [range(start - self._ghost, stop + self._ghost)[part] for start, stop, part in spans]

    def images(self, box: Sequence[slice]) -> list[Array]:
        """As `position`, but -1 behind a side that is all mirror, and otherwise 1."""
        signs = []
        for axis, part in enumerate(box[::-1]):
            sign = np.ones_like(self._centres[axis])
            for side, ghosts in enumerate((sign[: self._ghost], sign[-self._ghost :])):
                at_boundary = self._block.neighbour(axis, side) is None
                if at_boundary and self._boundaries.sides[axis][side].is_mirror:
                    ghosts.fill(-1)
            signs.append(sign[part])
        return broadcasting(signs)

    def solid(self, box: Sequence[slice]) -> Array:
        """Over a box of the padded array, the `seal` in the ghosts of a wall that needs one, or 0.

        Such ghosts are no exact mirror image, so the kernels must let no inviscid flux into them
        but that of normal momentum.
        """
        solid = np.zeros([len(c[part]) for c, part in zip(self._centres[::-1], box, strict=True)])
        starts = [part.start or 0 for part in box]
        for condition, where in self._boundaries.patches():
            face = condition.face
            if not (condition.is_wall and self._boundaries.sides[face.axis][face.side].sealed):
                continue
            # On a curvilinear grid, derivatives along a face look for walls in the corners too.
            if not (ghosts := self._ghosts(face, where, corners=face.curved)):
                continue
            shifts = [part.start - start for part, start in zip(ghosts.box, starts, strict=True)]
            points = np.argwhere(ghosts.holds(where)) + shifts
            solid[*points[((points >= 0) & (points < solid.shape)).all(axis=1)].T] = condition.seal
        return solid

    def exchange(self, state: Register, rhs: Register | None, moment: Moment) -> Exchange:
        """What fills the ghosts of a state; or, once those are filled, of its u_t, `rhs`."""

        def rules(axis: int, side: int) -> list[Action]:
            return [a for rule in self._on(axis, side) for a in rule.actions(state, rhs, moment)]

        return (self._rhs_halo if rhs else self._halo).exchange(rhs or state, rules)

    def exchange_at(self, stage: Stage[Register], rhs: Register | None = None) -> Exchange:
        """The `exchange` for a stage outside a prepared step, valid until the next call."""
        key = stage.values, rhs, stage.when.series
        if key not in self._once:
            moment = Moment.of(stage.when)
            self._once[key] = self.exchange(stage.values, rhs, moment), moment
        exchange, moment = self._once[key]
        moment.set(stage.when)
        return exchange

    def _on(self, axis: int, side: int) -> list[GhostRule]:
        faces = ((rule, rule.condition.face) for rule in self.rules)
        return [rule for rule, face in faces if (face.axis, face.side) == (axis, side)]

    def fill_dependence(self, labels: Register) -> None:
        """Give each ghost the label of the value that it follows, with its sign, or else 0."""
        exchange = self._halo.exchange(
            labels, lambda *side: [partial(r.fill_dependence, labels) for r in self._on(*side)]
        )
        exchange.start()
        exchange.finish()

    def speeds(self, state: Register, time: float, least: list[float]) -> list[float]:
        """Per axis, `least` or the largest speed that this block's sides bring in.

        Not collective.
        """
        for rule in self._with_speeds:
            least = [*map(max, least, rule.speeds(state, time))]  # A NaN in second place is lost.
        return least

    def concerns(self, state: Register, time: float, steps: int) -> list[str]:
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

    def centres(self, axis: int, width: int) -> Array:
        """The coordinates of `position` along an axis, for the block and `width` ghosts.

        On a curvilinear grid, they are the indices of the cells that it stands for.
        """
        grid, ends = self._block.grid, self._boundaries.ends[axis]
        first, stop = self._block.start[axis] - width, self._block.stop[axis] + width
        centres = self._line(axis, first, stop)
        for index in (*range(first, 0), *range(grid.cells[axis], stop)):
            if not self._boundaries.sides[axis][index > 0].lies_outside:
                copied = original(index, grid.cells[axis], ends)[0]
                centres[index - first] = self._line(axis, copied, copied + 1)[0]
        return centres

    def _line(self, axis: int, start: int, stop: int) -> Array:
        grid = self._block.grid
        return np.arange(start, stop, 1.0) if grid.curvilinear else grid.centres(axis, start, stop)

    def _ghosts(self, face: BoundaryFace, where: Expr, *, corners: bool = False) -> Ghosts | None:
        """The least box of this block's ghosts that has all in which a side's condition holds.

        With `corners`, a side has all of those, and not only the ones that it fills.
        """
        block, width, axis, side = self._block, self._ghost, face.axis, face.side
        if (block.start, block.stop)[side][axis] != side * block.grid.cells[axis]:
            return None
        extent = self._halo.extent(axis, side)
        if corners:
            whole = [range(-width, count + width) for count in block.cells]
            extent = [*whole[:axis], extent[axis], *whole[axis + 1 :]]
        box = tuple(slice(cells.start + width, cells.stop + width) for cells in extent[::-1])
        centres = list(self._centres)
        span = block.start[axis] - width, block.stop[axis] + width
        centres[axis] = self._line(axis, *span)
        boundary = (block.grid.lower, block.grid.upper)[side][axis]
        fields = face, box, centres, boundary, width
        ghosts = Ghosts(*fields)
        if isinstance(block.grid, CurvedGrid):
            ghosts = CurvedGhosts(*fields, block.grid, self._local_speeds)
        return ghosts.narrowed(where)


def _added(a: dict[str, float], b: dict[str, float]) -> dict[str, float]:
    return {key: a.get(key, 0) + b.get(key, 0) for key in a | b}
