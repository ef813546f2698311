"""A run on a curvilinear grid, from its map or node file to its results and restarts."""

import re
import shutil

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp.errors import InputError
from parssp.grid import decomposition
from parssp.studies.converge import Study
from tests.support import launch
from tests.support.cases import assert_refused, rows_of, snapshots_of
from tests.support.cuts import on_slabs_and_corners
from tests.support.geometry import RING, RING_GRID, ring_nodes, write_plot3d
from tests.support.solving import case, gas, set_up

AROUND, ACROSS = 57, 14
MAPPED = RING_GRID | {"cells": [AROUND, ACROSS]}
NODES = ring_nodes(AROUND, ACROSS)
ANGLE, RADIUS = np.meshgrid(
    np.linspace(0, 2 * np.pi, 2 * AROUND + 1)[1::2], np.linspace(1, 3, 2 * ACROSS + 1)[1::2]
)
X, Y = RADIUS * np.cos(ANGLE), -RADIUS * np.sin(ANGLE)
BLAST = gas(2, rho="9 + x + 2*y", p="where((x - 2)^2 + y^2 < 0.4, 1e3, 1e-6)")
PROBES = [[2.2, 0.3], [-1.0, -1.5], [0.05, 1.0]]


def in_ring(grid, **tables):
    output = {
        "derived": {"slope_x": "dx(rho)", "slope_y": "dy(rho)", "curl": "dx(y*x^2)"},
        "slices": [{"name": "wall", "eta": 0 if "file" in grid else 1}],
    }
    diagnostics = {"probes": PROBES, "integrals": {"area": 1, "moment": "x^2"}}
    flow = case("euler", (1, 1), ["periodic", "wall"], BLAST, steps=12)
    return flow | {"grid": grid, "output": output, "diagnostics": diagnostics} | tables


def ran(tables, folder, comm=MPI.COMM_SELF):
    simulation = parssp.Simulation(tables, folder, comm=comm, quiet=True)
    simulation.run()
    return simulation


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The folders of the same run from a map, and from a node file that is gone."""
    folder = tmp_path_factory.mktemp("ring")
    ran(in_ring(MAPPED), folder / "map")
    ran(in_ring({"file": write_plot3d(folder / "ring.xyz", NODES)}), folder / "file")
    (folder / "ring.xyz").unlink()
    return {name: folder / name for name in ("map", "file")}


@pytest.mark.parametrize("source", ["map", "file"])
def test_integrals_probes_gradients_and_slices(runs, source):
    first, *_, last = rows_of(runs[source])
    assert first["integral_area"] == pytest.approx(8 * np.pi, rel=1e-6)
    assert first["integral_moment"] == pytest.approx(20 * np.pi, rel=2e-3)
    assert first["integral_rho"] == pytest.approx(72 * np.pi, rel=1e-6)
    assert last["integral_rho"] == pytest.approx(first["integral_rho"], rel=1e-14)
    # The jumps across both families of faces: |grad rho| (|cos| + |sin|), averaged over angles.
    assert first["tv_rho"] == pytest.approx(5**0.5 * 2 / np.pi * 4 * np.pi * (4 - 1 / 7), rel=2e-3)
    for x, y in PROBES:
        around = int(np.arctan2(-y, x) % (2 * np.pi) / (2 * np.pi) * AROUND)
        cell = int((np.hypot(x, y) - 1) / 2 * ACROSS), around
        assert first[f"rho_at_{x}_{y}"] == pytest.approx(9 + X[cell] + 2 * Y[cell])
    start = parssp.read(runs[source])[0]
    assert np.abs(np.array(start.coordinates) - [X, Y]).max() < 1e-7
    assert np.abs(np.array([start["slope_x"] - 1, start["slope_y"] - 2])).max() < 1e-12
    assert np.abs(start["curl"] - 2 * X * Y).max() < 5e-3
    wall = parssp.read(runs[source] / "slices" / "wall")[0]
    assert np.array_equal(wall["rho"], start["rho"][:1])
    assert np.array_equal(wall.coordinates, np.array(start.coordinates)[:, :1])


def test_a_node_file_gives_the_flow_that_its_map_does(runs):
    mapped, read = (parssp.read(folder)[-1]["rho"] for folder in runs.values())
    assert np.ptp(mapped - 9 - X - 2 * Y) > 1
    assert np.abs(mapped - read).max() < 1e-4


@on_slabs_and_corners
def test_the_same_files_on_any_ranks_and_after_a_restart(shared_path, cuts, monkeypatch):
    """Along x, a block is so short that its rank does not hold all the nodes."""
    monkeypatch.setattr(decomposition, "_CUT_COST", cuts)
    comm, path = MPI.COMM_WORLD, shared_path / "ring.x"
    tables = in_ring({"file": path})
    tables["output"] |= {"stride": [3, 2]}
    if comm.rank == 0:
        write_plot3d(path, ring_nodes(131, ACROSS), form="records")
        ran(tables, shared_path / "alone")
    comm.Barrier()
    ran(tables | {"time": {"steps": 5}}, shared_path / "shared", comm)
    if comm.rank == 0:
        path.unlink()
    fewer = comm.Split(comm.rank > 0)
    if comm.rank > 0:
        settings = ["time.steps=12"]
        run = parssp.Simulation.restart(shared_path / "shared", settings=settings, comm=fewer)
        run.run()
        assert run.coordinates[0].shape == run.state.shape[1:]
    comm.Barrier()
    for part in (".", "slices/wall"):
        alone, shared = (parssp.read(shared_path / name / part)[-1] for name in ("alone", "shared"))
        assert all(alone[name].tobytes() == shared[name].tobytes() for name in alone)
        assert np.array_equal(alone.coordinates, shared.coordinates)
    alone, shared = (rows_of(shared_path / name)[-1] for name in ("alone", "shared"))
    assert shared == pytest.approx(alone, rel=1e-12, abs=1e-9)


@pytest.mark.mpi(sizes=[3])
def test_a_twisted_duct_in_3d_from_hdf5(shared_path):
    """The cross-section is a unit square. No rank holds all the nodes, but each can draw them."""

    def duct(xi, eta, zeta):
        cos, sin, a, b = np.cos(xi), np.sin(xi), eta - 0.5, zeta - 0.5
        return np.array([6 * xi, a * cos - b * sin, a * sin + b * cos])

    def lattice(first):
        lines = (np.linspace(0, 1, 2 * count + 1)[first::2] for count in (7, 8, 71))
        return duct(*np.meshgrid(*lines, indexing="ij")[::-1])

    comm, centres = MPI.COMM_WORLD, lattice(1)
    if comm.rank == 0:
        with h5py.File(shared_path / "duct.h5", "w") as file:
            file.update(dict(zip("xyz", lattice(0), strict=True)))
    comm.Barrier()
    dyed, flow = {"name": "euler", "tracers": ["dye"]}, gas(3, u=1, rho="9 + x + 2*y + 3*z", dye=0)
    tables = case(dyed, (1, 1, 1), "wall", flow, steps=2) | {
        "grid": {"file": shared_path / "duct.h5"},
        "output": {"derived": {"slope": "dz(rho)"}, "slices": [{"name": "cut", "x": 4.0}]},
        "diagnostics": {"probes": [centres[:, 5, 2, 60].tolist()], "integrals": {"volume": 1}},
    }
    run = ran(tables, shared_path / "run", comm)
    first, start = rows_of(shared_path / "run")[0], parssp.read(shared_path / "run")[0]
    rho = 9 + np.tensordot([1, 2, 3], centres, 1)
    assert first["integral_volume"] == pytest.approx(6, rel=1e-4)
    assert [v for k, v in first.items() if k.startswith("rho_at")] == pytest.approx([rho[5, 2, 60]])
    assert np.abs(start["rho"] - rho).max() < 1e-9
    assert np.abs(start["slope"] - 3).max() < 1e-11
    assert np.allclose(parssp.read(shared_path / "run/slices/cut")[0]["rho"], rho[..., 47:48])
    live, stored = (parssp.plot(source, slice="eta") for source in (run, shared_path / "run"))
    live, stored = (figure.axes[0].collections[0] for figure in (live, stored))
    assert np.array_equal(live.get_array(), stored.get_array())
    assert np.abs(live.get_coordinates() - stored.get_coordinates()).max() < 1e-9


def test_a_restart_keeps_the_nodes_of_its_checkpoint(runs, tmp_path):
    tables = in_ring({"file": write_plot3d(tmp_path / "ring.xyz", NODES)})
    ran(tables | {"time": {"steps": 5}}, tmp_path / "run")
    moved = shutil.copy(tmp_path / "ring.xyz", tmp_path / "moved.xyz")
    write_plot3d(tmp_path / "ring.xyz", 1.01 * NODES)
    with pytest.warns(UserWarning, match="ring.xyz has changed; the run keeps the nodes"):
        parssp.Simulation(tables | {"time": {"steps": 8}}, tmp_path / "run", resume=True).run()
    settings = ["time.steps=12", f"grid.file='{moved}'"]
    parssp.Simulation.restart(tmp_path / "run", settings=settings, quiet=True).run()
    resumed, whole = ([*snapshots_of(run).values()][-1] for run in (tmp_path / "run", runs["file"]))
    assert resumed == whole
    for setting, cause in {
        f"grid.file='{tmp_path / 'ring.xyz'}'": "are not those in the checkpoint",
        "grid.cells=[20, 20]": "regridding them is not supported",
    }.items():
        with pytest.raises(InputError, match=cause):
            parssp.Simulation.restart(tmp_path / "run", tmp_path / "new", settings=[setting])


def test_damaged_nodes_in_a_checkpoint_are_noticed(runs, tmp_path):
    folder = shutil.copytree(runs["file"], tmp_path / "run")
    for path in folder.glob("checkpoint*.h5"):
        with h5py.File(path, "r+") as file:
            file["nodes"][0, 3, 4] += 1e-9
    with pytest.raises(InputError, match="checksum"):
        parssp.Simulation.restart(folder, settings=["time.steps=13"], quiet=True)


def started_from(initial, grid, folder):
    tables = in_ring(grid, initial=initial)
    return parssp.Simulation(tables, folder, quiet=True).state[0].copy()


@pytest.mark.parametrize("source", ["map", "file"])
def test_initial_data_from_files_and_functions(runs, tmp_path, source):
    grid = MAPPED if source == "map" else {"file": write_plot3d(tmp_path / "ring.xyz", NODES)}
    x, y = np.linspace(-3, 3, 7), np.linspace(-3, 3, 5)
    np.savez(tmp_path / "box.npz", x=x, y=y, rho=9 + x + 2 * y[:, None])
    np.savez(tmp_path / "meshes.npz", x=X, y=Y, rho=9 + X + 2 * Y)
    entries = [{"file": str(tmp_path / name)} for name in ("box.npz", "meshes.npz")]
    for index, rho in enumerate([*entries, 9 + X + 2 * Y, lambda x, y: 9 + x + 2 * y]):
        found = started_from(gas(2, rho=rho), grid, tmp_path / str(index))
        assert np.abs(found - 9 - X - 2 * Y).max() < 1e-6
    last = parssp.read(runs[source])[-1]
    assert np.array_equal(started_from({"file": str(last.path)}, grid, tmp_path / "a"), last["rho"])
    for index, other in enumerate([{"file": last.path}, MAPPED]):
        found = started_from({"file": str(last.path)}, other, tmp_path / f"other{index}")
        assert np.array_equal(found, last["rho"])
    np.savez(tmp_path / "small.npz", x=x / 2, y=y, rho=9 + x + 2 * y[:, None])
    with pytest.raises(InputError, match="cover"):
        started_from(gas(2, rho={"file": str(tmp_path / "small.npz")}), grid, tmp_path / "b")


def test_a_snapshot_starts_a_finer_run_of_the_same_map_only(runs, tmp_path):
    initial = {"file": str(parssp.read(runs["map"])[0].path)}
    finer = in_ring(MAPPED | {"cells": [2 * AROUND, 2 * ACROSS]}, initial=initial)
    run = parssp.Simulation(finer, tmp_path / "finer", quiet=True)
    x, y = run.coordinates
    assert np.abs(run.state[0] - 9 - x - 2 * y)[1:-1, 1:-1].max() < 0.01
    for grid in (
        MAPPED | {"upper": ["2*pi", 2.9]},
        {"cells": [8, 8], "lower": [1, 1], "upper": [2, 2]},
    ):
        tables = in_ring(grid, initial=initial, output={}, diagnostics={})
        with pytest.raises(InputError, match="moving it to one with another map"):
            parssp.Simulation(tables, tmp_path / "other", quiet=True)


def test_gravity_from_a_table_across_a_restart(tmp_path):
    """The table is bilinear, so the same expression is its exact value."""

    def pulled(strength, steps):
        source = {"momentum_y": "g*rho", "energy": "g*momentum_y"}
        equation = {"name": "euler", "parameters": {"g": strength}, "source": source}
        return in_ring(MAPPED, equation=equation, initial=gas(2), time={"steps": steps})

    x, y, path = np.array([-4.0, 0.5, 4]), np.array([4.0, -4]), tmp_path / "g.npz"
    np.savez(path, x=x, y=y, g=0.1 * x * y[:, None] - 0.2)
    exact = ran(pulled("0.1*x*y - 0.2", 8), tmp_path / "exact").state
    whole = ran(pulled(str(path), 8), tmp_path / "whole").state
    assert np.abs(exact[2]).max() > 0.05
    assert np.abs(whole - exact).max() < 1e-12
    ran(pulled(str(path), 3), tmp_path / "run")
    np.savez(path, x=x, y=y, g=x * y[:, None])
    with pytest.raises(InputError, match="not those in the checkpoint"):
        parssp.Simulation(pulled(str(path), 8), tmp_path / "run", resume=True, quiet=True)
    path.unlink()
    resumed = parssp.Simulation.restart(tmp_path / "run", settings=["time.steps=8"], quiet=True)
    resumed.run()
    assert resumed.state.tobytes() == whole.tobytes()
    for strength, cause in ((X, "only initial data can"), (lambda x, y: x, "a Python function")):
        with pytest.raises(InputError, match=cause):
            parssp.Simulation(pulled(strength, 1), tmp_path / "refused", quiet=True)


def test_an_inflow_takes_its_table_at_the_true_positions(tmp_path):
    """The side across the grid's x lies along the true x."""
    np.savez(tmp_path / "inlet.npz", x=[-1, 2], rho=[0.5, 3.5])
    states = []
    for rho in ("1.5 + x", {"file": str(tmp_path / "inlet.npz")}):
        ends = [{"kind": "inflow", **gas(2, rho=rho, v=3)}, "outflow"]
        tables = case("euler", (12, 9), [ends, "wall"], gas(2, v=3), steps=15)
        tables["grid"] |= {"map": {"x": "eta", "y": "xi + 0.2*xi*eta"}}
        states.append(ran(tables, tmp_path / str(len(states))).state.copy())
    assert np.ptp(states[0][0, :, 0]) > 0.5
    assert np.allclose(*states, rtol=1e-10)


def test_periodic_ends_may_differ_by_a_shift(tmp_path):
    """Between wavy walls, with the seam in two places."""
    states = []
    for first in (0, 7):
        xi, eta = np.meshgrid(np.arange(first, first + 21) / 20, np.linspace(0, 1, 10))
        nodes = np.array([xi + 0.3 * eta, eta + 0.05 * np.sin(2 * np.pi * xi)])
        flow = gas(2, u=1, rho="2 + sin(2*pi*x)")
        tables = case("euler", (1, 1), ["periodic", "wall"], flow, steps=10, dt=0.01)
        tables["grid"] = {"file": write_plot3d(tmp_path / "channel", nodes)}
        states.append(np.roll(ran(tables, tmp_path / str(first)).state, first, axis=-1))
    assert np.abs(states[0] - states[1]).max() < 1e-10


@pytest.mark.parametrize("exact", ["", '[exact]\nrho = "2 + sin(x - t)"'])
def test_a_refinement_study(tmp_path, exact):
    (tmp_path / "case.toml").write_text(
        'equation = { name = "euler" }\nboundary = { x = "periodic", y = "wall" }\n'
        'initial = { rho = "2 + sin(x)", u = 1, v = 0, p = 1 }\ntime = { end = 0.05, dt = 5e-3 }\n'
        '[grid]\ncells = [24, 12]\nupper = ["2*pi", "pi"]\n'
        f'map.x = "xi + 0.2*sin(xi) + 0.1*cos(eta)"\n{exact}\n'
    )
    *_, finest = Study(tmp_path / "case.toml", (), 3, None, False).levels()
    assert finest.orders["L1"] > 4


def test_the_commands_with_a_node_file_beside_the_case(tmp_path):
    write_plot3d(tmp_path / "ring.xyz", NODES)
    path = tmp_path / "case.toml"
    path.write_text(
        'equation = { name = "euler" }\ngrid = { file = "ring.xyz" }\ntime = { end = 0.1 }\n'
        'boundary = { x = "periodic", y = "wall" }\ninitial = { rho = 1.4, u = 0, v = 0, p = 1 }\n'
    )
    result = launch.parssp("check", path, "--set", "time.cfl=1")
    assert "57 x 14 cells, curvilinear" in result.stdout, result.stderr
    step = 1 / (AROUND / (2 * np.pi * RADIUS.min()) + ACROSS / 2)
    assert float(re.search(r"dt = ([\d.]+)", result.stdout)[1]) == pytest.approx(step, rel=1e-4)
    with pytest.raises(InputError, match="refining a node file is not supported"):
        Study(path, (), 3, None, False)
    write_plot3d(tmp_path / "ring.xyz", NODES[..., :-1])
    assert_refused(launch.parssp("check", path, ranks=2), "does not fit the other end of x")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"diagnostics": {"probes": [[0.5, 0.5]]}}, "probes[0]: [0.5, 0.5] lies outside the grid"),
        ({"output": {"slices": [{"name": "a", "y": 0.5}]}}, "not supported; give eta instead"),
        ({"output": {"slices": [{"name": "a", "eta": 4}]}}, "eta: 4 lies outside the grid"),
        ({"grid": {"file": "a", "map": RING}}, "grid.map: does not go with grid.file"),
        ({"grid": {"file": "a", "upper": [2, 2]}}, "grid.upper: does not go with grid.file"),
        ({"grid": {"file": "a", "cells": [4, 4], "lower": [0]}}, "grid.lower: "),
    ],
)
def test_what_does_not_fit_the_grid_is_refused(change, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        set_up(in_ring(MAPPED) | change)


def test_two_planes_run_in_2d_unless_the_case_has_sides_along_z(tmp_path):
    x, y = nodes = ring_nodes()
    planes = np.stack([[x, 0 * x - depth, y] for depth in (0, 1)], axis=1)
    tables = {
        "equation": {"name": "euler"},
        "grid": {"file": write_plot3d(tmp_path / "planes", planes)},
        "boundary": {"x": "periodic", "y": "wall"},
        "initial": {"rho": 1, "u": 0, "v": 0, "p": "4 + y"},
        "time": {"steps": 4},
    }
    plain = tables | {"grid": {"file": write_plot3d(tmp_path / "plain", nodes)}}
    solid = tables | {"boundary": tables["boundary"] | {"z": "periodic"}}
    solid["initial"] = tables["initial"] | {"w": 0}
    results = []
    for name, given in {"a": plain, "b": tables, "c": solid}.items():
        parssp.Simulation(given | {"time": {"steps": 2}}, tmp_path / name, quiet=True).run()
        with parssp.Simulation(given, tmp_path / name, resume=True, quiet=True) as simulation:
            simulation.run()
            results.append(simulation.gather("p"))
    assert np.array_equal(results[0], results[1])
    assert results[2].shape == (1, *results[0].shape)
