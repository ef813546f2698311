"""A run with a body, from the case to the files and pictures, and what is refused."""

import re

import numpy as np
import pytest

import parssp
from parssp.driver.preparing.check import sample_start
from parssp.errors import InputError, RunError
from tests.support import launch
from tests.support.bodies import DISC, VISCOUS, blast, diagnostics, ran, with_body
from tests.support.solving import gas, set_up

pytestmark = pytest.mark.slow

X, Y = np.meshgrid((np.arange(29) + 0.5) / 29, (np.arange(23) + 0.5) / 23)
SOLID = np.hypot(X - 0.55, Y - 0.47) < 0.2
BOX = with_body(blast(), DISC) | {
    "output": {
        "derived": {"slope": "dx(rho^2) + dy(rho)", "radius": "x"},
        "average": {"variables": ["rho"]},
        "slices": [{"name": "mid", "y": 0.5}],
    },
    "diagnostics": {
        "probes": [[0.1, 0.9]],
        "integrals": {"area": 1, "rise": "dy(rho)"},
        "steps": 4,
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    ran(BOX, folder := tmp_path_factory.mktemp("body"))
    return folder


def test_solid_cells_hold_nan_and_no_others_do(folder):
    for snapshot in parssp.read(folder):
        assert {"rho", "slope", "radius", "mean_rho"} <= snapshot.keys()
        for values in snapshot.values():
            assert np.array_equal(np.isnan(values), SOLID)
    assert np.array_equal(np.isnan(parssp.read(folder / "slices" / "mid")[-1]["p"][0]), SOLID[11])
    assert np.array_equal(parssp.read(folder).to_xarray().p.isnull()[-1], SOLID)


def test_viewers_see_nan(folder):
    from tests.support.viewer import view

    _, arrays = view(folder)[0.0]
    assert np.array_equal(np.isnan(arrays["rho"]).reshape(SOLID.shape), SOLID)


def test_gradients_are_one_sided_beside_a_body(folder):
    exact = 2 * (1 + X + 2 * Y) + 2
    assert np.allclose(parssp.read(folder)[0]["slope"][~SOLID], exact[~SOLID], rtol=1e-11)


def test_diagnostics_are_of_the_fluid(folder):
    rows, rho = diagnostics(folder), np.where(SOLID, np.nan, 1 + X + 2 * Y)
    assert all(np.isfinite(column).all() for column in rows.values())
    first = {name: column[0] for name, column in rows.items()}
    assert first["integral_area"] == pytest.approx((~SOLID).mean())
    assert first["integral_rise"] == pytest.approx(2 * (~SOLID).mean())
    assert first["integral_rho"] == pytest.approx(np.nansum(rho) / rho.size)
    assert (first["min_rho"], first["max_rho"]) == pytest.approx((rho[0, 0], rho[-1, -1]))
    variation = np.nansum(np.diff(rho, axis=1)) / 23 + np.nansum(np.diff(rho, axis=0)) / 29
    assert first["tv_rho"] == pytest.approx(variation)
    assert first["rho_at_0.1_0.9"] == pytest.approx(rho[20, 2])


def test_a_restart_on_other_ranks_has_the_same_bits(folder, tmp_path):
    ran(BOX | {"time": {"steps": 12}}, tmp_path)
    result = launch.parssp("restart", tmp_path, "--set", "time.steps=30", ranks=4)
    assert result.returncode == 0, result.stderr
    for name, values in parssp.read(folder)[-1].items():
        assert parssp.read(tmp_path)[-1][name].tobytes() == values.tobytes()
    for name, column in diagnostics(folder).items():
        assert diagnostics(tmp_path)[name] == pytest.approx(column, rel=1e-11, abs=1e-12)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("grid.cells=[20, 20]", "regridding is not supported"),
        ("body=[{level = x - 0.1}]", "cannot continue with other bodies"),
        ("body=none", "cannot continue with other bodies"),
    ],
)
def test_a_branch_keeps_its_bodies(folder, tmp_path, setting, cause):
    with pytest.raises(InputError, match=cause):
        parssp.Simulation.restart(folder, tmp_path, settings=[setting], quiet=True)


@pytest.mark.parametrize("radius", [0.1, 0.3])
def test_a_function_cannot_change_the_body_of_a_run(radius, tmp_path):
    def disc(size):
        return with_body(blast(steps=1), lambda x, y: np.hypot(x - 0.5, y - 0.5) - size)

    ran(disc(0.2), tmp_path)
    with pytest.raises(InputError, match="cannot continue with other bodies"):
        parssp.Simulation(disc(radius), tmp_path, resume=True, quiet=True)


def test_a_finer_run_starts_from_a_snapshot(folder):
    initial = {"initial": {"file": parssp.read(folder)[0].path}}
    fine = parssp.Simulation(with_body(blast(cells=(70, 50)), DISC) | initial, quiet=True)
    x, y = np.meshgrid(*fine.coordinates)
    rho = fine.gather("rho")
    assert np.array_equal(np.isnan(rho), np.hypot(x - 0.55, y - 0.47) < 0.2)
    assert np.nanmax(abs(rho - (1 + x + 2 * y))) < 1 / 29 + 2 / 23
    with pytest.raises(InputError, match="has a hole"):
        parssp.Simulation(blast() | initial)


def test_data_need_not_be_admissible_in_a_body_and_an_edit_leaves_it_solid():
    def level(x, y):
        return np.hypot(x - 0.55, y - 0.47) - 0.2

    tables = with_body(blast(), level) | {"initial": gas(2, p=f"sqrt({DISC})")}
    simulation = parssp.Simulation(tables, quiet=True)
    with simulation.edit() as state:
        state[0] = 2
    assert np.array_equal(np.isnan(simulation.state[0]), SOLID)
    fault = r"rho = -1 is not positive in cell \(28, 22\)"
    with pytest.raises(RunError, match=fault), simulation.edit() as state:
        state[0, -1, -1] = -1


def test_a_step_that_is_too_long_is_retried():
    run = ran(with_body(blast(), DISC) | {"time": {"dt": 0.02, "steps": 5}})
    assert run.time < 0.1 and np.isfinite(run.state[:, ~SOLID]).all()


PLATE = "max(abs(y - 0.3*x - 0.35) - {}, abs(x - 0.5) - 0.4)"


@pytest.mark.parametrize(
    ("level", "thin"),
    [
        (PLATE.format(0.015), True),
        (f"min({DISC}, max(abs(y - 12/23) - 0.005, 0.5 - x))", True),
        (PLATE.format(0.06), False),
        (DISC, False),
    ],
    ids=["plate", "fin-between-centres", "slab", "disc"],
)
def test_a_thin_body_gets_a_warning(level, thin):
    tables = with_body(blast(cells=(60, 23), steps=1), level)
    of_check = sample_start(set_up(tables)).warnings
    of_run = parssp.Simulation(tables, quiet=True).run()["warnings"]
    assert ["too thin for the grid" in text for text in of_check] == [True] * thin
    assert of_run == of_check


NO_SLIP = {"kind": "no-slip"}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({}, "body[0].level: missing"),
        ({"level": DISC, "file": "a.stl"}, "body[0].file: give either"),
        ({"level": DISC, "name": "a,b"}, "body[0].name: names columns"),
        ({"level": "x - t"}, "body[0].level: a body that changes with t"),
        ({"level": "sqrt(x - 0.5)"}, "body[0].level: is not a number at x = "),
        ({"level": "x^2 + y^2 < 0.1"}, "holds the centre of no cell"),
        ({"level": -1}, "body: every cell is solid"),
        ({"level": DISC, "surface": "noslip"}, "body[0].surface: unknown kind 'noslip'"),
        ({"level": DISC, "surface": {"kind": "wall", "T": 1}}, "body[0].surface.T: only a no-slip"),
        ({"level": DISC, "surface": NO_SLIP | {"w": 1}}, "body[0].surface: unknown name 'w'"),
        ({"level": DISC, "surface": NO_SLIP | {"T": "x - 0.5"}}, "but must be positive"),
        ({"level": DISC, "surface": NO_SLIP | {"u": 1}}, "can only slide along itself"),
        ({"level": "y - 0.5", "surface": NO_SLIP | {"u": "t"}}, "surface.u: a body that changes"),
    ],
)
def test_a_bad_body_is_refused(body, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        sample_start(set_up(blast(VISCOUS) | {"body": [{"surface": "no-slip"} | body]}))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"body": [{"level": DISC, "surface": "no-slip"}]}, "needs the equation navier-stokes"),
        ({"body": [{"level": DISC}] * 2}, "body[1].name: 'body' is given twice"),
        ({"diagnostics": {"probes": [[0.5, 0.5]]}}, "probes[0]: [0.5, 0.5] lies in a cell of body"),
    ],
)
def test_what_bodies_cannot_do_is_refused(change, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        set_up(with_body(blast(sides="periodic"), DISC) | change)
