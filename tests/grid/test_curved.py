"""The centres, area vectors and volumes of curvilinear grids."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from mpi4py import MPI

from parssp.case.grid import GridTable
from parssp.errors import InputError
from parssp.grid.curved import CurvilinearMesh
from parssp.grid.points import PointSource
from parssp.grid.survey import checked_widths

RING = {"x": "(1 + eta^2 + eta)*cos(2*pi*xi)", "y": "(1 + eta^2 + eta)*sin(2*pi*xi)"}
TWISTED = {
    "x": "xi + 0.1*sin(2*eta + zeta)",
    "y": "eta + 0.1*cos(xi - 2*zeta)",
    "z": "zeta + 0.1*exp(xi*eta)",
}


@dataclass(frozen=True, eq=False)
class Nodes(PointSource):
    values: np.ndarray
    key = "grid.file"
    has_centres = False

    def __call__(self, places):
        assert all(((half >= 0) & (half % 2 == 0)).all() for half in places)
        return self.values[:, *np.ix_(*[half // 2 for half in places[::-1]])]


def surveyed(grid, comm):
    return replace(grid, narrowest=checked_widths(grid, comm))


def mapped(cells, texts, periodic=(False,) * 3, walls=False):
    grid = GridTable(cells=cells, map=texts).build().with_ends(periodic)
    return replace(grid, walls=tuple((walls and not p,) * 2 for p in periodic[: len(cells)]))


def from_nodes(grid, values=None):
    values = np.array(grid.nodes([range(n + 1) for n in grid.cells])) if values is None else values
    return replace(grid, source=Nodes(values))


def shaken(cells, walls):
    lines = np.meshgrid(*[np.arange(n + 1.0) for n in cells[::-1]], indexing="ij")[::-1]
    values = lines + np.random.default_rng(1).uniform(-0.2, 0.2, np.shape(lines))
    sides = ((walls, not walls),) * len(cells)
    return CurvilinearMesh(cells, (0,) * len(cells), cells, source=Nodes(values), walls=sides)


def whole(grid, ghost=0):
    return [range(-ghost, n + ghost) for n in grid.cells]


GRIDS = {
    "ring": lambda: mapped((24, 9), RING, (True, False), walls=True),
    "twisted": lambda: mapped((8, 7, 9), TWISTED),
    "thin": lambda: mapped((8, 2, 1), TWISTED, walls=True),
    "mirrored": lambda: mapped((8, 7, 6), TWISTED | {"x": "-xi + 0.1*eta^2"}, walls=True),
    "random 2D": lambda: shaken((13, 11), walls=False),
    "random 3D": lambda: shaken((7, 8, 9), walls=True),
}


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("reach", [2, 3, 4])
def test_the_faces_of_every_cell_close_it(name, reach):
    grid = surveyed(replace(GRIDS[name](), reach=reach), MPI.COMM_SELF)
    closure = 0
    for axis in range(grid.dimensions):
        cells = whole(grid)
        cells[axis] = range(-1, grid.cells[axis])
        closure += np.diff(grid.face_vectors(cells, axis), axis=-1 - axis)
    vectors = np.array(grid.cell_vectors(whole(grid)))
    assert np.abs(closure).max() < 1e-14 * np.abs(vectors).max()
    assert grid.cell_volumes(whole(grid)).min() > 0
    assert (vectors * grid.tangents(whole(grid))).sum(axis=1).min() > 0


@pytest.mark.parametrize("name", GRIDS)
def test_any_box_has_the_same_bits(name):
    grid, random = GRIDS[name](), np.random.default_rng(2)
    for method in (grid.position, grid.cell_vectors, grid.cell_volumes):
        everything = np.array(method(whole(grid, 3)))
        for _ in range(4):
            ends = [sorted(random.choice(n + 7, 2, replace=False)) for n in grid.cells]
            part = np.array(method([range(a - 3, b - 3) for a, b in ends]))
            assert (part == everything[..., *[slice(*pair) for pair in ends[::-1]]]).all()


@pytest.mark.parametrize("nodes", [False, True])
def test_centres_and_volumes_are_of_high_order_up_to_an_open_side(nodes):
    errors = []
    for n in (24, 48):
        grid = mapped((n, n), {"x": "exp(eta)*cos(2*xi)", "y": "exp(eta)*sin(2*xi)"})
        grid = from_nodes(grid) if nodes else grid
        xi, eta = np.meshgrid(*[(np.arange(n) + 0.5) / n] * 2)
        misplaced = grid.position(whole(grid))[0] - np.exp(eta) * np.cos(2 * xi)
        assert np.abs(misplaced).max() < (1e-8 if nodes else 1e-14)
        errors.append(np.abs(grid.cell_volumes(whole(grid)) * n * n - 2 * np.exp(2 * eta)).max())
    assert np.log2(errors[0] / errors[1]) > 5.5


@pytest.mark.parametrize("cells", [(8, 2), (8, 1, 2)])
def test_a_sheared_box_goes_on_as_it_is(cells):
    grid = mapped(cells, {"x": "xi + 0.5*eta"}, walls=True)
    assert np.allclose(grid.cell_volumes(whole(grid, 6)) * grid.size, 1, atol=1e-12, rtol=0)


@pytest.mark.parametrize("cells", [(9, 8), (9, 8, 7)])
def test_the_faces_on_a_flat_wall_are_normal_to_it(cells):
    bulge = "*sin(5*xi + 3*zeta)" if len(cells) == 3 else "*sin(5*xi)"
    texts = {"x": f"xi + 0.05*eta{bulge}", "y": f"eta + 0.2*eta*(1 - eta){bulge}"}
    grid = mapped(cells, texts | ({"z": "zeta + 0.1*xi*eta"} if cells[2:] else {}), walls=True)
    for last in (-1, 7):
        vectors = grid.face_vectors([range(9), range(last, last + 1), *whole(grid)[2:]], 1)
        assert np.abs(vectors[::2]).max() < 1e-13 * vectors[1].min()


def test_periodic_ends_close_or_are_shifted():
    assert not mapped((24, 9), RING, (True, False)).seams[0].shift.any()
    grid = mapped((8, 6), {"y": "eta + 0.5*xi + 0.1*sin(2*pi*xi)"}, (True, True))
    assert not surveyed(grid, MPI.COMM_SELF).is_sector
    assert np.allclose([seam.shift for seam in grid.seams.values()], [(1, 0.5), (0, 1)])
    assert np.allclose(grid.cell_volumes(whole(grid, 3)), 1 / 48)


@pytest.mark.parametrize(
    ("texts", "periodic", "cause"),
    [
        ({"x": "xi*(1 + eta)"}, True, r"cell \(0, 0\).* does not fit the other end of x"),
        ({"x": "eta*cos(xi)", "y": "eta*sin(xi)"}, False, r"cell \(0, 0\).* is degenerate"),
        ({"x": "xi*(0.75 - eta)"}, False, r"cell \(0, 5\), from x = 0, y = 0.625, is degen"),
        ({"x": "xi*(eta - 0.2)"}, False, r"cell \(0, 0\).* is folded"),
        ({"x": "xi + sqrt(0.8 - eta)"}, False, r"cell \(0, 6\) has a corner that is not finite"),
    ],
)
def test_a_grid_that_cannot_carry_a_flow_is_refused(texts, periodic, cause):
    with pytest.raises(InputError, match=f"grid.map: {cause}"):
        surveyed(mapped((8, 8), texts, (periodic, False)), MPI.COMM_SELF)
