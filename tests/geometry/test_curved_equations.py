"""Equations other than a gas's on curvilinear grids, and what such a grid refuses."""

import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp.errors import InputError
from parssp.physics.rotation import for_any_direction
from tests.support import launch
from tests.support.curved import ALONG, channel, integrals, position, ring
from tests.support.equations import build
from tests.support.figures import figure
from tests.support.geometry import stretched
from tests.support.solving import (
    advance,
    case,
    derivatives,
    gas,
    gathered,
    orders,
    set_up,
    solved,
    started,
)

WAVY = {"x": "xi + 0.06*sin(2*pi*eta)", "y": "eta + 0.06*sin(2*pi*xi)"}
SOUND = {
    "variables": ["v", "p", "u"],
    "parameters": {"a": 1},
    "flux": {"x": [0, "u", "p"], "y": ["p", "a*v", 0]},
    "wave_speed": {"x": 1, "y": "sqrt(a)"},
    "vectors": [["u", "v"]],
}


@pytest.mark.parametrize(
    ("table", "isotropic"),
    [
        ({"name": "euler", "gravity": [0, -1], "tracers": ["dye"]}, True),
        ({"name": "euler", "pressure": "rho^2"}, True),
        ({"name": "mhd"}, True),
        ({"name": "shallow-water", "bed": "log(x - 5)"}, True),
        ({"name": "acoustics", "density": "1 + x*y"}, True),
        ({"name": "burgers"}, False),
        (SOUND, True),
        (SOUND | {"vectors": [["v", "u"]]}, False),
        (SOUND | {"wave_speed": {"x": 1, "y": 2}}, False),
        (SOUND | {"parameters": {"a": 1.001}}, False),
        (SOUND | {"parameters": {"a": "where(x > 50, 2, 1)"}}, False),
        (SOUND | {"primitives": ["u", "p", "v"], "conserved": ["v", "p", "u"]}, False),
    ],
)
def test_which_equations_are_isotropic(table, isotropic):
    assert for_any_direction(build(2, **table)).isotropic == isotropic


def test_a_system_that_is_not_isotropic():
    """A standing wave between walls along x, with sound that is twice as fast along y."""
    errors, rate = [], 2 * np.pi * np.sqrt(2)
    wavy = WAVY | {"y": "eta + 0.06*sin(2*pi*xi)*sin(pi*eta)", "x": "xi + 0.06*cos(pi*eta)"}
    wave = {"p": "sin(2*pi*x)*cos(pi*y)", "u": 0, "v": 0}
    for n in (24, 48):
        fast = SOUND | {"parameters": {"a": 4}}
        tables = case(fast, (n, n), ["periodic", "wall"], wave, end=0.2, cfl=0.3)
        run = solved(stretched(tables, **wavy))
        x, y = position(run)
        exact = np.sin(2 * np.pi * x) * np.cos(np.pi * y) * np.cos(0.2 * rate)
        errors.append(abs(run.state[1] - exact).mean())
    assert orders(errors)[0] > 2.5
    assert errors[1] < 1e-4


def test_a_scalar_turning_round_an_o_grid():
    """Its velocity depends on position, and it decays by a stiff source."""
    law = {"variables": ["q"], "flux": {"x": ["-y*q"], "y": ["x*q"]}, "stiff_source": ["-q"]}
    inflow, errors = {"kind": "inflow", "q": "exp(-t)*sin(x*cos(t) + y*sin(t))"}, []
    for n in (12, 24):
        tables = ring(law, (6 * n, n), inflow, {"q": "sin(x)"}, end=0.3, dt=0.6 / n**2)
        tables["grid"]["map"] = {"x": "eta*cos(xi) + 0.3*eta", "y": "0.8*eta*sin(xi)"}
        run = solved(tables)
        x, y = position(run)
        exact = np.exp(-0.3) * np.sin(x * np.cos(0.3) + y * np.sin(0.3))
        errors.append(abs(run.state[0] - exact).mean())
    assert figure(orders(errors)[0], ".1f") > 4.5
    run = solved(ring(law, (64, 8), "outflow", {"q": "sin(x)"}, radii=(1, 3), steps=2))
    assert run.cfl_per_dt == pytest.approx(64 / (2 * np.pi), rel=1e-3)


BED = {"name": "shallow-water", "bed": "0.3*sin(9*x)*cos(7*y)"}


@pytest.mark.parametrize("level", [0.1, 1])
def test_a_lake_stays_at_rest_on_a_random_grid(level):
    """With islands, and without."""
    tables = case(BED, (23, 21), "wall", {"h": f"max({level} - bed, 0)", "u": 0, "v": 0}, steps=40)
    run = solved(stretched(tables, **channel(2, 0.008, rough=True)))
    assert abs(run.state[1:]).max() < 1e-13


def test_a_flood_over_a_dry_bed_keeps_its_water():
    flood = {"h": "max(0.5*(x < 0.2) - bed, 0)", "u": 0, "v": 0}
    run = started(stretched(case(BED, (23, 21), "wall", flood), **channel(2, 0.06, rough=False)))
    before = integrals(run)[0]
    assert integrals(advance(run, end=0.5))[0] == pytest.approx(before, rel=1e-14)
    assert run.state[0].min() >= 0
    assert run.counters["retries"] == 0


def test_a_discharge_enters_through_an_open_side_that_is_turned():
    along = {"discharge_x": 0.5 * ALONG[0], "discharge_y": 0.5 * ALONG[1]}
    ends = [{"kind": "open", **along}, {"kind": "open", "h": 1}]
    level = BED | {"bed": "1e-9*sin(9*x)*cos(7*y)"}
    tables = case(level, (12, 8), [ends, "wall"], {"h": 1, "u": 0, "v": 0}, end=20)
    run = solved(stretched(tables, **channel(2, 0.04, rough=False)))
    assert abs(run.state.T - [1, *along.values()]).max() < 1e-3


def test_water_on_a_wavy_grid_feels_its_bed():
    """Under a level surface that moves along x, h_t = u b_x and (h u)_t = u^2 b_x."""
    errors = []
    for n in (32, 64):
        tables = stretched(case(BED, (n, n), "wall", {"h": "1 - bed", "u": 0.5, "v": 0}), **WAVY)
        run = started(tables)
        x, y = position(run)
        exact = np.multiply.outer([0.5, 0.25, 0], 2.7 * np.cos(9 * x) * np.cos(7 * y))
        errors.append(abs(derivatives(tables, run.state)[0] - exact)[:, 4:-4, 4:-4].mean())
    assert orders(errors)[0] > 4


AIR = {"name": "navier-stokes", "viscosity": 0.1}
BLAST = "where((x - 0.2)^2 + (y - 1.3)^2 < 0.1, 1e3, 1e-5)"
PLATE = {"kind": "wall", "where": "y > 0.45", "otherwise": "outflow"}
SHARED = {
    "gas": ring(
        "euler", (29, 14), ["wall", {"kind": "open", "p": "1e-5*(1 + t)"}], gas(2, p=BLAST)
    ),
    "viscous": ring(AIR, (29, 14), [{"kind": "no-slip", "u": "-y", "v": "x"}, "wall"], gas(2)),
    "slanted": stretched(
        case(AIR, (17, 15), [[PLATE, "wall"], ["no-slip", "outflow"]], gas(2, p="1 + x*y")),
        **channel(2, 0.06, rough=False),
    ),
    "water": ring(BED, (29, 14), "wall", {"h": "max(0.5*(x < 0) - bed, 0)", "u": 0, "v": 0}),
    "3d": stretched(
        case(
            {"name": "euler", "tracers": ["dye"]},
            (13, 12, 7),
            ["periodic", "wall", "outflow"],
            gas(3, p=BLAST, dye="z > 0.5"),
        ),
        **channel(3, 0.015, rough=True),
    ),
}


@pytest.mark.mpi(sizes=[4])
@pytest.mark.parametrize("name", SHARED)
def test_the_same_bits_on_any_ranks(name):
    tables = SHARED[name] | {"time": {"steps": 20}}
    together, alone = solved(tables, MPI.COMM_WORLD), solved(tables)
    assert np.array_equal(gathered(together, MPI.COMM_WORLD), alone.state)
    assert together.counters == alone.counters


@pytest.mark.parametrize("name", ["gas", "viscous"])
def test_the_same_bits_with_threads_and_after_a_restart_on_other_ranks(name, tmp_path):
    tables = SHARED[name] | {"time": {"steps": 7}}
    parssp.Simulation(tables, tmp_path, quiet=True, threads=2).run()
    done = launch.run(launch.PARSSP, "restart", tmp_path, "--set", "time.steps=14", ranks=3)
    assert done.returncode == 0, done.stderr
    resumed = parssp.Simulation.restart(tmp_path, settings=["time.steps=20"], quiet=True)
    resumed.run()
    assert np.array_equal(resumed.state, solved(tables | {"time": {"steps": 20}}).state)


UNNAMED = {key: value for key, value in SOUND.items() if key != "vectors"}
MOVING = {"kind": "wall", "where": "x > t", "otherwise": "outflow"}


@pytest.mark.parametrize(
    ("equation", "change", "cause"),
    [
        (UNNAMED | {"wall": {"x": ["u"], "y": ["v"]}}, {}, "give equation.vectors"),
        ("euler", {"boundary": {"x": "periodic", "y": MOVING}}, "must not depend on t"),
    ],
)
def test_what_a_curvilinear_grid_cannot_do_is_refused(equation, change, cause):
    with pytest.raises(InputError, match=cause):
        set_up(ring(equation, (32, 8), "wall", gas(2)) | change)
