"""Implicit stages and the narrow schemes on curvilinear and symmetric grids, and beside bodies."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import optimize, special

from tests.support.bodies import DISC, VISCOUS, with_body
from tests.support.curved import ring
from tests.support.figures import figure
from tests.support.geometry import symmetric
from tests.support.solving import case, gas, solved
from tests.support.stiff import orders, simulate

HEAT = {"variables": ["q"], "diffusion": [1], "wall": {"x": []}}
WAVY = {"x": "xi + 0.05*sin(2*pi*eta)", "y": "eta + 0.05*sin(2*pi*xi)"}
RADIAL_MODES = {
    "cylindrical": (special.jn_zeros(1, 1)[0], special.j0),
    "spherical": (optimize.brentq(lambda k: np.tan(k) - k, 4, 4.6), lambda s: np.sin(s) / s),
}
"""The wavenumber and the shape of the Laplacian's first mode that is flat at r = 1."""


def solve(tables, comm=None, **time):
    """The simulation at its end, and its counters. No step may be retried."""
    simulation, summary = simulate(tables, comm=comm, time={"retries": 0, **time})
    return simulation, summary["counters"]


def iterations(counters):
    """GMRES iterations in a linear solve."""
    return counters["ksp_iterations"] / counters["ksp_solves"]


def total(simulation, values):
    return simulation.grid.integral(values, [0] * values.ndim)


def annulus_mode():
    """The decay rate and the shape of the slowest mode between insulated circles at 1 and 2."""
    slopes = special.jvp, special.yvp

    def mix(k, r, first, second):
        return first(1, k * r) * special.yvp(1, k) - second(1, k * r) * special.jvp(1, k)

    k = optimize.brentq(lambda k: mix(k, 2, *slopes), 0.3, 1)
    return k * k, lambda x, y: mix(k, r := np.hypot(x, y), special.jv, special.yv) * x / r


def conduction(geometry):
    """A case that starts from 1 and a mode of heat conduction, and the mode's decay rate."""
    if geometry == "annulus":
        rate, mode = annulus_mode()
        equation = HEAT | {"wall": {"x": [], "y": []}}
        tables = ring(equation, [64, 24], "wall", {"q": lambda x, y: 1 + mode(x, y)}, end=1 / rate)
        return tables, rate, mode
    k, shape = RADIAL_MODES[geometry]
    tables = case(HEAT, [96], [["axis", "wall"]], {"q": lambda x: 1 + shape(k * x)}, end=k**-2)
    return symmetric(tables, geometry), k * k, lambda x: shape(k * x)


@pytest.mark.parametrize(
    ("method", "order", "steps"), [("imex-3s2p", 2, 8), ("imex-6s3p", 3, 8), ("glm-2k3s2p", 2, 16)]
)
@pytest.mark.parametrize("geometry", ["annulus", *RADIAL_MODES])
def test_heat_conduction_follows_its_mode_at_the_methods_order(geometry, method, order, steps):
    """The steps are 10 to 500 times as long as explicit ones."""
    tables, rate, mode = conduction(geometry)
    runs = [solve(tables, method=method, dt=1 / (rate * steps * n))[0] for n in (1, 2, 4)]
    states, start = [run.state[0] for run in runs], mode(*runs[0].coordinates)
    observed = orders([abs(change).max() for change in np.diff(states, axis=0)])[0]
    assert figure(order - observed, ".1f", max) < 0.3
    assert abs(states[-1] - 1 - start / np.e).max() < 1e-3 * abs(start).max()
    assert total(runs[0], states[0]) == pytest.approx(total(runs[0], 1 + start), rel=1e-8)


@pytest.mark.parametrize("geometry", ["annulus", *RADIAL_MODES])
def test_multigrid_takes_few_iterations_for_heat_conduction(geometry):
    tables, rate, _ = conduction(geometry)
    _, counters = solve(tables | {"solver": {"kind": "snes"}}, method="imex-3s2p", dt=0.5 / rate)
    assert iterations(counters) < 15


def wavy(equation, cells, initial, scheme):
    tables = case(equation, [cells, cells], "periodic", initial, space={"scheme": scheme}, end=0.1)
    return tables | {"grid": tables["grid"] | {"map": WAVY}}


@pytest.mark.parametrize(
    ("scheme", "method", "cfl", "order"),
    [
        ("upwind", "sd-2s3p", 0.9, 1),
        ("upwind", "downwind-2s2p", 4, 1),
        ("upwind", "implicit-1s2p", 4, 1),
        ("lax-wendroff", "taylor", 0.5, 2),
        ("lax-wendroff", "implicit-midpoint", 2, 2),
        ("weno5", "hermite-2s4p", 2, 4),
        ("weno5", "downwind-2s2p", 1, 2),
    ],
)
def test_advection_on_a_wavy_grid(scheme, method, cfl, order):
    equation, errors = {"name": "advection", "velocity": [1, 0.5]}, []
    for cells in (40, 80) if order > 1 else (96, 192):
        tables = wavy(equation, cells, {"q": "2 + sin(2*pi*x)*cos(2*pi*y)"}, scheme)
        simulation, counters = solve(tables, method=method, dt=cfl / (2 * cells))
        q, (x, y) = simulation.state[0], simulation.coordinates
        start, exact = (
            2 + np.sin(2 * np.pi * (x - t)) * np.cos(2 * np.pi * (y - t / 2)) for t in (0, 0.1)
        )
        errors.append(abs(q - exact).mean())
        assert total(simulation, q) == pytest.approx(total(simulation, start), rel=1e-9)
        assert "ksp_solves" not in counters or iterations(counters) < 25
    assert figure(order - orders(errors)[0], ".1f", max) < 0.3


@pytest.mark.parametrize(
    ("scheme", "method"),
    [("upwind", "implicit-1s2p"), ("upwind", "downwind-2s2p"), ("lax-wendroff", "taylor")],
)
def test_a_free_stream_stays_on_a_wavy_grid(scheme, method):
    simulation, _ = solve(wavy("euler", 12, gas(2, u=0.5, v=-0.3), scheme), method=method)
    assert np.ptp(simulation.state, axis=(1, 2)).max() < 1e-12


def in_a_ball(equation, symmetry, cells, initial, scheme):
    """A case inside a wall at r = 1."""
    tables = case(
        equation, [cells], [["axis", "wall"]], initial, space={"scheme": scheme}, end=0.25
    )
    return symmetric(tables, symmetry)


@pytest.mark.parametrize(
    ("scheme", "method", "cfl", "order"),
    [
        ("upwind", "sd-2s3p", 0.5, 1),
        ("upwind", "backward-euler", 4, 1),
        ("upwind", "downwind-2s2p", 4, 1),
        ("lax-wendroff", "taylor", 0.25, 2),
        ("upwind", "implicit-1s2p", 4, 1),
        ("weno5", "hermite-2s4p", 2, 4),
    ],
)
@pytest.mark.parametrize("symmetry", RADIAL_MODES)
def test_a_radial_standing_wave(symmetry, scheme, method, cfl, order):
    (k, shape), errors = RADIAL_MODES[symmetry], []
    for cells in (32, 64) if order > 2 else (128, 256):
        initial = {"p": lambda x: shape(k * x), "u": 0}
        tables = in_a_ball("acoustics", symmetry, cells, initial, scheme)
        simulation, counters = solve(tables, method=method, dt=cfl / cells)
        p, mode = simulation.field("p"), shape(k * simulation.coordinates[0])
        # The wall is of second order, and its error has not come further in than this.
        errors.append(abs(p - mode * np.cos(k / 4))[: cells // 2].mean())
        assert total(simulation, p) == pytest.approx(total(simulation, mode), abs=1e-9)
        assert "ksp_solves" not in counters or iterations(counters) < 15
    assert figure(order - orders(errors)[0], ".1f", max) < 0.3


@pytest.mark.parametrize("method", ["implicit-1s2p", "downwind-2s2p"])
@pytest.mark.parametrize("symmetry", RADIAL_MODES)
def test_a_gas_stays_at_rest_in_a_ball(symmetry, method):
    simulation, _ = solve(in_a_ball("euler", symmetry, 32, gas(1), "upwind"), method=method, cfl=4)
    assert abs(simulation.field("u")).max() < 1e-12


def test_implicit_stages_have_solutions_at_a_spherical_shock():
    """A flux that switched its form at fronts would leave some without one."""
    initial = gas(1, rho="where(x < 0.4, 1, 0.125)", p="where(x < 0.4, 1, 0.1)")
    tables = in_a_ball("euler", "spherical", 128, initial, "weno5")
    implicit, _ = solve(tables, method="backward-euler", dt=1 / 128)
    explicit, _ = solve(tables, method="sd-2s3p")
    assert abs(implicit.state[0] - explicit.state[0]).mean() < 0.04


@pytest.mark.parametrize("kind", ["auto", "snes"])
def test_a_turning_cylinder_drags_gas_as_in_the_explicit_run(kind):
    walls = [{"kind": "no-slip", "u": "-0.3*y", "v": "0.3*x", "T": 1}, "no-slip"]
    tables = ring({**VISCOUS, "viscosity": 0.1}, [19, 29], walls, gas(2), (1, 1.25), end=0.05)
    explicit, stages = solve(tables, method="sd-2s3p")
    imex, counters = solve(tables | {"solver": {"kind": kind}}, method="imex-6s3p", dt=0.005)
    # The sudden start leaves some of the first step's error in the heat of friction.
    for name, share in ("u", 1e-3), ("v", 1e-3), ("T", 2e-2):
        reference = explicit.gather(name)
        assert abs(imex.gather(name) - reference).max() < share * np.ptp(reference)
    assert counters["stages"] < stages["stages"] / 5
    if kind == "snes":
        assert iterations(counters) < 15
    else:
        assert 0 < counters["line_iterations"] < 15 * counters["line_solves"]


@pytest.mark.parametrize("kind", ["auto", "snes"])
def test_a_viscous_swirl_decays_as_a_bessel_mode(kind):
    """A slow swirl J1(k r) inside a wall at rest, at the step of the sound waves."""
    k, equation = special.jn_zeros(1, 1)[0], {**VISCOUS, "viscosity": 1}
    initial = gas(2, w=lambda x: 1e-3 * special.j1(k * x))
    tables = symmetric(
        case(equation, [64], [["axis", "no-slip"]], initial, end=0.05), "cylindrical"
    )
    tables |= {"grid": tables["grid"] | {"swirl": True}, "solver": {"kind": kind}}
    simulation, counters = solve(tables, method="imex-6s3p", dt=0.005)
    exact = 1e-3 * special.j1(k * simulation.coordinates[0]) * np.exp(-0.05 * k * k)
    assert abs(simulation.field("w") - exact).max() < 2e-3 * exact.max()
    assert not counters["snes_solves"] or iterations(counters) < 15


@pytest.mark.parametrize("method", ["imex-6s3p", "implicit-1s2p"])
def test_a_sector_with_rotated_ends_is_a_part_of_the_ring(method):
    walls = [{"kind": "no-slip", "u": "-0.3*y", "v": "0.3*x", "T": 1}, "no-slip"]
    initial = gas(2, p="1 + 0.01*x*y*(x^2 - y^2)")
    whole = ring({**VISCOUS, "viscosity": 0.1}, [32, 8], walls, initial, steps=2, dt=0.1)
    sector = whole | {"grid": whole["grid"] | {"cells": [8, 8], "upper": ["pi/2", 2]}}
    (expected, plain), (found, counters) = (
        solve(tables | {"solver": {"kind": "snes"}}, method=method) for tables in (whole, sector)
    )
    assert abs(found.state - expected.state[..., :8]).max() < 1e-8
    assert iterations(counters) < iterations(plain) + 2


COOLING = {"name": "euler", "stiff_source": {"energy": "-(p - rho)/1e-6"}}
RADIATING = COOLING | {"stiff_source": {"energy": "-rho*((p/rho)^4 - 1)/1e-6"}}
HEATED = {"kind": "no-slip", "T": 1.2}
THICK = VISCOUS | {"viscosity": 0.3}


@pytest.mark.parametrize(
    ("equation", "surface", "method"),
    [
        (COOLING, "wall", "imex-6s3p"),
        (RADIATING, "wall", "imex-6s3p"),
        (THICK, HEATED, "imex-6s3p"),
        (THICK, HEATED, "implicit-1s2p"),
        (COOLING, "wall", "downwind-2s2p"),
    ],
)
def test_a_flat_body_acts_as_a_wall(equation, surface, method):
    """The stages are solved in closed form, by Newton per cell, and by PETSc."""
    bump = "1 + 0.2*exp(-20*((x - 0.6)^2 + (y - 0.4)^2))"
    sides = [[surface, surface], "periodic"]
    walled = case(equation, [16, 12], sides, gas(2, rho=bump, p=bump), steps=4, dt=0.02)
    grid = {"cells": [22, 12], "lower": [0, 0], "upper": [22 / 16, 1]}
    beside = with_body(walled | {"grid": grid}, "1 - x", surface=surface)
    (expected, plain), (found, counters) = (solve(t, method=method) for t in (walled, beside))
    assert not counters.get("split_steps")
    assert np.isnan(found.state[..., 16:]).all()
    assert abs(found.state[..., :16] - expected.state).max() < 1e-8
    if "ksp_solves" in counters:
        assert iterations(counters) < iterations(plain) + 2


@pytest.mark.parametrize("surface", [HEATED, "wall"], ids=["heated", "slip"])
def test_viscous_flow_past_a_disc_is_that_of_the_explicit_run(surface):
    flow = case(THICK, [29, 23], ["periodic", "wall"], gas(2, u=0.2), end=0.05)
    tables = with_body(flow, DISC, surface=surface)
    explicit, _ = solve(tables, method="sd-2s3p")
    imex, counters = solve(tables, method="imex-6s3p", dt=0.005)
    for name in ("u", "v", "p"):
        reference = explicit.gather(name)
        spread = np.nanmax(reference) - np.nanmin(reference)
        np.testing.assert_allclose(imex.gather(name), reference, rtol=0, atol=0.01 * spread)
    assert iterations(counters) < 15


@pytest.mark.mpi
def test_ranks_agree_on_a_stage_beside_a_body_on_a_ring():
    """One rank's block is mostly solid."""
    equation = HEAT | {"wall": {"x": [], "y": []}}
    tables = with_body(ring(equation, [23, 7], "wall", {"q": "x*y"}, steps=1), "0.9 - y")
    alone, shared = (
        solve(tables, comm, method="implicit-1s2p", dt=0.5)[0] for comm in (MPI.COMM_SELF, None)
    )
    np.testing.assert_allclose(shared.gather("q"), alone.gather("q"), rtol=0, atol=1e-8)


def test_an_implicit_method_takes_a_sponge_along_a_curved_side():
    still = {"p": 0, "u": 0, "v": 0}
    pulse = still | {"p": "exp(-((sqrt(x^2 + y^2) - 1.5)/0.2)^2)"}
    sides = ["wall", {"kind": "inflow", "sponge": 0.4, **still}]
    explicit, implicit = (
        solved(ring("acoustics", [24, 24], sides, pulse, end=0.4, dt=0.01, method=method)).state
        for method in ("sd-2s3p", "implicit-1s2p")
    )
    assert abs(implicit - explicit).max() < 0.02 * abs(explicit).max()
