"""Splitting the grid into blocks, and giving them to ranks."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.geometry import Mesh
from parssp.runtime.nodes import nodes_of

# A cut across x shortens the rows that kernels vectorise, and its ghosts are scattered in memory.
_CUT_COST = (2.0, 1.01, 1.0)
_OFF_NODE_COST = 4.0


def process_grid(
    cells: Sequence[int], ranks: int, ghost: int, per_node: int = 0
) -> tuple[int, ...]:
    """Ranks per axis, x first, that leave each block `ghost` cells to send, with least surface.

    With `per_node` ranks on each node, the surface between nodes counts more.
    """
    most = [max(count // ghost, 1) for count in cells]

    def cost(parts: tuple[int, ...]) -> float:
        sizes = largest_block(cells, parts)
        cuts = zip(_CUT_COST, sizes, parts, strict=False)
        surface = sum(c / size for c, size, n in cuts if n > 1)
        if 1 < per_node < ranks:
            surface += _OFF_NODE_COST * _between(sizes, parts, node_brick(cells, parts, per_node))
        return math.prod(sizes) * (1 + ghost * surface)

    if best := min(_factorisations(ranks, most), key=cost, default=None):
        return best
    fewer = range(min(ranks, math.prod(most)), 0, -1)
    works = next(count for count in fewer if any(_factorisations(count, most)))
    raise InputError(
        f"grid.cells: {' x '.join(map(str, cells))} cells cannot be split over {ranks} ranks, "
        f"since this scheme needs blocks at least {ghost} cells wide; "
        f"use {works} rank{'s' * (works > 1)}, or more cells"
    )


def node_brick(cells: Sequence[int], parts: Sequence[int], per_node: int) -> tuple[int, ...]:
    """The ranks per axis of the brick of blocks that a node holds, with least surface."""
    count, sizes = math.gcd(per_node, math.prod(parts)), largest_block(cells, parts)
    fitting = [
        brick
        for brick in _factorisations(count, parts)
        if not any(part % side for part, side in zip(parts, brick, strict=True))
    ]
    return min(fitting, key=lambda brick: _between(sizes, parts, brick))


def _between(sizes: Sequence[int], parts: Sequence[int], brick: Sequence[int]) -> float:
    """The faces between bricks, per cell."""
    sides = zip(_CUT_COST, sizes, parts, brick, strict=False)
    return sum(c / (size * side) for c, size, part, side in sides if side < part)


def placed(position: int, parts: Sequence[int], brick: Sequence[int]) -> int:
    """The number, in the file's order, of the block for the rank at a position among the nodes."""
    outer, inner = divmod(position, math.prod(brick))
    number, step = 0, 1
    for part, side in zip(parts, brick, strict=True):
        (outer, coarse), (inner, fine) = divmod(outer, part // side), divmod(inner, side)
        number, step = number + step * (coarse * side + fine), step * part
    return number


def largest_block(cells: Sequence[int], parts: Sequence[int]) -> tuple[int, ...]:
    """The most cells along each axis that a block has, if the axes are cut into `parts`."""
    return tuple(-(-count // part) for count, part in zip(cells, parts, strict=True))


def _factorisations(number: int, most: Sequence[int]) -> Iterator[tuple[int, ...]]:
    if len(most) == 1:
        if number <= most[0]:
            yield (number,)
        return
    small = [n for n in range(1, math.isqrt(number) + 1) if number % n == 0]
    for first in sorted({*small, *(number // n for n in small)}):
        if first <= most[0]:
            for rest in _factorisations(number // first, most[1:]):
                yield first, *rest


class Decomposition:
    """This rank's block of the grid. Tuples run x first. Creating one is collective.

    The ranks of a node get a brick of neighbouring blocks, however the launcher numbered them.
    Rank 0 gets the first block. `comm` is a copy of the one given, with the same rank numbers.
    """

    def __init__(
        self, grid: Mesh, parts: Sequence[int], periodic: Sequence[bool], comm: MPI.Intracomm
    ) -> None:
        self.grid, self.parts, self.comm = grid, tuple(parts), _private(comm)
        self._nodes = nodes = nodes_of(comm)
        number = placed(nodes.position, parts, node_brick(grid.cells, parts, nodes.common_size))
        ordered = cast(MPI.Intracomm, comm.Split(0, number))
        # Reversed, so that the numbers run through the blocks in the order of the file.
        cart = ordered.Create_cart(self.parts[::-1], list(periodic)[::-1], reorder=False)
        blocks, ranks = cart.Get_group(), comm.Get_group()
        self._neighbours = [
            blocks.Translate_ranks(cart.Shift(axis, 1), ranks) for axis in range(len(parts))
        ][::-1]
        places = list(zip(grid.cells, parts, cart.coords[::-1], strict=True))
        for handle in (blocks, ranks, cart, ordered):
            handle.Free()
        self.start = tuple(count * place // part for count, part, place in places)
        self.stop = tuple(count * (place + 1) // part for count, part, place in places)
        self.cells = tuple(b - a for a, b in zip(self.start, self.stop, strict=True))

    def neighbour(self, axis: int, side: int) -> int | None:
        """The other rank below (side 0) or above (side 1) along an axis, if there is one."""
        rank = self._neighbours[axis][side]
        return None if rank in (MPI.PROC_NULL, self.comm.rank) else rank

    def shares_node(self, rank: int) -> bool:
        return rank in self._nodes.members


_COPY = MPI.Comm.Create_keyval(delete_fn=lambda _, __, copy: copy.Free())


def _private(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A copy of `comm` that all decompositions share, and that is freed with it. Collective.

    Freeing is collective too, so it cannot be left to each rank's garbage collector.
    """
    if comm.Get_attr(_COPY) is None:
        comm.Set_attr(_COPY, comm.Dup())
    return cast(MPI.Intracomm, comm.Get_attr(_COPY))
