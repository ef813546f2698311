"""Every kind of grid gives the same geometry for the same cells, and the true one."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.curved import CurvilinearMesh
from parssp.grid.points import CoupledMap
from parssp.grid.rectilinear import RectilinearMesh, Stretching

COMM = MPI.COMM_SELF
CELLS, LOWER, UPPER = (12, 9), (0.0, -1.0), (2.0, 1.0)
BOX = RectilinearMesh(CELLS, LOWER, UPPER)
ODD = "xi + 0.1*sin(pi*xi)"
"""A stretching that is odd about both ends, so that every kind continues it alike."""
SHELL = ("(2 + eta)*sin(pi*xi/2)", "(2 + eta)*cos(pi*xi/2)")
"""Half a ring of radii 1 and 3, with both ends of xi on x = 0."""


def fitted(mesh):
    return mesh.bounded(COMM).fitted([False] * 2, [(True, True)] * 2, 4, COMM)


def curvilinear(texts, symmetry=None, cells=CELLS):
    source = CoupledMap(RectilinearMesh(cells, LOWER, UPPER), texts)
    return fitted(CurvilinearMesh(cells, LOWER, UPPER, symmetry=symmetry, source=source))


def answers(mesh):
    cells, inside = [[-2, 0, 1, 11, 12], range(-1, 10, 2)], [range(2, 12), range(9)]
    found = [*mesh.position(cells), *mesh.nodes(cells), *mesh.tangents(cells)]
    found += [mesh.cell_volumes(cells), *mesh.cell_vectors(cells)]
    found += [mesh.weights(cells), mesh.measure(inside)]
    for axis in (0, 1):
        found += [*mesh.face_centres(cells, axis), *mesh.on_side(cells, axis, 1)]
        found += [mesh.face_vectors(cells, axis), mesh.cell_widths(cells, axis)]
        found += [mesh.conductances(cells, axis), mesh.measure(inside, axis)]
        found += [mesh.distances(inside, axis, side, 0.7) for side in (0, 1)]
    return found


@pytest.mark.parametrize("symmetry", [None, "cylindrical"])
@pytest.mark.parametrize("text", [None, ODD])
def test_a_box_is_the_same_as_a_curvilinear_grid(text, symmetry):
    box = fitted(BOX.mapped([Stretching(0, text, 0, 2, 12)] if text else [], symmetry))
    curved = curvilinear((text, None), symmetry)
    for straight, bent in zip(answers(box), answers(curved), strict=True):
        assert np.broadcast_to(straight, bent.shape) == pytest.approx(bent, abs=1e-12)
    points = [(0.3, 0.2), (1.0, -1.0), (2.5, 0.0)]
    assert box.locate(points, COMM) == curved.locate(points, COMM)
    assert box.locate(points, COMM)[1:] == [(6, 0), None]
    assert box.layer(1, 0.2, COMM) == curved.layer(1, 0.2, COMM) == 5
    assert box.has_axis == curved.has_axis == bool(symmetry)


def test_a_uniform_box_needs_no_array_of_its_size():
    cells = [range(12), range(9)]
    assert BOX.measure(cells).shape == BOX.conductances(cells, 0).shape == (1, 1)
    assert BOX.face_vectors(cells, 1).shape == (2, 1, 1)


def test_half_a_ring_turns_into_a_spherical_shell():
    """With the first cells' smaller weight, the sum over the angle is of fourth order."""
    errors = []
    for count in (16, 32):
        shell = curvilinear(SHELL, "cylindrical", (count, 4))
        assert shell.axis_sides == {(0, 0), (0, 1)}
        assert not shell.measure([[-1, count - 1], range(4)], 0).any()
        inner = shell.measure([range(count), [-1]], 1).sum()
        errors.append(abs(inner / (4 * np.pi) - 1))
    assert np.log2(errors[0] / errors[1]) > 3.8
    midpoint_rule = 4 * np.pi * 0.5 * sum((1.25 + 0.5 * n) ** 2 for n in range(4))
    assert shell.integral(np.ones((4, 32)), (0, 0)) == pytest.approx(midpoint_rule, rel=1e-5)


def test_behind_the_axis_lies_the_mirror_image():
    mesh = curvilinear(("xi", "eta + 0.2*xi"), "cylindrical")
    (x, y), (behind, height) = (mesh.position([line, range(9)]) for line in ([0, 1], [-1, -2]))
    assert np.array_equal(behind, -x) and np.array_equal(height, y)
    assert not mesh.face_vectors([[-1], range(9)], 0)[1].any()


@pytest.mark.parametrize(
    ("x", "cause"),
    [("xi - 0.1*eta^2", "cannot reach -0.1"), ("xi + max(eta, 0)^3", "only a part of the lower")],
)
def test_a_side_lies_on_the_axis_or_clear_of_it(x, cause):
    with pytest.raises(InputError, match=cause):
        curvilinear((x, None), "cylindrical")
