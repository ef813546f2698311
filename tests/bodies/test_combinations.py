"""Slanted and curved surfaces with gravity, diffusion, layers, a magnetic field, symmetry and
curvilinear grids, against exact solutions. test_mirror.py has the surfaces along the grid."""

import numpy as np
import pytest
import trimesh
from mpi4py import MPI
from scipy.special import i1, j0, jn_zeros

from tests.support.bodies import (
    DISC,
    FALLING,
    HEAT,
    LAYERS,
    OWN_WATER,
    VISCOUS,
    WAVES,
    blast,
    diagnostics,
    ran,
    with_body,
)
from tests.support.curved import position, primitives, ring
from tests.support.figures import figure
from tests.support.geometry import stretched, symmetric, write_plot3d
from tests.support.solving import advance, case, gas, solved, started

pytestmark = pytest.mark.slow

RADIUS = "sqrt((x - 0.5)^2 + (y - 0.5)^2)"
VESSEL = f"0.45 - {RADIUS}"
HEIGHT = "(y - x/2)"
"""The potential of `FALLING`."""


def speeds(run):
    return np.hypot(primitives(run)["u"], primitives(run)["v"])


def test_a_disc_floats_in_still_isothermal_air(tmp_path):
    """It feels the weight of the air that it displaces, whose mean follows from I_1."""
    air = gas(2, rho=f"exp(-{HEIGHT})", p=f"exp(-{HEIGHT})")
    run = ran(with_body(case(FALLING, (64, 64), "wall", air, end=0.5), DISC), tmp_path)
    assert figure(np.nanmax(np.hypot(run.gather("u"), run.gather("v"))), ".0e") < 1e-8
    rows, g = diagnostics(tmp_path), np.hypot(0.5, 1)
    mass = np.exp(0.55 / 2 - 0.47) * 2 * np.pi * 0.2 * i1(0.2 * g) / g
    found = rows["force_body_x"][-1], rows["force_body_y"][-1]
    assert found == pytest.approx([-0.5 * mass, mass], rel=0.02)


def test_other_air_round_a_disc_comes_to_rest_with_the_grid():
    air = gas(2, rho=f"2*(1 - {HEIGHT}/4)^3", p=f"2*(1 - {HEIGHT}/4)^4")
    runs = (solved(with_body(case(FALLING, (n, n), "wall", air, end=0.5), DISC)) for n in (24, 96))
    coarse, fine = figure([np.nanmean(speeds(run)) for run in runs], ".0e")
    assert fine < coarse / 4


def test_heat_in_an_insulated_disc_decays_as_a_bessel_mode():
    k, errors = jn_zeros(1, 1)[0] / 0.45, []
    for n in (24, 96):
        initial = {"q": lambda x, y: 1 + j0(k * np.hypot(x - 0.5, y - 0.5))}
        run = started(with_body(case(HEAT, (n, n), "wall", initial, method="sd-2s3p"), VESSEL))
        mode, total = run.state - 1, np.nansum(run.state)
        advance(run, end=0.1)
        errors.append(np.nanmax(abs(run.state - 1 - mode * np.exp(-0.01 * k**2))))
        assert np.nansum(run.state) == pytest.approx(total, rel=1e-13)
    assert figure(errors, ".1e")[1] < min(errors[0] / 4, 1e-3)


def test_a_ramp_in_a_wavy_grid_has_its_oblique_shock(tmp_path):
    """At Mach 3 and 15 degrees, the shock stands at 32.240 degrees and raises p to 2.82156."""
    state, slope = gas(2, rho=1.4, u=3), np.tan(np.pi / 12)
    sides = [[{"kind": "inflow", **state}, "outflow"], ["wall", "outflow"]]
    tables = stretched(case("euler", (64, 64), sides, state, end=1), **WAVES)
    run = ran(with_body(tables, f"y - (x - 0.1)*{slope}"), tmp_path)
    (x, y), p = run.coordinates, run.gather("p")
    front = (abs(p - 1.9) < 0.6) & (x > 0.4)
    angle = np.degrees(np.arctan(np.polyfit(x[front], y[front], 1)[0]))
    assert figure(angle) == pytest.approx(32.240, abs=0.5)
    rows = diagnostics(tmp_path)
    height = np.isnan(p[:, -1]).mean()  # Of the steps, on the last line of cells.
    pressures = rows["force_body_x"][-1] / height, -rows["force_body_y"][-1] / 0.9
    assert figure(pressures) == pytest.approx([2.82156] * 2, rel=0.05)


def test_a_cylinder_turns_in_a_drum_on_a_wavy_grid():
    errors, speed = [], f"(0.1*(0.45^2/{RADIUS}^2 - 1))"
    for n in (24, 48):
        initial = gas(2, u=f"(0.5 - y)*{speed}", v=f"(x - 0.5)*{speed}")
        equation = FALLING | VISCOUS | {"viscosity": 0.02, "gravity": [0, 0]}
        tables = stretched(case(equation, (n, n), "wall", initial, end=1), **WAVES)
        tables = with_body(tables, VESSEL, name="outer", surface="no-slip")
        turning = {"kind": "no-slip", "u": "0.3*(0.5 - y)", "v": "0.3*(x - 0.5)", "T": 1}
        run = solved(with_body(tables, f"{RADIUS} - 0.225", surface=turning))
        x, y = (coordinate - 0.5 for coordinate in position(run))
        exact = 0.1 * x * (0.45**2 / (x**2 + y**2) - 1)
        errors.append(np.nanmean(abs(primitives(run)["v"] - exact)) / (0.3 * 0.225))
    assert figure(errors, ".1%")[1] < min(errors[0] / 1.8, 0.02)


def test_poiseuille_flow_in_a_pipe_that_a_body_cuts_out(tmp_path):
    """A force of 0.08 drives v = 0.1 (1 - r^2), and the wall bears all of it."""
    equation = VISCOUS | {"viscosity": 0.2, "source": {"momentum_y": 0.08, "energy": "0.08*v"}}
    tables = case(equation, (20, 4), [["axis", "wall"], "periodic"], gas(2), end=8)
    tables = symmetric(tables | {"grid": {"cells": [20, 4], "upper": [1.25, 1]}}, "cylindrical")
    run = ran(with_body(tables, "1 - x", surface={"kind": "no-slip", "T": 1}), tmp_path)
    error = np.nanmax(abs(run.gather("v") / 0.1 - (1 - run.coordinates[0] ** 2)))
    assert figure(error, ".1e") < (1 / 16) ** 2
    assert diagnostics(tmp_path)["force_body_y"][-1] == pytest.approx(0.08 * np.pi, rel=1e-3)


def slanted_channel(equation, initial, cells, **options):
    """Two turns of a periodic channel along (2, 1)."""
    tables = case(equation, (2 * cells, cells), "periodic", initial, **options)
    tables["grid"]["upper"] = [2, 1]
    return with_body(tables, "0.33 - abs(mod(y - x/2, 1) - 0.5)")


def test_an_alfven_wave_rides_a_field_aligned_stream_along_a_slanted_wall():
    """The stream has half the Alfven speed, so the phase 2 x + y moves at 1.5 * 2.5."""
    errors, wave = [], "1e-3*sin(2*pi*(2*x + y))"
    initial = gas(2, u=0.5, v=0.25, w=f"-{wave}", Bx=1, By=0.5, Bz=wave)
    for n in (24, 48):
        run = solved(slanted_channel("mhd", initial, n, end=0.2))
        (x, y), found = position(run), primitives(run)
        exact = np.sin(2 * np.pi * (2 * x + y - 3.75 * 0.2))
        errors.append(np.nanmean(abs(found["Bz"] / 1e-3 - exact)))
        assert np.nanmax(abs(found["Bx"] - 1) + abs(found["v"] - 0.25)) < 1e-5
    assert figure(errors, ".1%")[1] < min(errors[0] / 1.8, 0.05)


def test_sound_crosses_a_layer_and_returns_from_a_slanted_wall():
    """Along s, a pulse passes into four times the impedance, meets a wall, and passes back."""
    s, errors = "(2*x + y)/sqrt(5)", []
    equation = LAYERS | {"density": f"1 + 3*({s} > 0.9)"}
    pulse = f"exp(-(({s} - 0.7)/0.07)^2)"
    initial = {"p": pulse, "u": f"2/sqrt(5)*{pulse}", "v": f"{pulse}/sqrt(5)"}
    for n in (60, 120):
        tables = case(equation, (n, n), "outflow", initial, box=(0, 1.5), end=0.75)
        # Walls along the pulse's way keep it plane.
        level = f"min(1.1 - {s}, 0.2 - abs((2*y - x)/sqrt(5) - 0.35))"
        run = solved(with_body(tables, level))
        (x, y), p = position(run), primitives(run)["p"]
        along = (2 * x + y) / np.sqrt(5)
        first, second = (np.exp(-(((along - at) / 0.07) ** 2)) for at in (0.35, 0.75))
        exact = 0.6 * first + 1.6 * 0.4 * second
        errors.append(np.nanmean(abs(p - exact)[(along > 0.3) & (along < 0.9)]))
    assert figure(errors, ".1%")[1] < min(errors[0] / 1.8, 0.05)


def test_drift_against_diffusion_settles_exponentially_in_a_closed_disc():
    equation = {"variables": ["q"], "flux": {"x": ["0.2*q"], "y": ["-0.1*q"]}, "diffusion": [0.1]}
    errors = []
    for n in (12, 48):
        tables = case(equation, (n, n), "outflow", {"q": 1})
        run = started(with_body(tables, VESSEL, conservative=True))
        (x, y), total = position(run), np.nansum(run.state)
        exact = run.state * np.exp(2 * x - y)
        exact *= total / np.nansum(exact)
        errors.append(np.nanmean(abs(advance(run, end=6).state - exact)))
        assert np.nansum(run.state) == pytest.approx(total, rel=1e-12)
    assert figure(errors, ".1e")[1] < errors[0] / 3


def test_traffic_jams_at_a_body_and_drains_behind_it():
    """From the density 0.4, a shock runs back at 0.4, and another leaves at 0.6."""
    equation = {"variables": ["q"], "flux": {"x": ["q*(1 - q)"]}}
    tables = case(equation, (200,), "outflow", {"q": 0.4}, box=(-1, 1), end=1)
    run = solved(with_body(tables, "abs(x) - 0.1"))
    (x,), (q,) = position(run), run.state
    exact = np.select([x < -0.5, x < 0, x < 0.7], [0.4, 1, 0], 0.4)
    assert np.nansum(abs(q - exact)) < 1
    assert 0 <= np.nanmin(q) <= np.nanmax(q) <= 1


def test_a_rod_and_a_sleeve_turn_a_gas_as_one():
    """Both are bodies of revolution, and the sleeve is a cone. The gas starts at rest."""
    tables = case(
        VISCOUS | {"viscosity": 0.05}, (16, 12), [["axis", "wall"], "wall"], gas(3), end=6
    )
    tables["grid"] |= {"symmetry": "cylindrical", "swirl": True}
    turning = {"kind": "no-slip", "w": "0.1*x"}
    tables = with_body(tables, "max(x - 0.125, y - 0.5)", surface=turning)
    run = solved(with_body(tables, "0.6 + 0.3*y - x", name="sleeve", surface=turning))
    assert np.nanmean(abs(primitives(run)["w"] / 0.1 - position(run)[0])) < 0.5 / 16


def spin_lost(tables, level, velocity, spin):
    """What a gas in rigid rotation loses of its `spin` in a slip vessel, as a share, and the
    largest error in its `velocity`."""
    run = started(with_body(tables, level))
    first = {name: values.copy() for name, values in primitives(run).items()}
    last = primitives(advance(run, end=1))
    before, after = (np.nansum(spin(*position(run), fields)) for fields in (first, last))
    return abs(1 - after / before), np.nanmax(abs(last[velocity] - first[velocity]))


def test_a_slip_sphere_does_not_brake_a_viscous_swirl():
    found, density = [], "exp(0.125*x^2)"
    for n in (12, 48):
        initial = gas(3, rho=density, p=density, w="0.5*x")
        tables = case(
            VISCOUS | {"viscosity": 0.05}, (n, 2 * n), [["axis", "wall"], "wall"], initial
        )
        tables["grid"] |= {"upper": [0.5, 1], "symmetry": "cylindrical", "swirl": True}
        level = "0.45 - sqrt(x^2 + (y - 0.5)^2)"
        found.append(spin_lost(tables, level, "w", lambda x, _, q: x * x * q["rho"] * q["w"]))
    lost, errors = np.transpose(found)
    assert figure(lost, ".2%")[1] < min(lost[0] / 2.5, 0.003)
    assert errors[1] < errors[0] / 2.5


def test_a_slip_drum_on_a_wavy_grid_does_not_brake_a_viscous_gas():
    found, density = [], f"exp(0.125*{RADIUS}^2)"

    def spin(x, y, q):
        return q["rho"] * ((x - 0.5) * q["v"] - (y - 0.5) * q["u"])

    for n in (24, 64):
        initial = gas(2, rho=density, p=density, u="0.5*(0.5 - y)", v="0.5*(x - 0.5)")
        equation = FALLING | VISCOUS | {"viscosity": 0.02, "gravity": [0, 0]}
        tables = stretched(case(equation, (n, n), "wall", initial), **WAVES)
        found.append(spin_lost(tables, VESSEL, "v", spin))
    lost, errors = np.transpose(found)
    assert figure(lost, ".1%")[1] < min(lost[0] / 2, 0.03)
    assert errors[1] < errors[0] / 2


@pytest.mark.filterwarnings("error::parssp.ParsspWarning")
@pytest.mark.parametrize(
    "side", [{"kind": "open", "p": 1}, {"kind": "custom", "rho": "inside(rho, 3)"}]
)
def test_a_side_whose_formula_meets_a_body_gives_no_warning(side):
    tables = case("euler", (24, 24), [[{"kind": "inflow", **gas(2, u=0.5)}, side], "wall"], gas(2))
    tables = with_body(tables, "max(abs(x - 0.85) - 0.1, abs(y - 0.5) - 0.2)")
    tables = with_body(tables, "y - 0.2", name="floor") | {"time": {"steps": 20}}
    assert np.isfinite(ran(tables).state).sum() == 4 * (24 * 19 - 5 * 10)


NOISE = "1e-11*sin(1e4*x*x + 3e3*y^3 + 7e3*x*y)"
STIRRED = gas(2, u=NOISE)
AIR = {"name": "euler", "gravity": [0, 0, -1], "background": {"rho": "exp(-z)", "p": "exp(-z)"}}
AT_REST = {
    "mhd": case("mhd", (24, 24), "wall", gas(3, u=NOISE, Bx=NOISE, By=0, Bz=2)),
    "layers": case(LAYERS, (24, 24), "wall", {"p": 1, "u": NOISE, "v": 0}),
    "balance": case(OWN_WATER, (24, 24), "wall", {"h": "1 - b", "m": NOISE, "n": 0}),
    "upwind": case("euler", (24, 24), "wall", STIRRED, space={"scheme": "upwind"}),
    "lax-wendroff": case("euler", (24, 24), "wall", STIRRED, space={"scheme": "lax-wendroff"}),
    "curvilinear": stretched(case("euler", (24, 24), "wall", STIRRED), **WAVES),
    "3d-background": case(AIR, (10, 10, 10), "wall", gas(3, **AIR["background"], u=NOISE)),
}


@pytest.mark.parametrize("name", AT_REST)
def test_noise_does_not_grow_in_a_round_vessel(name):
    level = VESSEL if name != "3d-background" else f"0.45 - sqrt({RADIUS}^2 + (z - 0.52)^2)"
    run = started(with_body(AT_REST[name], level))
    rest = run.state.copy()
    assert np.nanmax(abs(advance(run, steps=3000).state - rest)) < 1e-9


@pytest.mark.parametrize("density", ["exp(2*x + y - z)", "1 + 999*(x + 0.3*y + 0.1*z > 0.7)"])
def test_noise_does_not_grow_where_a_medium_varies_in_a_pocket(density):
    """The vessel all but touches a side. Neither no mean across lines nor a plain one is stable."""
    initial = {"p": 0, "u": NOISE, "v": 0, "w": 0}
    tables = case(LAYERS | {"density": density}, (12, 12, 12), "wall", initial, box=(-1, 1))
    run = started(with_body(tables, "0.9 - sqrt((x - 0.03)^2 + (y + 0.05)^2 + z^2)"))
    first = np.nanmax(abs(run.state))
    assert np.nanmax(abs(advance(run, steps=700).state)) < 4 * first


def test_noise_does_not_grow_in_a_slanted_stream_without_dissipation():
    initial, space = gas(2, u=f"0.6 + {NOISE}", v=0.3), {"scheme": "lax-wendroff"}
    run = started(slanted_channel("euler", initial, 16, space=space))
    stream = run.state.copy()
    assert np.nanmax(abs(advance(run, steps=12000).state - stream)) < 1e-9


def test_a_body_across_the_ends_of_a_sector_is_one_of_a_ring():
    level = "(sqrt(x^2 + y^2) - 1.5)^2 + 0.15*(1 - cos(4*atan2(y, x) - 0.2)) - 0.07"
    initial = gas(2, u="-0.3*y", v="0.3*x")
    tables = ring("euler", (48, 12), "wall", initial, steps=10, method="ssprk-3s3p")
    quarter = tables | {"grid": tables["grid"] | {"cells": [12, 12], "upper": ["pi/2", 2]}}
    whole, part = (solved(with_body(t, level)).state for t in (tables, quarter))
    assert np.isnan(part[..., [0, -1]]).any(axis=(0, 1)).all()
    assert np.allclose(part, whole[..., :12], rtol=0, atol=1e-7, equal_nan=True)


@pytest.mark.mpi
def test_the_same_bits_on_any_ranks_with_a_node_file_and_an_stl_file(tmp_path):
    comm = MPI.COMM_WORLD
    folder = comm.bcast(tmp_path)
    if comm.rank == 0:
        xi, eta = np.meshgrid(np.linspace(0, 1, 60), np.linspace(0, 1, 24))
        nodes = np.array([xi + 0.03 * np.sin(2 * np.pi * eta), eta + 0.1 * xi])
        write_plot3d(folder / "grid.xyz", nodes)
        trimesh.creation.cylinder(0.2, 1).export(folder / "bar.stl")
    comm.Barrier()
    tables = blast(FALLING | VISCOUS, sides=["wall", "periodic"], steps=15)
    tables = with_body(tables | {"grid": {"file": folder / "grid.xyz"}}, DISC, surface="no-slip")
    for n, shift in enumerate(([0.98, 0.05], [0.98, 1.05])):  # It crosses two sides.
        tables = with_body(tables, file=folder / "bar.stl", name=f"bar{n}", shift=shift)
    shared, alone = ran(tables, comm=comm), ran(tables, comm=MPI.COMM_SELF)
    p = shared.gather("p")
    assert comm.rank or p.tobytes() == alone.gather("p").tobytes()
