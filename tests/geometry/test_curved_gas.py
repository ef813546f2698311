"""Euler's equations on curvilinear grids, against exact solutions."""

import numpy as np
import pytest

from parssp.driver.preparing.check import sample_start
from tests.support.curved import ALONG, channel, integrals, position, primitives, ring
from tests.support.figures import figure
from tests.support.gallery import app, front
from tests.support.geometry import stretched
from tests.support.solving import advance, case, gas, orders, set_up, solved, started

DYED = {"name": "euler", "tracers": ["dye"]}


def in_channel(cells, initial, *, rough, ends="periodic", **time):
    """In 3D, the gas carries a dye."""
    dimensions = len(cells)
    equation, dye = (DYED, {"dye": "0.5"}) if dimensions == 3 else ("euler", {})
    sides = [ends, "wall", "periodic"][:dimensions]
    tables = case(equation, cells, sides, dye | gas(dimensions, **initial), **time)
    size = 0.2 / max(cells) if rough else 0.06
    return stretched(tables, **channel(dimensions, size, rough=rough))


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("cells", [(21, 19), (13, 11, 12)])
def test_a_free_stream_on_a_curved_grid(cells, rough):
    """With a contact in it too, so that some faces take the Riemann solver."""
    stream = {"u": 0.7 * ALONG[0], "v": 0.7 * ALONG[1], "w": -0.4}
    stream = dict(list(stream.items())[: len(cells)])
    for rho in (1, "1 + (sin(9*x) > 0.5)"):
        run = solved(in_channel(cells, stream | {"rho": rho}, rough=rough, steps=20))
        found, expected = primitives(run), stream | {"p": 1} | ({"rho": 1} if rho == 1 else {})
        error = max(abs(found[name] - value).max() for name, value in expected.items())
        assert figure(error, ".0e", max) < 1e-13


def test_the_vortex_on_a_wavy_grid():
    def cooling(x, y):
        return f"(1 - 10/(11.2*pi^2)*exp(1 - {x}^2 - {y}^2))"

    swirl = "5/(2*pi)*exp((1 - x^2 - y^2)/2)"
    heat = cooling("x", "y")
    vortex = gas(2, rho=f"{heat}^2.5", p=f"{heat}^3.5", u=f"1 - y*{swirl}", v=f"x*{swirl}")
    wavy = {"x": "xi + 0.8*sin(pi*eta/4)", "y": "eta + 0.8*sin(pi*xi/4)*cos(pi*eta/16)"}
    errors = []
    for n in (128, 256):
        tables = case("euler", (n, n), ["periodic", "wall"], vortex, box=(-8, 8), end=0.5, dt=1 / n)
        run = solved(stretched(tables, **wavy))
        x, y = position(run)
        exact = (1 - 10 / (11.2 * np.pi**2) * np.exp(1 - (x - 0.5) ** 2 - y**2)) ** 2.5
        errors.append(abs(run.state[0] - exact).mean())
    assert figure(orders(errors)[0], ".1f") > 4.5


def test_an_entropy_wave_on_a_wavy_grid_in_3d():
    errors, (cos, sin) = [], ALONG
    wave = {"rho": f"1 + 0.2*sin(2*pi*({cos}*x + {sin}*y + z))", "u": cos, "v": sin, "w": 0.5}
    for n in (1, 2):
        run = solved(in_channel((16 * n, 14 * n, 15 * n), wave, rough=False, end=0.02, cfl=0.5))
        x, y, z = position(run)
        exact = 1 + 0.2 * np.sin(2 * np.pi * (cos * x + sin * y + z - 0.03))
        errors.append(abs(run.state[0] - exact)[:, 5 * n : -5 * n].mean())
    assert figure(orders(errors)[0], ".1f") > 4.5


def test_swirl_between_curved_slip_walls():
    """A free vortex, u = 1/r. A mirror image lacks its pressure gradient."""
    heat = "(1 - 0.2/1.4/(x^2 + y^2))"
    swirl = gas(2, rho=f"{heat}^2.5", p=f"{heat}^3.5", u="-y/(x^2 + y^2)", v="x/(x^2 + y^2)")
    errors = []
    for n in (16, 32):
        run = started(ring("euler", (6 * n, n), "wall", swirl))
        before, mass = run.state.copy(), integrals(run)
        errors.append(abs(advance(run, end=1).state - before)[0].mean())
        assert integrals(run)[[0, 3]] == pytest.approx(mass[[0, 3]], rel=1e-14)
    assert figure(orders(errors)[0], ".1f") > 1.7


def test_sound_between_walls_that_the_grid_meets_at_a_slant():
    errors, wave = [], "1e-6*sin(2*pi*x)*cos(pi*y)"
    for n in (16, 32):
        sound = gas(2, rho=f"1.4 + {wave}", p=f"1 + {wave}")
        tables = case("euler", (n, n), ["periodic", "wall"], sound, end=1)
        run = solved(stretched(tables, x="xi + 0.5*eta"))
        x, y = position(run)
        exact = np.sin(2 * np.pi * x) * np.cos(np.pi * y) * np.cos(np.pi * np.sqrt(5))
        errors.append(abs(1e6 * (primitives(run)["p"] - 1) - exact).mean())
    assert figure(orders(errors)[0], ".1f") > 1.75


def test_the_bow_shock_on_an_o_grid():
    """Billig's fit puts it 0.649 radii ahead, and Rayleigh's pitot formula gives p = 12.061."""
    run = solved(app("bow-shock-o-grid", [96, 32]))
    ahead, p = -position(run)[0][:, 48], primitives(run)["p"][:, 48]
    stand_off = front(ahead, p, (1 + 31 / 3) / 2) / 0.5 - 1
    assert figure(stand_off) == pytest.approx(0.386 * np.exp(4.67 / 9), rel=0.1)
    assert figure(p[0], ".1f") == pytest.approx(12.061, rel=0.02)


def test_the_oblique_shock_on_a_sheared_grid():
    """Mach 2 on a wedge of 10 degrees: the shock lies at 39.314, and raises p by 1.70658."""
    stream = gas(2, rho=1.4, u=2)
    sides = [[{"kind": "inflow", **stream}, "outflow"], ["wall", {"kind": "inflow", **stream}]]
    tables = case("euler", (60, 60), sides, stream, end=2.5)
    run = solved(stretched(tables, y="eta + tan(pi/18)*xi"))
    (x, y), p = position(run), primitives(run)["p"]
    columns = range(15, 55)
    heights = [np.interp(-1.35329, -np.minimum.accumulate(p[:, i]), y[:, i]) for i in columns]
    angle = np.degrees(np.arctan(np.polyfit(x[0, columns], heights, 1)[0]))
    assert figure(angle) == pytest.approx(39.314, abs=0.3)
    assert figure(p[0, columns].mean(), ".3f") == pytest.approx(1.70658, rel=2e-3)


@pytest.mark.parametrize("cells", [(25, 21), (13, 11, 10)])
def test_the_limiter_conserves_on_a_random_grid(cells):
    blast = {"p": "where((x - 0.2)^2 + (y - 0.3)^2 < 0.04, 1e3, 1e-6)", "rho": "1 + 9*(x > 0.4)"}
    blast |= {"dye": "x > 0.3"} if len(cells) == 3 else {}
    run = started(in_channel(cells, blast, rough=True, ends="wall"))
    before, kept = integrals(run), [0, *range(len(cells) + 1, len(run.state))]
    assert advance(run, steps=60).counters["limited_faces"] > 0
    assert integrals(run)[kept] == pytest.approx(before[kept], rel=1e-14)
    assert run.counters["retries"] == 0


@pytest.mark.parametrize("axes", [{"x": "-eta", "y": "xi"}, {"x": "eta", "y": "xi"}])
def test_a_box_with_its_axes_exchanged_is_a_box(axes):
    """Of either handedness. The blast needs the limiter, and HLL along its front."""

    def blast(x, y):
        return gas(2, p=f"where(({x} - 0.4)^2 + ({y} - 0.3)^2 < 0.04, 100, 1e-4)")

    time = {"steps": 30, "dt": 4e-4, "method": "ssprk-3s3p"}
    sign = -1 if axes["x"][0] == "-" else 1
    box = solved(case("euler", (24, 20), "wall", blast("x", "y"), **time))
    tables = case("euler", (24, 20), "wall", blast("y", f"({sign})*x"), **time)
    rho, across, along, energy = solved(stretched(tables, **axes)).state
    assert abs(box.state - [rho, along, sign * across, energy]).max() < 1e-7


def test_an_open_side_holds_its_pressure_unless_the_flow_leaves_it_supersonically():
    """The flow is along y, and the side across the grid's x."""
    for speed, expected in ((0.3, 1.05), (2, 1)):
        stream = gas(2, v=speed)
        ends = [{"kind": "inflow", **stream}, {"kind": "open", "p": 1.05}]
        tables = case("euler", (16, 6), [ends, "wall"], stream, end=10 if speed < 1 else 1)
        run = solved(stretched(tables, x="eta", y="xi + 0.2*xi*eta"))
        assert abs(primitives(run)["p"] - expected).max() < 2e-3


def test_the_step_follows_the_speed_across_each_cell():
    """Round a ring, the flow is fast only where the cells are long."""
    r = "sqrt(x^2 + y^2)"
    swirl = gas(2, rho=1.4, u=f"-y*({r} - 1)/{r}", v=f"x*({r} - 1)/{r}")
    run = solved(ring("euler", (64, 8), "wall", swirl, radii=(1, 3), steps=1))
    assert run.cfl_per_dt == pytest.approx(64 / (2 * np.pi) + 8 / 2, rel=0.01)


def test_the_estimate_of_the_first_step_allows_for_any_direction():
    """`check` and `converge` use it. The flow is along x, and crosses the cells along eta."""
    tables = stretched(case("euler", (8, 32), "wall", gas(2, rho=1.4, u=9)), x="eta", y="xi")
    assert 0.75 < sample_start(set_up(tables)).first_step * (8 + 10 * 32) / 1.04 <= 1


@pytest.mark.parametrize("method", ["ssprk-10s4p", "ts-3s4p", "imex-7s3p-opt", "glm-3k5s3p"])
def test_each_family_of_methods_on_a_wavy_grid(method):
    wave = gas(2, rho="1 + 0.2*sin(2*pi*x)", u=1)
    tables = case("euler", (24, 12), ["periodic", "wall"], wave, end=0.2, method=method)
    bump = "0.05*sin(2*pi*xi)"
    run = solved(stretched(tables, x=f"xi + {bump}*cos(pi*eta)", y=f"eta + {bump}*sin(pi*eta)"))
    assert abs(run.state[0] - 1 - 0.2 * np.sin(2 * np.pi * (position(run)[0] - 0.2))).max() < 1e-4
