"""The boundaries of a case, checked against its equation."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import mul
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parssp.backend.copies import Mirror
from parssp.backend.formula import Formula
from parssp.boundaries.axis import SymmetryAxis
from parssp.boundaries.condition import Condition
from parssp.boundaries.equilibrium import continues_bed
from parssp.boundaries.face import (
    CENTRE,
    DEEPEST,
    IMAGE,
    NORMALS,
    SHARES,
    BoundaryFace,
    all_of,
    place_of,
)
from parssp.boundaries.rule import rule_formulas
from parssp.boundaries.table import KINDS, Boundary, Side
from parssp.errors import InputError
from parssp.expressions import Expr, apply, parse, symbols
from parssp.grid.geometry import AXES, Cells, Mesh, along
from parssp.grid.halo import Copying, Ends, original
from parssp.physics.model import FASTEST, TIME, Equation
from parssp.physics.rotation import facing
from parssp.physics.symmetry import has_only_scalars

if TYPE_CHECKING:
    from parssp.boundaries.bodies.body import Body

_SAMPLE = 2**14
"""About the most values in a sample of a side."""


class Patch(NamedTuple):
    """A condition, and an expression that is true at the points of the side where it holds."""

    condition: Condition
    where: Expr

    @property
    def depth(self) -> int:
        """How many cells from the boundary its ghosts read, apart from their images."""
        face, used = self.condition.face, symbols(self.condition.ghost or ())
        depths = range(1, DEEPEST + 1)
        return max((n for n in depths if not used.isdisjoint(face.inside(n).state)), default=1)


def _copying(side: Side) -> Copying:
    """What all ghosts of a side get first: a mirror image, if any of its parts needs one."""
    wanted = [KINDS[part.kind].copying for part in side.parts()]
    return Copying.MIRROR if Copying.MIRROR in wanted else wanted[0]


def ends_of(table: Boundary, equation: Equation) -> list[Ends]:
    """`Boundaries.ends`, which the grid must know before the conditions can be built."""
    pairs = table.sides(equation.dimensions, required=equation.couples_cells)
    return [(_copying(lower), _copying(upper)) for lower, upper in pairs]


class SideConditions:
    """One side of the grid, as `patches` that cover it without overlap.

    All its ghosts first get the same `copying`, and take their coefficients from the cells that
    they copy, unless the side `lies_outside`.
    """

    def __init__(
        self,
        table: Side,
        equation: Equation,
        mesh: Mesh,
        axis: int,
        side: int,
        cartesian: Equation | None,
    ) -> None:
        parts = table.parts()
        kinds = [KINDS[part.kind] for part in parts]
        keys = [f"boundary.{AXES[axis]}" + ".otherwise" * n for n in range(len(parts))]
        tests = [
            parse(part.where, equation.data_names(), f"{key}.where")
            for part, key in zip(parts[:-1], keys, strict=False)
        ]
        self.copying = _copying(table)
        mirrors = self.copying is Copying.MIRROR
        self.lies_outside = all(kind.lies_outside for kind in kinds)
        self.lies_outside |= not cartesian and continues_bed(kinds, equation, axis)
        # A scalar's flux is a radial vector, so a velocity such as "x" must change sign there.
        self.lies_outside |= SymmetryAxis in kinds and has_only_scalars(equation)
        # A coefficient may be a component of a vector, which a copy would not rotate.
        self.lies_outside |= mesh.rotation(axis) is not None
        self.is_mirror = all(kind.is_wall for kind in kinds)
        """Whether the whole side is a wall."""
        coefficients = CENTRE if self.lies_outside else place_of(IMAGE if mirrors else 1)
        moving = TIME in symbols(tests)
        self.patches: list[Patch] = []
        for n, (part, kind, key) in enumerate(zip(parts, kinds, keys, strict=True)):
            face = BoundaryFace(equation, mesh, axis, side, key, coefficients, moving, cartesian)
            where = all_of([*(apply("not", test) for test in tests[:n]), *tests[n : n + 1]])
            condition = kind(part.values, face)
            if face.curved:
                condition.speeds = tuple(map(mul, SHARES, condition.speeds))
            if FASTEST in symbols([where, *condition.data, *(condition.ghost or ())]):
                raise InputError(
                    f"{key}: uses a parameter that follows the flow; give it a value in [equation]"
                )
            self.patches.append(Patch(condition, where))

    @property
    def mirror(self) -> Mirror | None:
        """The components and signs of a cell's image, if its ghosts are mirrored."""
        mirrored = (kind for kind, _ in self.patches if kind.copying is Copying.MIRROR)
        return next((kind.mirror for kind in mirrored), None)

    @property
    def impermeable(self) -> bool:
        """Whether it has a wall whose ghosts are no exact mirror image, and so not tight.

        Its other walls need the seal too, since viscous fluxes read ghosts along the side.
        """
        return any(kind.is_wall and kind.ghost is not None for kind, _ in self.patches)


class Boundaries:
    """All sides of the grid, and the bodies in it. `sides` has a pair for each axis, x first."""

    def __init__(
        self,
        table: Boundary,
        equation: Equation,
        mesh: Mesh,
        bodies: Sequence["Body"] = (),
    ) -> None:
        cartesian = equation if mesh.curvilinear else None
        if cartesian:
            axes = equation.dimensions
            equation = facing(equation, [normal[:axes] for normal in NORMALS[:axes]])
        pairs = table.sides(equation.dimensions, required=equation.couples_cells)
        self.sides = [
            [
                SideConditions(end, equation, mesh, axis, side, cartesian)
                for side, end in enumerate(pair)
            ]
            for axis, pair in enumerate(pairs)
        ]
        self.ends = ends_of(table, equation)
        self.mesh, self.bodies = mesh, tuple(bodies)

    def patches(self) -> Iterator[Patch]:
        """The conditions of all sides, with where each holds, from the lower side of x on."""
        return (patch for pair in self.sides for side in pair for patch in side.patches)

    @cached_property
    def rule_formulas(self) -> dict[Condition, dict[str, Formula]]:
        """For each condition whose ghosts are more than copies, the formulas of its rule."""
        return {c: rule_formulas(c, where) for c, where in self.patches() if c.ghost is not None}

    @property
    def formulas(self) -> list[Formula]:
        """All that the sides need compiled, whichever of them a rank touches."""
        return [formula for named in self.rule_formulas.values() for formula in named.values()]

    def originals(self, cells: Sequence[range]) -> Cells:
        """The cells whose positions these have, ghosts included.

        A ghost stands for the cell that it copies, so that coefficients obey the boundary
        conditions too, unless its side `lies_outside`.
        """
        lines: list[Sequence[int]] = []
        for axis, span in enumerate(cells):
            count, ends, sides = self.mesh.cells[axis], self.ends[axis], self.sides[axis]
            ghosts = (
                *range(span.start, min(span.stop, 0)),
                *range(max(span.start, count), span.stop),
            )
            copied = {
                n: original(n, count, ends)[0] for n in ghosts if not sides[n > 0].lies_outside
            }
            lines.append([copied.get(n, n) for n in span] if copied else span)
        return lines

    def check_sample(self, time: float) -> None:
        """Raise an `InputError` if a side's data are inadmissible at a sample of its points."""
        for condition, where in self.patches():
            if not condition.data:
                continue
            face, mesh = condition.face, self.mesh
            most = math.ceil(math.sqrt(_SAMPLE / face.equation.components))
            lines = [range(0, count, -(-count // most)) for count in mesh.cells]
            cells = along(lines, face.axis, [mesh.cells[face.axis] if face.side else -1])
            on_side = mesh.on_side(cells, face.axis, face.side)
            position = mesh.position(cells) if condition.lies_outside else on_side
            holds = face.holds(where, cells, time)
            if holds.any():
                condition.check([np.broadcast_to(x, holds.shape)[holds] for x in position], time)

    @property
    def periodic(self) -> list[bool]:
        """Per axis, whether it closes on itself."""
        return [lower is Copying.WRAP for lower, _ in self.ends]

    @property
    def make_waves(self) -> bool:
        """Whether any side or body can add total variation."""
        return bool(self.bodies) or any(patch.condition.makes_waves for patch in self.patches())

    @property
    def copy_only(self) -> bool:
        """Whether all ghosts are plain copies."""
        return all(patch.condition.ghost is None for patch in self.patches())

    @property
    def depth(self) -> int:
        """How many cells a block must be wide for the ghosts to find those that they read."""
        return max(patch.depth for patch in self.patches())

    @property
    def impermeable(self) -> bool:
        """Whether the kernels must stop the flux through a wall: see `GhostFiller.wall_kinds`."""
        return any(side.impermeable for pair in self.sides for side in pair)
