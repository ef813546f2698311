"""A run on a mapped grid, from the case to the files and pictures, and what is refused."""

import csv
import json
import re
import shutil

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp.case import build_case
from parssp.errors import InputError
from parssp.grid import decomposition
from parssp.io.checkpoint import open_checkpoint
from parssp.io.hdf5 import DamagedFile
from parssp.studies.converge import Study
from tests.support import launch
from tests.support.cuts import on_slabs_and_corners
from tests.support.geometry import WAVY, stretched, symmetric
from tests.support.solving import block_of, case, gas, set_up, solved

MAP = {"x": "sinh(xi)", "y": "2*eta + eta^2"}
BLAST = gas(2, rho="1 + x + 2*y", p="where(x + y < 0.7, 1e3, 1e-6)")
BOX = stretched(case("euler", (17, 14), ["wall", "periodic"], BLAST, steps=24), **MAP)
TUBE = symmetric(BOX | {"boundary": {"x": ["axis", "wall"], "y": "wall"}}, "cylindrical")
X_EDGES, X = (np.sinh(np.linspace(0, 1, 35))[first::2] for first in (0, 1))
Y_EDGES, Y = (np.polyval([1, 2, 0], np.linspace(0, 1, 29))[first::2] for first in (0, 1))


@pytest.mark.slow
@on_slabs_and_corners
@pytest.mark.parametrize("tables", [BOX, TUBE], ids=["box", "tube"])
def test_the_same_bits_on_any_ranks(tables, cuts, monkeypatch):
    monkeypatch.setattr(decomposition, "_CUT_COST", cuts)
    shared, alone = solved(tables, MPI.COMM_WORLD), solved(tables)
    assert alone.counters["limited_faces"] > 0
    assert shared.record() == alone.record()
    assert shared.state.tobytes() == alone.state[block_of(shared)].tobytes()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tube")
    output = {"derived": {"slope_x": "dx(rho)", "slope_y": "dy(rho)"}}
    diagnostics = {"probes": [[1.1, 2.5]], "integrals": {"volume": 1}}
    tables = TUBE | {"output": output, "diagnostics": diagnostics}
    parssp.Simulation(tables, folder, quiet=True).run()
    return folder


@pytest.mark.slow
def test_integrals_probes_and_gradients(folder):
    with (folder / "diagnostics.csv").open() as file:
        first, *_, last = ({k: float(v) for k, v in row.items()} for row in csv.DictReader(file))
    r = np.sinh(1)
    assert first["integral_volume"] == pytest.approx(3 * np.pi * r**2, rel=2e-3)
    assert first["integral_rho"] == pytest.approx(np.pi * (12 * r**2 + 2 * r**3), rel=2e-3)
    assert last["integral_rho"] == pytest.approx(first["integral_rho"], rel=1e-14)
    x, y = X[np.searchsorted(X_EDGES, 1.1) - 1], Y[np.searchsorted(Y_EDGES, 2.5) - 1]
    assert first["rho_at_1.1_2.5"] == pytest.approx(1 + x + 2 * y)
    start = parssp.read(folder)[0]
    assert np.allclose(start["slope_x"], 1, rtol=1e-12)
    assert np.allclose(start["slope_y"], 2, rtol=1e-12)


@pytest.mark.slow
def test_readers_see_the_true_cells(folder):
    from tests.support.viewer import view

    data = parssp.read(folder).to_xarray()
    assert np.allclose(data.x, X) and np.allclose(data.y, Y)
    centres, _ = view(folder)[0.0]
    assert np.allclose(centres[:17, 0], (X_EDGES[1:] + X_EDGES[:-1]) / 2)
    assert np.allclose(centres[::17, 1], (Y_EDGES[1:] + Y_EDGES[:-1]) / 2)
    corners = parssp.plot(folder, "rho", streamlines=True).axes[0].collections[0].get_coordinates()
    assert np.allclose(corners[0, :, 0], X_EDGES) and np.allclose(corners[:, 0, 1], Y_EDGES)


@pytest.mark.slow
def test_a_thinned_snapshot_keeps_its_cells(tmp_path):
    tables = TUBE | {"output": {"stride": [4, 3]}, "time": {"steps": 1}}
    parssp.Simulation(tables, tmp_path, quiet=True).run()
    snapshot = parssp.read(tmp_path)[0]
    x, y = snapshot.coordinates
    assert (len(x), len(y)) < (6, 6)
    assert np.allclose(snapshot["rho"], 1 + x + 2 * y[:, None], rtol=1e-14)


@pytest.mark.slow
def test_a_restart_on_other_ranks_has_the_same_bits(folder, tmp_path):
    parssp.Simulation(TUBE | {"time": {"steps": 11}}, tmp_path, quiet=True).run()
    result = launch.parssp("restart", tmp_path, "--set", "time.steps=24", ranks=3)
    assert result.returncode == 0, result.stderr
    assert parssp.read(tmp_path)[-1]["p"].tobytes() == parssp.read(folder)[-1]["p"].tobytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "cause"),
    [("grid.cells=[20, 20]", "regridding is not supported"), ("grid.map.x=2*xi", "another grid")],
)
def test_a_branch_keeps_its_grid(folder, tmp_path, setting, cause):
    with pytest.raises(InputError, match=cause):
        parssp.Simulation.restart(folder, tmp_path, settings=[setting], quiet=True)


@pytest.mark.slow
def test_the_digest_covers_the_geometry(folder, tmp_path):
    path = shutil.copy(max(folder.glob("checkpoint*.h5")), tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["geometry"] = json.dumps(json.loads(file.attrs["geometry"]) | {"symmetry": None})
    with pytest.raises(DamagedFile, match="checksum"):
        open_checkpoint(path, MPI.COMM_SELF)


@pytest.mark.slow
@pytest.mark.parametrize("exact", ["", '[exact]\nq = "sin(2*pi*(x - t))"'])
def test_a_refinement_study(tmp_path, exact):
    (tmp_path / "case.toml").write_text(
        f'[equation]\nname = "advection"\nvelocity = 1\n[grid]\ncells = 40\nmap.x = "{WAVY}"\n'
        f'[boundary]\nx = "periodic"\n[initial]\nq = "sin(2*pi*x)"\n{exact}\n'
        "[time]\nend = 0.1\ndt = 2e-4\n"
    )
    *_, finest = Study(tmp_path / "case.toml", (), 3, None, False).levels()
    assert finest.orders["L1"] > 4.5


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"map": {"x": "xi + 0.1*zeta"}}, "grid.map.x: uses zeta, but the grid is 2D"),
        ({"map": {"y": "(eta - 0.5)^2"}}, "grid.map.y: must increase with eta, but cell 0"),
        ({"map": {"x": "log(xi)"}}, "grid.map.x: is not finite at xi = 0"),
        ({"map": {"x": "x"}}, "grid.map.x: "),
        ({"map": {"z": "zeta"}}, "grid.map.z: the grid is 2D"),
        ({"map": {"x": "max(xi, 90*xi - 44.5)"}}, "grid.map.x: the spacing changes too abruptly"),
        ({"file": "nodes.xyz"}, "grid.file: cannot read"),
        ({"symmetry": "cylindrical", "lower": [-1, 0]}, "x is the radius, and cannot start"),
        ({"symmetry": "cylindrical"}, 'that side must be "axis"'),
    ],
)
def test_a_bad_grid_is_refused(grid, cause):
    tables = case("euler", (8, 8), "wall", gas(2))
    with pytest.raises(InputError, match=re.escape(cause)):
        set_up(tables | {"grid": tables["grid"] | grid})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": BOX["grid"]}, '"axis" is the lower side of x'),
        ({"boundary": {"x": "axis", "y": "wall"}}, '"axis" is the lower side of x'),
    ],
)
def test_what_symmetry_cannot_do_is_refused(change, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        set_up(TUBE | change)


def test_a_probe_is_placed_in_true_coordinates():
    build_case(BOX | {"diagnostics": {"probes": [[1.1, 2.9]]}})
    with pytest.raises(InputError, match="outside the grid"):
        build_case(BOX | {"diagnostics": {"probes": [[1.2, 2.9]]}})
