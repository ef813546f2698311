"""Stretched axes against exact solutions."""

import tomllib

import numpy as np
import pytest

from parssp.grid.geometry import EVEN, broadcasting
from tests.support import launch
from tests.support.figures import figure
from tests.support.geometry import WAVY, stretched, totals
from tests.support.solving import advance, case, derivatives, fields, gas, orders, solved, started

pytestmark = pytest.mark.slow
BOTH = {"x": "xi - 1.3*sin(pi*xi/8)", "y": "eta - 1.1*sin(pi*eta/8 + 0.3)"}


def test_a_stretched_vortex_keeps_fifth_order():
    cooling, swirl = "(1 - 10/(11.2*pi^2)*exp(1 - x^2 - y^2))", "5/(2*pi)*exp((1 - x^2 - y^2)/2)"
    vortex = gas(
        2, rho=f"{cooling}^2.5", p=f"{cooling}^3.5", u=f"1 - y*{swirl}", v=f"1 + x*{swirl}"
    )
    errors = []
    for n in (48, 96):
        tables = case("euler", (n, n), "periodic", vortex, box=(-8, 8), end=0.5, dt=1.2 / n)
        run = solved(stretched(tables, **BOTH))
        x, y = broadcasting(run.coordinates)
        exact = (1 - 10 / (11.2 * np.pi**2) * np.exp(1 - (x - 0.5) ** 2 - (y - 0.5) ** 2)) ** 2.5
        errors.append(abs(run.state[0] - exact).mean())
    assert figure(orders(errors)[0], ".1f") > 4.5


def test_a_free_stream_stays():
    tables = case("euler", (13, 11), "periodic", gas(2, u=0.7, v=-0.4), box=(-8, 8), steps=20)
    run = started(stretched(tables, **BOTH))
    before = run.state.copy()
    assert abs(advance(run, steps=20).state - before).max() < 1e-14


def test_the_limiter_conserves():
    blast = gas(2, p="where(abs(x - 0.3) + abs(y - 0.5) < 0.2, 1e3, 1e-6)")
    run = started(stretched(case("euler", (24, 21), "wall", blast), x="xi + xi^2", y="sinh(eta)"))
    before = totals(run)
    assert advance(run, steps=40).counters["limited_faces"] > 0
    assert totals(run)[[0, 3]] == pytest.approx(before[[0, 3]], rel=1e-14)
    assert run.counters["retries"] == 0


def test_a_lake_stays_at_rest():
    lake = {"name": "shallow-water", "bed": "0.8*exp(-30*(x - 0.6)^2)"}
    run = solved(stretched(case(lake, [31], "wall", {"h": "1 - bed", "u": 0}, steps=50), x=WAVY))
    assert abs(run.state[1]).max() < 1e-13


HEAT = {"variables": ["q"], "flux": {"x": ["q"]}, "diffusion": [0.02]}


@pytest.mark.parametrize(
    ("space", "method", "order"),
    [("weno5", "sd-3s4p", 3.7), ("weno5", None, 3.7), ("lax-wendroff", "taylor", 1.8)],
)
def test_advection_and_diffusion(space, method, order):
    errors = []
    for n in (32, 64):
        time = {"end": 0.1, "dt": 0.02 / n, "method": method}
        tables = case(HEAT, [n], "periodic", {"q": "sin(2*pi*x)"}, space={"scheme": space}, **time)
        run = solved(stretched(tables, x=WAVY))
        exact = np.exp(-0.002 * 4 * np.pi**2) * np.sin(2 * np.pi * (run.coordinates[0] - 0.1))
        errors.append(abs(run.state[0] - exact).max())
    assert orders(errors)[0] > order


def test_the_step_is_stable_for_diffusion_in_the_narrowest_cell():
    tables = case(HEAT, [40], "outflow", {"q": "x < 0.1"}, steps=300, method="sd-2s3p")
    run = solved(stretched(tables, x="xi^2 + 0.05*xi"))
    assert abs(run.state - 0.5).max() < 0.6


def test_a_viscous_flux_with_cross_terms_has_fourth_order():
    law = {"variables": ["q"], "viscous_flux": {"x": ["q*(dx(q) + 0.5*dy(q))"], "y": ["q*dy(q)"]}}
    errors = []
    for n in (32, 64):
        tables = case(law, (n, n), "periodic", {"q": 1}, method="sd-2s3p", dt=1e-6)
        tables = stretched(tables, x=WAVY, y="eta + 0.05*sin(2*pi*eta)")
        x, y = broadcasting(started(tables).coordinates)
        phase = 2 * np.pi * (x + y)
        q = 2 + np.sin(phase)
        exact = 2.5 * 4 * np.pi**2 * (np.cos(phase) ** 2 - q * np.sin(phase))
        errors.append(abs(derivatives(tables, q[None])[0][0] - exact).max())
    assert figure(orders(errors)[0], ".1f") > 3.7


def test_couette_flow_between_walls():
    air = {"name": "navier-stokes", "viscosity": 0.1}
    walls = [[{"kind": "no-slip", "T": 1}, {"kind": "no-slip", "T": 1, "v": 0.01}], "periodic"]
    tables = case(air, (16, 1), walls, gas(2), end=8)
    run = solved(stretched(tables, x="0.5 + 0.5*tanh(2*xi - 1)/tanh(1)"))
    assert abs(fields(run)["v"][0] / 0.01 - run.coordinates[0]).max() < 2e-3


def test_an_implicit_method_is_preconditioned_exactly():
    """The first-order Jacobian is the whole of this one, so a wrong width costs iterations."""
    time = {"method": "backward-euler", "dt": 0.05, "steps": 4}
    tables = case(HEAT, [32], "periodic", {"q": "sin(2*pi*x)"}, space={"scheme": "upwind"}, **time)
    tables["solver"] = {"options": {"pc_type": "lu"}}
    run, uniform = solved(stretched(tables, x=WAVY)), solved(tables)
    between = np.interp(run.coordinates[0], uniform.coordinates[0], uniform.state[0], period=1)
    assert abs(run.state[0] - between).max() < 0.05
    assert run.counters == uniform.counters


def test_a_wave_crosses_three_stretched_axes():
    wind = {"name": "advection", "velocity": [1, 0.5, -1]}
    maps = {name: WAVY.replace("xi", own) for name, own in zip("xyz", EVEN, strict=True)}
    errors, wave = [], {"q": "sin(2*pi*(x + y - z))"}
    for n in (1, 2):
        tables = case(wind, (24 * n, 22 * n, 20 * n), "periodic", wave, end=0.05, cfl=0.4)
        run = solved(stretched(tables, **maps))
        x, y, z = broadcasting(run.coordinates)
        errors.append(abs(run.state[0] - np.sin(2 * np.pi * (x + y - z - 0.125))).mean())
    assert orders(errors)[0] > 4.5


def test_bgk_agrees_with_a_uniform_grid():
    tables = tomllib.loads((launch.ROOT / "apps" / "bgk-sod.toml").read_text())
    tables["initial"] = {"rho": "1 + 0.3*sin(2*pi*x)", "u": 0.3, "T": 1}
    tables |= {"grid": {"cells": 48}, "boundary": {"x": "periodic"}, "time": {"end": 0.05}}
    tables.pop("exact", None)
    run, uniform = solved(stretched(tables, x=WAVY)), solved(tables)
    spectrum = np.fft.fft(fields(uniform)["rho"]) / 48
    phases = np.outer(run.coordinates[0] - 1 / 96, np.fft.fftfreq(48, 1 / 48))
    assert abs(fields(run)["rho"] - (np.exp(2j * np.pi * phases) @ spectrum).real).max() < 1e-4
