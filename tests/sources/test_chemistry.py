"""Reaction networks that start from zero, and detonations."""

import numpy as np
import pytest

from tests.support.chemistry import CHAIN, HYDROGEN, ROBERTSON, solution, species, term
from tests.support.figures import figure
from tests.support.gallery import front
from tests.support.solving import advance, case, fields, orders, solved, started

METHODS = {
    "source": ("source", {}),
    "imex": ("stiff_source", {}),
    "multistep": ("stiff_source", {"method": "glm-ap-2k6s3p"}),
}


def carried(network, key, initial, cells, end, **time):
    """The network, carried once round the grid by the time `end`."""
    names = species(network)
    table = {
        "variables": list(initial),
        "parameters": {"a": 1 / end},
        "flux": {"x": [f"a*{name}" for name in initial]},
        key: [term(network, name) for name in initial],
        "nonnegative": names,
    }
    return case(table, (cells,), "periodic", initial, end=end, **time)


@pytest.mark.parametrize("how", METHODS)
def test_a_chain_from_zero(how):
    key, time = METHODS[how]
    start = dict.fromkeys(species(CHAIN), 0) | {"A": 1}
    run = solved(carried(CHAIN, key, start, 8, 1, **time))
    assert run.state[:, 0] == pytest.approx(solution(CHAIN, start, [1])[:, 0], abs=2e-4)
    assert run.state.sum(axis=0) == pytest.approx(1, abs=1e-14)


def test_implicit_stages_keep_their_order_where_all_species_are_present():
    start, errors = dict.fromkeys(species(CHAIN), 0.1) | {"A": 1}, []
    for dt in (0.025, 0.0125, 0.00625):
        run = solved(carried(CHAIN, "stiff_source", start, 8, 1, dt=dt))
        errors.append(abs(run.state[:, 0] - solution(CHAIN, start, [1])[:, 0]).max())
        assert run.counters["split_steps"] == 0
    assert orders(errors).min() > 2.8


@pytest.mark.parametrize("how", METHODS)
def test_robertson_with_transport(how):
    key, time = METHODS[how]
    initial = {"A": "0.6 + 0.4*sin(2*pi*x)", "B": 0, "C": 0}
    run = started(carried(ROBERTSON, key, initial, 40, 40, **time))
    first = run.state.copy()
    while run.time < 40:
        run.step(40)
        assert run.state.min() >= 0
    starts = (dict(zip("ABC", cell, strict=True)) for cell in first.T[::8])
    exact = np.hstack([solution(ROBERTSON, start, [40]) for start in starts])
    error = abs(run.state[:, ::8] - exact).max(axis=1) / exact.max(axis=1)
    assert figure(error.max(), ".2%", max) < 5e-3
    assert run.state.sum() == pytest.approx(first.sum(), rel=1e-13)


@pytest.mark.parametrize("how", METHODS)
def test_hydrogen_ignites_on_time(how):
    """As tracers of a gas, with steps that are far longer than the reactions take."""
    (key, time), names, heated = METHODS[how], species(HYDROGEN), "p/rho/400"
    terms = {name: f"rho*({term(HYDROGEN, name, heated)})" for name in names}
    terms["energy"] = f"1000*rho*({term(HYDROGEN, 'T', heated)})"
    mixture = dict.fromkeys(names, 0) | {"H2": 0.3, "O2": 0.15}
    equation = {"name": "euler", "tracers": names, key: terms}
    initial = mixture | {"rho": 1, "u": 10, "p": 400 * 1200}
    run = started(case(equation, (8,), "periodic", initial, box=(0, 0.1), end=1e-4, **time))
    times = [2e-5, 4e-5, 1e-4]  # In the induction, halfway up, and as the radicals recombine.
    for end, exact in zip(times, solution(HYDROGEN, mixture | {"T": 1200}, times).T, strict=True):
        found = fields(advance(run, end))
        values = np.array([*(found[name][0] for name in names), found["p"][0] / 400])
        present = exact > 1e-12
        assert figure(abs(values / exact - 1)[present].max(), ".1%", max) < 0.01
        assert values.min() >= 0
    atoms = {"H2": 2, "HO2": 1, "H": 1, "OH": 1, "H2O": 2}
    assert sum(n * found[name][0] for name, n in atoms.items()) == pytest.approx(0.6, rel=1e-11)


def burnt(gamma, heat):
    """The Chapman-Jouguet speed, and the state behind it, for rho = p = 1 ahead."""
    root = np.sqrt((gamma**2 - 1) * heat / 2)
    speed = np.sqrt(gamma + root**2) + root
    p = (1 + speed**2) / (gamma + 1)
    rho = speed**2 / (gamma * p)
    return speed, {"rho": rho, "u": speed * (1 - 1 / rho), "p": p, "Y": 0}


def reacting_gas(key, gamma, heat, rate, typed):
    parameters = {"Q": heat}
    if not typed:
        terms = {"Y": f"-rho*Y*{rate}", "energy": f"Q*rho*Y*{rate}"}
        table = {"name": "euler", "gamma": gamma, "tracers": ["Y"]}
        return table | {"parameters": parameters, key: terms}
    return {
        "variables": ["rho", "m", "E", "fuel"],
        "parameters": parameters | {"g": gamma},
        "define": {"u": "m/rho", "Y": "fuel/rho", "p": "(g - 1)*(E - m*u/2 - Q*fuel)"},
        "flux": {"x": ["m", "m*u + p", "u*(E + p)", "fuel*u"]},
        key: [0, 0, 0, f"-fuel*{rate}"],
        "primitives": ["rho", "u", "p", "Y"],
        "conserved": ["rho", "rho*u", "p/(g - 1) + rho*u^2/2 + Q*rho*Y", "rho*Y"],
        "positive": ["rho", "p"],
        "nonnegative": ["fuel"],
    }


ARRHENIUS, IGNITION = "2e4*exp(-25*rho/p)", "1e6*(p > 1.5*rho)"


@pytest.mark.parametrize(
    ("key", "gamma", "heat", "rate", "typed"),
    [
        ("source", 1.4, 25, ARRHENIUS, False),
        ("source", 1.2, 50, IGNITION, False),
        ("source", 1.4, 2, IGNITION, False),
        ("stiff_source", 1.4, 25, ARRHENIUS, True),
        ("stiff_source", 1.2, 50, IGNITION, True),
    ],
)
def test_an_unresolved_detonation_has_the_chapman_jouguet_speed(key, gamma, heat, rate, typed):
    (speed, behind), ahead = burnt(gamma, heat), {"rho": 1, "u": 0, "p": 1, "Y": 1}
    initial = {name: f"where(x < 5, {behind[name]}, {ahead[name]})" for name in ahead}
    equation = reacting_gas(key, gamma, heat, rate, typed)
    run = solved(case(equation, (150,), "outflow", initial, box=(0, 45), end=36 / speed))
    x, p = run.coordinates[0], fields(run)["p"]
    error = (front(x, p, (1 + behind["p"]) / 2) - 5) / 36 - 1
    assert figure(abs(error), ".1%", max) < 0.03
    assert p[(x > 25) & (x < 39)] == pytest.approx(behind["p"], rel=0.1)  # No false plateau.


def test_a_detonation_in_two_steps_of_which_the_second_is_fast_everywhere():
    (speed, behind), ahead = burnt(1.25, 25), {"rho": 1, "u": 0, "p": 1, "Y": 1}
    first, second = "3e6*rho*Y*exp(-30*rho/p)", "3e4*rho*R"
    terms = {"Y": f"-{first}", "R": f"{first} - {second}", "energy": f"25*{second}"}
    equation = {"name": "euler", "gamma": 1.25, "tracers": ["Y", "R"], "source": terms}
    initial = {name: f"where(x < 5, {behind[name]}, {ahead[name]})" for name in ahead} | {"R": 0}
    run = solved(case(equation, (150,), "outflow", initial, box=(0, 45), end=36 / speed))
    assert front(run.coordinates[0], fields(run)["p"], 5) == pytest.approx(41, abs=0.03 * 36)
