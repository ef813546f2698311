"""The positivity limiter, in runs where it does act."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.errors import RunError
from parssp.spatial.limiter import Limiter
from tests.support.figures import figure
from tests.support.solving import EXPLICIT, advance, case, gas, gathered, orders, solved, started

DYE = {"name": "advection", "nonnegative": True}


def pressure(q):
    return 0.4 * (q[-1] - (q[1:-1] ** 2).sum(axis=0) / (2 * q[0]))


def assert_positive_and_conservative(tables, conserved):
    run, least = started(tables), []
    axes = tuple(range(1, run.state.ndim))
    before = run.state.sum(axis=axes)
    run.stage_hooks.append(lambda _, __, q: least.append(min(q[0].min(), pressure(q).min())))
    advance(run, steps=tables["time"]["steps"])
    assert run.counters["limited_faces"] > 0
    assert min([*least, run.state[0].min(), pressure(run.state).min()]) > 0
    scale = np.maximum(abs(before), abs(run.state).sum(axis=axes))
    assert (abs(run.state.sum(axis=axes) - before) <= 1e-13 * scale)[conserved].all()


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
@pytest.mark.parametrize(
    ("scheme", "cells"),
    [
        ("weno5", (50,)),
        ("weno7", (50,)),
        ("weno5", (21, 13)),
        ("weno5", (11, 7, 6)),
        ("lax-wendroff", (11, 7, 6)),
    ],
)
def test_a_blast_at_a_seam_or_wall(scheme, cells, boundary):
    corner = " and ".join(f"{axis} < 0.2" for axis in "xyz"[: len(cells)])
    initial = gas(len(cells), u=3, p=f"where({corner}, 1e3, 1e-6)")
    tables = case("euler", cells, boundary, initial, space={"scheme": scheme}, steps=40)
    assert_positive_and_conservative(tables, [0, -1] if boundary == "wall" else slice(None))


@pytest.mark.parametrize("method", EXPLICIT)
def test_near_vacuum_with_every_method(method):
    initial = gas(1, u="20*sin(2*pi*x)", p=1e-6)
    tables = case("euler", [60], "periodic", initial, method=method, steps=60)
    assert_positive_and_conservative(tables, slice(None))


def errors_on_a_hump(equation, power, method, **step):
    """Of sin(pi x)^power after half a period, on three grids; and the last run."""
    initial, errors = {"q": f"sin(pi*x)^{power}"}, []
    for cells in 80, 160, 320:
        run = solved(case(equation, [cells], "periodic", initial, method=method, end=0.5, **step))
        errors.append(abs(run.state[0] - np.cos(np.pi * run.coordinates[0]) ** power).mean())
    return np.array(errors), run


@pytest.mark.parametrize(
    ("method", "order", "step"),
    [
        ("sd-2s3p", 3, {}),
        ("sd-2s4p", 4, {"cfl": 0.4}),
        ("ssprk-3s3p", 3, {"cfl": 0.4}),
        ("ssprk-10s4p", 4, {"cfl": 0.4}),
    ],
)
def test_the_order_is_kept_on_smooth_data_that_touch_zero(method, order, step):
    errors, run = errors_on_a_hump(DYE, 4, method, **step)
    assert run.counters["limited_faces"] > 0 <= run.state.min()
    assert run.counters["retries"] == 0
    assert figure(min(orders(errors)), ".1f") > order - 0.1
    assert (
        errors < 1.1 * errors_on_a_hump("advection", 4, method, cfl=step.get("cfl", 0.99))[0]
    ).all()


@pytest.mark.parametrize(("method", "order"), [("sd-2s4p", 4), ("ssprk-10s4p", 2.5)])
def test_only_euler_stages_pay_for_a_quadratic_zero(method, order):
    """A forward Euler stage dips below such a zero by dt^2, which a Taylor stage does not."""
    errors, run = errors_on_a_hump(DYE, 2, method, cfl=0.4)
    assert run.state.min() >= 0
    assert figure(min(orders(errors)), ".1f") > order


def test_an_empty_region_stays_at_or_above_zero():
    square = {"q": "0.2 < x < 0.5"}
    run = solved(case(DYE, [100], "periodic", square, end=1))
    assert run.counters["limited_faces"] > 0
    assert run.counters["retries"] == 0
    assert run.state.min() >= 0
    assert run.state.sum() == pytest.approx(30, rel=1e-13)


def test_it_changes_no_bit_where_no_bound_is_broken():
    sod = gas(1, rho="where(x < 0.5, 1, 0.125)", p="where(x < 0.5, 1, 0.1)")
    on, off = (
        solved(case("euler", [100], "outflow", sod, space={"limiter": limiter}, end=0.2))
        for limiter in (True, False)
    )
    assert on.counters["limited_faces"] == 0
    assert np.array_equal(on.state, off.state)


def test_without_it_a_blast_fails_rather_than_being_clipped():
    blast = gas(1, p="where(x < 0.5, 1e3, 1e-6)")
    with pytest.raises(RunError, match="is not positive"):
        solved(case("euler", [50], "wall", blast, space={"limiter": False}, retries=0, steps=40))


def test_rounding_does_not_take_a_tracer_that_lies_on_its_bound_past_it():
    equation = {
        "name": "navier-stokes",
        "viscosity": "0.002*T^0.76",
        "gravity": [0, -0.5],
        "tracers": ["dye"],
    }
    walls = [{"kind": "no-slip", "T": 1}, {"kind": "no-slip", "u": 0.3}]
    blast = gas(2, p="where((x - 0.7)^2 + (y - 0.4)^2 < 0.02, 20, 1)", dye="y < 0.5")
    tables = case(equation, (47, 31), ["periodic", walls], blast, steps=400)
    tables["grid"]["upper"] = [1.5, 1]
    run = solved(tables)
    dye = run.state[-1] / run.state[0]
    assert run.counters["retries"] == 0 and dye.min() > -1e-12 and dye.max() < 1 + 1e-12


def search_everywhere(limiter, reset=Limiter._reset):
    """Start a repair with no trust in the flags of the rows, nor in any theta of earlier stages."""
    reset(limiter)
    for flags in (limiter._theta.memory, limiter._lowered, limiter._touched):
        flags.fill(1)


def scattered(axes, seed, share):
    """An expression that is true in a share of the cells, picked as if at random."""
    phase = " + ".join(f"{seed * (37.1 + 41.7 * n)}*{axis}" for n, axis in enumerate(axes))
    return f"(mod(43758.5*sin({phase}), 1) < {share})"


@pytest.mark.mpi(sizes=[1, 4])
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("cells", "dyed"), [((50,), False), ((61, 13), False), ((9, 41), True), ((9, 14, 13), False)]
)
def test_the_rows_that_it_skips_need_no_repair(cells, dyed, seed, monkeypatch):
    """Single cells of a cold gas move fast, so that bad cells lie far apart, also at the seams."""
    axes = "xyz"[: len(cells)]
    initial = gas(len(cells), u=f"3*{scattered(axes, seed, 0.1 ** len(cells) + 0.003)}", p=0.01)
    initial |= {"dye": scattered(axes, seed + 5, 0.02 * seed**2)} if dyed else {}
    equation = {"name": "euler", "tracers": ["dye"]} if dyed else "euler"
    tables, comm = case(equation, cells, "periodic", initial, steps=30), MPI.COMM_WORLD
    tables["grid"]["upper"] = list(cells)
    run = solved(tables, comm)
    monkeypatch.setattr(Limiter, "_reset", search_everywhere)
    expected = solved(tables)
    assert np.array_equal(gathered(run, comm), expected.state)
    assert run.counters == expected.counters and expected.counters["limited_faces"] > 0


def test_a_nonnegative_front_decays_under_a_source():
    equation = {"name": "advection", "nonnegative": True, "source": {"q": "-q"}}
    q = solved(case(equation, [200], "periodic", {"q": "0.1 < x < 0.3"}, end=0.3)).state[0]
    assert q.min() >= 0 and q.mean() == pytest.approx(0.2 * np.exp(-0.3), rel=1e-4)
