"""Snapshots as yt sees them."""

import json

import numpy as np
import pytest

import parssp
from tests.support import files, series
from tests.support.solving import case, gas

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", series.GRIDS)
def test_values_lie_at_their_positions(tmp_path, kind):
    dataset = parssp.read(series.write(tmp_path, kind)).to_yt()
    assert dataset.current_time == series.TIMES[-1]
    cells, count = dataset.all_data(), len(series.GRIDS[kind]["cells"])
    if "curvilinear" in kind:
        (mesh,) = dataset.index.meshes
        centres = mesh.connectivity_coords[mesh.connectivity_indices].mean(axis=1).T
        q = cells["connect1", "q"].d
    else:
        centres = [cells["index", axis].d for axis in dataset.coordinates.axis_order[:count]]
        q = cells["stream", "q"].d
    assert len(q) == np.prod(series.GRIDS[kind]["cells"])
    assert q == pytest.approx(np.dot([1, 10, 100][:count], centres) + 0.75, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "volume"),
    [("box", 12), ("cylinder", np.pi), ("sphere", 4 * np.pi / 3), ("stretched box", np.e - 1)],
)
def test_cells_add_up_to_the_true_volume(tmp_path, kind, volume):
    cells = parssp.read(series.write(tmp_path, kind))[0].to_yt().all_data()
    assert cells["index", "cell_volume"].d.sum() == pytest.approx(volume)


@pytest.mark.parametrize(
    "units", [{}, {"length_unit": "km", "mass_unit": "kg", "time_unit": "hr"}], ids=str
)
def test_yt_derives_the_fields_of_a_magnetised_gas(tmp_path, units):
    grid = files.box(4, 3)
    values = {"rho": 2, "u": 3, "v": 4, "p": 5, "Bx": 1, "By": 2, "Bz": 2}
    files.snapshot(
        tmp_path,
        grid,
        fields={name: np.full(grid.shape, float(value)) for name, value in values.items()},
        vectors={"velocity": "uv", "magnetic_field": ["Bx", "By", "Bz"]},
        case=json.dumps(
            {"grid": {"cells": [4, 3]}, "boundary": {"x": "wall", "y": [{"kind": "periodic"}] * 2}}
        ),
    )
    dataset = parssp.read(tmp_path).to_yt(**units)
    cells = dataset.all_data()
    assert dataset.periodicity == (False, True, False)
    assert cells["gas", "mass"].to("code_mass").d.sum() == pytest.approx(2 * 2.5)
    assert cells["gas", "kinetic_energy_density"].to("code_pressure").d == pytest.approx(25)
    assert cells["gas", "plasma_beta"].d == pytest.approx(5 / 4.5)


def test_a_velocity_about_an_axis_has_yts_components(tmp_path):
    cells = parssp.read(series.write(tmp_path, "cylinder")).to_yt().all_data()
    for axis in "rz":
        assert cells["gas", f"velocity_{axis}"].d == pytest.approx(cells["index", axis].d)


@pytest.mark.parametrize(
    ("options", "speed"), [({}, 1.4**0.5), ({"pressure": "0.4*rho*e"}, np.nan)]
)
def test_the_sound_speed_is_the_runs_or_unknown(tmp_path, options, speed):
    tables = case({"name": "euler"} | options, [8], "periodic", gas(1))
    parssp.Simulation(tables, tmp_path, quiet=True).run()
    found = parssp.read(tmp_path).to_yt().all_data()["gas", "sound_speed"].d
    assert found == pytest.approx(speed, nan_ok=True)
