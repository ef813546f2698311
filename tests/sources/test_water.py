"""Friction, rotation, rain and infiltration in shallow water."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from parssp import InputError
from tests.support.figures import figure
from tests.support.solving import advance, case, fields, solved, started

G, N = 9.81, 0.03


def water(**keys):
    return {"name": "shallow-water", **keys}


@pytest.mark.parametrize(("depth", "slope", "length"), [(1, 1e-3, 1e3), (0.01, 0.02, 100)])
@pytest.mark.parametrize("sides", ["outflow", "inflow", "open"])
def test_uniform_flow_down_a_slope_stays(depth, slope, length, sides):
    u = depth ** (2 / 3) * slope**0.5 / N
    ends = {
        "outflow": ["outflow", "outflow"],
        "inflow": [{"kind": "inflow", "h": depth, "u": u}, "outflow"],
        "open": [{"kind": "open", "discharge_x": depth * u}, {"kind": "open", "h": depth}],
    }
    equation = water(manning=N, parameters={"S": slope}, bed="-S*x")
    initial = {"h": depth, "u": u}
    run = solved(case(equation, (50,), [ends[sides]], initial, box=(0, length), end=3 * length / u))
    assert fields(run)["h"] == pytest.approx(depth, rel=1e-10)
    assert fields(run)["u"] == pytest.approx(u, rel=1e-10)


@pytest.mark.parametrize("depth", [0, 1.5])
def test_a_river_finds_its_normal_depth(depth):
    equation = water(manning=N, parameters={"S": 1e-3}, bed="-S*x")
    ends = [{"kind": "open", "discharge_x": 1}, "outflow"]
    run = solved(case(equation, (50,), [ends], {"h": depth, "u": 0}, box=(0, 1e3), end=2e4))
    assert run.state[0] == pytest.approx((N / 1e-3**0.5) ** 0.6, rel=1e-3)


def test_a_rough_lake_stays_at_rest_beside_an_outflow():
    """The bed's formula has no value beyond the side."""
    equation = water(manning=N, bed="sqrt(x)/100")
    run = solved(case(equation, (50,), "outflow", {"h": "1 - bed", "u": 0}, box=(0, 1e3), end=1e4))
    assert abs(run.state[1]).max() < 1e-11


def test_rain_on_a_dry_slope_runs_off_as_it_falls():
    equation = water(manning=N, bed="-0.01*x", source={"h": 3e-5})
    ends, dry = [["wall", "outflow"]], {"h": 0, "u": 0}
    run = solved(case(equation, (50,), ends, dry, box=(0, 100), end=1500))
    error = run.state[1] / (3e-5 * run.coordinates[0]) - 1
    assert figure(abs(error[2:]).max(), ".1%") < 0.01
    assert run.counters["retries"] < 10


def test_a_dam_break_onto_a_rough_dry_bed():
    """Friction that is typed in has no value in dry cells, and gives the same flow."""
    typed = {"discharge_x": f"-g*{N}^2*u*abs(u)/h^(1/3)"}
    initial = {"h": "6*(x < 0)", "u": 0}
    smooth, rough, own = (
        solved(case(equation, (200,), "wall", initial, box=(-1e3, 1e3), end=60))
        for equation in (water(), water(manning=N), water(source=typed))
    )
    assert figure(rough.steps / smooth.steps) < 1.5
    assert own.state == pytest.approx(rough.state, abs=1e-4)
    assert rough.state[0].sum() == pytest.approx(600, rel=1e-13)
    # Whitham's tip, in which friction balances the surface's slope: h^(7/3) = 7/3 n^2 u^2 s.
    x, (h, u) = rough.coordinates[0], fields(rough).values()
    tip = np.flatnonzero(h > 0.01)[-1]
    back = tip - 5
    assert h[back] == pytest.approx(
        (7 / 3 * (N * u[back]) ** 2 * (x[tip] - x[back])) ** (3 / 7), rel=0.2
    )


@pytest.mark.parametrize("sink", [-1e-4, "where(h > 0, -1e-4, 0)"])
def test_a_pond_soaks_away(sink):
    equation = water(bed="1e-4*(x - 50)^2", source={"h": sink})
    initial = {"h": "max(0, 0.05 - bed)", "u": 0}
    run = started(case(equation, (50,), "wall", initial, box=(0, 100), end=1e3))
    first = run.state[0].copy()
    assert advance(run, 300).state[0] == pytest.approx(np.maximum(first - 0.03, 0), abs=1e-8)
    assert abs(advance(run, 501).state).max() < 1e-12
    assert advance(run, 1e3).steps < 200


def test_salt_stays_behind_as_a_pond_dries():
    equation = water(bed="(x*x + y*y)/2e4", manning=N, tracers=["salt"], source={"h": -1e-3})
    initial = {"h": "max(0, 0.5 - bed)", "u": 0.2, "v": 0, "salt": 0.035}
    tables = case(equation, (24, 24), "wall", initial, box=(-120, 120), end=600)
    first, last = started(tables), solved(tables)
    assert last.state[0].max() < 1e-12
    assert last.state[3].sum() == pytest.approx(first.state[3].sum(), rel=1e-11)
    assert last.steps < 400


def test_wind_does_not_blow_on_dry_land():
    equation = water(bed="x", manning=N, source={"discharge_x": -1e-3})
    run = solved(case(equation, (40,), "wall", {"h": "max(0.5 - x, 0)", "u": 0}, end=2))
    assert not run.state[:, -10:].any()


@pytest.mark.parametrize("side", ["wall", "outflow"])
@pytest.mark.parametrize("f", [1e-4, 5e-3])
def test_a_geostrophic_current_stays(side, f):
    initial = {"h": f"1000 + {f * 0.5 / G}*x - bed", "u": 0, "v": 0.5}
    equation = water(coriolis=f, bed="4e-4*x")
    tables = case(equation, (30, 4), [side, "periodic"], initial, box=(0, 1e6), end=1e5)
    run = solved(tables)
    assert abs(fields(run)["u"]).max() < 1e-11
    assert fields(run)["v"] == pytest.approx(0.5, rel=1e-10)


@pytest.mark.parametrize("f", [1e-4, 1e-2])
def test_an_inertial_oscillation_with_friction(f):
    def slope(_, w):
        return f * np.array([w[1], -w[0]]) - G * N**2 * np.hypot(*w) * w / 50 ** (4 / 3)

    end, initial = 10 / f, {"h": 50, "u": 1, "v": 0}
    exact = solve_ivp(slope, (0, end), [1, 0], rtol=1e-9, atol=1e-12).y[:, -1]
    equation = water(coriolis=f, manning=N)
    run = solved(case(equation, (8, 4), "outflow", initial, box=(0, 1e5), end=end))
    assert run.state[1:, 0, 0] / 50 == pytest.approx(exact, abs=1e-3)


def test_waves_do_not_grow_where_the_rotation_is_faster_than_they_cross_a_cell():
    initial = {"h": "1 + 1e-6*sin(999*x*x)", "u": 0, "v": 0}
    tables = case(water(g=1, coriolis=150), (50, 1), "periodic", initial, end=10)
    first, last = (
        np.sum((run.state.T - [1, 0, 0]) ** 2) for run in (started(tables), solved(tables))
    )
    assert 0 < last <= first


@pytest.mark.parametrize("f", [1, 4])
def test_noise_does_not_grow_in_a_rotating_channel(f):
    initial = {"h": "1 + 1e-6*sin(999*x*x)", "u": 0, "v": "1e-6*sin(777*x*x)"}
    tables = case(water(g=1, coriolis=f), (16, 1), ["wall", "periodic"], initial, steps=40000)
    first, last = (run.state.var(axis=(1, 2)).sum() for run in (started(tables), solved(tables)))
    assert 0 < last <= first


def test_films_ahead_of_a_flood_do_not_run_away():
    """They thin out until their wave speed is lost in the rounding of their velocity."""
    equation = water(bed="0.3*sin(x/10)*cos(y/13) - 0.01*x")
    initial = {"h": "(x < 40)*(3 - bed)", "u": 0, "v": 0}
    run = solved(case(equation, (192, 96), "wall", initial, box=(0, 200), steps=60))
    assert run.dt > 0.03


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"manning": -0.03}, "manning: must not be negative"), ({"coriolis": 1}, "needs a 2D grid")],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        started(case(water(**keys), (8,), "wall", {"h": 1, "u": 0}))
