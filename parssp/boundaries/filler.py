"""Filling the ghost cells of one rank's block: copies first, then the boundaries' rules."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from parssp.backend.formula import formula_library
from parssp.backend.memory import Array, Layout, Register
from parssp.backend.program import Action
from parssp.boundaries.condition import Condition
from parssp.boundaries.curved import CurvedGhosts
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
from parssp.stepping.system import Moment, StageTime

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
        mirrors = [equation.mirror(axis) for axis in axes]
        halo = partial(Halo, block, layout, equation.components, boundaries.ends, mirrors)
        self._halo = halo(width=state.width, corners=state.corners)
        self._rhs_halo = self._halo if rhs == state else halo(width=rhs.width, corners=rhs.corners)
        self.library = self._halo.library
        self.rules: list[GhostRule] = []
        """The rules of the sides that this block touches."""
        self._sealed: list[tuple[Ghosts, Expr, float]] = []
        for condition, ghosts, where in () if boundaries.copy_only else self._patches():
            if condition.ghost is not None:
                self.rules.append(GhostRule(condition, ghosts, where, self.library))
        # On a curvilinear grid, derivatives along a face look for walls in the corners too.
        walls = self._patches(corners=block.grid.curvilinear) if boundaries.sealed else ()
        for condition, ghosts, where in walls:
            if condition.is_wall and boundaries.sides[ghosts.face.axis][ghosts.face.side].sealed:
                self._sealed.append((ghosts, where, condition.seal))
        self._along = [[rule for rule in self.rules if rule.axis == axis] for axis in axes]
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
        for ghosts, where, seal in self._sealed:
            shifts = [part.start - start for part, start in zip(ghosts.box, starts, strict=True)]
            points = np.argwhere(ghosts.holds(where)) + shifts
            solid[*points[((points >= 0) & (points < solid.shape)).all(axis=1)].T] = seal
        return solid

    def start_state(self, state: Register, when: StageTime) -> Exchange:
        """Begin to fill the ghosts of a state."""
        return self._start(self._halo, state, lambda rule: rule.fill(state, None, when))

    def start_rhs(self, rhs: Register, state: Register, when: StageTime) -> Exchange:
        """Begin to fill the ghosts of u_t, once those of its `state` are filled."""
        return self._start(self._rhs_halo, rhs, lambda rule: rule.fill(state, rhs, when))

    def actions(self, state: Register, rhs: Register | None, moment: Moment) -> list[Action] | None:
        """`start_state`, or with `rhs` `start_rhs`, as prepared actions, unless it has messages."""

        def imposed(axis: int) -> list[Action]:
            return [a for rule in self._along[axis] for a in rule.actions(state, rhs, moment)]

        return (self._rhs_halo if rhs else self._halo).actions(rhs or state, imposed)

    def fill_dependence(self, labels: Register) -> None:
        """Give each ghost the label of the value that it follows, with its sign, or else 0."""
        self._start(self._halo, labels, lambda rule: rule.fill_dependence(labels)).finish()

    def _start(
        self, halo: Halo, register: Register, apply: Callable[[GhostRule], None]
    ) -> Exchange:
        def impose(axis: int) -> None:
            for rule in self._along[axis]:
                apply(rule)

        return halo.start(register, impose if self.rules else None)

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

    def _patches(self, *, corners: bool = False) -> Iterator[tuple[Condition, Ghosts, Expr]]:
        """The conditions on this block's sides, and where each holds. Collective.

        With `corners`, a side has all of those, and not only the ones that it fills.
        """
        block, width = self._block, self._ghost
        library = formula_library(block.comm)
        for condition, where in self._boundaries.patches():
            axis, side = condition.face.axis, condition.face.side
            if block.neighbour(axis, side) is not None:
                continue
            extent = self._halo.extent(axis, side)
            if corners:
                whole = [range(-width, count + width) for count in block.cells]
                extent = [*whole[:axis], extent[axis], *whole[axis + 1 :]]
            box = tuple(slice(cells.start + width, cells.stop + width) for cells in extent[::-1])
            centres = list(self._centres)
            span = block.start[axis] - width, block.stop[axis] + width
            centres[axis] = self._line(axis, *span)
            boundary = (block.grid.lower, block.grid.upper)[side][axis]
            fields = condition.face, library, box, centres, boundary, width
            ghosts = Ghosts(*fields)
            if isinstance(block.grid, CurvedGrid):
                ghosts = CurvedGhosts(*fields, block.grid, self._local_speeds)
            if narrowed := ghosts.narrowed(where):
                yield condition, *narrowed


def _added(a: dict[str, float], b: dict[str, float]) -> dict[str, float]:
    return {key: a.get(key, 0) + b.get(key, 0) for key in a | b}
