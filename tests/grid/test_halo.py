"""Ghosts, first filled with NaN, against `numpy.pad` of the whole grid."""

import itertools

import numpy as np
import pytest

from parssp.backend.memory import Layout, StateArray
from parssp.grid.decomposition import Decomposition
from parssp.grid.halo import Copying, Halo
from parssp.grid.rectilinear import RectilinearMesh
from tests.support.nodes import on_nodes

WRAP, MIRRORED, REPEAT = Copying
MODES = {WRAP: "wrap", MIRRORED: "symmetric", REPEAT: "edge"}
ENDS = [(WRAP,) * 2, (MIRRORED, REPEAT), (REPEAT, MIRRORED)]
# Behind a wall, the first two components trade places and the last changes sign.
MIRROR = np.array([1, 0, 2]), np.array([1.0, 1.0, -1.0])


def padded(values, ends, width):
    for axis, kinds in enumerate(ends):
        along = values.ndim - 1 - axis
        sides = []
        for kind, ghosts in zip(kinds, (range(width), range(-width, 0)), strict=True):
            widths = [(width * (n == along),) * 2 for n in range(values.ndim)]
            side = np.pad(values, widths, MODES[kind]).take(ghosts, along)
            sides.append((side[MIRROR[0]].T * MIRROR[1]).T if kind == MIRRORED else side)
        values = np.concatenate([sides[0], values, sides[1]], along)
    return values


@pytest.fixture(params=[1, 2], ids=["one node", "two nodes"])
def comm(request):
    with on_nodes(lambda rank: rank % request.param) as comm:
        yield comm


@pytest.mark.mpi(sizes=[3, 4])
@pytest.mark.parametrize(("width", "corners"), [(1, True), (3, False), (3, True), (4, False)])
@pytest.mark.parametrize("cells", [(19,), (17, 18), (17, 19, 18)])
def test_ghosts_of_every_split_and_mix_of_boundaries(comm, cells, width, corners):
    axes = len(cells)
    grid = RectilinearMesh(cells, (0.0,) * axes, (1.0,) * axes)
    whole = np.random.default_rng(0).random((3, *grid.shape))
    splits = [p for p in itertools.product(range(1, 5), repeat=axes) if np.prod(p) == comm.size]
    for parts, turn in itertools.product(splits, range(3)):
        ends = [ENDS[(turn + axis) % 3] for axis in range(axes)]
        block = Decomposition(grid, parts, [lower == WRAP for lower, _ in ends], comm)
        spans = list(zip(block.start, block.stop, strict=True))[::-1]
        layout = Layout(block.cells, width)
        register = StateArray(layout, 3)
        register.memory.fill(np.nan)
        register.values[...] = whole[:, *(slice(a, b) for a, b in spans)]
        mirrors = dict.fromkeys(itertools.product(range(axes), (0, 1)), MIRROR)
        halo = Halo(block, layout, 3, ends, width=width, corners=corners, mirrors=mirrors)
        exchange = halo.exchange(register)
        exchange.start()
        for axis, side in itertools.product(range(axes), (0, 1)):
            box = [slice(r.start + width, r.stop + width) for r in halo.extent(axis, side)[::-1]]
            missing = not exchange.arrived and exchange.late[axis][side]
            assert np.isnan(register.padded[:, *box]).any() == missing
        exchange.advance()
        exchange.finish()

        expected = padded(whole, ends, width)[:, *(slice(a, b + 2 * width) for a, b in spans)]
        ghostly = np.meshgrid(
            *(np.pad([0] * (b - a), width, constant_values=1) for a, b in spans), indexing="ij"
        )
        if not corners:
            expected[:, sum(ghostly) > 1] = np.nan
        assert np.array_equal(register.padded, expected, equal_nan=True), (parts, ends)
        assert np.isfinite(register.memory).sum() == np.isfinite(expected).sum()
