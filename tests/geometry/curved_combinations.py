"""Each equation, scheme and flux on a curvilinear grid. Every row compiles a kernel of its own, so
the suite leaves this file out: run `pytest tests/geometry/curved_combinations.py`."""

import numpy as np
import pytest

from parssp.expressions import ONE, ZERO, derivative, evaluate, parse, substitute
from parssp.physics.model import POSITION, TIME, primitive, state
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage, StageTime
from tests.support.curved import ALONG, channel, integrals, position
from tests.support.equations import build
from tests.support.geometry import stretched
from tests.support.solving import advance, case, domain_of, gas, orders, set_up, solved, started

EULER = {"name": "euler"}
AIR = {"name": "navier-stokes", "viscosity": "0.01*T^0.7", "tracers": ["dye"]}
GRAVITY = {"gravity": [ALONG[1], -ALONG[0]]}
HEIGHT = f"({ALONG[0]}*y - {ALONG[1]}*x)"
ATMOSPHERE = EULER | GRAVITY | {"background": dict.fromkeys(["rho", "p"], f"exp(-{HEIGHT})")}
BED = {"name": "shallow-water", "bed": "0.1*sin(4*x)*cos(3*y)"}
TYPED_WATER = {
    "variables": ["my", "h", "mx"],
    "flux": {"x": ["mx*my/h", "mx", "mx^2/h + h^2/2"], "y": ["my^2/h + h^2/2", "my", "mx*my/h"]},
    "diffusion": [0.01, 0.005, 0.01],
    "vectors": [["mx", "my"]],
    "positive": ["h"],
}
KPP = {"variables": ["q"], "flux": {"x": ["sin(q)"], "y": ["cos(q)"]}}

FLOW = gas(2, u=0.7 * ALONG[0], v=0.7 * ALONG[1])
MOVING = {name: FLOW[name] for name in "uv"}
FIELD = {"w": 0.2, "Bx": 0.5 * ALONG[0], "By": 0.5 * ALONG[1], "Bz": 0.3, "psi": 0}
AT_REST = gas(2, **ATMOSPHERE["background"])
LAKE = {"h": "1 - bed", "u": 0, "v": 0}
SOUND = {"p": 1, "u": 0, "v": 0}
SHARP = {"hybrid": False}
SPLIT = {"flux": "split", "weights": "js"}
"""With Z weights, the split flux loses order at extrema, on a box too."""

# The equation, [space], a steady state, and the least orders of F and of Fdot.
ROWS = {
    "hllc": (EULER, SHARP, FLOW, 4.5, 3.7),
    "hll-js": (EULER, SHARP | {"flux": "hll", "weights": "js"}, FLOW, 4.5, 3.7),
    "hllem-weno7": (EULER, {"flux": "hllem", "scheme": "weno7"}, FLOW, 6, 5),
    "low-mach": (EULER, {"low_mach": True, "second_derivative": "upwind"}, FLOW, 4.5, 3.7),
    "split": (EULER, SPLIT, FLOW, 4.5, 3.7),
    "global": (
        EULER,
        {
            "flux": "split",
            "splitting": "global",
            "splitting_factor": 1.2,
            "variables": "component",
            "hybrid": True,
        },
        FLOW,
        4.5,
        3.7,
    ),
    "stiffened": (EULER | {"pressure": "3.4*rho*e - 4.4"}, SHARP, FLOW, 4.5, 3.7),
    "barotropic": (EULER | {"pressure": "rho^1.3"}, {}, MOVING | {"rho": 1}, 4.5, 3.7),
    "background": (ATMOSPHERE, {}, AT_REST, 4.5, 3.7),
    "background-split": (ATMOSPHERE, SPLIT, AT_REST, 4, 3.7),
    "viscous-weno3": (AIR, {"scheme": "weno3"}, FLOW | {"dye": 0.5}, 2.5, 1.7),
    "viscous": (AIR, SHARP, FLOW | {"dye": 0.5}, 3.7, 3.5),
    "viscous-3d": (AIR, {}, FLOW | {"w": 0.2, "dye": 0.5}, 3.7, 3.5),
    "mhd": ({"name": "mhd"}, {}, FLOW | FIELD, 4.5, 3.7),
    "mhd-3d": ({"name": "mhd", "cleaning_speed": 3}, SHARP, FLOW | FIELD, 4, 3.5),
    "water": ({"name": "shallow-water"}, SHARP, MOVING | {"h": 1}, 4.5, 3.7),
    "bed": (BED, {}, LAKE, 4.5, 3.7),
    "bed-split": (BED, SPLIT | {"second_derivative": "upwind"}, LAKE, 4.5, 3.7),
    "medium": ({"name": "acoustics", "density": f"1 + {HEIGHT}^2"}, {}, SOUND, 4.5, 3.7),
    "typed": (TYPED_WATER, {}, {"h": 1, "mx": FLOW["u"], "my": FLOW["v"]}, 3.7, 3.5),
    "burgers": ({"name": "burgers", "viscosity": 0.01}, SPLIT, {"q": 1}, 3.7, 3.5),
    "kpp": (KPP, {}, {"q": 1}, 4.5, 3.7),
    "buckley-leverett": ({"name": "buckley-leverett"}, {}, {"q": 0.5}, 4.5, 3.7),
    "advection": (
        {"name": "advection", "velocity": ["cos(t + 1)", "sin(2*t + 1)"], "nonnegative": True},
        SPLIT,
        {"q": 1},
        4.5,
        3.7,
    ),
}


def in_channel(name, n, initial, size, *, rough=False):
    """Between walls, unless the law is scalar."""
    equation, space, *_ = ROWS[name]
    cells = [n + 1, n, n - 1][: 3 if name.endswith("3d") else 2]
    across = "wall" if len(initial) > 1 else "outflow"
    sides = [across, across, "periodic"][: len(cells)]
    tables = case(equation, cells, sides, initial, space=space)
    return stretched(tables, **channel(len(cells), size, rough=rough))


def rate(equation, q):
    """The right-hand side for a state that is a formula in position, by calculus."""

    def here(exprs):
        return substitute(exprs, {state(m): value for m, value in enumerate(q)})

    def along(exprs, axis):
        return np.array(derivative(exprs, {POSITION[axis]: ONE}))

    total = np.array(here(equation.source))
    for axis in range(equation.dimensions):
        total -= along(here(equation.flux[axis]), axis)
        if balance := equation.balance:
            total += np.array(here(balance.coefficient[axis])) * along([balance.field], axis)
        if viscous := equation.viscous:
            taken = viscous.gradients.items()
            slopes = {name: along(here([g.operand]), g.axis)[0] for name, g in taken}
            total += along(substitute(here(viscous.flux[axis]), slopes), axis)
    return list(total)


def derivatives(tables, q, exact_rhs):
    """F, and Fdot along the exact u_t, so that it has no share of F's error."""
    setup = set_up(tables)
    domain = domain_of(setup)
    operator = Operator(setup.code, setup.scheme, domain)
    values, rhs, *found = (domain.pool.take() for _ in range(4))
    values.values[...], rhs.values[...] = q, exact_rhs
    stage = Stage(values, StageTime.exact(0.0))
    operator.evaluate(stage, found[0])
    operator.evaluate(stage, found[1], rhs=rhs)
    return np.array([register.values for register in found])


@pytest.mark.parametrize("name", ROWS)
def test_each_combination_keeps_a_steady_state_on_a_random_grid(name):
    steady = ROWS[name][2]
    tables = in_channel(name, 12, steady, 0.012, rough=True)
    if "background" not in name and "bed" not in name:
        tables["boundary"]["x"] = "periodic"
    run = started(tables)
    before = run.state.copy()
    assert abs(advance(run, steps=10).state - before).max() < 1e-12


@pytest.mark.parametrize("name", ROWS)
def test_each_combination_has_the_order_of_a_box(name):
    """F and Fdot in the middle of a wavy grid, against derivatives of the formulas."""
    table, _, steady, *least = ROWS[name]
    dimensions, errors = 3 if name.endswith("3d") else 2, []
    z = "+ 2*pi*z" * (dimensions == 3)
    waves = {
        key: f"{value} + 0.1*sin({3 + m % 3}*x + {5 - m % 4}*y + {m} {z})"
        for m, (key, value) in enumerate(steady.items())
    }
    for n in (20, 40) if dimensions == 3 else (48, 96):
        tables = in_channel(name, n, waves, 0.05)
        run, equation = started(tables), build(dimensions, **table)
        w = [parse(waves[key], equation.data_names(), key) for key in equation.fields]
        q = substitute(equation.conserved, {primitive(m): value for m, value in enumerate(w)})
        first = substitute(rate(equation, q), {TIME: ZERO})
        later = rate(equation, [a + TIME * b for a, b in zip(q, first, strict=True)])
        exact = [*first, *derivative(later, {TIME: ONE})]
        equation.flow.narrowest = run._setup.equation.flow.narrowest
        scope = equation.scope(position(run), 0.0)
        exact = np.reshape(evaluate(exact, scope), (2, *run.state.shape))
        misses = derivatives(tables, run.state, exact[0]) - exact
        middle = slice(n * 7 // 20, n * 13 // 20)
        errors.append([abs(miss[..., middle, middle]).mean() for miss in misses])
    found = np.log2(np.divide(*errors))
    assert (found > least).all()


@pytest.mark.parametrize("name", [name for name, row in ROWS.items() if len(row[2]) > 1])
def test_each_combination_keeps_its_mass_in_a_blast_between_walls(name):
    steady = ROWS[name][2]
    key = next(key for key in ("p", "h", "rho") if key in steady)
    blast = steady | {key: f"({steady[key]})*where((x - 0.2)^2 + (y - 0.3)^2 < 0.04, 100, 1)"}
    run = started(in_channel(name, 12 if name.endswith("3d") else 24, blast, 0.05))
    mass = 1 if name == "typed" else 0
    before = integrals(run)[mass]
    assert integrals(advance(run, steps=80))[mass] == pytest.approx(before, rel=1e-13)
    assert run.counters["retries"] <= 1


@pytest.mark.parametrize("sides", ["wall", ["outflow", "wall"]])
def test_an_atmosphere_without_a_background_rests_to_second_order(sides):
    errors = []
    for n in (24, 48):
        tables = case(EULER | GRAVITY, (n, n), sides, AT_REST, end=1)
        errors.append(
            abs(solved(stretched(tables, **channel(2, 0.05, rough=False))).state[1:3]).mean()
        )
    assert orders(errors)[0] > 1.7


def test_sound_keeps_its_energy_where_a_smooth_medium_is_steep():
    """The density changes a hundredfold within ten cells."""
    medium = {"name": "acoustics", "density": f"10^tanh(15*({HEIGHT} - 0.5))"}
    pulse = SOUND | {"p": "exp(-50*((x - 0.3)^2 + (y - 0.5)^2))"}
    run = started(stretched(case(medium, (48, 48), "wall", pulse), **channel(2, 0.05, rough=False)))
    x, y = position(run)
    density = 10 ** np.tanh(15 * (ALONG[0] * y - ALONG[1] * x - 0.5))
    weights = run.domain.grid.cell_volumes([range(48)] * 2) * [density, 1 / density, 1 / density]
    before = (weights * run.state**2).sum()
    assert 0.99 < (weights * advance(run, end=2).state ** 2).sum() / before < 1
