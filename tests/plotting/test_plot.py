"""What the figures of `parssp.plot` hold."""

import json
import tomllib

import numpy as np
import pytest

import parssp
from parssp.grid.geometry import broadcasting
from parssp.grid.rectilinear import RectilinearMesh
from tests.support import files
from tests.support.cases import GAS

GRID = RectilinearMesh((40, 30), (-1.0, -1.0), (1.0, 1.0))
X, Y = np.broadcast_arrays(*broadcasting([GRID.centres(0), GRID.centres(1)]))


def test_contours_lie_at_their_levels_on_the_chosen_scale(tmp_path):
    files.snapshot(tmp_path, GRID, fields={"q": 10 ** (2 * X)})
    figure = parssp.plot(tmp_path, contours=3, log=True, limits=(0.01, 100), colormap="magma")
    (image,), (contours,) = figure.axes[0].images, figure.axes[0].collections
    assert (image.get_cmap().name, image.norm(1.0), image.norm(10.0)) == ("magma", 0.5, 0.75)
    for path, x in zip(contours.get_paths(), (-0.5, 0, 0.5), strict=True):
        assert path.vertices[:, 0] == pytest.approx(x, abs=0.003)


def test_streamlines_of_a_rotation_are_circles(tmp_path):
    files.snapshot(tmp_path, GRID, fields={"p": X, "u": -Y, "v": X})
    lines = parssp.plot(tmp_path, streamlines=True).axes[0].collections[0].get_segments()
    assert len(lines) > 10 and max(np.ptp(np.hypot(*line.T)) for line in lines) < 0.01


def test_the_exact_solution_uses_the_cases_parameters_at_the_snapshots_time(tmp_path):
    case = {"equation": {"name": "advection", "velocity": [3, 0]}}
    case["exact"] = {"Q": "y*(x - velocity_x*t)"}
    files.snapshot(tmp_path, GRID, 1, case=json.dumps(case))
    axes = parssp.plot(tmp_path, slice="y=0.31", exact=True, limits=(-2, 5)).axes[0]
    x, exact = axes.lines[1].get_data()
    assert exact == pytest.approx(0.3 * (x - 0.75)) and axes.get_ylim() == (-2, 5)


def test_two_runs_on_different_grids_are_compared_at_one_time(tmp_path):
    coarse, fine = files.box(5, 7), files.box(15, 21)
    for name, grid, shift in (("a", coarse, 0), ("b", fine, 0.5)):
        (tmp_path / name).mkdir()
        for number in range(3):
            files.snapshot(tmp_path / name, grid, number, {"q": files.ramp(grid) + number + shift})
    first, second, change = parssp.plot(tmp_path / "a", time=0.25, compare=tmp_path / "b").axes[:3]
    assert first.images[0].get_clim() == second.images[0].get_clim()
    assert np.asarray(change.images[0].get_array()) == pytest.approx(-0.5)
    lines = parssp.plot(tmp_path / "a", slice="y=2.2", compare=tmp_path / "b").axes[0].lines
    assert lines[1].get_ydata()[1::3] - lines[0].get_ydata() == pytest.approx(0.5)


@pytest.mark.mpi(sizes=[4])
@pytest.mark.parametrize("cut", [(), "x=0.9"])
def test_a_live_simulation_is_drawn_as_its_snapshot_is(shared_path, cut):
    settings = ["time.steps=2", "output.derived.shear=dy(u)"]
    simulation = parssp.Simulation(tomllib.loads(GAS), shared_path, settings=settings, quiet=True)
    simulation.run()
    live, stored = (parssp.plot(s, "shear", slice=cut).axes[0] for s in (simulation, shared_path))
    values = [a.lines[0].get_ydata() if cut else a.images[0].get_array() for a in (live, stored)]
    assert np.array_equal(*values) and np.ptp(values[0]) > 0
