"""Bodies from STL files."""

import numpy as np
import pytest
import trimesh

import parssp
from parssp.boundaries.bodies.triangles import Triangles
from parssp.errors import InputError, ParsspWarning
from parssp.grid.geometry import broadcasting
from tests.support import launch
from tests.support.bodies import blast, ran, with_body
from tests.support.solving import solved


def saved(mesh, path, **options):
    mesh.export(path, **options)
    return Triangles.read(path, "file")


def prism(turn=0.5):
    """A square bar along z, with sides of 0.4."""
    turned = trimesh.transformations.rotation_matrix(turn, [0, 0, 1])
    return trimesh.creation.box([0.4, 0.4, 3], turned).apply_translation([0.55, 0.5, 7])


@pytest.mark.parametrize("form", ["stl", "stl_ascii"])
def test_a_torus_has_its_cells_and_normals(form, tmp_path):
    torus = trimesh.creation.torus(1, 0.4, major_sections=96, minor_sections=48)
    mesh = saved(torus, tmp_path / "part.stl", file_type=form)
    lines = [np.linspace(-1.5, 1.51, n) for n in (31, 25, 21)]
    z, y, x = np.meshgrid(*lines[::-1], indexing="ij")
    level, inside = np.hypot(np.hypot(x, y) - 1, z) - 0.4, mesh.inside(broadcasting(lines))
    assert inside[level < -0.003].all() and not inside[level > 0.003].any()
    for axis, line in enumerate(lines):
        leaves = inside & ~np.roll(inside, -1, 2 - axis)
        starts = np.array([x[leaves], y[leaves], z[leaves]])
        points, normals = mesh.cuts(starts, starts + np.eye(3)[:, [axis]] * (line[1] - line[0]))
        outward = (points - [[1], [1], [0]] * points / np.hypot(*points[:2])) / 0.4
        assert abs(np.linalg.norm(outward, axis=0) - 1).max() < 0.01
        assert abs((outward * normals).sum(axis=0)).min() > 0.98


def test_scattered_points_and_slanted_segments_find_a_ball(tmp_path):
    ball = saved(trimesh.creation.icosphere(4), tmp_path / "part.stl")
    starts, ends = np.random.default_rng(0).uniform(-1, 1, (2, 3, 4000))
    radii, inside = np.linalg.norm(starts, axis=0), ball.inside(list(starts))
    assert inside[radii < 0.998].all() and not inside[radii > 1].any()
    leaves = inside & (np.linalg.norm(ends, axis=0) > 1)
    starts, ends = starts[:, leaves], ends[:, leaves]
    points, normals = ball.cuts(starts, ends)
    assert abs(np.cross(points - starts, ends - starts, axis=0)).max() < 1e-12
    assert abs(np.linalg.norm(points, axis=0) - 1).max() < 0.002
    assert abs((points * normals).sum(axis=0)).min() > 0.998


def test_lines_through_edges_and_corners_are_counted_once(tmp_path):
    """Two octahedra overlap, and all their corners lie on lines of the lattice."""
    corners = np.vstack([np.eye(3), -np.eye(3)])
    faces = [[a, b, c] for a in (0, 3) for b in (1, 4) for c in (2, 5)]
    faces = [f if np.linalg.det(corners[f]) > 0 else f[::-1] for f in faces]
    both = trimesh.Trimesh(corners, faces) + trimesh.Trimesh(corners + corners[0] / 2, faces)
    line = np.arange(-8, 9) / 4
    z, y, x = np.meshgrid(line, line, line, indexing="ij")
    level = np.minimum(abs(x), abs(x - 0.5)) + abs(y) + abs(z) - 1
    inside = saved(both, tmp_path / "part.stl").inside(broadcasting([line] * 3))
    assert inside[level < 0].all() and not inside[level > 0].any()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda faces: faces[1:], "is not closed at 3 edges"),
        (lambda faces: [faces[0][::-1], *faces[1:]], "faces both ways at 3 edges"),
    ],
)
def test_an_unsound_surface_is_refused(spoil, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        saved(trimesh.Trimesh(prism().vertices, spoil(prism().faces)), tmp_path / "part.stl")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[:-30],
        lambda data: b"solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 x\nendsolid",
        lambda data: data[:96] + np.float32("nan").tobytes() + data[100:],
    ],
    ids=["empty", "cut-short", "text", "nan"],
)
def test_a_damaged_file_is_refused(spoil, tmp_path):
    (path := tmp_path / "part.stl").write_bytes(spoil(prism().export(file_type="stl")))
    with pytest.raises(InputError, match="is no STL file, or it is empty or damaged"):
        Triangles.read(path, "file")


def as_text(mesh):
    return mesh.export(file_type="stl_ascii").split("\n", 1)[1]


@pytest.mark.parametrize(
    "content",
    [
        lambda mesh: f"solid Körper\n{as_text(mesh)}".encode("cp1252"),
        lambda mesh: f"solid Körper\n{as_text(mesh)}".upper().encode("utf-16"),
        lambda mesh: f"solid a\n{as_text(mesh).partition('endsolid')[0].strip()}".encode(),
        lambda mesh: f"solid a\n{as_text(mesh)}".encode() + b"\0\x1a\xff",
        lambda mesh: mesh.export(file_type="stl") + b"\r\n",
        lambda mesh: b"solid" + mesh.export(file_type="stl")[5:] + bytes(512),
    ],
    ids=["cp1252", "utf-16", "no-endsolid", "text-and-more", "binary-and-more", "padded-solid"],
)
def test_files_as_programs_save_them(content, tmp_path):
    (path := tmp_path / "part.stl").write_bytes(content(prism()))
    assert np.allclose(Triangles.read(path, "file").corners, prism().triangles, rtol=1e-7, atol=0)


def test_a_count_of_triangles_is_checked_against_the_file(tmp_path):
    data = prism().export(file_type="stl")
    (path := tmp_path / "part.stl").write_bytes(data[:80] + b"\xff" * 4 + data[84:])
    with pytest.raises(InputError, match="684 bytes cannot hold the 4294967295 triangles"):
        Triangles.read(path, "file")


@pytest.mark.parametrize("kept", ["walls", "a cap", "both caps"])
def test_a_2d_grid_needs_only_an_outline(kept, tmp_path):
    ring, path = trimesh.creation.annulus(0.5, 1, height=2, sections=128), tmp_path / "part.stl"
    up = ring.face_normals[:, 2]
    chosen = {"walls": abs(up) < 0.5, "a cap": up > 0.5, "both caps": abs(up) > 0.5}[kept]
    flat = [1, 1, kept == "walls"]
    trimesh.Trimesh(ring.vertices * flat, ring.faces[chosen], process=False).export(path)
    mesh, line = Triangles.read(path, "file", np.array([0.0, 0, 1])), np.linspace(-1.2, 1.21, 40)
    level, inside = (
        abs(np.hypot(line, line[:, None]) - 0.75) - 0.25,
        mesh.inside([line[None], line[:, None]]),
    )
    assert inside[level < -0.001].all() and not inside[level > 0.001].any()
    points, normals = mesh.cuts(np.array([[0.7], [0.6]]), np.array([[0.9], [0.6]]))
    assert np.allclose([points, abs(normals)], [[0.8], [0.6]], atol=0.02)
    with pytest.raises(InputError, match=r"is not closed|is flat"):
        Triangles.read(path, "file")


def test_a_hole_in_a_wall_is_refused_in_2d_too(tmp_path):
    bar = prism()
    wall = np.flatnonzero(abs(bar.face_normals[:, 2]) < 0.5)
    trimesh.Trimesh(bar.vertices, bar.faces[wall[1:]]).export(path := tmp_path / "part.stl")
    with pytest.raises(InputError, match="is not closed at 2 edges"):
        Triangles.read(path, "file", np.array([0.0, 0, 1]))


def test_a_path_starts_from_the_case_file(tmp_path):
    (tmp_path / "case.toml").write_text(
        '[equation]\nname = "euler"\n[grid]\ncells = 8\n[initial]\n[time]\nend = 1\n'
        '[[body]]\nfile = "part.stl"\n'
    )
    with pytest.raises(InputError, match=rf"body\[0\].file: cannot read {tmp_path}/part.stl"):
        parssp.Simulation(tmp_path / "case.toml")


@pytest.mark.slow
def test_a_section_of_a_mesh_flows_as_its_level_set_and_outlives_its_file(tmp_path):
    a, b = "(x - 0.55)*cos(0.5) + (y - 0.5)*sin(0.5)", "(y - 0.5)*cos(0.5) - (x - 0.55)*sin(0.5)"
    gentle = blast() | {"initial": blast()["initial"] | {"p": "1 + x"}}
    expected = solved(with_body(gentle, f"max(abs({a}), abs({b})) - 0.2")).state
    prism().export(path := tmp_path / "part.stl")
    tables = with_body(gentle, file=path)
    whole = ran(tables)
    assert np.allclose(whole.state, expected, atol=1e-4, equal_nan=True)

    ran(tables | {"time": {"steps": 10}}, tmp_path / "run")
    prism(0.1).export(path)
    with pytest.warns(ParsspWarning, match="keeps the shape that it began with"):
        ran(tables | {"time": {"steps": 20}}, tmp_path / "run", resume=True)
    path.unlink()
    result = launch.parssp("restart", tmp_path / "run", "--set", "time.steps=30", ranks=3)
    assert result.returncode == 0, result.stderr
    assert parssp.read(tmp_path / "run")[-1]["p"].tobytes() == whole.gather("p").tobytes()
