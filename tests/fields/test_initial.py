"""Every source of initial data gives each rank its block of the same state."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parssp.driver.preparing.check import sample_start
from parssp.errors import InputError
from parssp.io.snapshot import write_snapshot
from tests.support.solving import block_of, case, gas, set_up, solved, started

pytestmark = pytest.mark.mpi

COMM = MPI.COMM_WORLD
X, Y = np.meshgrid((np.arange(17) + 0.5) / 17, (np.arange(14) + 0.5) / 14)
FORMULAS = {"rho": "1 + x", "u": "x*y", "v": -2, "p": "gamma + y"}
FUNCTIONS = {
    "rho": lambda x, y: 1 + x,
    "u": lambda x, y: x * y,
    "v": lambda x, y: -2,
    "p": lambda x, y: 1.4 + y,
}
FIELDS = {name: function(X, Y) + 0 * X for name, function in FUNCTIONS.items()}


def tables(initial):
    return case("euler", [17, 14], "outflow", initial, steps=3)


def assert_loads(initial):
    run, (rho, u, v, p) = started(tables(initial), COMM), FIELDS.values()
    state = np.array([rho, rho * u, rho * v, p / 0.4 + rho * (u * u + v * v) / 2])
    np.testing.assert_allclose(run.state, state[block_of(run)], rtol=1e-14)


def saved(path, fields):
    if COMM.rank == 0 and path.suffix == ".npy":
        np.save(path, list(fields.values()))
    elif COMM.rank == 0:
        with h5py.File(path, "w") as file:
            file.update(fields)
    COMM.Barrier()
    return {"file": path}


def test_expressions():
    assert_loads(FORMULAS)


def test_functions_see_only_their_ranks_cells():
    seen = []
    assert_loads(FUNCTIONS | {"rho": lambda x, y: seen.append(x.size) or 1 + x})
    assert COMM.allreduce(sum(seen)) == X.size


@pytest.mark.parametrize("name", ["start.h5", "start.npy"])
def test_files(shared_path, name):
    assert_loads(saved(shared_path / name, FIELDS))


def test_an_earlier_snapshot(shared_path):
    path, first = shared_path / "snapshot_00001.h5", solved(tables(FORMULAS), COMM)
    grid = set_up(tables(FORMULAS), COMM).grid
    with first.fields() as fields:
        blocks = {name: view[:-1, :-1] for name, view in fields.items()}
        write_snapshot(path, COMM, grid, first.start, blocks, time=first.time, step=3, case="")
    second = started(tables({"file": path}), COMM)
    assert (second.time, second.steps) == (0, 0)
    np.testing.assert_allclose(second.state, first.state, rtol=1e-14)


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        (gas(2, p="1.9 - x - y"), r"initial\.p: is -.* at x = 0\.9.*must be positive"),
        (gas(2, u="sqrt(1.9 - x - y)"), r"initial\.u: is nan at x = 0\.9"),
        (gas(2, rho=lambda x, y: np.ones(3)), r"initial\.rho: the function must return"),
        (gas(2, rho=lambda x, y: 1j * x), r"initial\.rho: the function must return"),
        (gas(1), r"initial\.v: missing"),
        (gas(3), r"initial.*w"),
        (gas(2, u="z"), r"initial\.u"),
        ({"file": "nowhere.h5"}, r"initial\.file: .*nowhere\.h5"),
        ({"file": "nowhere.h5", "rho": 1}, r"initial\.rho: give either"),
    ],
)
def test_bad_data_are_refused_on_every_rank(initial, message):
    with pytest.raises(InputError, match=message):
        started(tables(initial), COMM)
    with pytest.raises(InputError, match=message):
        sample_start(set_up(tables(initial), COMM))


@pytest.mark.parametrize("name", ["start.h5", "start.npy"])
def test_bad_files_are_refused_on_every_rank(shared_path, name):
    turned = {key: values.T for key, values in FIELDS.items()}
    with pytest.raises(InputError, match=r"shape \(17, 14\), but the grid needs \(14, 17\)"):
        started(tables(saved(shared_path / name, turned)), COMM)
    with pytest.raises(InputError, match=r"initial\.file.*p: is -.* must be positive"):
        started(tables(saved(shared_path / name, FIELDS | {"p": 1.9 - X - Y})), COMM)
