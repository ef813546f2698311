"""A scalar law stays within the range of its data, and keeps its order."""

import numpy as np
import pytest

import parssp
from parssp.driver.preparing.header import Header
from parssp.errors import InputError
from tests.support.bounds import assert_within, watched
from tests.support.curved import ring
from tests.support.solving import advance, case, orders, set_up, solved, started

SQUARE = "(0.2 < x < 0.5)"
DISC = "((x - 0.5)^2 + (y - 0.72)^2 < 0.03 and (abs(x - 0.5) > 0.04 or y > 0.8))"
TURNING = {"name": "advection", "velocity": ["0.5 - y", "x - 0.5"]}
SWIRL = {
    "name": "advection",
    "velocity": ["sin(pi*x)^2*sin(2*pi*y)*cos(pi*t)", "-sin(pi*y)^2*sin(2*pi*x)*cos(pi*t)"],
}
SPIRAL = {"variables": ["q"], "flux": {"x": ["sin(q)"], "y": ["cos(q)"]}}
VISCOUS = {"name": "burgers", "viscosity": 1e-3}
CONVERGING = {"name": "advection", "velocity": "-sin(2*pi*x)/(2*pi)"}


def line(q, equation="advection", sides="periodic", cells=80, **time):
    return case(equation, [cells], sides if sides == "periodic" else [sides], {"q": q}, **time)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-3e-9, 5e-9), (1000, 1000.5), (-7e11, -2e11)])
def test_a_square_wave_in_any_units(low, high):
    found = watched(line(f"where({SQUARE}, {high}, {low})", end=1))
    assert_within(found, low, high)
    x = found.run.coordinates[0]
    exact = np.where((x > 0.2) & (x < 0.5), high, low)
    assert abs(found.run.state[0] - exact).mean() < 0.04 * (high - low)  # First order gives 0.1.


@pytest.mark.parametrize(
    "time",
    [
        {"method": "sd-2s4p"},
        {"method": "ssprk-10s4p"},
        {"method": "imex-7s3p-opt"},
        {"method": "glm-3k5s3p"},
    ],
    ids=lambda time: time["method"],
)
def test_with_other_methods(time):
    found = watched(line(SQUARE, steps=60, **time))
    assert_within(found, 0, 1)
    assert found.run.counters["retries"] == 0


@pytest.mark.parametrize(
    ("tables", "low", "high"),
    [
        (line(f"2*{SQUARE} - 0.5", "burgers", end=0.6), -0.5, 1.5),
        (line(f"0.5 + {SQUARE}", "burgers", ["wall", "wall"], end=0.2), 0, 1.5),
        (line(SQUARE, "buckley-leverett", end=0.3), 0, 1),
        (case(SPIRAL, [30, 30], "periodic", {"q": f"1 + 10*{DISC}"}, end=0.2), 1, 11),
        (case(TURNING, [40, 40], "periodic", {"q": f"1 + {DISC}"}, end=2), 1, 2),
        (case(SWIRL, [40, 40], "periodic", {"q": f"1 + {DISC}"}, end=1), 1, 2),
        (case("advection", [12, 11, 10], "periodic", {"q": "x + y*z < 0.6"}, steps=20), 0, 1),
    ],
    ids=["burgers", "walls", "buckley-leverett", "spiral", "rotation", "swirl", "3d"],
)
def test_other_laws(tables, low, high):
    assert_within(watched(tables), low, high, conserved="wall" not in str(tables))


@pytest.mark.parametrize("time", [{}, {"method": "sd-2s3p"}], ids=["implicit", "explicit"])
def test_with_diffusion(time):
    assert_within(watched(line(f"1 + {SQUARE}", VISCOUS, steps=20, **time)), 1, 2)


def test_on_a_stretched_grid():
    tables = line(SQUARE, end=0.7)
    tables["grid"]["map"] = {"x": "xi + 0.1*sin(2*pi*xi)"}
    assert_within(watched(tables), 0, 1)


def test_on_a_curvilinear_grid():
    turning = {"name": "advection", "velocity": ["-y", "x"]}
    tables = ring(turning, [48, 12], "outflow", {"q": "2 + (x > 0.3 and y > 0.2)"}, end=1)
    assert_within(watched(tables), 2, 3, conserved=False)


def test_a_mirror_image_stays_one_bit_for_bit():
    tables = case(
        TURNING | {"velocity": [1, 1]}, [24, 24], "periodic", {"q": "x*y < 0.2"}, steps=30
    )
    found = watched(tables)
    assert_within(found, 0, 1)
    assert np.array_equal(found.run.state[0], found.run.state[0].T)


def test_a_shock_keeps_its_speed_beside_another_front():
    """What is cut off one front must not be given to another."""
    run = solved(line("where(x < 0.1, 0, where(x < 0.6, 1, 0))", "burgers", cells=200, end=0.4))
    x = run.coordinates[0]
    assert run.state.max() <= 1
    assert run.state[0, x > 0.7].sum() / 200 == pytest.approx(0.1, abs=1e-6)


def errors(exact, tables, grids=(40, 80, 160)):
    """In the maximum norm, on each grid."""
    runs = (solved(tables(cells)) for cells in grids)
    return np.array([abs(run.state[0] - exact(*run.coordinates, run.time)).max() for run in runs])


def wave(x, t=0):
    return 0.3 + 2 * np.sin(2 * np.pi * (x - t))


WAVE = "0.3 + 2*sin(2*pi*(x - t))"


@pytest.mark.parametrize("method", ["sd-2s4p", "ssprk-10s4p"])
@pytest.mark.parametrize("data", [WAVE, wave], ids=["expression", "function"])
def test_peaks_between_the_cells_keep_the_order(data, method):
    def tables(cells, limiter=True):
        return line(data, cells=cells, space={"limiter": limiter}, method=method, cfl=0.4, end=0.73)

    found = errors(wave, tables)
    assert min(orders(found)) > 3.8
    assert (found < 1.1 * errors(wave, lambda cells: tables(cells, limiter=False))).all()


def test_the_range_is_that_of_the_expression_and_not_of_the_cells():
    """A ridge that is aslant to the grid, with its top at 1.7 between the cells."""
    ridge = "1.7*exp(-40*(x - y - 0.013)^2 - 3*(x + y - 0.9)^2)"
    run = started(case(TURNING, [20, 20], "periodic", {"q": ridge}))
    assert run.state.max() < 1.699
    assert 1.7 - 1e-9 < run.record()["ranges"]["bounds"][1] <= 1.7


@pytest.mark.parametrize("datum", ["2*sin(9*t)^2", lambda x, t: 2 * np.sin(9 * t) ** 2])
def test_peaks_that_flow_in_are_not_clipped(datum):
    on, off = (
        solved(line(0, sides=[{"kind": "inflow", "q": datum}, "outflow"], space=space, end=0.9))
        for space in ({}, {"limiter": False})
    )
    peaks = off.state > 1.5
    assert on.state.min() >= 0 and on.state.max() > 1.99
    assert abs(on.state - off.state)[peaks].max() < 1e-4  # A bound at the samples costs 1e-3.


def test_a_short_pulse_after_a_long_calm_is_not_clipped():
    side = {"kind": "inflow", "q": "1 + 50*(abs(t - 0.5031) < 0.0012)"}
    tables = line(SQUARE, sides=[side, "outflow"], end=0.55)
    on, off = solved(tables), solved(tables | {"space": {"limiter": False}})
    assert on.state.max() > 2 and on.state.sum() == pytest.approx(off.state.sum(), rel=1e-3)


def test_an_inflow_that_varies_along_the_side_and_in_time():
    side = {"kind": "inflow", "q": "1 + (0.3 < y < 0.6)*where(t < 0.3, 1, where(t < 0.5, -2, 5))"}
    tables = case("advection", [30, 30], [[side, "outflow"], "periodic"], {"q": 1}, end=0.29)
    early = watched(tables)
    assert_within(early, 1, 2, conserved=False)
    later = watched(tables | {"time": {"end": 0.49}}, early.run)
    assert_within(later, -1, 2, conserved=False)
    assert later.least < -0.9


@pytest.mark.parametrize("ghost", ["2*3 - q", "3", "where(q < 9, 3, q)"])
def test_a_custom_side_that_holds_a_value(ghost):
    found = watched(line(1, sides=[{"kind": "custom", "q": ghost}, "outflow"], end=0.5))
    assert_within(found, 1, 3, conserved=False)
    assert found.run.state[0, :10] == pytest.approx(3, abs=1e-3)


def test_a_side_that_no_data_bound_switches_the_range_off():
    tables = line(1, sides=[{"kind": "custom", "q": "q + 0.01"}, "outflow"], end=0.5)
    on, off = solved(tables), solved(tables | {"space": {"limiter": False}})
    assert on.state.max() > 1.05 and np.array_equal(on.state, off.state)
    assert Header(set_up(tables)).bounds == "none"


def test_a_converging_flow_grows_at_full_order():
    def exact(x, t):
        return 1 / (np.cosh(t) - np.sinh(t) * np.cos(2 * np.pi * x))

    found = errors(exact, lambda cells: line(1, CONVERGING, cells=cells, end=0.5))
    assert min(orders(found)) > 2.8


def test_a_converging_flow_still_keeps_zero():
    found = watched(line(SQUARE, CONVERGING, end=1))
    assert found.least == 0 and found.most > 1.5 and found.drift < 1e-13


@pytest.mark.parametrize("velocity", ["where(x < 0.5, 2, 1)", "2 - x"], ids=["jump", "seam"])
def test_what_piles_up_at_a_jump_of_the_velocity_is_not_clipped(velocity):
    tables = line(1, {"name": "advection", "velocity": velocity}, end=0.2)
    on, off = solved(tables), solved(tables | {"space": {"limiter": False}})
    assert np.ptp(on.state) > 0.5 and np.array_equal(on.state, off.state)


def test_radial_focusing_is_not_clipped():
    tables = line("x > 0.6", {"name": "advection", "velocity": "-x"}, ["axis", "outflow"], end=0.4)
    tables["grid"]["symmetry"] = "spherical"
    found = watched(tables)
    assert found.least == 0
    assert found.run.state[0, 43] == pytest.approx(np.exp(3 * 0.4), rel=1e-3)


def test_a_source_that_feeds_it_keeps_the_order():
    fed = {"name": "advection", "source": {"q": "q*cos(3*t)"}}
    found = errors(
        lambda x, t: wave(x, t) * np.exp(np.sin(3 * t) / 3),
        lambda cells: line(WAVE, fed, cells=cells, end=0.8),
    )
    assert min(orders(found)) > 2.8


def test_a_stiff_source_may_carry_it_to_a_far_equilibrium():
    law = {"variables": ["q"], "flux": {"x": ["q"]}, "stiff_source": ["1e3*q*(1 - q*q)"]}
    found = watched(line(f"0.8 + 0.1*{SQUARE}", law, steps=3))
    assert_within(found, 0.8, 1, conserved=False)
    assert found.run.state.min() > 0.999


def test_arrays_and_edits_set_the_range():
    square = 1.0 * (abs(np.arange(80) - 30) < 10)
    simulation = parssp.Simulation(line(square, end=1), quiet=True)
    for factor in (1, 3, 0.1):
        with simulation.edit() as q:
            q[0] = factor * square
        for _ in range(10):
            simulation.step()
        assert simulation.state.min() == 0
        assert 0.99 * factor < simulation.state.max() <= factor


def test_an_edit_that_changes_nothing_changes_no_bit():
    tables = line(f"{WAVE} + {SQUARE}", "burgers", steps=40)
    edited = parssp.Simulation(tables, quiet=True)
    while edited.step():
        with edited.edit():
            pass
    assert np.array_equal(edited.state, solved(tables).state)


def test_the_limiter_can_be_switched_off():
    tables = line(SQUARE, space={"limiter": False}, end=0.2)
    assert watched(tables).most > 1 + 1e-6 and Header(set_up(tables)).bounds == "none"


def test_it_does_not_disguise_an_equation_that_is_ill_posed():
    law = {"variables": ["q"], "flux": {"x": ["q"]}, "viscous_flux": {"x": ["-0.01*dx(q)"]}}
    tables = line(SQUARE, law | {"diffusivity": 0.01}, steps=30)
    assert "out of its range" in " ".join(solved(tables).concerns())


def test_the_header_and_the_summary_say_what_is_kept(capsys):
    summary = parssp.Simulation(line(SQUARE)).run()
    assert summary["bounds"] == "q within the range of the data"
    assert f"bounds     {summary['bounds']}\n" in capsys.readouterr().out
    assert Header(set_up(line(1, CONVERGING))).bounds.endswith("by a converging or diverging flux")
    assert Header(set_up(line(SQUARE, cfl=3))).bounds == "none"


LANES = {
    "variables": ["a", "b"],
    "parameters": {"jam": 0.3},
    "define": {"total": "a + b"},
    "flux": {"x": ["3*a*(1 - total/jam)", "2*b*(1 - total/jam)"]},
    "wave_speed": {"x": 3},
    "nonnegative": ["a", "b"],
    "at_most": {"total": "jam"},
}
PAIR = {
    "variables": ["a", "b"],
    "flux": {"x": ["a", "-b"]},
    "at_least": {"a": 2, "b": -3},
    "at_most": {"a": 5, "b": "-1"},
}


def every_stage(tables):
    run, stages = started(tables), []
    run.stage_hooks.append(lambda _, __, q: stages.append(q.copy()))
    total = run.state.sum(axis=1)
    advance(run, end=tables["time"]["end"])
    assert run.counters["retries"] == 0
    assert run.state.sum(axis=1) == pytest.approx(total, rel=1e-12)
    return np.concatenate([*stages, run.state], axis=1)


def test_a_declared_upper_bound_of_a_definition():
    queue = {"a": f"where({SQUARE}, 0.2, 0.02)", "b": f"where({SQUARE}, 0.1, 0)"}
    q = every_stage(case(LANES, [80], "periodic", queue, end=0.3))
    assert q.min() >= 0 and q.sum(axis=0).max() <= 0.3 * (1 + 1e-12)


def test_declared_bounds_of_variables():
    initial = {"a": f"2 + 3*{SQUARE}", "b": f"-1 - 2*{SQUARE}"}
    a, b = every_stage(case(PAIR, [80], "periodic", initial, end=5))
    assert abs(a - 3.5).max() <= 1.5 + 3e-12 and abs(b + 2).max() <= 1 + 3e-12


@pytest.mark.parametrize(
    ("keys", "a", "words"),
    [
        ({"at_most": {"c": 1}}, 3, "equation.at_most.*'c'"),
        ({"at_most": {"a": "top"}}, 3, "equation.at_most.a.*top"),
        ({"at_most": {"a": 1}}, 3, "equation.at_most.a: must be above its lower bound"),
        ({"at_most": ["a"]}, 3, "equation.at_most"),
        ({"positive": ["a"]}, 3, "'a' is bounded twice"),
        ({}, 6, "initial: 5 - a = -1 is negative at x ="),
    ],
)
def test_bad_bounds_are_refused(keys, a, words):
    with pytest.raises(InputError, match=words):
        started(case(PAIR | keys, [8], "periodic", {"a": a, "b": -2}))
