"""One rank's share of a problem."""

from collections.abc import Sequence

from parssp.backend.memory import Array, Layout, Pool
from parssp.boundaries.bodies.solids import Solids
from parssp.boundaries.filler import GhostFiller
from parssp.boundaries.sides import Boundaries
from parssp.grid.decomposition import Decomposition
from parssp.grid.geometry import place
from parssp.grid.halo import Copying, Halo
from parssp.physics.model import Equation
from parssp.spatial.scheme import Scheme


class Domain:
    """A block's cells, registers and ghosts. Creating it and filling ghosts are collective."""

    def __init__(
        self, block: Decomposition, equation: Equation, boundaries: Boundaries, scheme: Scheme
    ) -> None:
        self.block, self.grid, self.comm = block, block.grid, block.comm
        self.boundaries = boundaries
        self.layout = Layout(block.cells, scheme.ghost)
        self.pool = Pool(self.layout, equation.components)
        self.filler = GhostFiller(
            block,
            self.layout,
            equation,
            boundaries,
            state=scheme.state_halo,
            rhs=scheme.rhs_halo,
            local_speeds=scheme.local_speeds,
        )
        bodies = boundaries.bodies
        self.solids = Solids(bodies, block, boundaries.ends, scheme.ghost) if bodies else None
        self.fill, self.seconds = self.filler.fill, self.filler.seconds
        """Time spent, by phase; the exchanges add their own."""
        self.threads = 1
        """How many threads share a sweep of the block."""

    def position(self, box: Sequence[slice]) -> list[Array]:
        """Coordinates, x first, that broadcast over a box of the block."""
        ghost = self.layout.ghost
        return self.filler.position([slice(p.start + ghost, p.stop + ghost) for p in box])

    def locate(self, box: Sequence[slice], at: tuple[int, ...]) -> tuple[tuple[int, ...], str]:
        """A cell of a box: its indices in the whole grid, x last, and where it is in words."""
        corners = zip(self.block.start[::-1], box, at, strict=True)
        cell = tuple(start + part.start + index for start, part, index in corners)
        indices = ", ".join(map(str, cell[::-1]))
        return cell, f"in cell ({indices}), at {place(self.position(box), at)}"

    def plain_halo(self, count: int, width: int, beyond: Copying = Copying.REPEAT) -> Halo:
        """Plain copies of `count` fields, with the copying `beyond` at sides that do not wrap."""
        kinds = [Copying.WRAP if wraps else beyond for wraps in self.boundaries.periodic]
        ends = [(kind, kind) for kind in kinds]
        return Halo(self.block, self.layout, count, ends, width=width)

    @property
    def exchange_seconds(self) -> float:
        """The time of all exchanges so far."""
        return self.seconds["ghosts"] + self.seconds["waiting"] + self.seconds["transfer"]
