import numpy as np
import pytest

from parssp.errors import InputError
from parssp.expressions import ZERO, evaluate, walk
from parssp.physics.catalogue import CATALOGUE
from parssp.physics.model import direction, state
from tests.support.equations import at, build, random_states, speeds

OPTIONS = {
    "relaxation": {"eps": 0.1},
    "broadwell": {"eps": "0.1 + x^2"},
    "acoustics": {"density": 3, "sound_speed": 0.7},
    "shallow-water": {"bed": "sin(x)"},
    "navier-stokes": {"viscosity": 0.1},
    "mhd": {"cleaning_speed": 2, "damping": 1},
}
IN_TIME = {"parameters": {"a": "1 + t"}}
ATMOSPHERE = {"name": "euler", "background": {"rho": "exp(-x)", "p": "exp(-x)"}}
EVERY = [(name, d + 1) for name, kind in CATALOGUE.items() for d in range(kind.most_dimensions)]


@pytest.mark.parametrize(("name", "dimensions"), [e for e in EVERY if e[0] != "buckley-leverett"])
def test_wave_speed_is_the_spectral_radius(name, dimensions):
    equation = build(dimensions, name=name, **OPTIONS.get(name, {}))
    for axis in range(dimensions):
        bound, radius = speeds(equation, axis, at(equation, random_states(equation)))
        np.testing.assert_allclose(bound, radius, rtol=1e-7)


@pytest.mark.parametrize("ratio", [0.05, 1 / 3, 1, 4])
def test_buckley_leverett_speed_is_the_steepest_slope(ratio):
    equation = build(name="buckley-leverett", viscosity_ratio=ratio)
    bound, radius = speeds(equation, 0, at(equation, [np.linspace(-0.5, 1.5, 20001)]))
    assert bound[0] == pytest.approx(radius.max(), rel=1e-6)


@pytest.mark.parametrize(("name", "dimensions"), EVERY)
def test_the_mirror_image_at_a_wall_has_the_mirrored_flux(name, dimensions):
    equation = build(dimensions, name=name, **OPTIONS.get(name, {}))
    values = at(equation, random_states(equation))
    for flux, signs in zip(equation.flux, equation.wall, strict=True):
        if signs is None:
            assert name in ("advection", "burgers", "buckley-leverett", "broadwell")
            continue
        mirrored = values | {state(i): sign * values[state(i)] for i, sign in enumerate(signs)}
        expected = -np.array(signs)[:, None] * evaluate(flux, values)
        np.testing.assert_array_equal(evaluate(flux, mirrored), expected)


def test_euler_flux_and_gravity_at_one_state():
    equation = build(2, name="Euler", GAMMA="7/5", gravity=[0, -10])
    values = at(equation, [2, 3, 4, 8])
    np.testing.assert_allclose(evaluate(equation.flux[0], values), [6, 26, 24, 159])
    np.testing.assert_allclose(evaluate(equation.source, values), [0, 0, -20, -80])
    assert equation.source[:2] == (ZERO, ZERO)


def test_a_parameter_that_is_named_like_gravity_is_none():
    assert build(name="euler", parameters={"gravity_x": -1}).gas.gravity == (ZERO,)


def test_mhd_flux_against_its_vector_form():
    equation = build(3, name="mhd", gamma=2, cleaning_speed=3)
    rho, u, p, field, psi = 2, np.array([1, -2, 3]), 5, np.array([0.5, 4, -1]), 0.25
    values = at(equation, [rho, *u, p, *field, psi])
    total = p + field @ field / 2
    energy = total + rho * u @ u / 2
    for n, flux in zip(np.eye(3), equation.flux, strict=True):
        expected = [
            rho * u @ n,
            *(rho * u * (u @ n) - field * (field @ n) + total * n),
            (energy + total) * (u @ n) - (u @ field) * (field @ n),
            *(np.cross(n, np.cross(field, u)) + psi * n),
            9 * field @ n,
        ]
        np.testing.assert_allclose(evaluate(flux, values), expected)


def filtered(equation, axis, states, vector):
    """A vector after a nonlinear, odd function has acted on each of its characteristic fields."""
    system = equation.eigensystem[axis]
    values = at(equation, states)
    fields = evaluate(system.left, values | {direction(i): v for i, v in enumerate(vector)})
    values |= {direction(i): w * np.abs(w) for i, w in enumerate(fields)}
    return np.array(evaluate(system.right, values))


@pytest.mark.parametrize(
    ("name", "dimensions"), [("euler", 2), ("euler", 3), ("shallow-water", 2), ("acoustics", 3)]
)
def test_projections_keep_symmetries_to_the_bit(name, dimensions):
    equation = build(dimensions, name=name)
    states = np.array(random_states(equation))
    vector = np.random.default_rng(3).normal(size=states.shape)
    swap = [0, 2, 1, *range(3, len(states))]
    for axis, swapped_axis in enumerate([1, 0, 2][:dimensions]):
        plain = filtered(equation, axis, states, vector)
        swapped = filtered(equation, swapped_axis, states[swap], vector[swap])
        np.testing.assert_array_equal(swapped, plain[swap])
        for signs in np.array(equation.wall)[:, :, None]:
            mirrored = filtered(equation, axis, signs * states, signs * vector)
            np.testing.assert_array_equal(mirrored, signs * plain)


def test_euler_divides_by_few_things():
    equation = build(3, name="euler")
    divisors = {n.args[1] for n in walk([*equation.flux[0], *equation.wave_speed]) if n.op == "div"}
    assert divisors == {state(0)}


@pytest.mark.parametrize("name", ["advection", "burgers", "euler", "shallow-water", "mhd"])
def test_absent_terms_are_exactly_zero(name):
    equation = build(name=name, **({"damping": 0} if name == "mhd" else {}))
    assert {*equation.source, *equation.stiff_source} == {ZERO} and not equation.viscous
    assert equation.balance is None


def test_parameter_values_do_not_change_the_graphs():
    assert build(name="euler", gamma=1.4).flux == build(name="euler", gamma="5/3").flux


@pytest.mark.parametrize(
    "table",
    [
        {"name": "euler", "gamma": 1 + 1e-9},
        {"name": "shallow-water", "g": 1e-20},
        {"name": "shallow-water", "g": 1e20},
        {"name": "acoustics", "density": 1e20, "sound_speed": 1e10},
    ],
)
def test_extreme_units_pass_the_consistency_checks(table):
    assert len(build(2, **table).eigensystem) == 2


@pytest.mark.parametrize(
    ("dimensions", "table", "message"),
    [
        (1, {}, "equation.name: missing"),
        (1, {"name": "oiler"}, "did you mean 'euler'"),
        (1, {"name": 3}, "equation.name"),
        (1, {"name": "euler", "gama": 2}, "equation.gama: .*'gamma'"),
        (1, {"name": "euler", "gamma": 1}, "equation.gamma: must be greater than 1"),
        (2, {"name": "euler", "gravity": -1}, "equation.gravity: expected 2"),
        (1, {"name": "advection", "velocity": "y"}, r"equation.velocity\[0\]: .*'y'"),
        (1, {"name": "burgers", "viscosity": -1}, "equation.viscosity"),
        (1, {"name": "shallow-water", "g": 0}, "equation.g:"),
        (1, {"name": "shallow-water", "bed": "t"}, "equation.bed: must not depend on t"),
        (1, {"name": "shallow-water", "bed": "a"} | IN_TIME, "equation.bed: must not depend on t"),
        (1, {"name": "acoustics", "density": "a"} | IN_TIME, "equation.density: must not depend"),
        (1, ATMOSPHERE | {"gravity": "-1 - t"}, r"equation.gravity\[0\]: .* on t.* background"),
        (1, ATMOSPHERE | {"gravity": "-a"} | IN_TIME, r"equation.gravity\[0\]: must not depend"),
        (3, {"name": "shallow-water"}, "at most 2D"),
        (1, {"name": "broadwell"}, "equation.eps: missing"),
        (1, {"name": "relaxation", "eps": 0}, "equation.eps: must be greater than 0"),
        (1, {"name": "relaxation", "eps": 1, "f": "q"}, "equation.f: .*'q'"),
    ],
)
def test_bad_options(dimensions, table, message):
    with pytest.raises(InputError, match=message):
        build(dimensions, **table)
