"""A tracer's fraction stays within the range of its data, apart from what its source adds."""

import json

import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp.driver.integrator import Integrator
from tests.support.bounds import assert_within, quantities, watched
from tests.support.curved import ring
from tests.support.solving import (
    advance,
    block_of,
    case,
    gas,
    gathered,
    loaded,
    orders,
    set_up,
    solved,
    started,
)

SLUG = "(0.2 < x < 0.5)"
DYED = {"name": "euler", "tracers": ["dye"]}
THREE = {"name": "euler", "tracers": ["a", "b", "d"]}
# Parameters are given at run time, so all these sources share their kernels.
RATES = dict.fromkeys(["decay", "growth", "feed", "rain"], 0)
SOURCES = {"dye": "rho*(growth*dye*(1 - dye) - decay*dye + feed*cos(4*t))", "rho": "rain"}
TUBE = {"rho": "where(x < 0.4, 1, 0.01)", "p": "where(x < 0.4, 1, 0.01)"}


def fed(dye, cells=60, end=1, **rates):
    equation = DYED | {"parameters": RATES | rates, "source": SOURCES}
    return case(equation, [cells], "periodic", gas(1, u=1, dye=dye), end=end)


@pytest.mark.parametrize(("low", "high"), [(0, 1e-7), (0.2, 0.3), (0.4, 0.4)])
def test_in_a_shock_tube(low, high):
    initial = gas(1, **TUBE, dye=f"where({SLUG}, {high}, {low})")
    assert_within(watched(case(DYED, [60], "wall", initial, end=1)), low, high)


def test_it_changes_no_bit_of_the_flow():
    dyed, other = (
        solved(case(DYED, [60], "wall", gas(1, **TUBE, dye=dye), end=0.5)) for dye in (SLUG, 0.5)
    )
    assert dyed.counters["mixed_steps"] > 0
    assert np.array_equal(dyed.state[:3], other.state[:3])


def test_fractions_keep_their_sum():
    parts = {"a": f"0.7*{SLUG}", "b": "0.3*sin(9*x)^2"}
    initial = gas(1, **TUBE, **parts, d=f"1 - {parts['a']} - {parts['b']}")
    found = watched(case(THREE, [60], "wall", initial, end=1))
    assert_within(found, 0, np.array([0.7, 0.3, 1]))
    assert abs(quantities(found.run).sum(axis=0) - 1).max() < 1e-12


@pytest.mark.parametrize("name", ["contact", "shore"])
def test_they_keep_it_in_nearly_empty_cells(name):
    parts = {"a": "0.6*(x < 0.2)", "b": "0.4*sin(9*x)^2"}
    parts["d"] = f"1 - {parts['a']} - {parts['b']}"
    slab = gas(1, u=5, rho=f"where({SLUG}, 1e4, 1)", **parts)
    tables = case(THREE, [60], "periodic", slab, steps=1500)
    if name == "shore":
        water = THREE | {"name": "shallow-water", "bed": "x*x"}
        initial = {"h": "max(0, 0.3 - (x - 0.2)^2)", "u": 0, **parts}
        tables = case(water, [100], "wall", initial, box=(-1, 1), steps=1500)
    found = watched(tables)
    assert_within(found, 0, np.array([0.6, 0.4, 1]), conserved=False)
    totals = [run.state[-3:].sum(axis=1) for run in (started(tables), found.run)]
    assert abs(totals[1] - totals[0]).max() < 1e-13 * totals[0].sum()
    assert np.nanmax(abs(quantities(found.run).sum(axis=0) - 1)) < 1e-12


def test_a_front_in_one_tracer_does_not_smear_an_unrelated_one():
    initial = gas(1, u=1, a=SLUG, b="0.5 + 0.3*sin(2*pi*x)", d=0)
    tables = case(THREE, [200], "periodic", initial, end=1)
    found = watched(tables)
    assert_within(found, np.array([0, 0.2, 0]), np.array([1, 0.8, 0]))
    assert abs(found.run.state[4] - started(tables).state[4]).max() < 2e-4  # Together, 1e-2.


def test_a_uniform_tracer_does_not_smear_a_smooth_one():
    initial = gas(1, rho="2 + sin(2*pi*x)", u=1, a=0.3, b="0.5 + 0.4*sin(2*pi*x)", d=1)
    tables = case(THREE, [60], "periodic", initial, end=1)
    on, off = solved(tables), solved(tables | {"space": {"limiter": False}})
    exact = started(tables).state[4]
    assert abs(on.state[4] - exact).max() < 1.2 * abs(off.state[4] - exact).max()


def test_a_decaying_tracer_sinks_no_faster_than_its_source_says():
    found = watched(fed(f"0.2 + 0.1*{SLUG}", decay=0.01))
    assert_within(found, 0.2 * np.exp(-0.01) * (1 - 1e-6), 0.3, conserved=False)
    assert found.least < 0.2 * np.exp(-0.01) * (1 + 1e-5)


@pytest.mark.parametrize(
    "rates", [{"decay": 3}, {"decay": 200}, {"growth": 20}, {"rain": 2}], ids=str
)
def test_sources_that_keep_a_fraction_a_fraction(rates):
    assert_within(watched(fed(f"0.9*{SLUG}", **rates)), 0, 1, conserved=False)


@pytest.mark.parametrize(
    ("rates", "exact"),
    [
        ({"feed": 8}, lambda dye, t: dye + 2 * np.sin(4 * t)),
        ({"growth": 2}, lambda dye, t: dye / (dye + (1 - dye) * np.exp(-2 * t))),
        ({"decay": 2}, lambda dye, t: dye * np.exp(-2 * t)),
    ],
    ids=["feed", "growth", "decay"],
)
def test_smooth_solutions_with_sources_keep_their_order(rates, exact):
    errors = []
    for cells in 30, 60, 120:
        run = solved(fed("0.5 + 0.3*sin(2*pi*x)", cells, **rates))
        dye = 0.5 + 0.3 * np.sin(2 * np.pi * (run.coordinates[0] - 1))
        errors.append(abs(quantities(run)[0] - exact(dye, 1)).max())
    assert min(orders(errors)) > 2.7


def test_dilution_is_not_clipped():
    assert quantities(solved(fed(0.8, rain=3))) == pytest.approx(0.8 / 4, rel=1e-12)


@pytest.mark.parametrize("limiter", [True, False])
def test_the_span_follows_a_tracer_that_is_fed_from_nothing(limiter):
    run = started(fed(0, feed=1e-6) | {"space": {"limiter": limiter}})
    spans = run.operator.kernels.spans
    assert spans.tolist() == [0]
    advance(run, end=0.25)
    assert spans[0] == pytest.approx(0.25e-6 * np.sin(1), rel=1e-3)


CHAIN = THREE | {"source": {"a": "-9*rho_a", "b": "9*rho_a - 9*rho_b", "d": "9*rho_b"}}


def test_tracers_that_turn_into_each_other_stay_fractions():
    found = watched(case(CHAIN, [80], "periodic", gas(1, u=1, a=SLUG, b=0, d=0), end=2))
    assert_within(found, 0, 1, conserved=False)
    assert quantities(found.run)[2].max() > 0.999


def test_a_second_generation_is_not_clipped():
    run = solved(case(CHAIN, [60], "periodic", gas(1, u=1, a=0.8, b=0, d=0.7), end=0.5))
    a, b = 0.8 * np.exp(-4.5), 0.8 * 4.5 * np.exp(-4.5)
    assert quantities(run)[:, 0] == pytest.approx([a, b, 1.5 - a - b], abs=2e-5)
    assert quantities(run).sum(axis=0) == pytest.approx(1.5, rel=1e-13)


def test_an_inflow_widens_the_range():
    side = gas(1, u=3, dye="where(t < 0.1, 0.6, 0.1)") | {"kind": "inflow"}
    found = watched(case(DYED, [60], [[side, "outflow"]], gas(1, u=3, dye=0.3), end=0.25))
    assert_within(found, 0.1, 0.6, conserved=False)
    assert found.least < 0.101 and found.most > 0.599


def test_water_that_wets_and_dries():
    water = {"name": "shallow-water", "bed": "x*x", "tracers": ["dye"]}
    initial = {"h": "max(0, 0.3 - (x - 0.2)^2)", "u": 0, "dye": "0.2 + 0.1*(x < 0.2)"}
    assert_within(watched(case(water, [60], "wall", initial, box=(-1, 1), end=3)), 0.2, 0.3)


def test_nothing_is_mixed_through_a_thin_body():
    initial = gas(2, u="sin(7*y)", v="sin(9*x)", dye="0.2 + 0.1*(x < 0.5 and y < 0.5)")
    tables = case(DYED, [24, 16], "wall", initial, steps=40)
    tables["body"] = [{"level": "abs(x - 0.5) - 0.05", "conservative": True}]
    found = watched(tables)
    assert_within(found, 0.2, 0.3)
    assert quantities(found.run)[0, :, 13:] == pytest.approx(0.2, rel=1e-13)


PULSES = {"kind": "inflow", "q": "1 + sin(5*y + 1)^2*sign(sin(30*t))"}
PARALLEL = {
    "scalar": case(
        "advection",
        [23, 20],
        [[PULSES, "outflow"], "periodic"],
        {"q": "1 + 0.4*sin(7*x + 3*y)*(x < 0.5) + (x*y > 0.3)"},
    ),
    "chain": case(CHAIN, [61], "wall", gas(1, **TUBE, a=SLUG, b="0.3*sin(9*x)^2", d=0)),
    "fractions": case(
        THREE, [61], "wall", gas(1, **TUBE, a=f"x*{SLUG}", b="x*x/2", d=f"1 - x*{SLUG} - x*x/2")
    ),
    "curved": ring(
        {"name": "advection", "velocity": ["-y", "x"]},
        [47, 13],
        "outflow",
        {"q": "where(x > 0, 2*(y > 0), 1.1 + cos(3*y - x))"},
    ),
    "array": case(
        "advection", [61], "periodic", {"q": np.minimum(2 * np.sin(np.arange(61) / 3), 1)}
    ),
}


@pytest.mark.mpi(sizes=[3])
@pytest.mark.parametrize("name", PARALLEL)
def test_the_same_bits_on_uneven_blocks_and_across_a_restart(name):
    world, alone = (set_up(PARALLEL[name], comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    shared, reference = (advance(loaded(setup), steps=17) for setup in (world, alone))
    record, whole = json.loads(json.dumps(shared.record())), gathered(shared, world.comm)
    resumed = [Integrator(setup) for setup in (world, alone)]
    for run in resumed:
        run.restore(record, lambda _, view, run=run: np.copyto(view, whole[block_of(run)]))
    advance(reference, steps=45)
    assert reference.counters["mixed_steps"] > 10
    for run in shared, *resumed:
        advance(run, steps=45)
        assert run.record() == reference.record()
        assert run.state.tobytes() == reference.state[block_of(run)].tobytes()


def test_a_restart_that_extends_the_run_has_the_bits_of_a_longer_one(tmp_path):
    tables = PARALLEL["scalar"] | {"output": {"every": 0.2}}
    longer = parssp.Simulation(
        tables | {"time": {"end": 0.6, "dt": 0.02}}, tmp_path / "longer", quiet=True
    )
    assert longer.run()["counters"]["mixed_steps"] > 0
    parssp.Simulation(
        tables | {"time": {"end": 0.2, "dt": 0.02}}, tmp_path / "cut", quiet=True
    ).run()
    resumed = parssp.Simulation.restart(tmp_path / "cut", settings=["time.end=0.6"], quiet=True)
    resumed.run()
    assert resumed.state.tobytes() == longer.state.tobytes()
