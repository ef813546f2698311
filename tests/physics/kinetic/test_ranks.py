"""BGK runs on several ranks, and their files."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parssp.runtime.resources import shipped
from tests.support.cases import options, rows_of, snapshots_of, summary_of
from tests.support.kinetic import finished, gas
from tests.support.launch import parssp

BLAST = shipped("apps") / "bgk-blast.toml"


def run(*arguments, ranks):
    result = parssp(*arguments, ranks=ranks, timeout=300)
    assert result.returncode == 0, result.stderr


def last_state(folder):
    with h5py.File(folder / summary_of(folder)["checkpoint"]) as file:
        return file["state"][...]


@pytest.mark.mpi(sizes=[4])
@pytest.mark.parametrize(("cells", "velocities"), [([29], [12]), ([19, 13], [9, 8])], ids=str)
def test_any_rank_count_gives_the_same_bits(cells, velocities):
    moments = {"u": 0.5, "v": -0.2, "T": 1.1} if len(cells) > 1 else {"u": 0.5, "T": 1.1}
    initial = {"rho": "where(abs(x - 0.4) < 0.2, 1, 1e-8)", **moments}
    case = gas(cells, velocities, initial, eps="10^(-10*x)", boundary="wall", time={"steps": 6})
    case["boundary"]["x"] = [{"kind": "inflow", "rho": "0.5 + t", **moments}, "wall"]
    split, alone = finished(case), finished(case, comm=MPI.COMM_SELF)
    assert np.array_equal(split.state, alone.state[:, *split.block])
    assert np.array_equal(split.gather("T"), alone.gather("T"))


@pytest.mark.parametrize("method", ["imex-6s3p", "glm-3k2s2p"])
def test_a_restart_on_other_ranks_gives_the_same_bits(tmp_path, method):
    small = ("grid.cells=[19, 13]", "equation.velocity.cells=[14, 12]", f"time.method={method}")
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    run("run", BLAST, "--output", whole, *options(*small, "time.steps=7"), ranks=1)
    run("run", BLAST, "--output", parts, *options(*small, "time.steps=3"), ranks=2)
    run("restart", parts, *options("time.steps=7"), ranks=3)
    assert last_state(whole).shape == (14 * 12, 13, 19)
    assert np.array_equal(last_state(parts), last_state(whole))
    assert [*snapshots_of(parts).values()][-1] == [*snapshots_of(whole).values()][-1]
    with h5py.File(whole / "snapshot_00000.h5") as file:
        assert file.attrs["variable_names"].split() == ["rho", "u", "v", "T"]


def test_the_large_case_steps_in_the_fluid_limit_on_two_ranks(tmp_path):
    settings = options("time.steps=2", "equation.eps=1e-10", "checkpoint.enabled=false")
    run("run", BLAST, "--output", tmp_path, *settings, ranks=2)
    first, last = rows_of(tmp_path)
    for name in ("integral_mass", "integral_energy"):
        assert last[name] == pytest.approx(first[name], rel=1e-13)
    assert last["max_u"] > 0.005
