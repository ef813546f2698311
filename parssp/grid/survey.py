"""Looking at every cell of a curvilinear grid, with the ranks sharing the work."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.curved import CurvilinearMesh
from parssp.grid.geometry import AXES, Array, Index, Mask, length, place
from parssp.grid.locating import Claim, claims
from parssp.grid.seam import SEAM
from parssp.grid.slabs import tiles
from parssp.grid.stencils import dot, halves, normals
from parssp.runtime.parallel import together

MOST_PLANNED = 2**22
"""The most cells that a plan for another machine checks one by one."""
_SAMPLE_SIDE = 16
_FLAT = 1e-9
"""A cell is degenerate if it has less than this share of the volume that its edges could span."""

Fault = tuple[int, tuple[int, ...], str]
"""An unsound cell: the rank of its fault, its indices in array order, and the message."""


def needs_sampling(cells: Sequence[int]) -> bool:
    """Whether a plan for another machine should look at only a sample of a grid."""
    return math.prod(cells) > MOST_PLANNED


def share(
    cells: Sequence[int], comm: MPI.Comm, *, sampled: bool = False
) -> Iterator[tuple[range, ...]]:
    """This rank's tiles of a grid. The tiles themselves do not depend on the rank count.

    If it is `sampled`, they are small ones at the ends and the middle of each axis.
    """
    every = product(*map(_samples, cells)) if sampled else tiles(list(map(range, cells)))
    return islice(every, comm.rank, None, comm.size)


def _samples(count: int) -> list[range]:
    last = max(count - _SAMPLE_SIDE, 0)
    return [range(count)[start:][:_SAMPLE_SIDE] for start in sorted({0, last // 2, last})]


def _corners(cells: Sequence[range]) -> list[Index]:
    """The places of a tile's nodes, in half cells."""
    return [2 * np.arange(span.start, span.stop + 1) for span in cells]


def extremes(grid: CurvilinearMesh, comm: MPI.Comm) -> tuple[tuple[float, ...], ...]:
    """The grid's `bounds`, with the mean of a cell's corners as its centre. Collective."""
    lows = np.full((grid.dimensions, 4), np.inf)
    with together(comm), np.errstate(all="ignore"):
        for cells in share(grid.cells, comm, sampled=grid.sampled):
            nodes = middles = grid.source(_corners(cells))
            for axis in range(grid.dimensions):
                middles = 0.5 * np.add(*halves(middles, axis))
            for column, points in enumerate((nodes, middles, -middles, -nodes)):
                least = points.reshape(grid.dimensions, -1).min(axis=1)
                lows[:, column] = np.fmin(lows[:, column], least)
    comm.Allreduce(MPI.IN_PLACE, lows, op=MPI.MIN)
    return tuple(map(tuple, (lows * [1, 1, -1, -1]).tolist()))


def axis_sides(grid: CurvilinearMesh, comm: MPI.Comm) -> frozenset[tuple[int, int]]:
    """The sides, as (axis, side), that lie on x = 0. No node may lie beyond it. Collective."""
    least = 0.0
    touching = np.zeros((grid.dimensions, 2, 2), np.intp)  # Faces on the axis, and off it.
    with together(comm), np.errstate(all="ignore"):
        for cells in share(grid.cells, comm, sampled=grid.sampled):
            x = grid.source(_corners(cells))[0]
            slack = SEAM * np.hypot(*np.gradient(x)[:2])
            least = min(least, x.min(initial=0, where=x < -slack))
            for axis, side in np.ndindex(grid.dimensions, 2):
                if side * (grid.cells[axis] - 1) in cells[axis]:
                    near = (np.abs(x) <= slack).take(-side, -1 - axis)
                    on = near[1:] & near[:-1]
                    touching[axis, side] += on.sum(), (~on).sum()
    comm.Allreduce(MPI.IN_PLACE, touching)
    if (least := comm.allreduce(least, op=MPI.MIN)) < 0:
        raise InputError(f"grid.symmetry: x is the radius, and cannot reach {least:g}")
    if partly := np.argwhere(touching.all(axis=2)).tolist():
        axis, side = partly[0]
        raise InputError(
            f"grid.symmetry: only a part of the {('lower', 'upper')[side]} side of {AXES[axis]} "
            "lies on the axis; a side must lie on it everywhere, or nowhere"
        )
    return frozenset((axis, side) for axis, side in np.argwhere(touching[..., 0]).tolist())


def cells_holding(
    grid: CurvilinearMesh, points: Sequence[Sequence[float]], comm: MPI.Comm
) -> list[tuple[int, ...] | None]:
    """The cell, x first, that holds each point, or None. Collective."""
    best: list[list[Claim]] = [[] for _ in points]
    with together(comm):
        for cells in share(grid.cells, comm):
            grid.source.keep(cells, 3)
            for own, point in zip(best, points, strict=True):
                own += claims(grid, cells, point)
    return [max(every)[1][::-1] if every else None for every in map(comm.allreduce, best)]


def checked_widths(grid: CurvilinearMesh, comm: MPI.Comm) -> tuple[float, ...]:
    """Per axis, the least width of any cell, if all are sound. Collective.

    The first cell that is at fault is named, whichever rank finds it.
    """
    faults: dict[int, list[Fault]] = {1: [], -1: []}
    least, balance = np.full(grid.dimensions, np.inf), 0
    with together(comm), np.errstate(all="ignore"):
        for cells in share(grid.cells, comm, sampled=grid.sampled):
            grid.source.keep(cells, 2 * grid.reach + 3)
            nodes = grid.source(_corners(cells))
            tangents = grid.tangents(cells)
            volume, (spans, size) = dot(tangents[0], normals(tangents)[0]), _spans(nodes)
            balance += int((volume > 0).sum()) - int((volume < 0).sum())
            vectors = grid.cell_vectors(cells)
            least = np.fmin(least, [np.abs(volume / length(area)).min() for area in vectors])
            common = [(0, ~np.isfinite(size), "has a corner that is not finite")]
            common += [(1, mask, text) for mask, text in _seams(grid, cells)]
            for sign, found in faults.items():
                thinnest = (sign * spans).min(axis=0)
                tests = [
                    (2, thinnest < -_FLAT * size, "is folded: it is turned inside out"),
                    (2, thinnest <= _FLAT * size, "is degenerate: it or one of its faces is flat"),
                    (3, ~np.isfinite(volume), "is next to a point that is not finite"),
                    (4, sign * volume <= _FLAT * size, _ABRUPT),
                ]
                for kind, mask, text in common + tests:
                    found += [_fault(kind, mask, text, cells, nodes)] if mask.any() else []
                found[:] = sorted(found, key=lambda fault: fault[:2])[:1]
    own = faults[1 if comm.allreduce(balance) >= 0 else -1]
    if first := comm.allreduce(own, op=lambda a, b: sorted(a + b)[:1]):
        raise InputError(f"{grid.source.key}: {first[0][2]}")
    comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    return tuple(least.tolist())


_ABRUPT = "is folded for the scheme's differences: the grid changes too abruptly there; smooth it"


def _fault(kind: int, mask: Mask, text: str, cells: Sequence[range], nodes: Array) -> Fault:
    local = tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))
    cell = tuple(span[n] for span, n in zip(cells[::-1], local, strict=True))
    near = f", from {place(list(nodes), local)}," if kind else ""
    return kind, cell, f"cell {cell[::-1]}{near} {text}"


def _spans(nodes: Array) -> tuple[Array, Array]:
    """The Jacobian of each straight-edged cell at the middles of its faces, and its scale."""
    axes = range(len(nodes))

    def edge(along: int, across: int | None = None, side: int = 0) -> Array:
        values = np.diff(nodes, axis=-1 - along)
        for other in axes:
            if other != along:
                ends = halves(values, other)
                values = ends[side] if other == across else 0.5 * (ends[0] + ends[1])
        return values

    faces = [[edge(along, axis, side) for along in axes] for axis in axes for side in (0, 1)]
    spans = np.stack([dot(edges[0], normals(edges)[0]) for edges in faces])
    return spans, np.asarray(math.prod(length(edge(along)) for along in axes))


def _seams(grid: CurvilinearMesh, cells: Sequence[range]) -> Iterator[tuple[Mask, str]]:
    """The first cells along periodic axes whose lower faces do not fit the other end."""
    for axis, seam in grid.seams.items():
        if cells[axis].start:
            continue
        places = _corners(cells)
        places[axis] = np.array([0, 2, 2 * grid.cells[axis]])
        first, second, last = np.split(grid.source(places), 3, axis=-1 - axis)
        gap = length(last - seam.moved(first))
        if grid.symmetry:  # A ring fits only one of its own radius.
            gap = np.maximum(gap, abs(last[0] - first[0]))
        misses = gap - SEAM * length(second - first)
        for other in range(grid.dimensions):
            if other != axis:
                misses = np.maximum(*halves(misses, other))
        motion = "a shift along y" if grid.symmetry else "one shift or rotation"
        text = (
            f"does not fit the other end of {AXES[axis]}, which is periodic; its two ends must "
            f"coincide, or differ by {motion}"
        )
        yield misses > 0, text
