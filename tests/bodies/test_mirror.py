"""A body that lies along the grid is the grid's own wall, whatever the equation and the scheme."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.grid import decomposition
from tests.support.bodies import (
    DISC,
    FALLING,
    HEAT,
    LAYERS,
    OWN_WATER,
    VISCOUS,
    WATER,
    blast,
    ran,
    with_body,
)
from tests.support.cuts import on_slabs_and_corners
from tests.support.figures import figure
from tests.support.geometry import WAVY, stretched, symmetric, totals
from tests.support.solving import advance, block_of, case, gas, solved, started

pytestmark = pytest.mark.slow

SWIRL = gas(2, rho="1 + x*y", u="sin(5*y)", v="cos(4*x)", p="1 + (x + y < 0.6)")
HOT = {"kind": "no-slip", "T": "1.5 + x*y"}
AIR = {
    "name": "euler",
    "gravity": [0, -1],
    "background": {"rho": "exp(-y)", "p": "exp(-y)"},
    "tracers": ["dye"],
}
OWN = {
    "variables": ["p", "a", "b"],
    "flux": {"x": ["a", "p", 0], "y": ["b", 0, "p"]},
    "viscous_flux": {"x": ["0.01*dx(p)", 0, 0], "y": ["0.01*dy(p)", 0, 0]},
    "wave_speed": {"x": 1, "y": 1},
    "vectors": [["a", "b"]],
}
SKEW = {"x": "xi + eta/4", "y": "eta - xi/2"}
UNSKEWED = "(x - y/4)/1.125", "(y + x/2)/1.125"
THREE_STEPS = {"alpha": ["3/4", 0, "1/4"], "beta": ["3/2", 0, 0]}
FLOWS = {
    "euler": ("euler", SWIRL, "wall", {}),
    "limited": ("euler", blast()["initial"], "wall", {}),
    "runge-kutta": ("euler", SWIRL, "wall", {"method": "ssprk-3s3p"}),
    "multistep": ("euler", SWIRL, "wall", {"method": THREE_STEPS, "dt": 2e-3}),
    "adiabatic": (VISCOUS, SWIRL, "no-slip", {}),
    "isothermal": (VISCOUS, SWIRL, HOT, {"dt": 5e-3}),
    "shore": (WATER, {"h": "max(0.5 - 0.6*x, 0)", "u": 0, "v": "x"}, "wall", {}),
    "atmosphere": (
        AIR,
        SWIRL | {"dye": "x < 0.5"},
        "wall",
        {"space": {"scheme": "weno3", "flux": "hllem"}},
    ),
    "sound": (
        "acoustics",
        {"p": "x + y < 0.6", "u": "y", "v": 0},
        "wall",
        {"space": {"scheme": "weno7", "flux": "split", "second_derivative": "upwind"}},
    ),
    "gravity": (FALLING, SWIRL, "wall", {}),
    "mhd": ("mhd", SWIRL | {"w": "x", "Bx": "sin(3*y)", "By": "x*y", "Bz": 1}, "wall", {}),
    "layers": (LAYERS, {"p": "x + y < 0.6", "u": "y", "v": 0}, "wall", {}),
    "balance": (OWN_WATER, {"h": "1 + (x + y < 0.6)", "m": "y", "n": 0}, "wall", {}),
    "diffusion": (HEAT, {"q": "sin(5*x + 3*y)"}, "wall", {"method": "sd-2s3p"}),
    "upwind": ("euler", SWIRL, "wall", {"space": {"scheme": "upwind"}}),
    "lax-wendroff": ("euler", SWIRL, "wall", {"space": {"scheme": "lax-wendroff"}}),
    "own": (OWN, {"p": "x + y < 0.6", "a": "y", "b": 0}, "wall", {}),
}


def room(tables, surface, cells):
    """The unit box of a case, as a hollow in a body that reaches `cells` past each side."""
    counts = np.array(tables["grid"]["cells"])
    before, after = np.transpose(cells)
    grid = tables["grid"] | {
        "cells": counts + before + after,
        "lower": -before / counts,
        "upper": 1 + after / counts,
    }
    sides = zip(UNSKEWED if grid.get("map") == SKEW else "xyz", cells, strict=False)
    level = "1"
    for axis, (low, high) in sides:
        level = f"min({level}, min({axis if low else 1}, {f'1 - {axis}' if high else 1}))"
    inside = (slice(n, n + count) for n, count in zip(before, counts, strict=True))
    return with_body(tables | {"grid": grid}, level, surface=surface), (..., *[*inside][::-1])


def assert_alike(tables, surface, hollow, reference):
    """Both have a body, and so share a kernel; in the `reference` it is a single side."""
    (first, part), (second, other) = (room(tables, surface, c) for c in (hollow, reference))
    found, expected = solved(first), solved(second)
    assert np.isnan(found.state).sum() == found.state.size - found.state[part].size
    assert abs(expected.state[other] - started(second).state[other]).max() > 1e-2
    scale = abs(expected.state[other]).max()
    difference, flow = abs(found.state[part] - expected.state[other]), found.state.ndim + 1
    assert difference[:flow].max() < 1e-9 * scale
    # The range limiter magnifies the rounding errors of a tracer.
    assert difference.max() < (1e-7 if "dye" in tables["initial"] else 1e-9) * scale
    return found


@pytest.mark.parametrize("flow", FLOWS)
def test_a_hollow_in_a_body_is_a_box(flow):
    equation, initial, surface, options = FLOWS[flow]
    # WENO3's epsilon follows the count of cells, so both grids have as many.
    tables = case(equation, (16, 16), [surface] * 2, initial, steps=15, **options)
    weno3 = flow == "atmosphere"
    hollow, reference = (
        ([(2, 0), (2, 0)], [(0, 2)] * 2) if weno3 else ([(5, 1), (2, 3)], [(0, 1), (0, 0)])
    )
    found = assert_alike(tables, surface, hollow, reference)
    assert flow != "limited" or found.counters["limited_faces"] > 0


@pytest.mark.parametrize(
    ("equation", "surface"),
    [("euler", "wall"), *((FALLING | VISCOUS, kind) for kind in ("no-slip", HOT | {"T": 2}))],
    ids=["euler", "adiabatic", "isothermal"],
)
def test_a_hollow_in_a_skewed_grid_is_a_parallelogram(equation, surface):
    tables = stretched(case(equation, (16, 16), [surface] * 2, SWIRL, steps=15, dt=5e-3), **SKEW)
    assert_alike(tables, surface, [(5, 1), (2, 3)], [(0, 1), (0, 0)])


@pytest.mark.parametrize("surface", ["no-slip", HOT], ids=["adiabatic", "isothermal"])
def test_a_hollow_round_the_axis_is_a_can(surface):
    tables = case(VISCOUS, (16, 16), [["axis", surface], surface], SWIRL, steps=15, dt=5e-3)
    assert_alike(symmetric(tables, "cylindrical"), surface, [(0, 4), (2, 3)], [(0, 0), (0, 1)])


@pytest.mark.parametrize("width", [1, 2])
def test_a_gap_narrower_than_the_stencil_is_mirrored_again(width):
    tables = case("euler", (16, width), "wall", SWIRL, steps=15)
    assert_alike(tables, "wall", [(1, 0), (2, 3)], [(0, 1), (0, 0)])


def test_a_tube_in_1d():
    tables = case("euler", (32,), "wall", gas(1, u=1, p="1 + x"), steps=30)
    assert_alike(tables, "wall", [(4, 0)], [(0, 2)])


def test_a_room_in_3d():
    initial = gas(3, **SWIRL, w="x - z") | {"rho": "1 + x*y + z"}
    tables = case(
        VISCOUS, (8, 4, 4), "no-slip", initial, steps=8, space={"scheme": "weno5", "flux": "hll"}
    )
    assert_alike(tables, "no-slip", [(1, 0), (2, 1), (1, 3)], [(0, 1), (0, 0), (0, 0)])


SIDES = {
    "open": {"kind": "open", "p": 1},
    "inflow": {"kind": "inflow", **gas(2, u=0.5)},
    "custom": {"kind": "custom", "p": 1},
    "deep": {"kind": "custom", "rho": "2*inside(rho, 1) - inside(rho, 3)"},
    "shared": {"kind": "inflow", **gas(2, u=0.5), "where": "y > 0.4"},
}


@pytest.mark.parametrize("side", SIDES)
def test_a_body_may_cross_any_side(side):
    tables = case("euler", (16, 16), [SIDES[side], "wall"], SWIRL, steps=15)
    assert_alike(tables, "wall", [(0, 0), (2, 3)], [(0, 0), (0, 1)])


def fluid_totals(run):
    state = run.state.copy()
    run.state[...] = np.nan_to_num(state)
    found, run.state[...] = totals(run), state
    return found[[0, -1]]


TUBE = symmetric(blast(sides=[["axis", "wall"], "wall"]), "cylindrical")
STRETCHED = stretched(blast(VISCOUS), x=WAVY, y="sinh(eta)")
TIGHT = {
    "disc": with_body(blast(), DISC, conservative=True),
    "ring": with_body(TUBE, DISC, conservative=True),
    "no-slip": with_body(STRETCHED, DISC, surface="no-slip"),
}


@pytest.mark.parametrize("name", TIGHT)
def test_stair_steps_keep_mass_and_energy(name):
    run = started(TIGHT[name])
    before = fluid_totals(run)
    change = abs(fluid_totals(advance(run, steps=150)) / before - 1).max()
    assert run.counters["limited_faces"] > 0
    assert figure(change, ".0e", max) < 1e-13


@pytest.mark.parametrize(
    ("equation", "initial", "options"),
    [
        (WATER, {"h": "max(0.4 - 0.6*x - 0.1*y^2, 0)", "u": 0, "v": 0}, {}),
        (AIR, gas(2, **AIR["background"], dye=1), FLOWS["atmosphere"][3]),
    ],
    ids=["lake", "atmosphere"],
)
def test_a_fluid_at_rest_round_a_disc_stays(equation, initial, options):
    run = started(with_body(case(equation, (20, 20), "wall", initial, **options), DISC))
    rest = run.state.copy()
    assert np.nanmax(abs(advance(run, steps=30).state - rest)) < 1e-13


@pytest.mark.parametrize("equation", ["euler", VISCOUS], ids=["euler", "viscous"])
def test_a_stream_slips_along_a_slanted_channel(equation):
    tables = case(equation, (24, 12), "periodic", gas(2, u=1, v=0.5), steps=20)
    tables["grid"]["upper"] = [2, 1]
    tables = with_body(tables, "0.33 - abs(mod(y - x/2, 1) - 0.5)")
    if equation is VISCOUS:  # A no-slip speck that the flow cannot reach, to share a kernel.
        tables["body"].insert(0, {"name": "b", "level": "max(abs(x - 1), abs(y - 0.5)) - 0.05"})
        tables["body"][0]["surface"] = "no-slip"
    run = started(tables)
    stream = run.state.copy()
    assert np.nanmax(abs(advance(run, steps=20).state - stream)) < 1e-9


SCATTERED = {
    "slip": with_body(
        with_body(blast(sides=["wall", "periodic"]), DISC),
        "sqrt((x - 1)^2 + min(y, 1 - y)^2) - 0.17",
        name="corner",
    ),
    "turning": with_body(
        STRETCHED, DISC, surface={"kind": "no-slip", "u": "0.47 - y", "v": "x - 0.55", "T": 1}
    ),
}


@on_slabs_and_corners
@pytest.mark.parametrize("name", SCATTERED)
def test_the_same_bits_on_any_ranks(name, cuts, monkeypatch):
    monkeypatch.setattr(decomposition, "_CUT_COST", cuts)
    shared, alone = solved(SCATTERED[name], MPI.COMM_WORLD), solved(SCATTERED[name])
    assert alone.counters["limited_faces"] > 0
    assert shared.record() == alone.record()
    assert shared.state.tobytes() == alone.state[block_of(shared)].tobytes()


def test_threads_change_no_bit():
    one, three = (ran(SCATTERED["turning"], threads=n).state for n in (1, 3))
    assert one.tobytes() == three.tobytes()


def test_a_body_across_a_periodic_side_is_the_same_body():
    def run(shift):
        x = f"(mod(x + {shift}, 1) - 0.5)"
        initial = gas(2, u=1, v=0.3, p=f"1 + (abs({x} + 0.3) < 0.1)")
        tables = case("euler", (32, 32), "periodic", initial, steps=20)
        return solved(with_body(tables, f"sqrt({x}^2 + (y - 0.5)^2) - 0.21")).state

    for cells in (9, 10, 16):  # The side passes between the surface and a centre, and through it.
        moved = np.roll(run(cells / 32), cells, axis=-1)
        assert np.allclose(moved, run(0), rtol=0, atol=1e-7, equal_nan=True)


def test_half_a_body_on_a_wall_is_half_the_flow():
    tables = case("euler", (24, 24), "wall", gas(2, u=1, p="1 + (x < -0.6)"), box=(-1, 1), steps=20)
    whole = with_body(tables, "sqrt(x^2 + y^2) - 0.4")
    half = whole | {"grid": {"cells": [24, 12], "lower": [-1, 0], "upper": [1, 1]}}
    assert np.allclose(solved(half).state, solved(whole).state[:, 12:], atol=1e-9, equal_nan=True)
