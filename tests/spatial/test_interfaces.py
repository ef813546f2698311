"""Jumps in the coefficients of a flux."""

import numpy as np
import pytest

from parssp import InputError
from tests.support.curved import ALONG, channel, position, primitives, ring
from tests.support.figures import figure
from tests.support.solving import case, fields, orders, set_up, solved, started

PULSE = "exp(-((x + 2)/0.4)^2)"
OWN = {
    "variables": ["strain", "momentum"],
    "define": {"p": "stiffness*strain", "u": "momentum/density"},
    "flux": ["u", "p"],
    "primitives": ["p", "u"],
    "conserved": ["p/stiffness", "density*u"],
}


def medium(kind, density, sound_speed):
    if kind == "built-in":
        return {"name": "acoustics", "density": density, "sound_speed": sound_speed}
    return OWN | {"parameters": {"density": density, "stiffness": f"density*({sound_speed})^2"}}


@pytest.mark.parametrize("kind", ["built-in", "own"])
@pytest.mark.parametrize(("density", "speed"), [(800, 4.33), (1e-3, 2), (1.05, 1)])
def test_reflection_and_transmission(kind, density, speed):
    equation = medium(kind, f"where(x < 0, 1, {density})", f"where(x < 0, 1, {speed})")
    initial = dict.fromkeys("pu", f"{PULSE}*(x < 0)")
    run = solved(case(equation, [400], "outflow", initial, box=(-5, 5), end=2.5))
    x, z = run.coordinates[0], density * speed

    def pulse(x):
        return np.exp(-(((x - 0.5) / 0.4) ** 2))

    exact = np.where(
        x < 0, pulse(x) + (z - 1) / (z + 1) * pulse(-x), 2 * z / (z + 1) * pulse(x / speed)
    )
    assert figure(abs(fields(run)["p"] - exact).max(), ".2%", max) < 0.005


@pytest.mark.parametrize("space", [{}, {"scheme": "weno3"}, {"scheme": "upwind"}], ids=str)
def test_a_uniform_pressure_moves_nothing(space):
    equation = medium("own", "where(x < 0.3, 1, where(x < 0.6, 1.01, 500))", "1 + (x > 0.8)")
    found = fields(solved(case(equation, [50], "outflow", {"p": 1, "u": 0}, space=space, end=1)))
    assert abs(found["p"] - 1).max() < 1e-13 and abs(found["u"]).max() < 1e-13


def energy(run):
    """p^2/K + rho |u|^2, summed."""
    return sum((q * w).sum() for q, w in zip(run.state, fields(run).values(), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_nothing_grows_in_a_stack_of_thin_layers(seed):
    random = np.random.default_rng(seed)
    density, speed = "1", "1"
    for edge in np.cumsum(random.integers(1, 7, 12)):
        density = f"where(x > {edge / 80}, {10 ** random.uniform(0, 3)}, {density})"
        speed = f"where(x > {edge / 80}, {random.uniform(1, 3)}, {speed})"
    initial = {"p": "sin(1000*x*x)", "u": 0}
    tables = case(medium("built-in", density, speed), [80], "periodic", initial, end=20)
    assert energy(solved(tables)) < energy(started(tables))


@pytest.mark.slow
@pytest.mark.parametrize(("density", "speed"), [(800, 4.33), (1 / 800, 0.23)])
def test_a_round_inclusion_scatters_without_gaining_energy(density, speed):
    inside = "x*x + y*y < 0.06"
    equation = medium("built-in", f"where({inside}, {density}, 1)", f"where({inside}, {speed}, 1)")
    initial = {"p": f"exp(-((x + 0.4)^2 + (y + 0.4)^2)/0.01)*(not {inside})", "u": 0, "v": 0}
    tables = case(equation, [48, 48], "wall", initial, box=(-0.5, 0.5), end=3)
    run = solved(tables)
    assert 0.3 < energy(run) / energy(started(tables)) < 1
    assert abs(run.state[0] - run.state[0].T).max() < 1e-12 * abs(run.state[0]).max()


@pytest.mark.slow
def test_a_drop_of_water_in_3d_gains_no_energy():
    inside = "x*x + y*y + z*z < 0.06"
    equation = medium("built-in", f"where({inside}, 800, 1)", f"where({inside}, 4.33, 1)")
    initial = {"p": f"cos(2*pi*(x + z))*(not {inside})", "u": 0, "v": 0, "w": 0}
    tables = case(equation, [20, 20, 20], "wall", initial, box=(-0.5, 0.5), end=2)
    assert 0.3 < energy(solved(tables)) / energy(started(tables)) < 1


def test_a_smooth_medium_keeps_the_order():
    """With one impedance nothing reflects, and a wave returns after the time integral of 1/c."""
    slowness = "(1 + 0.5*sin(2*pi*x))"
    initial = dict.fromkeys("pu", "sin(2*pi*x - 0.5*cos(2*pi*x))")
    errors = []
    for cells in (40, 80):
        equation = medium("built-in", slowness, f"1/{slowness}")
        tables = case(equation, [cells], "periodic", initial, end=1, cfl=0.2)
        errors.append(abs(solved(tables).state - started(tables).state).mean())
    assert figure(orders(errors)[0], ".1f") > 4.5


@pytest.mark.slow
def test_solitary_waves_in_layers_keep_their_energy():
    """LeVeque and Yong (2003): the layers' dispersion keeps shocks from forming."""
    equation = {
        "variables": ["e", "m"],
        "parameters": {"K": "where(x % 1 < 0.5, 1, 4)"},
        "flux": ["-m/K", "1 - exp(K*e)"],
        "wave_speed": "exp(K*e/2)",
    }
    initial = {"e": "log(1 + exp(-((x - 20)/5)^2))/K", "m": 0}
    tables = case(equation, [960], "periodic", initial, box=(0, 40), end=50)
    k = np.tile(np.repeat([1, 4], 12), 40)
    before, after = (
        (m * m / (2 * k) + np.expm1(k * e) / k - e).sum()
        for e, m in (started(tables).state, solved(tables).state)
    )
    assert 0.99 < figure(after / before, ".2%") <= 1


@pytest.mark.parametrize(("limit", "ahead"), [(0.5, 0.4), (2, 0.4), (0.5, 0.05)])
def test_traffic_at_a_change_of_speed_limit(limit, ahead):
    """The flux there is the lesser of what arrives and what the road beyond can take."""
    equation = {"variables": ["q"], "flux": [f"where(x < 0, 1, {limit})*q*(1 - q)"]}
    run = solved(case(equation, [800], "outflow", {"q": ahead}, box=(-1, 1), end=0.4))
    (q,), passing = run.state, min(ahead * (1 - ahead), limit / 4)
    gained = 0.4 * (ahead * (1 - ahead) - passing)
    assert q[:400].mean() - ahead == pytest.approx(gained, abs=1.5e-3)
    assert q.min() > 0 and q.max() < 1


@pytest.mark.parametrize(
    ("density", "words"), [("x - 0.5", "must be positive"), ("1 + t", "depend on t"), (0, "than 0")]
)
def test_a_bad_medium_is_refused(density, words):
    with pytest.raises(InputError, match=f"equation.density.*{words}"):
        set_up(case(medium("built-in", density, 1), [8], "wall", {}))


@pytest.mark.parametrize(("density", "speed"), [(800, 4.33), (1e-3, 2)])
def test_a_slanted_interface_on_a_curvilinear_grid(density, speed):
    """The grid is wavy and turned, and its lines cross the interface at a slant."""
    along = f"({ALONG[0]}*x + {ALONG[1]}*y - 0.6)"
    equation = medium("built-in", *(f"where({along} < 0, 1, {v})" for v in (density, speed)))
    pulse, z = f"exp(-(({along} + 0.3)/0.08)^2)*({along} < 0)", density * speed
    initial = {"p": pulse, "u": f"{ALONG[0]}*{pulse}", "v": f"{ALONG[1]}*{pulse}"}
    errors = []
    for n in (60, 120):
        tables = case(equation, [n, n // 2], ["outflow", "wall"], initial, end=0.33)
        tables["grid"]["map"] = channel(2, 0.03, rough=False)
        run = solved(tables)
        s = np.tensordot(ALONG, position(run), 1) - 0.6
        incident, reflected, passed = (
            np.exp(-(((way - 0.03) / 0.08) ** 2)) for way in (s, -s, s / speed)
        )
        exact = np.where(s < 0, incident + (z - 1) / (z + 1) * reflected, 2 * z / (z + 1) * passed)
        errors.append(abs(primitives(run)["p"] - exact).mean())
    assert errors[1] < 0.01 and orders(errors) > 1


def test_a_round_interface_on_a_ring_is_that_of_a_cylinder():
    def layered(r):
        return medium("built-in", f"where({r} < 1.6, 1, 30)", f"where({r} < 1.6, 1, 2)")

    def at_rest(r, *velocities):
        return {"p": f"exp(-(({r} - 1.3)/0.08)^2)"} | dict.fromkeys(velocities, 0)

    r = "sqrt(x^2 + y^2)"
    found = primitives(solved(ring(layered(r), [48, 100], "wall", at_rest(r, "u", "v"), end=0.45)))
    radial = case(layered("x"), [900], "wall", at_rest("x", "u"), box=(1, 2), end=0.45)
    radial["grid"]["symmetry"] = "cylindrical"
    truth = fields(solved(radial))["p"][4::9]
    assert abs(found["p"] - truth[:, None]).max() < 0.01 * truth.max()


@pytest.mark.parametrize("density", [800, 1 / 800])
def test_noise_does_not_grow_at_an_inclusion_in_a_curvilinear_grid(density):
    inside = "(x - 0.2)^2 + (y - 0.7)^2 < 0.06"
    equation = medium("built-in", f"where({inside}, {density}, 1)", f"where({inside}, 2, 1)")
    tables = case(equation, [25, 23], "wall", {"p": "sin(900*x*y)", "u": 0, "v": 0}, end=20)
    tables["grid"]["map"] = channel(2, 0.03, rough=False)

    def total(run):
        volumes = run.domain.grid.cell_volumes([range(25), range(23)])
        return (run.state * list(primitives(run).values()) * volumes).sum()

    assert total(solved(tables)) < total(started(tables))
