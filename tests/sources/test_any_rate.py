"""A source of any rate, under default settings, against exact solutions."""

import numpy as np
import pytest

from parssp import RunError
from tests.support.figures import figure
from tests.support.solving import case, fields, gas, orders, solved

KEYS = ["source", "stiff_source"]


def pair(key, terms, start, end=1.0, k=1.0, **more):
    """Two variables in a uniform state, on a grid whose waves ask for about eight steps."""
    table = {"variables": ["q", "r"], "flux": {"x": ["q", "r"]}, "parameters": {"k": k}, **more}
    initial = dict(zip("qr", start, strict=True))
    return case(table | {key: terms}, (8,), "periodic", initial, end=end)


@pytest.mark.parametrize("rate", [0.1, 3, 30, 300, 1e9])
def test_a_carried_wave_decays_at_its_rate(rate):
    equation = {"name": "advection", "parameters": {"k": rate}, "source": {"q": "-k*(q - 1)"}}
    end = min(1, 2 / rate) if rate < 1e3 else 1
    run = solved(case(equation, (100,), "periodic", {"q": "2 + sin(2*pi*x)"}, end=end))
    exact = 1 + (1 + np.sin(2 * np.pi * (run.coordinates[0] - end))) * np.exp(-rate * end)
    assert abs(run.state[0] - exact).max() < 3e-3
    assert run.counters["retries"] == 0
    assert run.steps <= 120


@pytest.mark.parametrize("key", KEYS)
def test_a_gas_that_cools_fast_has_the_isothermal_shock(key):
    """Streams at +-1.5 stop at a density of 4, since u/c = sqrt(rho) - 1/sqrt(rho)."""
    equation = {"name": "euler", key: {"energy": "-1e6*(p - rho)"}}
    run = solved(case(equation, (200,), "outflow", gas(1, u="1.5*sign(0.5 - x)"), end=0.5))
    found, x = fields(run), run.coordinates[0]
    inside = (abs(x - 0.5) > 0.05) & (abs(x - 0.5) < 0.2)
    assert found["rho"][inside] == pytest.approx(4, rel=0.01)
    assert found["p"] == pytest.approx(found["rho"], rel=1e-3)
    assert (found["rho"] > 2.5).sum() == pytest.approx(100, abs=2)


def test_a_faint_sound_wave_under_fast_cooling_keeps_its_order():
    """In the stiff limit the wave moves at the isothermal speed, with the method's own order."""
    equation = {"name": "euler", "source": {"energy": "-1e12*(p - rho)"}}
    wave, errors = "1e-7*sin(2*pi*x)", []
    for cells in (16, 32, 64):
        initial = gas(1, rho=f"1 + {wave}", u=wave, p=f"1 + {wave}")
        run = solved(case(equation, (cells,), "periodic", initial, end=1))
        errors.append(abs(1e7 * fields(run)["u"] - np.sin(2 * np.pi * run.coordinates[0])).max())
        assert run.counters["split_steps"] == run.steps
    assert (figure(orders(errors).min(), ".1f") > 2.8).all()


@pytest.mark.parametrize("key", KEYS)
def test_a_strong_drag_gives_darcys_law(key):
    table = {"variables": ["q", "r"], "flux": {"x": ["r", "q"]}, key: [0, "-1e4*r"]}
    initial = {"q": "sin(2*pi*x)", "r": "-2e-4*pi*cos(2*pi*x)"}
    run = solved(case(table, (50,), "periodic", initial, end=50))
    phase, decay = 2 * np.pi * run.coordinates[0], np.exp(-4e-4 * np.pi**2 * 50)
    assert run.state[0] == pytest.approx(decay * np.sin(phase), abs=1e-3)
    assert run.state[1] == pytest.approx(-2e-4 * np.pi * decay * np.cos(phase), abs=2e-6)


def test_a_slow_source_takes_no_split_step():
    equation = {"name": "euler", "source": {"energy": "-2*(p - rho)"}}
    run = solved(case(equation, (50,), "periodic", gas(1, p="1 + 0.2*sin(2*pi*x)"), end=1))
    assert run.counters["split_steps"] == 0
    assert run.counters["stages"] == 2 * run.steps


def test_slow_cells_keep_their_order_beside_fast_ones():
    """The source is stiff in a band, whose wake has not reached the cells that are measured."""
    exact = "(2 + sin(2*pi*(x - t)))"
    source = f"-q + {exact} - 1e8*(x > 0.9)*(q - {exact})"
    equation, errors = {"name": "advection", "source": {"q": source}}, []
    for cells in (40, 80, 160):
        run = solved(case(equation, (cells,), "periodic", {"q": "2 + sin(2*pi*x)"}, end=0.5))
        x = run.coordinates[0]
        errors.append(
            abs(run.state[0] - 2 - np.sin(2 * np.pi * (x - 0.5)))[abs(x - 0.7) < 0.1].mean()
        )
        assert run.counters["split_steps"] == run.steps
    assert orders(errors).min() > 2.7


ABRUPT = {
    "late growth": (["k*q*(1 - q)", "k*r*(1 - r)"], (1e-20, 1e-20), 46, [0.48708] * 2),
    "dry friction": (["1 - k*sign(q)", "2*k - k*sign(r)"], (1, 0), 1e3, [0, 1e3]),
    "saturation": (["-3*q/(1e-6 + q)", "3*q/(1e-6 + q)"], (1, 0), 1, [0, 1]),
    "root": (["-k*q^0.25", "k*q^0.25"], (1, 0), 30, [0, 1]),
    "cut-off": (["where(q > 1, -k, 0)", "-min(30, 1e5*r)"], (2, 2), 1e4, [1, 0]),
    "steep step": (["-k*tanh((q - 1)/1e-6)", "-1e9*r*abs(r)"], (2, 1), 100, [1, 0]),
}


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("name", ABRUPT)
def test_a_source_whose_rate_does_not_show_what_lies_ahead(name, key):
    terms, start, k, exact = ABRUPT[name]
    run = solved(pair(key, terms, start, k=k))
    assert run.state[:, 0] == pytest.approx(exact, rel=2e-3, abs=1e-6)
    assert run.steps <= 12


def test_a_fast_rotation_is_resolved():
    run = solved(pair("source", ["k*r", "-k*q"], (1, 0), k=20))
    assert run.state[:, 0] == pytest.approx([np.cos(20), -np.sin(20)], abs=0.01)


@pytest.mark.parametrize("key", KEYS)
def test_a_sink_empties_a_cell_and_stops(key):
    run = solved(pair(key, ["-1.5", "-k"], (2, 1), k=7, nonnegative=["q", "r"]))
    assert run.state[0] == pytest.approx(0.5)
    assert abs(run.state[1]).max() < 1e-12


def test_a_sink_that_would_create_matter_is_named():
    with pytest.raises(RunError, match=r"q = \S+ is negative in cell \(0\).*through the source"):
        solved(pair("source", ["-k", "k"], (2, 1), k=7, nonnegative=["q", "r"]))


def test_a_source_is_not_evaluated_in_an_empty_cell():
    tables = pair("source", [0, "-k*r/q"], ("x < 0.5", "x < 0.5"), k=50, nonnegative=["q"])
    run = solved(tables)
    assert run.state[0].sum() == pytest.approx(4)
    assert abs(run.state[1]).max() < 1e-6


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("threshold", [0.25, 0.5, 0.8])
def test_a_bistable_front_moves_with_the_flow(threshold, key):
    """LeVeque and Yee's problem: the source vanishes on both sides, so the jump is only carried."""
    terms = {key: {"q": "-1e4*q*(q - 1)*(q - b)"}, "parameters": {"b": threshold}}
    run = solved(case({"name": "advection", **terms}, (200,), "outflow", {"q": "x < 0.1"}, end=0.7))
    assert figure(abs((run.state.mean() - 0.1) / 0.7 - 1), ".0%", max) < 0.05


def test_a_fast_source_beside_implicit_diffusion():
    pytest.importorskip("petsc4py")
    table = {"variables": ["q"], "flux": {"x": ["q"]}, "diffusion": [0.01]}
    for terms in ({"source": ["-20*q"]}, {"source": ["-15*q"], "stiff_source": ["-5*q"]}):
        run = solved(case(table | terms, (40,), "periodic", {"q": "sin(2*pi*x)"}, end=0.1))
        exact = np.sin(2 * np.pi * (run.coordinates[0] - 0.1)) * np.exp(-2 - 0.004 * np.pi**2)
        assert run.counters["split_steps"] > 0
        assert abs(run.state[0] - exact).max() < 0.05 * exact.max()
