"""Symmetry with swirl, magnetic fields, beds, typed systems, one ghost and curvilinear grids."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import j0, j1, jn_zeros

from tests.support.figures import figure
from tests.support.geometry import symmetric, totals
from tests.support.solving import advance, block_of, case, fields, gas, orders, solved, started

pytestmark = pytest.mark.slow
CLOSED = [["axis", "wall"]]
OPEN = [["axis", "outflow"]]
K = jn_zeros(1, 1)[0]
"""The wave number of the slowest mode in a cylinder of radius 1."""


def cylinder(*args, **keys):
    return symmetric(case(*args, **keys), "cylindrical")


def swirling(*args, **keys):
    tables = cylinder(*args, **keys)
    return tables | {"grid": tables["grid"] | {"swirl": True}}


def drift(tables):
    """The largest change of any variable in any cell."""
    return abs(solved(tables).state - started(tables).state).max()


def angular_momentum(run, variable=3):
    """With the weights of the scheme, which gives the first cell a little more."""
    r = run.coordinates[0]
    return (run.state[variable] * r**2 * np.where(r == r[0], 127 / 120, 1)).sum()


# Swirl

VORTEX = gas(3, w="4*x*exp(-16*x^2)", p="1 - exp(-32*x^2)/4")


def test_a_vortex_is_steady_to_high_order():
    errors = [drift(swirling("euler", [n], CLOSED, VORTEX, end=0.3)) for n in (48, 96)]
    assert figure(orders(errors)[0], ".1f") > 3.7 and errors[1] < 1e-5


def test_a_blast_in_a_vortex_conserves_angular_momentum():
    blast = VORTEX | {"w": "3*x", "p": "where(abs(x - 0.5) < 0.1, 100, 0.1)"}
    run = started(swirling("euler", [50], CLOSED, blast))
    before = *totals(run)[[0, 4]], angular_momentum(run)
    advance(run, end=0.5)
    assert (*totals(run)[[0, 4]], angular_momentum(run)) == pytest.approx(before, rel=1e-12)


def test_a_cold_gas_that_spins_keeps_a_positive_pressure():
    """It is flung against the wall, and leaves the core nearly empty."""
    run = solved(swirling("euler", [60], CLOSED, gas(3, w="tanh(20*x)", p=1e-3), end=1))
    assert fields(run)["p"].min() > 0 and run.state[0, -1] > 5


def test_ripples_do_not_grow_in_a_thin_keplerian_disc():
    """At Mach 85, with two cells to its thickness."""
    disc = {"name": "euler", "gravity": "-1/x^2"}
    run = started(swirling(disc, [160], "wall", gas(3, w="x^-0.5", p=1e-4), box=(1, 2)))
    run.state[:] *= 1 + 1e-12 * np.random.default_rng(0).normal(size=160)
    run.changed()
    assert abs(advance(run, end=100).state[0] - 1).max() < 1e-8


def test_a_vortex_decays_as_lamb_and_oseen_found():
    def speed(r, t):
        return 1e-5 * -np.expm1(-(r**2) / (0.02 + 4 * 0.01 * t)) / r

    fluid, errors = {"name": "navier-stokes", "viscosity": 0.01}, []
    sides = [["axis", {"kind": "no-slip", "w": 1e-5}]]
    for n in (24, 48):
        run = solved(swirling(fluid, [n], sides, gas(3, w=lambda x: speed(x, 0)), end=0.3))
        error = abs(fields(run)["w"] - speed(run.coordinates[0], 0.3)) / speed(0.2, 0.3)
        errors.append(error[: n // 2].max())
    assert figure(orders(errors)[0], ".1f") > 2 and figure(errors[1], ".0e") < 1e-3


def test_flow_between_turning_cylinders_is_that_of_taylor_and_couette():
    fluid, errors = {"name": "navier-stokes", "viscosity": 0.1}, []
    sides = [[{"kind": "no-slip", "w": 0.3, "T": 1}, {"kind": "no-slip", "T": 1}]]
    for n in (16, 32):
        run = solved(swirling(fluid, [n], sides, gas(3), box=(0.5, 1), end=5))
        r = run.coordinates[0]
        errors.append(abs(fields(run)["w"] - 0.2 * (1 / r - r)).max() / 0.3)
    assert figure(orders(errors)[0], ".1f") > 1.8 and figure(errors[1], ".2%") < 0.002


def test_friction_ends_in_rigid_rotation_behind_a_slip_wall():
    """At cfl 1, and with so little conduction that the swirl beside the axis limits the step."""
    fluid = {"name": "navier-stokes", "viscosity": 0.5, "prandtl": 100}
    run = started(swirling(fluid, [16], CLOSED, gas(3, w="0.1*sin(9*x)"), cfl=1))
    before = angular_momentum(run)
    rate = fields(advance(run, end=3))["w"] / run.coordinates[0]
    assert angular_momentum(run) == pytest.approx(before, rel=1e-11)
    assert np.ptp(rate) < 1e-3 * abs(rate).max()


def test_an_eddy_in_gradient_wind_balance_is_steady():
    """g dh/dr = v^2/r + f v."""
    water = {"name": "shallow-water", "g": 1, "coriolis": 2}
    eddy = {"h": "1 - exp(-32*x^2)/64 - exp(-16*x^2)/16", "u": 0, "v": "x*exp(-16*x^2)"}
    assert drift(swirling(water, [48], CLOSED, eddy, end=1)) < 1e-5


# Magnetic fields

PLASMA = gas(3, Bx=0, By=0, Bz=0)
PINCHES = {
    "z": {"Bz": "5*x/(1 + 25*x^2)", "p": "0.1 + 0.5/(1 + 25*x^2)^2"},
    "theta": {"By": "1 - exp(-25*x^2)/2", "p": "0.6 - (1 - exp(-25*x^2)/2)^2/2"},
}


@pytest.mark.parametrize("pinch", PINCHES)
def test_a_pinch_is_steady_to_high_order(pinch):
    plasma = PLASMA | PINCHES[pinch]
    sides = [["axis", {"kind": "inflow", **plasma}]]
    errors = [drift(cylinder("mhd", [n], sides, plasma, end=0.5)) for n in (60, 120)]
    assert figure(orders(errors)[0], ".1f") > 3.7 and errors[1] < 1e-5


def test_a_magnetised_blast_is_that_on_a_cartesian_grid():
    def blast(radius, **field):
        return PLASMA | {"p": f"0.1 + 5*exp(-({radius}/0.15)^4)"} | field

    twist, r = "6*exp(-12*(x^2 + y^2))", "sqrt(x^2 + y^2)"
    turning = {"u": f"-y*{twist}/3", "v": f"x*{twist}/3"}
    flat = blast(r, Bx=f"-y*{twist}", By=f"x*{twist}", Bz=0.5, **turning)
    plane = fields(solved(case("mhd", [120, 120], "outflow", flat, box=(-1, 1), end=0.2)))
    twist = "6*x*exp(-12*x^2)"
    round_ = blast("x", Bz=twist, By=0.5, w=f"{twist}/3")
    run = started(cylinder("mhd", [60], OPEN, round_))
    line = fields(advance(run, end=0.2))
    for ours, theirs in {"rho": "rho", "u": "u", "w": "v", "Bz": "By", "By": "Bz"}.items():
        expected = plane[theirs][59:61, 60:].mean(axis=0)
        assert figure(abs(line[ours] - expected).mean() / abs(expected).max(), ".1%") < 0.01


def test_a_collapsing_pinch_conserves_its_azimuthal_flux_and_its_energy():
    pinch = PLASMA | {"Bz": "where(x > 0.5, 1/x, 0)", "p": 0.5}
    run = started(cylinder("mhd", [40], CLOSED, pinch))
    before = run.state[7].sum(), totals(run)[4]
    advance(run, end=0.2)
    assert (run.state[7].sum(), totals(run)[4]) == pytest.approx(before, rel=1e-12)


def test_a_torsional_alfven_wave_travels_along_the_axis():
    """A weak twist with w = -Bz and any profile moves at the Alfven speed."""
    twist, errors = "(1e-7*x*exp(-12*x^2)*sin(2*pi*(y - t)))", []
    wave = PLASMA | {"By": 1, "Bz": twist, "w": f"-{twist}"}
    for n in (16, 32):
        tables = cylinder("mhd", [n, n], [*CLOSED, "periodic"], wave, end=0.25)
        later = {name: str(text).replace("- t", "- 0.25") for name, text in wave.items()}
        error = solved(tables).state - started(tables | {"initial": later}).state
        errors.append(abs(error[[3, 7]]).max() / 1e-8)
    assert figure(orders(errors)[0], ".1f") > 2.7 and errors[1] < 1e-2


@pytest.mark.mpi
def test_ranks_do_not_change_the_bits_of_a_twisted_blast():
    twist = "x*exp(-9*x^2 - 9*y^2)"
    blast = PLASMA | {"p": "where(x^2 + y^2 < 0.1, 50, 0.1)", "By": 1, "Bz": twist, "w": twist}
    tables = cylinder("mhd", [23, 17], [*CLOSED, "periodic"], blast, steps=12)
    shared = solved(tables, MPI.COMM_WORLD)
    assert np.array_equal(shared.state, solved(tables).state[block_of(shared)])


# Equilibria between radial walls

GAP = 0.5, 2.5
COOLED = "(1 - 1/(28*x^2))"
"""The temperature in an isentropic potential vortex."""
EQUILIBRIA = {
    "potential vortex": ("euler", gas(3, w="0.5/x", rho=f"{COOLED}^2.5", p=f"{COOLED}^3.5")),
    "rigid rotation": ("euler", gas(3, w="x/2", rho="exp(x^2/8)", p="exp(x^2/8)")),
    "disc": (
        {"name": "euler", "gravity": "-1/x^2"},
        gas(3, w="sqrt(0.9/x)", rho="exp(1/x)", p="0.1*exp(1/x)"),
    ),
    "eddy": (
        {"name": "shallow-water", "g": 1, "coriolis": 2},
        {"h": "1 - 0.02/x^2 + 0.4*log(x)", "u": 0, "v": "0.2/x"},
    ),
    "coaxial line": ("mhd", PLASMA | {"Bz": "1/x", "p": 0.2}),
    "pinch": ("mhd", PLASMA | {"Bz": "x/(1 + x^2)", "p": "0.1 + 0.5/(1 + x^2)^2"}),
}


def in_gap(equation, initial, cells, sides="wall", **time):
    make = cylinder if equation == "mhd" else swirling
    return make(equation, [cells], sides, initial, box=GAP, **time)


@pytest.mark.parametrize("name", EQUILIBRIA)
def test_an_equilibrium_stays_between_walls(name):
    """Sound crosses the gap about twenty times."""
    errors = [drift(in_gap(*EQUILIBRIA[name], n, end=30)) for n in (64, 128)]
    assert figure(orders(errors)[0], ".1f") > 2 and figure(errors[1], ".0e") < 1e-4


def test_ripples_do_not_grow_beside_the_walls_of_a_fast_centrifuge():
    run = started(in_gap("euler", gas(3, w="3*x", p="0.2 + 4.5*x^2"), 48))
    before = run.state.copy()
    run.state[:] += 1e-11 * np.random.default_rng(0).normal(size=before.shape)
    run.changed()
    assert abs(advance(run, end=100).state - before).max() < 1e-8


def test_a_gas_turns_rigidly_with_its_no_slip_walls():
    fluid, errors = {"name": "navier-stokes", "viscosity": 1e-4}, []
    sides, (_, rigid) = [{"kind": "no-slip", "w": "x/2"}], EQUILIBRIA["rigid rotation"]
    for n in (32, 64):
        errors.append(drift(in_gap(fluid, rigid, n, sides, end=30)))
    assert figure(orders(errors)[0], ".1f") > 2 and errors[1] < 1e-6


def test_a_typed_gas_keeps_its_vortex_between_walls():
    typed = TYPED_GAS | {
        "variables": ["rho", "m", "n", "E"],
        "define": {"u": "m/rho", "p": "0.4*(E - (m^2 + n^2)/(2*rho))"},
        "flux": ["m", "m*u + p", "n*u", "(E + p)*u"],
        "vectors": [["m", "n"]],
    }
    rho = f"{COOLED}^2.5"
    vortex = {"rho": rho, "m": 0, "n": f"{rho}/(2*x)", "E": f"{rho}*(2.5*{COOLED} + 1/(8*x^2))"}
    errors = [drift(cylinder(typed, [n], "wall", vortex, box=GAP, end=30)) for n in (64, 128)]
    assert figure(orders(errors)[0], ".1f") > 2 and errors[1] < 1e-3


@pytest.mark.parametrize("cells", [2, 3, 60])
@pytest.mark.parametrize("equation", ["euler", "mhd"])
def test_an_explosion_in_a_turning_gap_loses_nothing(equation, cells):
    cold = gas(3, w="1/x", p="where(abs(x - 1) < 0.2, 1000, 0.01)")
    run = started(
        in_gap(equation, PLASMA | cold | {"Bz": "1/x"} if equation == "mhd" else cold, cells)
    )

    def conserved():
        return *totals(run)[[0, 4]], run.state[3] @ run.coordinates[0] ** 2, run.state[7:8].sum()

    before = conserved()
    advance(run, end=1)
    assert conserved() == pytest.approx(before, rel=1e-11) and fields(run)["p"].min() > 0


def test_an_outflow_side_holds_a_pinch_at_first_order():
    sides = [["wall", "outflow"]]
    errors = [drift(in_gap(*EQUILIBRIA["pinch"], n, sides, end=3)) for n in (64, 128)]
    assert orders(errors)[0] > 0.8 and errors[1] < 1e-3


@pytest.mark.mpi
def test_ranks_do_not_change_the_bits_between_walls():
    equation, pinch = EQUILIBRIA["pinch"]
    tables = in_gap(equation, pinch | {"w": "sin(3*x)"}, 19, steps=40)
    shared = solved(tables, MPI.COMM_WORLD)
    assert np.array_equal(shared.state, solved(tables).state[block_of(shared)])


# Beds and backgrounds

BOWL = {"name": "shallow-water", "g": 1, "bed": "x^2"}


@pytest.mark.parametrize("level", [0.4, 2], ids=["with a shore", "full"])
def test_a_lake_in_a_bowl_stays_at_rest(level):
    lake = {"h": f"max({level} - x^2, 0)", "u": 0}
    assert drift(cylinder(BOWL, [30], CLOSED, lake, steps=200)) < 1e-13


def test_water_breathes_in_a_paraboloid_as_thacker_found():
    def depth(r, t):
        scale = np.sqrt(1 - 0.3**2) / (1 - 0.3 * np.cos(np.sqrt(8) * t))
        return np.maximum(0.4 * scale - (scale * r) ** 2, 0)

    errors = []
    for n in (50, 100):
        run = started(cylinder(BOWL, [n], CLOSED, {"h": lambda x: depth(x, 0), "u": 0}))
        before, r = totals(run)[0], run.coordinates[0]
        errors.append(np.average(abs(advance(run, end=3).state[0] - depth(r, 3)), weights=r))
        assert totals(run)[0] == pytest.approx(before, rel=1e-13)
    assert figure(orders(errors)[0], ".1f") > 1 and figure(errors[1], ".0e") < 1e-3


def test_an_atmosphere_rests_in_a_sphere_and_carries_the_waves_of_an_unbalanced_one():
    air = {"rho": "exp(-2*x^2)", "p": "exp(-2*x^2)"}
    star = {"name": "euler", "gravity": "-4*x"}

    def tables(equation, bump):
        initial = gas(1, **air) | {"p": f"{air['p']} + {bump}*exp(-60*x^2)"}
        return symmetric(case(equation, [60], CLOSED, initial, end=0.3), "spherical")

    balanced = star | {"background": air}
    assert drift(tables(balanced, 0)) < 1e-13
    ours, plain = (solved(tables(equation, 0.1)).state[1, :45] for equation in (balanced, star))
    assert abs(ours - plain).max() < 1e-2 * abs(plain).max()


# Systems of one's own

TYPED_GAS = {
    "variables": ["rho", "m", "E"],
    "define": {"u": "m/rho", "p": "0.4*(E - m*u/2)"},
    "flux": ["m", "m*u + p", "(E + p)*u"],
    "wave_speed": "abs(u) + sqrt(1.4*p/rho)",
    "vectors": [["m"]],
}


def test_a_typed_gas_is_the_built_in_one():
    def state(equation, initial):
        return solved(symmetric(case(equation, [80], CLOSED, initial, end=0.2), "spherical")).state

    flow = "2*x*exp(-20*x^2)"
    typed = state(TYPED_GAS, {"rho": 1, "m": flow, "E": f"2.5 + ({flow})^2/2"})
    assert abs(typed - state("euler", gas(1, u=flow))).max() < 1e-4


def test_light_and_diffusion_in_a_cylinder_have_the_modes_of_bessel():
    """Maxwell's equations. Ey and Bz swing as J0 and J1, and each decays at the rate k K^2."""
    light = {
        "variables": ["Ex", "Ey", "Ez", "Bx", "By", "Bz"],
        "vectors": [["Ex", "Ey", "Ez"], ["Bx", "By", "Bz"]],
        "flux": [0, "Bz", "-By", 0, "-Ez", "Ey"],
        "wall": ["Ex", "Ez", "Bx", "Bz"],
        "diffusion": [0.01] * 6,
    }
    mode = dict.fromkeys(light["variables"], 0) | {"Ey": lambda x: j0(K * x)}
    mode["Ex"] = lambda x: j1(K * x)
    run = solved(cylinder(light, [40], CLOSED, mode, end=0.3, method="sd-2s3p"))
    r, decay = run.coordinates[0], np.exp(-0.01 * K**2 * 0.3)
    expected = [j1(K * r), j0(K * r) * np.cos(0.3 * K), j1(K * r) * np.sin(0.3 * K)]
    assert abs(run.state[[0, 1, 5]] - decay * np.array(expected))[:, :24].max() < 1e-5


# Schemes with one ghost


def pulse(r, t):
    """The sound wave in a sphere that starts from p = exp(-40 r^2), at rest."""
    return sum((r + s) * np.exp(-40 * (r + s) ** 2) for s in (t, -t)) / (2 * r)


@pytest.mark.parametrize(("scheme", "order"), [("upwind", 1), ("lax-wendroff", 2)])
def test_a_scheme_of_one_ghost_keeps_its_order_at_the_centre(scheme, order):
    errors, initial = [], {"p": "exp(-40*x^2)", "u": 0}
    for n in (200, 400):
        tables = case("acoustics", [n], CLOSED, initial, space={"scheme": scheme}, end=0.2)
        run = started(symmetric(tables, "spherical"))
        before = totals(run)[0]
        errors.append(abs(advance(run, end=0.2).state[0] - pulse(run.coordinates[0], 0.2)).max())
        assert totals(run)[0] == pytest.approx(before, rel=1e-13)
    assert figure(orders(errors)[0], ".1f") > order - 0.2


def test_lax_wendroff_keeps_a_vortex_and_its_mass():
    errors, vortex = [], gas(3, w="x", p="1 + x^2/2")
    for n in (32, 64):
        run = started(swirling("euler", [n], CLOSED, vortex, space={"scheme": "lax-wendroff"}))
        before, mass = run.state.copy(), totals(run)[0]
        errors.append(abs(advance(run, end=1).state - before).mean())
        assert totals(run)[0] == pytest.approx(mass, rel=1e-13)
    assert figure(orders(errors)[0], ".1f") > 1.7


# Curvilinear grids

WARPED = {"x": "xi + 0.04*sin(2*pi*xi)*cos(2*pi*eta)", "y": "eta + 0.04*cos(2*pi*xi)*sin(2*pi*eta)"}
POLAR = {"x": "(0.5 + xi)*sin(pi*eta)", "y": "(0.5 + xi)*cos(pi*eta)"}


def curved(tables, grid_map):
    return tables | {"grid": tables["grid"] | {"map": grid_map}}


def test_a_spherical_pulse_on_a_warped_grid_has_high_order():
    errors, initial = [], {"p": "exp(-40*(x^2 + y^2))", "u": 0, "v": 0}
    for n in (32, 64):
        tables = cylinder("acoustics", [n, n], [*CLOSED, "wall"], initial, end=0.2, dt=0.1 / n)
        run = solved(curved(tables, WARPED))
        errors.append(abs(run.state[0] - pulse(np.hypot(*run.coordinates), 0.2)).mean())
    assert figure(orders(errors)[0], ".1f") > 3.7


SHELL = {"name": "navier-stokes", "viscosity": "mu", "parameters": {"mu": 0.02}}


def in_shell(initial, cells, sides="wall", **time):
    return curved(swirling(SHELL, cells, [sides, "axis"], initial, **time), POLAR)


def test_a_gas_rests_in_a_shell_and_a_blast_conserves_its_totals():
    assert drift(in_shell(gas(3), [10, 18], steps=20)) < 1e-13
    blast = gas(3, w="x", p="where(x^2 + (y - 1)^2 < 0.1, 20, 1)")
    run = started(in_shell(blast, [10, 18]))
    before = totals(run)[[0, 4]]
    assert totals(advance(run, end=0.3))[[0, 4]] == pytest.approx(before, rel=1e-12)


def test_a_viscous_pulse_in_a_shell_is_that_of_the_sphere():
    def ring(radius):
        return gas(3, p=f"1 + 0.5*exp(-80*({radius} - 1)^2)")

    run = solved(in_shell(ring("sqrt(x^2 + y^2)"), [48, 24], end=0.1))
    initial = {name: ring("x")[name] for name in ("rho", "u", "p")}
    sphere = case(SHELL, [48], "wall", initial, box=(0.5, 1.5), end=0.1)
    expected = solved(symmetric(sphere, "spherical")).state
    assert abs(run.state[[0, 4]] - expected[[0, 2], np.newaxis]).max() < 1e-3


def test_rigid_rotation_in_a_shell_has_no_friction():
    rigid = gas(3, w="0.5*x", rho="exp(x^2/8)", p="exp(x^2/8)")
    errors = [drift(in_shell(rigid, [n, 2 * n], end=0.2)) for n in (10, 20)]
    assert orders(errors)[0] > 0.9 and errors[1] < 2e-3


def test_a_slanted_wall_holds_the_centrifugal_force():
    """It pushes along the axis too."""
    _, rigid = EQUILIBRIA["rigid rotation"]
    cases = [in_shell(rigid, [n, 2 * n], end=1) for n in (10, 20)]
    errors = [abs(solved(tables).state - started(tables).state).mean() for tables in cases]
    assert figure(orders(errors)[0], ".1f") > 2 and figure(errors[1], ".0e") < 1e-5
