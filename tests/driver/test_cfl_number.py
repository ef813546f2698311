"""The two CFL numbers: with each cell's own speeds, and with the largest on the grid."""

import numpy as np
import pytest

from parssp import Simulation
from parssp.driver.preparing.check import sample_start
from parssp.driver.preparing.header import Header
from tests.support.solving import advance, case, fields, gas, set_up, started

# The flow is fastest along x, y and z in different places.
CROSSED = {"u": "3*sin(pi*y)^4", "v": "2*cos(pi*y)^4", "w": "sin(2*pi*y)^2"}
SPLIT = {"flux": "split"}


def crossed(cells, space=None, **time):
    velocities = {name: CROSSED[name] for name in "uvw"[: len(cells)]}
    initial = gas(len(cells), rho="1 + 0.2*sin(2*pi*x)", **velocities)
    return case("euler", cells, "periodic", initial, space=space, **time)


def crossings(run, widths):
    """(|u| + c) / h in every cell, for each axis."""
    flow = fields(run)
    sound = np.sqrt(1.4 * flow["p"] / flow["rho"])
    return np.array([(abs(flow[u]) + sound) / h for u, h in zip("uvw", widths, strict=False)])


def cfl_numbers(tables, widths):
    """Of the first full step: per cell, and with the largest speeds."""
    run = advance(started(tables), steps=14)
    rates = crossings(run, widths)
    run.step(np.inf)
    return run.dt * rates.sum(axis=0).max(), run.dt * sum(rate.max() for rate in rates)


@pytest.mark.parametrize("cells", [(13, 18), (5, 14, 7)], ids=str)
@pytest.mark.parametrize(
    ("space", "time", "cfl", "per_cell"),
    [({}, {}, 1.04, True), ({}, {"cfl": 0.7}, 0.7, True), (SPLIT, {"cfl": 0.7}, 0.7, False)],
    ids=str,
)
def test_the_step_has_the_cfl_number_that_the_header_names(cells, space, time, cfl, per_cell):
    tables = crossed(cells, space, **time)
    own, largest = cfl_numbers(tables, [1 / count for count in cells])
    assert own < 0.95 * largest
    assert (own if per_cell else largest) == pytest.approx(cfl, rel=1e-13)
    assert Header(set_up(tables)).rows["time"].endswith(f"cfl {cfl}" + " per cell" * per_cell)


def test_the_estimate_of_the_first_step_is_per_cell_too():
    tables = crossed((13, 18))
    rates = crossings(started(tables), (1 / 13, 1 / 18))
    assert sample_start(set_up(tables)).first_step == pytest.approx(
        1.04 / rates.sum(axis=0).max(), rel=1e-13
    )


def test_on_a_stretched_grid_every_cell_counts_as_the_narrowest():
    tables = crossed((12, 32))
    tables["grid"]["map"] = {"y": "eta + 0.1*sin(2*pi*eta)"}
    centres = (np.arange(32)[:, None] + 0.5) / 32
    heights = (1 + 0.2 * np.pi * np.cos(2 * np.pi * centres)) / 32
    own, largest = cfl_numbers(tables, (1 / 12, heights.min()))
    assert own == pytest.approx(1.04, rel=1e-6) and largest > 1.05


def test_on_a_curvilinear_grid_a_cell_counts_with_its_own_faces():
    tables = crossed((24, 32))
    tables["grid"]["map"] = {"x": "xi + 0.05*sin(2*pi*eta)", "y": "eta + 0.1*sin(2*pi*eta)"}
    del tables["grid"]["lower"], tables["grid"]["upper"]
    run = advance(started(tables), steps=14)
    u, v = run.state[1:3] / run.state[0]
    sound = np.sqrt(1.4 * 0.4 * (run.state[3] / run.state[0] - (u**2 + v**2) / 2))
    wave = 2 * np.pi * np.cos(2 * np.pi * (np.arange(32)[:, None] + 0.5) / 32)
    slant, height = 0.05 * wave / (1 + 0.1 * wave), (1 + 0.1 * wave) / 32
    rates = 24 * (abs(u - slant * v) + sound * np.hypot(1, slant)) + (abs(v) + sound) / height
    run.step(np.inf)
    assert run.dt * rates.max() == pytest.approx(1.04, rel=1e-2)


@pytest.mark.parametrize("side", [{"u": 9, "v": 0}, {"u": 2, "v": 9}, {"u": 9, "v": -9}], ids=str)
def test_gas_that_is_about_to_flow_in_limits_the_step(side):
    inflow = {"kind": "inflow", **gas(2, rho=1.4, **side)}
    run = started(case("euler", (10, 20), [[inflow, "outflow"], "periodic"], gas(2, rho=1.4)))
    run.step(np.inf)
    rate = 10 * (abs(side["u"]) + 1) + 20 * (abs(side["v"]) + 1)
    assert run.dt == pytest.approx(0.104 / rate, rel=1e-13)


@pytest.mark.parametrize(
    "tables",
    [
        crossed((13, 18), SPLIT),
        crossed((13, 18), SPLIT | {"splitting": "global"}),
        case("shallow-water", (13, 18), "wall", {"h": 1, "u": 0, "v": 0}),
    ],
    ids=["split", "global", "shallow-water"],
)
def test_schemes_that_keep_the_largest_speeds(tables):
    assert "per cell" not in Header(set_up(tables)).rows["time"]


@pytest.mark.parametrize("time", [{}, {"cfl": 0.7}], ids=str)
def test_a_continued_run_keeps_its_kind_of_cfl_number(tmp_path, time):
    tables = crossed((13, 18), steps=6, **time)
    unbroken = Simulation(tables)
    unbroken.run()
    Simulation(tables, tmp_path, settings=["time.steps=2"]).run()
    Simulation.restart(tmp_path, settings=["time.steps=4"]).run()
    continued = Simulation.restart(tmp_path, settings=["time.steps=6"])
    continued.run()
    assert continued.state.tobytes() == unbroken.state.tobytes()
