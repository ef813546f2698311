"""Scaling, rotating and shifting bodies."""

import numpy as np
import pytest
import trimesh
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import parssp
from parssp.boundaries.bodies.body import Body
from parssp.case import build_case
from parssp.driver.preparing.data import read_triangles
from parssp.errors import InputError
from parssp.grid.geometry import broadcasting
from parssp.physics import build_equation
from tests.support import launch
from tests.support.bodies import blast, ran, with_body
from tests.support.solving import case, gas, set_up


def shape_of(dimensions, **keys):
    """The shape of a body in a box of so many dimensions."""
    given = build_case(with_body(case("euler", [8] * dimensions, "wall", gas(dimensions)), **keys))
    triangles, _ = read_triangles(given, None, MPI.COMM_SELF)
    equation = build_equation(given.equation, dimensions, MPI.COMM_SELF)
    return Body(given.body[0], "body[0]", equation, triangles).shape


@pytest.fixture
def cube(tmp_path):
    """From 0 to 1 along each axis."""
    trimesh.creation.box(bounds=[[0] * 3, [1] * 3]).export(tmp_path / "cube.stl")
    return tmp_path / "cube.stl"


@pytest.mark.parametrize("form", ["file", "level", "function"])
@pytest.mark.parametrize(
    ("scale", "rotate", "shift"),
    [([2, 0.5], 30, [-1, 0.2]), (1.5, -90, [0, 1]), ([2, 0.5, 1], [20, 35, 110], [0.3, -1, 0.2])],
)
def test_scale_then_rotate_then_shift(cube, form, scale, rotate, shift):
    axes = len(shift)
    forms = {
        "file": {"file": cube},
        "level": {"level": f"max({', '.join(f'abs({x} - 0.5)' for x in 'xyz'[:axes])}) - 0.5"},
        "function": {"level": lambda *x: abs(np.array(np.broadcast_arrays(*x)) - 0.5).max(0) - 0.5},
    }
    shape = shape_of(axes, **forms[form], scale=scale, rotate=rotate, shift=shift)
    lines = [np.linspace(-2.01, 2.03, 37)] * axes
    points = np.stack(np.meshgrid(*lines, indexing="ij")[::-1], axis=-1)
    turn = Rotation.from_euler("xyz", rotate if axes == 3 else [0, 0, rotate], degrees=True)
    matrix = turn.as_matrix()[:axes, :axes]
    inside = (abs((points - shift) @ matrix / scale - 0.5) < 0.5).all(axis=-1)
    assert inside.sum() > 50
    assert np.array_equal(shape.inside(broadcasting(lines)), inside)

    starts = points[inside & ~np.roll(inside, -1, -1)].T
    _, normals = shape.cuts(starts, starts + np.eye(axes)[:, :1] * (lines[0][1] - lines[0][0]))
    assert np.allclose(abs(normals.T @ matrix).max(axis=1), 1, atol=1e-6)


def test_a_flat_part_can_be_turned_into_the_plane_of_a_2d_grid(tmp_path):
    upright = trimesh.Trimesh([[0, 5, 0], [2, 5, 0], [0, 5, 1]], [[0, 1, 2]])
    upright.export(path := tmp_path / "part.stl")
    x = np.linspace(-0.51, 2.53, 30)
    inside = (x > 0) & (x[:, None] > 0) & (x / 2 + x[:, None] < 1)
    assert np.array_equal(
        shape_of(2, file=path, rotate=[-90, 0, 0]).inside([x[None], x[:, None]]), inside
    )


@pytest.mark.parametrize(
    ("dimensions", "keys", "cause"),
    [
        (2, {"shift": 1}, r"body\[0\].shift: on a 2D grid, expected one entry per axis"),
        (3, {"scale": [1, 2]}, r"body\[0\].scale: on a 3D grid, expected one factor, or"),
        (2, {"rotate": [0, 10, 0]}, r"body\[0\].rotate: on a 2D grid, expected one angle,"),
        (1, {"rotate": 10}, r"body\[0\].rotate: on a 1D grid, expected no angle"),
        (2, {"scale": 0}, r"body\[0\].scale"),
    ],
)
def test_a_wrong_placement_is_refused(dimensions, keys, cause):
    with pytest.raises(InputError, match=cause):
        shape_of(dimensions, level="x", **keys)


@pytest.mark.slow
def test_two_places_of_one_file_outlive_it_in_a_restart_and_a_branch(cube, tmp_path):
    tables = blast(steps=12) | {"initial": gas(2, p="1 + x")}
    tables = with_body(tables, name="a", file=cube, scale=0.3, rotate=20, shift=[0.2, 0.1])
    tables = with_body(tables, name="b", file=cube, scale=[0.25, 0.3], shift=[0.6, 0.55])
    whole = ran(tables).gather("p")
    ran(tables | {"time": {"steps": 6}}, folder := tmp_path / "run")
    moved = [tables["body"][0] | {"rotate": 20.001}, tables["body"][1]]
    with pytest.raises(InputError, match="cannot continue with other bodies"):
        parssp.Simulation(tables | {"body": moved}, folder, resume=True)
    cube.unlink()
    branch = parssp.Simulation.restart(folder, tmp_path / "new", settings=["equation.gamma=1.5"])
    assert np.array_equal(np.isnan(branch.gather("p")), np.isnan(whole))
    branch.close()
    result = launch.parssp("restart", folder, "--set", "time.steps=12", ranks=3)
    assert result.returncode == 0, result.stderr
    assert parssp.read(folder)[-1]["p"].tobytes() == whole.tobytes()


def test_a_level_reads_a_parameter_that_depends_on_position():
    """It is read in the body's own coordinates, as the rest of the level is."""
    tables = case({"name": "euler", "parameters": {"s": "x + 2*y"}}, (8, 8), "wall", gas(2))
    (body,) = set_up(with_body(tables, "s - 0.3", shift=[0.25, 0])).boundaries.bodies
    x, y = np.random.default_rng(0).random((2, 200))
    exact = x - 0.25 + 2 * y < 0.3
    assert np.array_equal(body.shape.inside([x, y]), exact)
