"""What the header promises holds in runs, and what it cannot promise it says."""

import re
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from parssp.analysis.guarantee import Guarantee
from parssp.case.numerics import Space
from parssp.driver.preparing.check import sample_start
from parssp.driver.preparing.header import Header
from parssp.methods import get_method
from parssp.physics import build_equation
from parssp.spatial.scheme import Scheme
from tests.support.figures import figure
from tests.support.launch import ROOT
from tests.support.solving import (
    EXPLICIT,
    advance,
    case,
    gas,
    loaded,
    set_up,
    solved,
    started,
    total_variation,
)

UPWIND, TWICE = {"scheme": "upwind"}, {"scheme": "upwind", "second_derivative": "upwind"}
STEP = {"q": "0.25 < x < 0.5"}
THEOREM = "is a theorem"


def largest_rise(run, steps):
    rises = []
    for _ in range(steps):
        before = total_variation(run.state[0])
        run.step(np.inf)
        rises.append(total_variation(run.state[0]) - before)
    return max(rises)


@pytest.mark.parametrize(
    ("equation", "cells", "space"),
    [
        ("advection", [90], UPWIND),
        ("advection", [90], UPWIND | {"splitting_factor": 1.5}),
        ({"name": "advection", "velocity": [-2]}, [90], TWICE),
        ({"name": "advection", "velocity": [1, -0.4]}, [30, 23], TWICE),
        ("burgers", [90], UPWIND),
    ],
)
def test_total_variation_never_rises_at_a_default_step_that_is_called_a_theorem(
    equation, cells, space
):
    noise, promised = np.random.default_rng(0).normal(size=cells[::-1]), 0
    for method in EXPLICIT:
        setup = set_up(case(equation, cells, "periodic", STEP, space=space, method=method))
        if THEOREM in Header(setup).guarantee[0]:
            promised += 1
            assert not Header(setup).warnings
            run = loaded(setup)
            for q in run.state.copy(), 2 * run.state - 1, noise:
                run.state[...] = q
                run.changed()
                assert figure(largest_rise(run, 12), ".0e", max) < 1e-11, method
    assert promised >= 7


@pytest.mark.parametrize("method", [name for name in EXPLICIT if name != "nonssp-2s3p"])
def test_the_default_step_on_upwind_advection_is_the_ssp_coefficient(method):
    setup = set_up(case("advection", [90], "periodic", STEP, space=UPWIND, method=method))
    assert -1e-11 < get_method(method).ssp_coefficient - setup.cfl < 1e-5  # Cut to six digits.
    assert THEOREM in Header(setup).guarantee[0]


@pytest.mark.parametrize("step", [{"cfl": 0.63}, {"dt": 0.63 / 90}])
def test_past_the_bound_nothing_is_promised_and_the_variation_rises(step):
    tables = case("advection", [90], "periodic", STEP, space=UPWIND, method="taylor", **step)
    header = sample_start(set_up(tables)).header
    assert "not guaranteed: cfl is 0.63, and it needs cfl <= 0.618034" in header.guarantee[0]
    assert largest_rise(started(tables), 5) > 1e-3


@pytest.mark.parametrize(
    ("equation", "initial", "space", "method", "reason"),
    [
        ("advection", STEP, {}, "sd-2s4p", "WENO has no proven"),
        ("advection", STEP, {"scheme": "lax-wendroff"}, "taylor", "central F"),
        ("advection", STEP, UPWIND, "nonssp-2s3p", "nonssp-2s3p is not SSP"),
        ("advection", STEP, TWICE, "sd-2s4p", "under which sd-2s4p is not SSP"),
        ("euler", gas(1), UPWIND, "ssprk-3s3p", "a system"),
    ],
)
def test_the_reason_is_given(equation, initial, space, method, reason):
    (line,) = Header(
        set_up(case(equation, [90], "periodic", initial, space=space, method=method))
    ).guarantee
    assert "not guaranteed" in line and reason in line


@pytest.mark.parametrize("side", ["wall", {"kind": "inflow", "q": "2 + sin(9*t)"}])
def test_a_boundary_that_makes_variation_is_excepted(side):
    tables = case("burgers", [90], [[side, "outflow"]], {"q": 1}, space=UPWIND, steps=20)
    assert total_variation(solved(tables).state[0], periodic=False) > 0.1
    assert "apart from what the boundary adds" in Header(set_up(tables)).guarantee[0]


@pytest.mark.parametrize("geometry", [{"stretched": (0,)}, {"radial": True}, {"curved": True}])
def test_the_theorem_is_for_a_uniform_box(geometry):
    equation = build_equation({"name": "advection"}, 1, MPI.COMM_SELF)
    uniform = Scheme.choose(Space(scheme="upwind"), equation, "centred")
    for scheme, verdict in (uniform, THEOREM), (replace(uniform, **geometry), "a uniform box"):
        analysis = Guarantee(equation, scheme, get_method("sd-2s3p"), None)
        assert verdict in analysis.lines(0.5, forced=False)[0]


def noisy(method, space, equation="advection", size=1e-9, **step):
    """Noise too small for WENO's weights to notice. The limit on Fdot ignores a size of 1e-13."""
    noise = {"q": lambda x: 1 + size * np.random.default_rng(0).normal(size=x.shape)}
    return set_up(case(equation, [64], "periodic", noise, space=space, method=method, **step))


def growth(setup, steps=600):
    run = loaded(setup)
    before = run.state.std()
    return advance(run, steps=steps).state.std() / before


@pytest.mark.parametrize(
    ("method", "second_derivative", "limit"),
    [
        ("ssprk-3s3p", "centred", 1.43),
        ("sd-2s3p", "centred", 1.86),
        ("sd-2s4p", "centred", 1.60),
        ("sd-3s5p", "centred", 1.29),
        ("ts-3s4p", "centred", 1.85),
        ("sd-2s3p", "upwind", 1.87),
        ("sd-2s4p", "upwind", 1.73),
        ("sd-3s5p", "upwind", 1.60),
        ("ts-3s4p", "upwind", 1.73),
    ],
)
def test_the_linear_limit_of_weno5_is_where_runs_become_unstable(method, second_derivative, limit):
    space = {"second_derivative": second_derivative}
    below, above = (noisy(method, space, size=1e-13, cfl=share * limit) for share in (0.99, 1.03))
    assert not Header(below).warnings
    stated = float(Header(above).warnings[0].partition("unstable above cfl ")[2][:4])
    assert stated == pytest.approx(limit, abs=0.021)
    # The upwind Fdot reconstructs F of the noise, whose weights are nonlinear at any amplitude.
    if second_derivative == "centred":
        assert growth(below) < 1 < growth(above)
    else:
        assert growth(noisy(method, space, cfl=0.7 * limit)) < 1


@pytest.mark.parametrize("scheme", ["upwind", "lax-wendroff", "weno5", "weno7"])
def test_every_default_step_is_stable_or_has_a_warning_that_names_a_stable_method(scheme):
    space = {"scheme": scheme}
    for method in EXPLICIT:
        setup = noisy(method, space)
        if Header(setup).warnings:
            setup = noisy(Header(setup).warnings[0].partition("; use ")[2], space, cfl=setup.cfl)
        assert growth(setup, 60) <= 1 + 1e-6, method


@pytest.mark.parametrize(
    ("method", "scheme"),
    [("taylor", "weno5"), ("forward-euler", "weno5"), ("forward-euler", "lax-wendroff")],
)
def test_pairs_known_to_be_unstable(method, scheme):
    setup = noisy(method, {"scheme": scheme})
    assert "unstable at any useful cfl; use ssprk-3s3p" in Header(setup).warnings[0]


@pytest.mark.parametrize("viscosity", [1e-2, 10])
@pytest.mark.parametrize("scheme", ["upwind", "weno5"])
def test_default_steps_are_stable_with_explicit_diffusion(scheme, viscosity):
    for method in EXPLICIT:
        setup = noisy(method, {"scheme": scheme}, {"name": "burgers", "viscosity": viscosity})
        assert growth(setup, 30) < 1, method


def recommended():
    """The methods in the manual's table of choices."""
    table = (ROOT / "docs" / "methods.md").read_text().split("## ")[1]
    cells = [line.split("|")[2] for line in table.splitlines() if line.startswith("|")]
    return sorted(set(re.findall(r"`([\w-]+)`", " ".join(cells))))


@pytest.mark.parametrize("scheme", ["upwind", "weno3", "weno5", "weno7"])
def test_no_recommended_method_is_unstable_at_its_default_step(scheme):
    equation = build_equation({"name": "advection"}, 1, MPI.COMM_SELF)
    assert len(recommended()) > 10
    for method in map(get_method, recommended()):
        fdot = (
            "upwind"
            if scheme == "upwind" and method.condition != "second-derivative"
            else "centred"
        )
        analysis = Guarantee(
            equation, Scheme.choose(Space(scheme=scheme), equation, fdot), method, None
        )
        assert not analysis.warnings(analysis.default_cfl), method.name
