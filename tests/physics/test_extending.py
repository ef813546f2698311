"""Sources, parameters, tracers and equations of state in built-in equations."""

import numpy as np
import pytest

from parssp import InputError
from parssp.driver.preparing.check import sample_start
from parssp.driver.preparing.header import Header
from tests.support import riemann
from tests.support.figures import figure
from tests.support.gallery import distance
from tests.support.solving import case, fields, gas, orders, set_up, solved, started

DYED = {"name": "euler", "tracers": ["dye"]}


def test_a_source_with_its_own_parameter():
    source = {"momentum_x": "push*rho", "energy": "push*momentum_x"}
    equation = {"name": "euler", "parameters": {"push": 0.3}, "source": source}
    found = fields(solved(case(equation, [8], "periodic", gas(1, rho=2), end=1)))
    np.testing.assert_allclose([found["u"], found["p"]], [[0.3] * 8, [1] * 8], rtol=1e-12)


def test_a_temperature_that_is_read_as_the_time_gets_a_warning():
    def warnings(**more):
        equation = {"name": "euler", "source": {"energy": "-T"}} | more
        return Header(set_up(case(equation, [8], "periodic", gas(1)))).warnings

    assert [line[:29] for line in warnings()] == ["equation: T means the time t "]
    assert not warnings(parameters={"T": 2})
    assert not warnings(source={"energy": "-t"})


def test_the_equilibrium_of_relaxation_may_use_the_parameters():
    equation = {"name": "relaxation", "eps": 1e-9, "parameters": {"k": 0.25}, "f": "k*a"}
    found = fields(solved(case(equation, [8], "periodic", {"a": 2, "b": 0}, end=0.1)))
    np.testing.assert_allclose(found["b"], 0.5, rtol=1e-9)


def test_other_options_may_use_the_parameters():
    equation = {
        "name": "advection",
        "parameters": {"a": 0.25},
        "velocity": "2*a",
        "source": {"q": "-q"},
    }
    run = solved(case(equation, [64], "periodic", {"q": "sin(2*pi*x)"}, end=1))
    assert abs(run.state[0] + np.sin(2 * np.pi * run.coordinates[0]) / np.e).max() < 1e-4


@pytest.mark.parametrize("space", [{}, {"flux": "split"}], ids=str)
def test_a_tracer_stays_within_its_bounds_through_a_shock(space):
    initial = gas(1, rho="where(x < 0.4, 1, 0.125)", p="where(x < 0.4, 100, 0.1)")
    tables = case(DYED, [200], "wall", initial | {"dye": "x % 0.2 < 0.07"}, space=space, end=0.05)
    run = solved(tables)
    dye = fields(run)["dye"]
    assert dye.min() > -1e-12 and 0.9 < dye.max() < 1 + 1e-12
    assert run.state[3].sum() == pytest.approx(started(tables).state[3].sum(), rel=1e-13)
    assert run.counters["retries"] == 0


def test_limiting_a_tracer_leaves_the_flow_alone():
    initial = gas(1, rho="2 + sin(2*pi*x)", u=1, dye="abs(x - 0.5) < 0.03")
    tables = case(DYED, [100], "periodic", initial, end=1)
    run = solved(tables)
    assert run.counters["mixed_steps"] > 0
    assert abs(run.state[0] - started(tables).state[0]).max() < 1e-4


def test_a_smooth_tracer_keeps_its_order():
    initial, errors = gas(1, rho="2 + sin(2*pi*x)", u=1, dye="0.5 + 0.4*cos(2*pi*x)"), []
    for cells in (40, 80):
        tables = case(DYED, [cells], "periodic", initial, end=1, cfl=0.3)
        errors.append(abs(solved(tables).state[3] - started(tables).state[3]).mean())
    assert figure(orders(errors)[0], ".1f") > 4.5


def test_a_stiffened_gas_is_an_ideal_one_at_a_higher_pressure():
    """Water, from 1 GPa against a tension that an ideal gas could not have."""
    equation = {"name": "euler", "gamma": 4.4, "parameters": {"pi_inf": 6e8}}
    equation["pressure"] = "(gamma - 1)*rho*e - gamma*pi_inf"
    initial = gas(1, rho=1000, p="where(x < 0.5, 1e9, -1e6)")
    run = solved(case(equation, [200], "outflow", initial, end=1e-4))
    rays = (run.coordinates[0] - 0.5) / 1e-4
    exact = riemann.solution((1000, 0, 1.6e9), (1000, 0, 5.99e8), rays, 4.4)
    assert figure(distance(fields(run)["p"] + 6e8, exact[2]), ".2%") < 0.006


def test_an_isothermal_shock_has_the_square_of_its_mach_number():
    """Two streams at 1.5 c collide behind shocks of Mach 2, which move at c/2."""
    equation = {"name": "euler", "parameters": {"a": 3}, "pressure": "a*a*rho"}
    initial = {"rho": 1, "u": "-4.5*sign(x)"}
    run = solved(case(equation, [200], "outflow", initial, box=(-1, 1), end=0.4))
    assert distance(run.state[0], np.where(abs(run.coordinates[0]) < 0.6, 4, 1)) < 0.015


def test_sound_in_a_gas_whose_pressure_is_not_linear_in_the_energy():
    """At rho = e = 1, p = 0.5 and c^2 = dp/drho + p/rho^2 dp/de = 0.5 + 0.5*0.6."""
    equation, c = {"name": "euler", "pressure": "0.4*rho*e + 0.1*rho*e*e"}, 0.8**0.5
    wave = "1e-6*sin(2*pi*x)"
    initial = {"rho": f"1 + {wave}", "u": f"{c}*{wave}", "p": f"0.5 + 0.8*{wave}"}
    run = solved(case(equation, [40], "periodic", initial, end=0.25 / c))
    assert abs(run.state[0] - 1 + 1e-6 * np.cos(2 * np.pi * run.coordinates[0])).max() < 1e-9


@pytest.mark.parametrize(
    ("equation", "initial", "words"),
    [
        ({"name": "burgers", "tracers": ["dye"]}, {}, "no density or depth"),
        (DYED | {"tracers": ["p"]}, {}, "'p' is taken"),
        (DYED | {"tracers": ["a b"]}, {}, "cannot be a name"),
        (DYED, gas(1, dye=1.5), "1 - dye"),
        (DYED, gas(1), "initial.dye: missing"),
        ({"name": "euler", "source": {"u": 1}}, {}, "equation.source.*momentum_x"),
        ({"name": "euler", "source": {"rho": "k"}}, {}, "equation.source.rho"),
        ({"name": "euler", "parameters": {"gamma": 2}}, {}, "has this name already"),
        ({"name": "euler", "pressure": "3"}, {}, "must depend on rho or e"),
        ({"name": "euler", "pressure": "rho*T"}, {}, "equation.pressure"),
    ],
)
def test_bad_extensions_are_refused(equation, initial, words):
    with pytest.raises(InputError, match=words):
        sample_start(set_up(case(equation, [8], "periodic", initial)))
