"""Prepared calls, and the steps that are made of them."""

import time

import numpy as np
import pytest
from mpi4py import MPI

from parssp.backend.formula import Formula
from parssp.backend.program import Call, Memo, Program, Setting, Timed, program_library
from parssp.expressions import symbol
from parssp.grid.exchange import Exchange
from tests.support.solving import case, solved, started

TUBE = {"rho": "where(x < 0.3, 1, 0.2)", "u": 0, "p": "where(x < 0.3, 1, 0.1)"}
SIDES = {
    "periodic": "periodic",
    "steady": [{"kind": "inflow", "rho": 1, "u": 0.1, "p": 1}, "wall"],
    "timed": [{"kind": "inflow", "rho": "1 + sin(9*t)/4", "u": 0.1, "p": 1}, "outflow"],
}


def adding(total, term):
    """A kernel's call that adds `term` to `total`."""
    a, b = symbol("a"), symbol("b")
    (call,) = Formula([a + b], {a, b}).on({a: term, b: total}, [total])
    return call


def test_settings_kernels_and_functions_run_in_order_with_the_current_numbers():
    number, term, total, seen = np.zeros(1), np.zeros(1), np.zeros(1), []
    add = adding(total, term)
    actions = [
        Setting(term, 3.0, number),
        add,
        lambda: seen.append(total[0]),
        Setting(term, 0.5),
        add,
    ]
    program = Program(program_library(MPI.COMM_SELF), actions)
    for number[0] in (1, 10):
        assert program() == 0
    assert (seen, total[0]) == ([3, 33.5], 34)


def test_only_the_marked_actions_are_timed():
    kernel = [adding(np.zeros(100), np.ones(1))]
    library = program_library(MPI.COMM_SELF)
    assert Program(library, [Timed(kernel)])() > 0
    assert Program(library, [Timed([lambda: time.sleep(0.01)])])() >= 0.01
    assert Program(library, [Timed([]), *kernel, lambda: time.sleep(0.01)])() == 0


@pytest.mark.parametrize("method", ["sd-2s3p", "ssprk-10s4p"])
@pytest.mark.parametrize("sides", SIDES)
def test_prepared_ghosts_are_those_of_an_exchange(sides, method, monkeypatch):
    tables = case("euler", (32,), "periodic", TUBE)
    tables |= {"boundary": {"x": SIDES[sides]}, "time": {"method": method, "steps": 12}}
    prepared = solved(tables)
    monkeypatch.setattr(Exchange, "actions", None)
    assert solved(tables).state.tobytes() == prepared.state.tobytes()


def test_a_step_leaves_python_once(monkeypatch):
    run, calls, real = started(case("euler", (32,), "periodic", TUBE)), [], Call.__call__
    monkeypatch.setattr(Call, "__call__", lambda call: calls.append(call) or real(call))
    for _ in range(30):
        run.step(1.0)
    assert len(calls) == 30
    assert len(set(calls)) <= 4


@pytest.mark.parametrize("in_python", [False, True])
def test_a_memo_skips_only_what_it_holds(in_python):
    library, number, runs = program_library(MPI.COMM_SELF), np.zeros(1), np.zeros(1)
    count = adding(runs, np.ones(1))
    memo, actions, seen = Memo(library, 2), [count.__call__ if in_python else count], []
    first, second = (Program(library, memo.unless_held([number, tag], actions)) for tag in (0, 1))
    for program, number[0] in [
        (first, 0),
        (first, 0),
        (first, 2),
        (second, 2),
        (second, 2),
        (first, 2),
    ]:
        program()
        seen.append(runs[0])
    assert seen == [1, 1, 2, 3, 3, 4]
