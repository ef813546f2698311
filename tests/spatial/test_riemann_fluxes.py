"""The fluxes with a Riemann solver against exact solutions, and the choice among the fluxes."""

import numpy as np
import pytest

from parssp import InputError
from parssp.physics.catalogue import built_in
from tests.support import riemann
from tests.support.figures import figure
from tests.support.gallery import distance
from tests.support.solving import case, derivatives, fields, gas, orders, set_up, solved, started


def own_euler(dimensions):
    """Euler as a user would write it, with conserved eigenvectors and no eigenvalues."""
    table = built_in({"name": "euler"}, dimensions).table(dimensions)
    return table | {"primitive_eigenvectors": None, "eigenvalues": None}


def tube(left, right, cells, end, jump=0.5, equation="euler", **space):
    """The fields at the end, and the exact rho, u and p."""
    gamma = 1.4 if equation == "euler" else equation.get("gamma", 1.4)
    names = ("rho", "u", "p")
    initial = {
        n: f"where(x < {jump}, {a}, {b})" for n, a, b in zip(names, left, right, strict=True)
    }
    run = solved(case(equation, [cells], "outflow", initial, space=space, end=end))
    return fields(run), riemann.solution(left, right, (run.coordinates[0] - jump) / end, gamma)


# The tubes of Liska and Wendroff (2003), and the most error in density, in percent.
TUBES = {
    "sonic fan": ((1, 0.75, 1), (0.125, 0, 0.1), 100, 0.2, 0.3, 0.85),
    "strong shock": ((1, -19.59745, 1000), (1, -19.59745, 0.01), 200, 0.012, 0.8, 2.7),
    "slow contact": ((1.4, 0.1, 1), (1, 0.1, 1), 100, 2, 0.5, 0.29),
}


@pytest.mark.parametrize("name", TUBES)
def test_shock_tubes(name):
    *problem, most = TUBES[name]
    found, exact = tube(*problem)
    assert 100 * figure(distance(found["rho"], exact[0]), ".2%") < most
    own, split = (tube(*problem, equation=own_euler(1), flux=flux)[0] for flux in (None, "split"))
    assert distance(own["rho"], exact[0]) < 0.7 * distance(split["rho"], exact[0])


@pytest.mark.parametrize(
    ("left", "right", "cells", "end", "jump", "gamma", "most"),
    [
        ((1, -2, 0.4), (1, 2, 0.4), 100, 0.15, 0.5, 1.4, 19),
        ((1, 0, 0.2 / 3), (1e-3, 0, 2e-10 / 3), 900, 2 / 3, 1 / 3, 5 / 3, 4.4),
    ],
    ids=["two fans", "leblanc"],
)
def test_internal_energy_near_a_vacuum(left, right, cells, end, jump, gamma, most):
    found, exact = tube(left, right, cells, end, jump, {"name": "euler", "gamma": gamma})
    assert 100 * figure(distance(found["p"] / found["rho"], exact[2] / exact[0]), ".1%") < most


@pytest.mark.parametrize(("mach", "drift"), [(3, 0.11), (6, 0.15), (2, -0.08)])
def test_a_slow_shock_leaves_little_noise(mach, drift):
    """The density behind it varies by at most 4.7%, as with PPM at Mach 3."""
    speed, ratio = mach * 1.4**0.5, 6 * mach**2 / (mach**2 + 5)
    left = (ratio, drift - speed / ratio, (7 * mach**2 - 1) / 6)
    found, _ = tube(left, (1, drift - speed, 1), 200, 1)
    assert figure(np.ptp(found["rho"][: round(200 * (0.5 + drift)) - 4]) / ratio, ".1%") < 0.047


@pytest.mark.parametrize("way", [1, -1], ids=["rightward", "leftward"])
def test_a_fast_shock_keeps_the_waves_that_pass_through_it(way):
    """Shu and Osher's problem, against the split flux on nine times the cells."""
    behind = f"{way}*x < -4"
    initial = {
        "rho": f"where({behind}, 3.857143, 1 + 0.2*sin(5*{way}*x))",
        "u": f"where({behind}, {way}*2.629369, 0)",
        "p": f"where({behind}, 10.33333, 1)",
    }

    def density(cells, **space):
        tables = case("euler", [cells], "outflow", initial, box=(-5, 5), space=space, end=1.8)
        return solved(tables).state[0]

    truth = density(2700, flux="split")[4::9]
    sharp, split = (abs(q - truth).mean() for q in (density(300), density(300, flux="split")))
    assert sharp < 0.8 * split


@pytest.mark.parametrize("equation", ["euler", own_euler(2)], ids=["hllc", "hllem"])
@pytest.mark.parametrize("size", [1, 1e-7], ids=["strong", "faint"])
def test_contacts_and_slip_lines_stay_sharp(equation, size):
    initial = gas(2, rho=f"1 + {size}*(y < 0.3)", u=f"0.1*{size}*sign(y - 0.7)")
    tables = case(equation, [2, 40], ["periodic", "outflow"], initial, end=1)
    assert figure(abs(solved(tables).state - started(tables).state).max(), ".0e", max) < 1e-13


@pytest.mark.parametrize("equation", ["euler", own_euler(2)], ids=["hllc", "hllem"])
def test_no_carbuncle(equation):
    """The rows of a Mach 6 shock stay together after every other one is disturbed (Quirk 1994)."""
    behind, odd = "x < 0.2", "(x > 0.18)*(floor(64*y) % 2)"
    initial = {
        "rho": f"where({behind}, 5.268 - 0.2*{odd}, 1)",
        "u": f"where({behind}, 0.752, -5)",
        "v": 0,
        "p": f"where({behind}, 41.83 - 2*{odd}, 1)",
    }
    tables = case(equation, [64, 8], ["outflow", "periodic"], initial, end=0.3)
    tables["grid"]["upper"][1] = 1 / 8
    found = fields(solved(tables))
    assert figure(abs(np.diff(found["p"] / found["rho"] ** 1.4, axis=0)).max(), ".0e", max) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("equation", ["euler", own_euler(2)], ids=["hllc", "hllem"])
def test_cold_inflow_reaches_the_plateau_of_noh(equation):
    """Behind a cylindrical shock at radius 0.2 t, rho = 36; ahead of it, rho = 1 + t/r."""
    r = "sqrt(x*x + y*y)"
    inflow = {"rho": f"1 + t/{r}", "u": f"-x/{r}", "v": f"-y/{r}", "p": 1e-6}
    sides = [["wall", {"kind": "inflow", **inflow}]] * 2
    run = solved(case(equation, [40, 40], sides, inflow, end=2.5))
    radius, rho = np.hypot(*np.meshgrid(*run.coordinates)), run.state[0]
    assert figure(abs(rho[(radius > 0.15) & (radius < 0.42)] / 36 - 1).max(), ".1%") < 0.08
    assert abs(rho / (1 + 2.5 / radius) - 1)[radius > 0.6].max() < 0.03
    assert np.array_equal(rho, rho.T)


@pytest.mark.parametrize(
    ("space", "order"),
    [
        ({}, 5),
        ({"hybrid": False}, 5),
        ({"flux": "hll", "hybrid": False}, 5),
        ({"flux": "split", "hybrid": True}, 5),
        ({"scheme": "weno3"}, 3),
        ({"scheme": "weno7"}, 7),
    ],
    ids=str,
)
def test_order_of_f_on_a_nonlinear_flow(space, order):
    errors = []
    for cells in (20, 40) if order == 7 else (80, 160):
        wave = "sin(2*pi*x)"
        initial = {"rho": f"2 + {wave}", "u": "0.3 + 0.5*cos(2*pi*x)", "p": f"2 - 0.5*{wave}"}
        tables = case("euler", [cells], "periodic", initial, space=space)
        run = started(tables)
        rho, u, p = fields(run).values()
        flux = np.array([rho * u, rho * u * u + p, (run.state[2] + p) * u])
        exact = -np.fft.irfft(2j * np.pi * np.arange(cells // 2 + 1) * np.fft.rfft(flux))
        errors.append(abs(derivatives(tables, run.state)[0] - exact).mean())
    assert figure(orders(errors)[0], ".1f") > order - 0.35


@pytest.mark.parametrize("size", [1e-1, 1e-3])
def test_the_linear_stencil_lets_no_step_ring(size):
    found, exact = tube((1 + size, 0, 1 + size), (1, 0, 1), 200, 0.2)
    assert abs(np.diff(found["p"])).sum() < 1.05 * abs(np.diff(exact[2])).sum()


def test_results_do_not_depend_on_the_units():
    """Powers of two change no rounding."""
    density, speed = 2.0**-40, 2.0**14
    plain, _ = tube((1, 0, 1), (0.125, 0, 0.1), 100, 0.2)
    pressure = density * speed**2
    scaled, _ = tube((density, 0, pressure), (density / 8, 0, pressure / 10), 100, 0.2 / speed)
    np.testing.assert_allclose(scaled["rho"] / density, plain["rho"], rtol=1e-10)


def gresho(mach, **space):
    """The share of the vortex's kinetic energy that half a turn takes away."""
    r = "sqrt(x*x + y*y)"
    spin = f"max(0, min(5, 2/{r} - 5))"
    ring = f"12.5*{r}^2 + 4 - 20*{r} + 4*log(5*{r})"
    rise = f"where({r} < 0.2, 12.5*{r}^2, where({r} < 0.4, {ring}, 4*log(2) - 2))"
    initial = gas(2, u=f"-y*{spin}", v=f"x*{spin}", p=f"1/(1.4*{mach}^2) + {rise}")
    tables = case("euler", [24, 24], "periodic", initial, box=(-0.5, 0.5), space=space, end=0.6)
    before, after = ((run.state[1:3] ** 2).sum() for run in (started(tables), solved(tables)))
    return 1 - after / before


@pytest.mark.slow
def test_the_low_mach_flux_keeps_a_slow_vortex():
    usual, low = figure([gresho(0.02), gresho(0.02, low_mach=True)], ".1%")
    assert 0 < low < 0.015 and usual > 4 * low


@pytest.mark.parametrize(
    ("equation", "space", "time", "flux"),
    [
        ("euler", {}, {}, "hllc"),
        ("acoustics", {}, {}, "hllem"),
        ("burgers", {}, {}, "split"),
        ("euler", {"splitting": "local", "splitting_factor": 1}, {}, "hllc"),
        ("euler", {"scheme": "upwind", "splitting": "global"}, {}, "split"),
    ],
)
def test_the_default_flux(equation, space, time, flux):
    assert set_up(case(equation, [8], "periodic", {}, space=space, **time)).scheme.flux == flux


@pytest.mark.parametrize(
    ("equation", "space", "words"),
    [
        ("acoustics", {"flux": "hllc"}, "needs euler"),
        ("euler", {"flux": "hlld"}, "needs mhd"),
        ("burgers", {"flux": "hllem"}, "eigenvectors"),
        ("euler", {"flux": "hllc", "scheme": "upwind"}, "upwind works only"),
        ("euler", {"flux": "hllc", "splitting_factor": 2}, "belongs to the split flux"),
        ("euler", {"splitting": "global"}, 'give space.flux = "split"'),
        ("euler", {"variables": "component"}, 'give space.flux = "split"'),
        ("euler", {"flux": "split", "low_mach": True}, "space.low_mach"),
        (own_euler(1) | {"eigenvalues": ["u - c", "u", "u + c"]}, {}, "in their order"),
    ],
)
def test_a_flux_that_cannot_serve_is_refused(equation, space, words):
    with pytest.raises(InputError, match=words):
        set_up(case(equation, [8], "periodic", {}, space=space))
