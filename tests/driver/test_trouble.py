"""A run that goes on only by retries or ever shorter steps says where and why."""

import re

import pytest
from mpi4py import MPI

from parssp import RunError, Simulation
from tests.support.solving import case, gas


def warnings(tables, comm=MPI.COMM_SELF):
    return Simulation(tables, comm=comm, quiet=True).run()["warnings"]


def test_many_retries_name_the_cell_the_variable_and_the_term():
    """The step is stable, but too long to keep the foot of a front above zero."""
    equation, space = (
        {"name": "advection", "nonnegative": True},
        {"scheme": "upwind", "limiter": False},
    )
    time = {"method": "ssprk-3s3p", "cfl": 1.2, "steps": 60}
    tables = case(equation, (400,), "periodic", {"q": "x < 0.5"}, space=space, **time)
    (found,) = [text for text in warnings(tables) if "attempts failed" in text]
    assert re.search(r"q = \S+ is negative in cell \(\d+\).*through the flux; lower", found)


@pytest.mark.mpi(sizes=[3])
def test_a_shrinking_step_names_the_cell_the_variable_and_the_term():
    equation = {"name": "euler", "source": {"energy": "20*p*(1 + 9*(abs(x - 0.31) < 0.01))"}}
    tables = case(equation, (50,), "periodic", gas(1), steps=4000)
    (found,) = warnings(tables, MPI.COMM_WORLD)
    assert re.search(r"shrunk .* in cell \(15\), at x = 0.31, where .*p = .*the source", found)
    assert [found] == warnings(tables)


def test_a_step_that_shrinks_to_nothing_names_them_too():
    equation = {"name": "burgers", "source": {"q": "100*q"}}
    with pytest.raises(RunError, match=r"shrunk to .* cell \(\d+\).*q = .*the source; check"):
        warnings(case(equation, (20,), "periodic", {"q": 1}, start=1e12, steps=1000))


def test_a_flood_after_a_dry_spell_is_no_trouble():
    inflow = {"kind": "inflow", "h": "where(t < 1000, 0, 1)", "u": 0}
    tables = case("shallow-water", (20,), [[inflow, "outflow"]], {"h": 0, "u": 0}, end=1001)
    tables["time"]["max_dt"] = 20
    assert warnings(tables) == []
