"""Contacts and small steps neither overshoot nor ring, whatever their size, speed or grid."""

import numpy as np
import pytest

from tests.spatial.test_riemann_fluxes import own_euler, tube
from tests.support.figures import figure
from tests.support.gallery import distance
from tests.support.solving import case, fields, gas, solved, started

TYPED = {
    "variables": ["rho", "m", "E"],
    "define": {"u": "m/rho", "p": "0.4*(E - m*u/2)"},
    "flux": {"x": ["m", "m*u + p", "(E + p)*u"]},
    "wave_speed": {"x": "abs(u) + sqrt(1.4*p/rho)"},
    "positive": ["rho", "p"],
    "primitives": ["rho", "u", "p"],
    "conserved": ["rho", "rho*u", "2.5*p + rho*u*u/2"],
}
WAVY = "0.03*sin(2*pi*xi)*sin(2*pi*eta)"


def overshoot(values, low, high):
    """How far the values leave a range, over its width."""
    return max(low - values.min(), values.max() - high, 0) / (high - low)


@pytest.mark.parametrize(
    ("equation", "space"),
    [("euler", {}), (own_euler(1), {}), (TYPED, {}), ("euler", {"hybrid": False})],
    ids=["hllc", "hllem", "split", "no-tiers"],
)
def test_a_carried_slab_keeps_its_range(equation, space):
    for ratio, speed, cells in (1.1, 1, 200), (3, 30, 900), (100, -1, 200), (1e4, 3, 150):
        initial = gas(1, rho=f"1 + {ratio - 1}*(abs(x - 0.4) < 0.17)", u=speed)
        tables = case(equation, [cells], "periodic", initial, space=space, end=2 / abs(speed))
        found = fields(solved(tables))
        assert figure(overshoot(found["rho"], 1, ratio), ".0e", max) < 1e-3
        assert found["rho"].min() > 0.99 and abs(found["p"] - 1).max() < 1e-3


@pytest.mark.parametrize(
    ("cells", "grid"),
    [
        ([48, 44], {}),
        ([48, 44], {"map": {"x": f"xi + {WAVY}", "y": f"eta + {WAVY}"}}),
        ([26, 24, 25], {}),
    ],
    ids=["box", "curvilinear", "3d"],
)
def test_a_carried_ball_keeps_its_range(cells, grid):
    squared = " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[: len(cells)])
    for ratio, v in (1.5, 0), (100, 1.3):
        initial = gas(len(cells), rho=f"1 + {ratio - 1}*({squared} < 0.12)", u=2, v=v)
        tables = case("euler", cells, "periodic", initial, end=0.1)
        tables["grid"] |= grid
        assert overshoot(solved(tables).state[0], 1, ratio) < 1e-3


def test_a_shell_that_expands_leaves_no_hole_beside_it():
    """With u = r/(1 + t) the pressure stays uniform, and all densities fall as (1 + t)^-3."""
    outside = {"rho": "(1 + t)^-3", "u": "x/(1 + t)", "p": "(1 + t)^-4.2"}
    sides = [["axis", {"kind": "inflow", **outside}]]
    initial = gas(1, rho="1 + 99*(abs(x - 0.15) < 0.08)", u="x")
    tables = case("euler", [200], sides, initial, end=1)
    tables["grid"]["symmetry"] = "spherical"
    assert 8 * solved(tables).state[0].min() > 0.99


def test_a_wind_is_smooth_at_the_centre_of_its_sphere():
    """Chevalier and Clegg (1985) give 0.296 sqrt(M^3/E)/R^2 there, for rates M and E within R."""
    source = {"rho": "x < 1", "energy": "0.5*(x < 1)"}
    equation = {"name": "euler", "gamma": "5/3", "source": source}
    tables = case(equation, [45], [["axis", "outflow"]], gas(1, rho=0.02, p=1e-4), end=100)
    tables["grid"] |= {"upper": [3], "symmetry": "spherical"}
    volume = 4 * np.pi / 3
    centre = solved(tables).state[0, :3] / (0.296 * np.sqrt(volume**3 / (0.5 * volume)))
    assert figure(abs(centre - 1).max(), ".1%") < 0.02


def test_the_contact_of_lax_has_no_dip():
    found, exact = tube((0.445, 0.698, 3.528), (0.5, 0, 0.571), 800, 0.14)
    assert figure(1 - found["rho"].min() / exact[0].min(), ".1%") < 0.01


def test_two_weak_fans():
    """PPM in Athena++ errs by 0.7% here."""
    found, exact = tube((1, -1.2, 0.6), (0.8, 1, 0.4), 120, 0.15)
    assert figure(distance(found["rho"], exact[0]), ".2%") < 0.009


def test_a_standing_expansion_shock_opens():
    found, exact = tube((1.3416, 1.0583, 1.5133), (1, 1.4199, 1), 200, 0.3)
    assert abs(found["rho"] - exact[0]).max() < 0.1 * 0.3416


@pytest.mark.parametrize("size", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize(
    ("equation", "name", "initial"),
    [
        ("euler", "p", gas(1, rho="1 + STEP/1.4", p="1 + STEP")),
        (TYPED, "p", gas(1, rho="1 + STEP/1.4", p="1 + STEP")),
        ({"name": "shallow-water", "g": 1}, "h", {"h": "1 + STEP", "u": 0}),
    ],
    ids=["sound", "typed", "tsunami"],
)
def test_a_step_of_any_size_does_not_ring(equation, name, initial, size):
    step = f"{size}*(x < 0.5)"
    initial = {key: str(value).replace("STEP", step) for key, value in initial.items()}
    found = fields(solved(case(equation, [200], "outflow", initial, end=0.3)))[name]
    assert figure(np.diff(found).clip(min=0).sum() / size, ".2%", max) < 0.005


@pytest.mark.slow
def test_noise_does_not_grow_in_a_keplerian_disk():
    r, speed = "sqrt(x*x + y*y)", "sqrt(1/r - 0.0275/sqrt(r))"
    equation = {"name": "euler", "gamma": "5/3", "gravity": ["-x/r^3", "-y/r^3"]}
    steady = {"rho": "r^-2.25", "u": f"-y*{speed}/r", "v": f"x*{speed}/r", "p": "0.01*r^-2.75"}
    sides = [{"kind": "inflow", **steady}, "periodic"]
    tables = case(equation | {"parameters": {"r": r}}, [24, 96], sides, steady, end=20 * np.pi)
    tables["grid"]["map"] = {"x": "0.5*4^xi*cos(2*pi*eta)", "y": "0.5*4^xi*sin(2*pi*eta)"}
    at_start = started(tables).state[0]
    assert figure(abs(solved(tables).state[0] / at_start - 1).max(), ".0e") < 1e-3
    for noise in 1e-9, 1e-2:
        tables["initial"] = steady | {"p": f"0.01*r^-2.75*(1 + {noise}*sin(1e5*x*y + 1e4*x))"}
        rho = solved(tables).state[0]
        assert (rho.std(axis=0) / rho.mean(axis=0)).max() < noise
