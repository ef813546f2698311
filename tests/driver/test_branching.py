"""Runs that go on in a new folder, with another grid or other parameters."""

import tomllib
from functools import partial

import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp import InputError, Simulation
from parssp.fields.lattice import take_from
from parssp.fields.regridding import Regridding
from parssp.physics import build_equation
from tests.support import files
from tests.support.cases import GAS, WAVE, files_of, rows_of, summary_of

COMM = MPI.COMM_WORLD


def regridded(q, cells, name, periodic):
    old, new = files.box(*q.shape[:0:-1]), files.box(*cells)
    equation = build_equation({"name": name}, len(cells), MPI.COMM_SELF)
    out = np.empty((len(q), *new.shape))
    Regridding(old, new, periodic, equation, 0).fill(out, [0] * len(cells), partial(take_from, q))
    return out


@pytest.mark.parametrize("cells", [(14, 10, 12), (3, 2, 1), (11, 5, 4), (1, 23, 6)])
def test_a_rough_gas_near_vacuum_keeps_its_integrals_and_its_bounds(cells):
    random = np.random.default_rng(0)
    rho, internal = 10 ** random.uniform(-2, 0, (6, 5, 7)), 10 ** random.uniform(-9, 0, (6, 5, 7))
    momentum = rho * random.normal(0, 5, (3, 6, 5, 7))
    q = np.array([rho, *momentum, internal + (momentum**2).sum(0) / (2 * rho)])
    new, space = regridded(q, cells, "euler", [True, False, True]), (1, 2, 3)
    assert new.mean(space) == pytest.approx(q.mean(space), rel=1e-13)
    assert (new.min(space) >= q.min(space)).all() and (new.max(space) <= q.max(space)).all()
    assert (new[4] - (new[1:4] ** 2).sum(0) / (2 * new[0]) > 0).all()


def test_smooth_averages_are_refined_at_second_order():
    def means(count):
        return np.diff(np.sin(np.linspace(0, 2 * np.pi, count + 1)))[None] * count

    errors = [
        abs(regridded(means(n), [5 * n // 2], "burgers", [True]) - means(5 * n // 2)).mean()
        for n in (40, 80)
    ]
    assert np.log2(errors[0] / errors[1]) > 1.9


@pytest.mark.mpi(sizes=[4])
@pytest.mark.parametrize("cells", ["[34,26]", "[12,19]"])
def test_another_grid_keeps_time_and_integrals_with_the_same_bits_on_any_ranks(shared_path, cells):
    first, second = shared_path / "first", shared_path / "second"
    before = Simulation(tomllib.loads(GAS), first, settings=["time.end=0.05"]).run()
    untouched, settings = files_of(first), [f"grid.cells={cells}", "time.end=0.1"]
    branch = Simulation.restart(first, second, settings=settings)
    own = shared_path / f"alone-{COMM.rank}"
    alone = Simulation.restart(first, own, settings=settings, comm=MPI.COMM_SELF)
    assert np.array_equal(branch.state, alone.state[:, *branch.block])
    branch.run()
    Simulation.restart(second, settings=["time.end=0.11"]).run()

    old, new = rows_of(first)[-1], rows_of(second)[0]
    for column in ("time", "step", *(name for name in old if name.startswith("integral"))):
        assert new[column] == pytest.approx(old[column], rel=1e-13, abs=1e-15)
    assert parssp.read(second).times.tolist() == [0.05, 0.1, 0.11]
    origin = summary_of(second)["branched_from"]
    assert (origin["checkpoint"], origin["time"]) == (str(first / before["checkpoint"]), 0.05)
    assert "grid.cells" in origin["changes"] and files_of(first) == untouched


@pytest.mark.mpi(sizes=[2])
def test_another_parameter_acts_from_the_branch_on(shared_path):
    Simulation(tomllib.loads(WAVE), shared_path / "a", settings=["time.end=0.25"]).run()
    settings = ["equation.velocity=-0.5", "time.end=0.5", "grid.cells=100"]
    branch = Simulation.restart(shared_path / "a", shared_path / "b", settings=settings)
    branch.run()
    exact = 2 + np.sin(2 * np.pi * (branch.coordinates[0] - 0.25 + 0.125))
    assert branch.field("q") == pytest.approx(exact, abs=5e-3)


def test_a_branch_that_gains_a_stiff_source_gets_a_method_for_it(tmp_path):
    case = tomllib.loads(WAVE) | {"equation": {"variables": ["q"], "flux": {"x": ["q"]}}}
    Simulation(case, tmp_path / "a", settings=["time.end=0.1"]).run()
    settings = ['equation.stiff_source=["1e6*(1 - q)"]', "time.end=0.2"]
    branch = Simulation.restart(tmp_path / "a", tmp_path / "b", settings=settings)
    branch.run()
    assert branch.field("q") == pytest.approx(1, abs=1e-6)


def test_what_a_branch_may_not_change_is_refused(tmp_path):
    first = tmp_path / "a"
    Simulation(tomllib.loads(WAVE), first, settings=["time.steps=1"]).run()
    with pytest.raises(InputError, match=r"grid\.cells: .*--output NEW"):
        Simulation.restart(first, settings=["grid.cells=82"])
    for setting in ("grid.upper=2", "equation.name=burgers"):
        with pytest.raises(InputError, match=setting.partition("=")[0]):
            Simulation.restart(first, tmp_path / "b", settings=[setting])
    with pytest.raises(InputError, match=r"is a snapshot, not a checkpoint.*initial\.file"):
        Simulation.restart(first / "snapshot_00001.h5")
    assert not (tmp_path / "b").exists()
