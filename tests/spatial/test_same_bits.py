"""Each flux and each treatment of jumps gives the same bits on any ranks, and after a restart."""

import numpy as np
import pytest
from mpi4py import MPI

import parssp
from tests.support.solving import case, gas, gathered, solved

BLAST = "where((x - 0.4)^2 + (y - 0.5)^2 < 0.03, 50, 0.01)"
DISC = "(x - 0.5)^2 + (y - 0.4)^2 < 0.06"
FIELD = {"w": 0.1, "Bx": 0.3, "By": "0.1*sin(2*pi*x)", "Bz": 0, "psi": 0}
INFLOW = {"kind": "inflow", **gas(2, u="1 + (t > 0.01)", **FIELD)}
CASES = {
    "viscous": (
        {"name": "navier-stokes", "viscosity": "0.002*T^0.7", "tracers": ["dye"]},
        [["wall", {"kind": "no-slip", "T": 1, "v": 0.3}], "periodic"],
        gas(2, p=BLAST, dye=DISC),
    ),
    "mhd": ("mhd", [[INFLOW, "outflow"], "periodic"], gas(2, p=f"1 + {BLAST}", **FIELD)),
    "shore": (
        {"name": "shallow-water", "bed": "0.3*sin(9*x)*cos(7*y)"},
        "wall",
        {"h": f"max(0, 0.3*({DISC}) - bed)", "u": 0, "v": 0},
    ),
    "materials": (
        {"name": "acoustics", "density": f"where({DISC}, 800, 1)", "sound_speed": "1 + (x > 0.7)"},
        ["periodic", "wall"],
        {"p": BLAST, "u": 0, "v": 0},
    ),
    "nonconvex": (
        {"variables": ["q"], "flux": {"x": ["sin(q)"], "y": ["cos(q)"]}},
        "outflow",
        {"q": f"where({DISC}, 11, 1)"},
    ),
}


def tables_of(name, steps=30):
    equation, sides, initial = CASES[name]
    return case(equation, [23, 19], sides, initial, steps=steps)


@pytest.mark.mpi(sizes=[4])
@pytest.mark.parametrize("name", CASES)
def test_on_any_ranks(name):
    together, alone = solved(tables_of(name), MPI.COMM_WORLD), solved(tables_of(name))
    assert np.array_equal(gathered(together, MPI.COMM_WORLD), alone.state)
    assert together.counters == alone.counters


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_after_a_restart(name, tmp_path):
    parssp.Simulation(tables_of(name, 7), tmp_path, quiet=True).run()
    resumed = parssp.Simulation.restart(tmp_path, settings=["time.steps=30"], quiet=True)
    resumed.run()
    assert np.array_equal(resumed.state, solved(tables_of(name)).state)
