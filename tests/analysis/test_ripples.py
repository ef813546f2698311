"""No default step lets WENO ripple beside a flat extremum, and a longer one is announced."""

import numpy as np
import pytest

from parssp.driver.preparing.header import Header
from parssp.methods import get_method, names
from tests.support.solving import advance, case, loaded, set_up

HIGH_ORDER = [
    method.name
    for method in map(get_method, names())
    if method.kind in ("explicit", "imex") and method.order >= 3 and method.ssp_coefficient
]


def sine_to_the_fourth(method, **step):
    return set_up(case("advection", [100], "periodic", {"q": "sin(pi*x)^4"}, method=method, **step))


def error(setup, periods=2):
    run = loaded(setup)
    exact = run.state.copy()
    return np.abs(advance(run, periods).state - exact).max()


@pytest.mark.parametrize("method", HIGH_ORDER)
def test_the_default_step_is_about_as_accurate_as_the_default_method(method):
    setup = sine_to_the_fourth(method)
    assert not any("ripples" in line for line in Header(setup).guarantee)
    assert error(setup) < 5 * error(sine_to_the_fourth("sd-2s3p", cfl=1))


@pytest.mark.parametrize(
    ("method", "cfl"), [("sd-2s4p", 0.67), ("sd-3s5p", 0.67), ("ts-opt-3s4p", 1.65)]
)
def test_a_step_that_ripples_is_announced(method, cfl):
    setup = sine_to_the_fourth(method, cfl=cfl)
    assert error(setup) > 10 * error(sine_to_the_fourth(method))
    assert "can amplify ripples" in Header(setup).guarantee[1]
