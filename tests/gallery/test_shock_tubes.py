"""The Euler equations in one direction, against the exact Riemann solver."""

import numpy as np
import pytest

from tests.support import riemann
from tests.support.figures import figure
from tests.support.gallery import app, centres, distance, front, mass_and_energy, sampled, solve

SOD = (1, 0, 1), (0.125, 0, 0.1)
TORO_2 = (1, -2, 0.4), (1, 2, 0.4)
TORO_3 = (1, 0, 1000), (1, 0, 0.01)


def tube(left, right, cells, end, **tables):
    states = zip(("rho", "u", "p"), left, right, strict=True)
    initial = {name: f"where(x < 0.5, {a}, {b})" for name, a, b in states}
    return app("sod", cells, end, initial=initial, **tables)


def errors(fields, left, right, end):
    """Relative L1 errors of density, momentum and pressure."""
    x = (np.arange(fields["rho"].size) + 0.5) / fields["rho"].size
    exact = riemann.solution(left, right, (x - 0.5) / end)
    found, expected = ((rho, rho * u, p) for rho, u, p in (fields.values(), exact))
    return np.array([distance(*pair) for pair in zip(found, expected, strict=True)])


def errors_in_cells(fields, left, right, end):
    """L1 errors over those of the exact solution moved by one cell."""
    cells = fields["rho"].size
    rays = ((np.arange(cells) - 0.5) / cells - 0.5) / end
    moved = dict(zip(("rho", "u", "p"), riemann.solution(left, right, rays), strict=True))
    return errors(fields, left, right, end) / errors(moved, left, right, end)


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        (SOD, (0.3031301781, 0.9274526200)),
        (TORO_2, (0.00189387342, 0)),
        (TORO_3, (460.8937875, 19.59745139)),
    ],
)
def test_the_exact_solver(states, expected):
    assert riemann.star(*states) == pytest.approx(expected, rel=1e-8, abs=1e-12)


def test_sod_converges_at_first_order_and_finds_the_star_state():
    coarse, fine = (solve(app("sod", cells)) for cells in (100, 400))
    before, after = (errors(fields, *SOD, 0.2) for fields in (coarse, fine))
    figure([before[0], after[0]], ".2%")
    assert np.all(after < before / 3)
    assert np.all(errors_in_cells(coarse, *SOD, 0.2) < 1)
    assert (fine["p"][240], fine["u"][240]) == pytest.approx(riemann.star(*SOD), rel=1e-3)


@pytest.mark.parametrize(("dimensions", "axis"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
def test_sod_along_each_axis(dimensions, axis):
    along, normal = "xyz"[axis], "uvw"[axis]
    initial = dict.fromkeys("uvw"[:dimensions], 0)
    initial |= {"rho": f"where({along} < 0.5, 1, 0.125)", "p": f"where({along} < 0.5, 1, 0.1)"}
    boundary = dict.fromkeys("xyz"[:dimensions], "periodic") | {along: "outflow"}
    cells = [100 if other == axis else 8 for other in range(dimensions)]
    fields = solve(app("sod", cells, initial=initial, boundary=boundary))
    lines = {name: np.moveaxis(fields[name], -1 - axis, -1).reshape(-1, 100) for name in fields}
    assert all(np.all(line == line[0]) for line in lines.values())
    assert not any(fields[name].any() for name in "uvw"[:dimensions] if name != normal)
    found = {name: lines[name][0] for name in ("rho", normal, "p")}
    assert np.all(errors_in_cells(found, *SOD, 0.2) < 1)


@pytest.mark.parametrize(("states", "end"), [(TORO_2, 0.15), (TORO_3, 0.012)])
def test_toro(states, end):
    coarse, fine = (errors(solve(tube(*states, cells, end)), *states, end) for cells in (200, 800))
    figure([coarse[0], fine[0]], ".2%")
    # The first steps overheat the centre of test 2, where density converges at only half order.
    assert np.all(fine < coarse / [1.9 if states is TORO_2 else 2.5, 2.5, 2.5])
    assert np.all(fine < 0.03)


@pytest.mark.parametrize(
    ("left", "right", "end"),
    [
        ((1, 0, 1e9), (1, 0, 1), 4e-5),
        ((1e9, 0, 1), (1, 0, 1), 0.3),
        ((1, 0, 1), (1e-9, 0, 1e-9), 0.15),
        ((2, 0, 1e9), (1e-3, 0, 1), 1e-5),
        ((7, -1, 0.2), (7, 1, 0.2), 0.3),
        ((1, -20, 0.4), (1, 20, 0.4), 0.03),
    ],
    ids=["pressure", "density", "both", "leblanc", "touching vacuum", "opening vacuum"],
)
def test_extreme_jumps_stay_positive_and_conservative(left, right, end):
    case = tube(left, right, 200, end, boundary={"x": "wall"})
    fields = solve(case)
    assert fields["rho"].min() > 0
    assert fields["p"].min() > 0
    drift = np.divide(mass_and_energy(fields), mass_and_energy(sampled(case))) - 1
    assert figure(abs(drift).max(), ".0e", max) <= 1e-12


def test_a_pressure_jump_of_1e9_is_also_accurate():
    states = (1, 0, 1e9), (1, 0, 1)
    assert np.all(errors(solve(tube(*states, 800, 1.2e-5)), *states, 1.2e-5) < 0.03)


def test_a_mirror_symmetric_problem_stays_so_to_the_bit():
    fields = solve(tube(*TORO_2, 200, 0.15))
    np.testing.assert_array_equal(fields["rho"], fields["rho"][::-1])
    np.testing.assert_array_equal(fields["u"], -fields["u"][::-1])


@pytest.mark.parametrize("scale", [1e-20, 1e20])
@pytest.mark.parametrize("unit", ["mass", "time"])
@pytest.mark.parametrize(("states", "end"), [(SOD, 0.2), (TORO_3, 0.012)], ids=["sod", "toro"])
def test_other_units_give_the_same_answer(states, end, unit, scale):
    factors = np.array([scale, 1, scale] if unit == "mass" else [1, scale**0.5, scale])
    plain = solve(tube(*states, 100, end))
    scaled = solve(tube(*(factors * states), 100, end / factors[1]))
    for name, factor in zip(plain, factors, strict=True):
        assert distance(scaled[name] / factor, plain[name]) < 1e-6


def test_shu_osher():
    case = app("shu-osher", 400)
    (x,), start, fields = centres(case), sampled(case), solve(case)
    # On average the shock keeps Mach 3, and the inflow is supersonic, so it sets the mass.
    assert figure(front(x, fields["p"], 5), ".3f") == pytest.approx(
        -4 + 3 * np.sqrt(1.4) * 1.8, abs=0.03
    )
    gained = 10 * (fields["rho"] - start["rho"]).mean()
    assert gained == pytest.approx(3.857143 * 2.629369 * 1.8, rel=1e-4)
    # The shock compresses the density wave by 3.86; the short waves must not be smeared out.
    assert np.ptp(fields["rho"][(x > 1.2) & (x < 2.1)]) > 0.8


def test_woodward_colella_starts_as_two_riemann_problems():
    case = app("woodward-colella", 800, end=0.006)
    (x,), fields = centres(case), solve(case)
    for place, pressure, origin in ((0.19, 1000, 0.1), (0.88, 100, 0.9)):
        expected, speed = riemann.star((1, 0, pressure), (1, 0, 0.01))
        found = np.interp(place, x, fields["p"]), np.interp(place, x, fields["u"])
        error = np.divide(found, (expected, np.sign(place - origin) * speed)) - 1
        assert figure(abs(error).max(), ".2%", max) <= 0.02


def test_woodward_colella_survives_the_collision():
    case = app("woodward-colella", 400)
    fields = solve(case)
    assert min(fields["rho"].min(), fields["p"].min()) > 0
    assert mass_and_energy(fields) == pytest.approx(mass_and_energy(sampled(case)), rel=1e-12)
