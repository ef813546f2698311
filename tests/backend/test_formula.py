"""Compiled formulas against NumPy, and what their builds share."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.backend import cache, library
from parssp.backend.formula import Formula, compile_formulas
from parssp.expressions import apply, evaluate, symbol
from parssp.expressions.operations import ARITY, Opaque
from tests.support.solving import case, gas, set_up, solved

A, B, C = map(symbol, "abc")


def run(actions):
    for action in actions:
        action()


@pytest.fixture(scope="module")
def operations():
    formulas = {op: Formula([apply(op, *(A, B, C)[:n])], {A, B, C}) for op, n in ARITY.items()}
    compile_formulas(list(formulas.values()), MPI.COMM_SELF)
    return formulas


@pytest.mark.parametrize("op", ARITY)
def test_each_operation_means_what_it_does_in_numpy(op, operations):
    special = np.array([np.nan, np.inf, -np.inf, 0, 1, -1, 2, 0.5, -0.3, 7.25, -3])
    inputs = {A: special[:, None, None], B: special[:, None], C: special}
    formula, out = operations[op], np.zeros((11, 11, 11))
    run(formula.on(inputs, [out]))
    np.testing.assert_allclose(out, evaluate(formula.exprs, inputs)[0], rtol=1e-15)


def test_a_quotient_is_rounded_once(operations):
    a, out = np.arange(1.0, 200), np.zeros(199)
    run(operations["div"].on({A: a, B: a}, [out]))
    assert (out == 1).all()


@pytest.mark.parametrize("shape", [(1,), (3,), (301,), (130, 3), (2, 5, 3, 9), (3, 1, 257, 2)])
def test_any_box_of_an_array_is_written_where_asked_and_nowhere_else(shape):
    random = np.random.default_rng(0)
    whole = random.random([count + 2 for count in shape])
    box = (slice(1, -1),) * len(shape)
    a, b, c = np.flip(random.random(shape)), random.random(shape[-1:]), np.array(0.0)
    formula = Formula([A * (B + 1) - C**2], {A, C})
    actions = formula.on({A: a, C: c}, [whole[box]], {B: b}, where=(a < 0.7).astype(float))
    for c[()] in 2.0, 3.0:
        expected = whole.copy()
        np.copyto(expected[box], a * (b + 1) - c * c, where=a < 0.7)
        run(actions)
        assert np.array_equal(whole, expected)


@pytest.mark.parametrize("shape", [(200, 3), (5,)])
def test_an_output_accumulates_along_an_axis_on_which_it_repeats(shape, operations):
    a, total = np.arange(np.prod(shape), dtype=float).reshape(shape), np.zeros((1, *shape[1:]))
    run(operations["add"].on({A: a, B: total}, [total]))
    assert np.array_equal(total[0], a.sum(axis=0))


def test_python_functions_are_called_again_only_if_their_arguments_change():
    calls = []

    def doubled(values):
        calls.append(values.shape)
        return 2 * values

    a, b, out = np.arange(5.0), np.array(1.0), np.zeros(5)
    op = Opaque("doubled", doubled)
    actions = Formula([apply(op, A) + apply(op, B + 1)], {B}).on({B: b}, [out], {A: a})
    run(actions)
    b[()] = 10
    run(actions)
    assert np.array_equal(out, 2 * a + 22) and calls == [(5,), (), ()]


def test_formulas_that_the_cache_lacks_share_a_build_and_are_found_one_by_one(
    tmp_path, monkeypatch
):
    builds, build = [], cache.build
    monkeypatch.setenv("PARSSP_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "build", lambda source: builds.append(source) or build(source))
    compile_formulas([Formula([expr], {A}) for expr in (2 * A + 2, A / 3)], MPI.COMM_SELF)
    formula, out = Formula([5 * B + 7], {B}), np.zeros(1)
    run(formula.on({B: np.array(3.0)}, [out]))
    assert len(builds) == 1 and out[0] == 22


def channel(amplitude, pressure, cells):
    inflow = {"kind": "inflow", "rho": f"1.2 + {amplitude}*sin(9*t)", "u": 0.1, "p": pressure}
    return case("euler", [cells], [[inflow, {"kind": "open", "p": pressure}]], gas(1), steps=3)


def test_a_side_s_values_and_the_grid_s_size_change_no_source():
    first, second = (
        [formula.source for formula in set_up(channel(*numbers)).boundaries.formulas]
        for numbers in [(0.5, 2, 16), (0.3, 1.1, 40)]
    )
    assert first == second and len(set(first)) > 3


@pytest.mark.mpi
def test_the_set_up_builds_all_that_any_rank_runs(monkeypatch):
    """The middle rank touches no side, and no rank may go to the cache alone."""
    comms, load = [], library._load
    monkeypatch.setattr(library, "_load", lambda *call: comms.append(call[1]) or load(*call))
    solved(channel(0.5, 2, 40), MPI.COMM_WORLD)
    assert {comm.size for comm in comms} == {MPI.COMM_WORLD.size}
