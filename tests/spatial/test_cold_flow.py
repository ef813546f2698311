"""Smooth flow far above the speed of sound keeps its pressure, and a thin disk its shape."""

import numpy as np
import pytest

from tests.support.geometry import stretched
from tests.support.solving import case, fields, gas, solved, started


@pytest.mark.parametrize(("cells", "p"), [(25, 1e-2), (50, 1e-2), (100, 1e-4)])
def test_a_cold_expansion_is_adiabatic(cells, p):
    """With u = 10 x, the density is 1/(1 + 10 t)."""
    equation, initial = {"name": "euler", "gamma": "5/3"}, gas(1, u="10*x", p=p)
    run = solved(case(equation, [cells], [["wall", "outflow"]], initial, end=0.5))
    assert fields(run)["p"][cells // 2] == pytest.approx(p / 6 ** (5 / 3), rel=0.02)


@pytest.mark.slow
def test_a_disk_at_mach_20_stays_round_for_30_orbits():
    r = "sqrt(x^2 + y^2)"
    turn = f"sqrt({r}^-3 - 2.1*0.0025*{r}^-2.6)"
    disk = {"rho": f"{r}^-1.5", "u": f"-y*{turn}", "v": f"x*{turn}", "p": f"0.0025*{r}^-2.1"}
    equation = {"name": "euler", "gravity": [f"-x/{r}^3", f"-y/{r}^3"]}
    sides = [[{"kind": "inflow", **disk}] * 2, "periodic"]
    tables = stretched(
        case(equation, [24, 96], sides, disk, end=60 * np.pi),
        x="(0.7 + 1.1*xi)*cos(2*pi*eta)",
        y="(0.7 + 1.1*xi)*sin(2*pi*eta)",
    )
    ratio = solved(tables).state[0] / started(tables).state[0]
    assert ratio.std(axis=0).max() < 1e-10 and abs(ratio - 1).max() < 0.01


@pytest.mark.parametrize(("mach", "ripples"), [(30, 0.15), (100, 0.3)])
def test_isothermal_streams_collide_into_a_slab(mach, ripples):
    """Its density is Mach^2 + 2, and its shocks move at 1/Mach. So slow a shock sheds ripples."""
    equation, initial = {"name": "euler", "pressure": "rho"}, {"rho": 1, "u": f"-{mach}*sign(x)"}
    rho = solved(case(equation, [100], "outflow", initial, box=(-1, 1), end=mach / 4)).state[0]
    assert abs(rho[41:59] / (mach**2 + 2) - 1).max() < ripples


def test_streams_of_a_nearly_isothermal_gas_collide_into_a_slab():
    """With gamma = 1.001 at Mach 100, its density is 1667, and its shocks move at 0.06."""
    equation, initial = {"name": "euler", "gamma": 1.001}, gas(1, u="-100*sign(x)")
    rho = solved(case(equation, [100], "outflow", initial, box=(-1, 1), end=5)).state[0]
    assert abs(rho[40:60].mean() / 1667 - 1) < 0.1 and (rho > 800).sum() >= 26
