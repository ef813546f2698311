"""With an empty kernel cache, a case's mistakes are found before the compiler is started."""

import pytest
from mpi4py import MPI

import parssp
from parssp.backend import cache
from parssp.errors import InputError
from tests.support.solving import case, gas

DISC = "(x - 0.5)^2 + (y - 0.5)^2 - 0.04"
GOOD = case("euler", [20, 16], "wall", gas(2))
BGK = {"name": "bgk", "eps": 1, "velocity": {"cells": 16, "upper": 6}}


@pytest.fixture(autouse=True)
def no_kernels(tmp_path, monkeypatch):
    """An empty cache, and a build that only says that it was asked for."""

    def build(source):
        raise InputError("the compiler was started")

    monkeypatch.setenv("PARSSP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "build", build)


def with_side(**side):
    return {"boundary": {"x": [side, "outflow"], "y": "wall"}}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"initial": gas(1)}, "initial.v: missing"),
        ({"initial": gas(2, q=1)}, "initial: unknown name 'q'"),
        ({"initial": gas(2, p="1 + r")}, "initial.p: "),
        ({"initial": gas(2, p="x - 0.5")}, "initial.p: is -0.475"),
        ({"initial": gas(1, p=lambda x, y: 1 + x)}, "initial.v: missing"),
        ({"initial": gas(2, p="absent.npy")}, "initial.p: .*absent.npy"),
        ({"initial": {"file": "absent.h5"}}, "initial.file: .*absent.h5"),
        (with_side(kind="inflow", rho=1), "boundary.x.u: missing"),
        (with_side(kind="inflow", **gas(2, rho="y - 0.5")), "boundary.x.rho: is -0.46875"),
        (with_side(kind="open", p=-1), "boundary.x.p: is -1"),
        (with_side(kind="inflow", file="absent.csv"), "absent.csv"),
        ({"output": {"variables": ["q"]}}, "output.variables: unknown name 'q'"),
        ({"output": {"derived": {"a": "q"}}}, "output.derived.a: "),
        ({"diagnostics": {"integrals": {"a": "q"}}}, "diagnostics.integrals.a: "),
        ({"exact": {"q": 1}}, "exact.q: unknown name 'q'"),
        ({"body": [{"level": "r - 1"}]}, r"body\[0\].level: "),
        ({"body": [{"level": DISC, "shift": [9, 9]}]}, "holds the centre of no cell"),
        ({"body": [{"file": "absent.stl"}]}, "absent.stl"),
        ({"equation": {"name": "euler", "tracers": ["dye"]}}, "initial.dye: missing"),
        (case(BGK, [8], "periodic", {"rho": 1, "u": 0}), "initial.T: missing"),
    ],
)
def test_a_mistake_is_found_first(change, cause, capsys):
    with pytest.raises(InputError, match=cause):
        parssp.Simulation(GOOD | change)
    assert "compiling" not in capsys.readouterr().out


@pytest.mark.mpi
def test_all_ranks_learn_of_a_mistake_and_only_the_first_speaks_of_compiling(capsys):
    with pytest.raises(InputError, match=r"initial.p: is -1"):
        parssp.Simulation(GOOD | {"initial": gas(2, p="where(x > 0.9, -1, 1)")})
    with pytest.raises(InputError, match="the compiler was started"):
        parssp.Simulation(GOOD)
    assert capsys.readouterr().out.count("compiling") == (MPI.COMM_WORLD.rank == 0)


def test_a_function_of_the_initial_data_is_not_sampled():
    calls = []
    with pytest.raises(InputError, match="the compiler was started"):
        parssp.Simulation(GOOD | {"initial": gas(2, p=lambda x, y: calls.append(x) or 1)})
    assert not calls


def test_a_quiet_run_compiles_in_silence(capsys):
    with pytest.raises(InputError, match="the compiler was started"):
        parssp.Simulation(GOOD, quiet=True)
    assert capsys.readouterr() == ("", "")


def test_cached_kernels_are_not_spoken_of(monkeypatch, capsys):
    monkeypatch.undo()
    parssp.Simulation(GOOD)
    capsys.readouterr()
    parssp.Simulation(GOOD)
    assert capsys.readouterr() == ("", "")
