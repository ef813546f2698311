"""The order in which a block is swept while ghosts from other nodes are under way."""

from collections.abc import Callable, Iterator, Sequence

from parssp.backend.memory import LINE, Layout
from parssp.backend.sweeps import Progress
from parssp.grid.exchange import Exchange

_SLABS = 8
"""Between two slabs the exchange can start its next round, or be found complete."""


def interior(layout: Layout, late: Sequence[Sequence[bool]]) -> list[range]:
    """The cells, x first, that are a full ghost width away from each late side."""
    box = []
    for axis, (count, (lower, upper)) in enumerate(zip(layout.cells, late, strict=True)):
        unit = LINE if axis == 0 else 1  # Rows are written in whole vectors.
        first = -(-layout.ghost // unit) * unit if lower else 0
        box.append(range(first, (count - layout.ghost) // unit * unit if upper else count))
    return box


def rest(cells: Sequence[int], done: Sequence[range]) -> Iterator[list[range]]:
    """Boxes that cover a block but for the box `done`. Thin ones, with short rows, are fewest."""
    box = [range(count) for count in cells]
    for axis in (1, 2, 0):
        if axis < len(cells):
            for part in (range(done[axis].start), range(done[axis].stop, cells[axis])):
                if part:
                    yield [*box[:axis], part, *box[axis + 1 :]]
            box[axis] = done[axis]


def overlap(
    exchange: Exchange,
    layout: Layout,
    tile_rows: int,
    whole: Callable[[], None],
    in_box: Callable[[Sequence[range], Progress], None],
) -> None:
    """Run an exchange and a sweep: slabs of the interior until the ghosts are there, then all else.

    `whole` sweeps the block, and `in_box` a box of it. Collective.
    """
    running, done = exchange.start(), None
    if running.arrived:
        whole()
    else:
        x, *others = inner = interior(layout, running.late)
        if others and all(inner):
            rows, *z = others
            height = tile_rows * max(len(rows) // (_SLABS * tile_rows), 1)
            for first in rows[::height]:
                stop = min(first + height, rows.stop)
                in_box([x, range(first, stop), *z], running.progress)
                done = [x, range(rows.start, stop), *z]
                running.advance()
                if running.arrived:
                    break
        running.wait()
        for box in rest(layout.cells, done) if done else [list(map(range, layout.cells))]:
            in_box(box, running.progress)
    running.finish()
