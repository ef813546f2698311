"""Shallow water with dry cells."""

import numpy as np
import pytest

from tests.support.figures import figure
from tests.support.gallery import distance
from tests.support.solving import case, fields, orders, solved, started

G = 9.81


def water(bed=0, **more):
    return {"name": "shallow-water", "bed": bed, **more}


@pytest.mark.parametrize("depth", [0.005, 300])
def test_ritters_dam_break(depth):
    c = (G * depth) ** 0.5
    initial = {"h": f"{depth}*(x < 5)", "u": 0}
    run = solved(case(water(), [200], "outflow", initial, box=(0, 10), end=1.33 / c))
    exact = np.clip(2 * c - (run.coordinates[0] - 5) / run.time, 0, 3 * c) ** 2 / (9 * G)
    assert figure(distance(run.state[0], exact), ".2%", max) < 0.005
    assert run.state[0].sum() == pytest.approx(100 * depth, rel=1e-14)
    assert run.steps < 70 and abs(fields(run)["u"]).max() < 2.05 * c


@pytest.mark.slow
def test_thackers_plane_returns_after_five_periods():
    initial = {"h": "max(0, 0.5*(1 - (x + 0.5)^2))", "u": 0}
    tables = case(
        water("0.5*(x*x - 1)"), [200], "wall", initial, box=(-2, 2), end=10 * np.pi / G**0.5
    )
    run, before = solved(tables), started(tables).state[0]
    assert figure(distance(run.state[0], before), ".2%") < 0.01
    assert run.state[0].sum() == pytest.approx(before.sum(), rel=1e-13)
    assert run.steps < 2700


@pytest.mark.slow
def test_thackers_plane_goes_round_a_bowl():
    period = 2 * np.pi / (0.2 * G) ** 0.5
    initial = {"h": "max(0, 0.1*(1 - (x - 0.5)^2 - y*y))", "u": 0, "v": 0.5 * (0.2 * G) ** 0.5}
    tables = case(water("0.1*(x*x + y*y - 1)"), [64, 64], "wall", initial, box=(-2, 2), end=period)
    run, before = solved(tables), started(tables).state[0]
    assert figure(distance(run.state[0], before), ".1%") < 0.06
    assert run.state[0].sum() == pytest.approx(before.sum(), rel=1e-13)
    assert run.steps < 400


@pytest.mark.parametrize("space", [{}, {"flux": "split"}], ids=str)
def test_a_lake_with_islands_and_cliffs_stays_at_rest(space):
    bed = "0.3*sin(9*x)*cos(7*y) + 0.25*(x + y > 1.3) - 2*(x < 0.2)"
    initial = {"h": "max(0, 0.1 - bed)", "u": 0, "v": 0}
    tables = case(water(bed), [37, 30], "wall", initial, space=space, steps=100)
    before = started(tables).state
    assert (before[0] == 0).sum() > 100
    assert figure(abs(solved(tables).state - before).max(), ".0e", max) < 1e-13


@pytest.mark.parametrize("space", [{"hybrid": False}, {"scheme": "weno7"}], ids=str)
def test_a_lake_stays_at_rest_where_its_bed_touches_the_datum(space):
    """There the bed at a face is bounded, like any coefficient, and not interpolated linearly."""
    initial, bed = {"h": "1.5 - bed", "u": 0}, "0.3*sin(2*pi*x + 0.2)^4"
    run = solved(case(water(bed), [24], "wall", initial, space=space, steps=100))
    assert abs(run.state[1]).max() < 1e-13


def test_wet_flow_over_a_bed_keeps_its_order():
    initial = {"h": "2 + 0.2*cos(2*pi*x) - bed", "u": "0.5 + 0.2*sin(2*pi*x)"}
    errors = []
    for cells in (30, 90, 270):
        tables = case(water("0.3*sin(2*pi*x)^2"), [cells], "periodic", initial, end=0.03, dt=1e-4)
        errors.append(solved(tables).state[:, cells // 60 :: cells // 30])
    coarse, fine = abs(np.diff(errors, axis=0)).mean(axis=(1, 2))
    assert figure(orders([coarse, fine])[0] / np.log2(3), ".1f") > 4.3


def test_a_flood_enters_a_dry_channel_with_its_dye():
    """A supercritical inflow brings in exactly its own discharge."""
    inflow = {"kind": "inflow", "h": 0.1, "u": 3, "dye": 1}
    initial = {"h": 0, "u": 0, "dye": 0}
    run = solved(case(water(tracers=["dye"]), [100], [[inflow, "wall"]], initial, end=0.15))
    assert run.state[0].mean() == pytest.approx(0.045, rel=0.02)
    assert abs(fields(run)["dye"][run.state[0] > 1e-20] - 1).max() < 1e-12
