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
from tests.support.solving import case

COMM = MPI.COMM_WORLD


def regridded(q, cells, name, periodic):
    old, new = files.box(*q.shape[:0:-1]), files.box(*cells)
    equation = build_equation({"name": name}, len(cells), MPI.COMM_SELF)
    out = np.empty((len(q), *new.shape))
    Regridding(old, new, periodic, equation, 0, {}).fill(
        out, [0] * len(cells), partial(take_from, q)
    )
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
    tables = tomllib.loads(WAVE) | {"equation": {"variables": ["q"], "flux": {"x": ["q"]}}}
    Simulation(tables, tmp_path / "a", settings=["time.end=0.1"]).run()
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


def branch_of(tables, folder, cells, more, comm=MPI.COMM_SELF):
    """The run, and a branch on other `cells` that is to go on for the time `more`."""
    first = Simulation(tables, folder / "a", comm=comm, quiet=True)
    first.run()
    settings = [f"grid.cells={cells}", f"time.end={first.time + more}"]
    return first, Simulation.restart(folder / "a", folder / "b", settings=settings, comm=comm)


@pytest.mark.parametrize("cells", [[48, 48], [60, 37], [16, 20]], ids=str)
def test_a_force_free_field_at_low_beta_keeps_its_pressure(tmp_path, cells):
    field = {"Bx": "sin(2*pi*y)", "By": "sin(2*pi*x)", "Bz": "cos(2*pi*y) - cos(2*pi*x)"}
    initial = {"rho": 1, "u": 0, "v": 0, "w": 0, "p": 0.01, "psi": 0} | field
    tables = case("mhd", [24, 24], "periodic", initial) | {"time": {"end": 0.02}}
    _, branch = branch_of(tables, tmp_path, cells, 0.04)
    assert branch.field("p") == pytest.approx(0.01, rel=0.01)
    branch.run()
    assert branch.field("p") == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("cells", [[50, 31], [9, 8]], ids=str)
def test_a_cold_shear_flow_keeps_its_pressure(cells):
    v = 30 * np.sin(2 * np.pi * (np.arange(20) + 0.5) / 20) * np.ones((16, 1))
    q = np.array([1 + 0 * v, 0 * v, v, 2.5 + v**2 / 2])
    rho, _, momentum, energy = regridded(q, cells, "euler", [True, True])
    assert 0.4 * (energy - momentum**2 / (2 * rho)) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("cells", [64, 77, 11])
def test_a_strong_shock_keeps_its_energy(cells):
    ahead, behind = np.array([[1, 0, 1e-6]]).T, np.array([[6, 5, 4.17]]).T
    q = ahead + (behind - ahead) * np.interp(np.arange(32), [12.3, 15.1], [1, 0])
    assert regridded(q, [cells], "euler", [False]).mean(1) == pytest.approx(q.mean(1), rel=1e-13)


X, Y = np.linspace(0, 1, 301), np.linspace(0, 1, 201)
HILLS = {"x": X, "y": Y, "values": 1.5 * np.sin(10 * X) * np.cos(7 * Y[:, None])}


@pytest.mark.mpi(sizes=[3])
@pytest.mark.parametrize("cells", [[48, 40], [50, 13]], ids=str)
@pytest.mark.parametrize("bed", ["1.5*sin(10*x)*cos(7*y)", "0.8*(x > 0.37)", "hills.npz"])
def test_a_lake_with_islands_stays_at_rest(shared_path, monkeypatch, bed, cells):
    monkeypatch.chdir(shared_path)
    if COMM.rank == 0:
        np.savez("hills.npz", **HILLS)
    COMM.barrier()
    equation, initial = {"name": "shallow-water", "bed": bed}, {"h": "max(1 - bed, 0)"}
    tables = case(equation, [24, 20], "wall", initial | {"u": 0, "v": 0}) | {"time": {"end": 0.01}}
    _, branch = branch_of(tables, shared_path, cells, 0.03, COMM)
    branch.run()
    fresh = Simulation(tables, settings=[f"grid.cells={cells}"], quiet=True)
    assert abs(branch.state - fresh.state).max() < 1e-12


def test_a_sheet_of_water_on_rough_ground_keeps_its_volume(tmp_path):
    equation = {"name": "shallow-water", "bed": "-x + 0.01*sin(150*x)"}
    tables = case(equation, [30], "wall", {"h": 1e-3, "u": 0}) | {"time": {"end": 1e-3}}
    first, branch = branch_of(tables, tmp_path, [100], 1)
    assert branch.field("h").mean() == pytest.approx(first.field("h").mean(), rel=1e-13)


def test_an_atmosphere_stays_at_rest(tmp_path):
    still = {"rho": "exp(-4*x)", "p": "exp(-4*x)/4"}
    equation = {"name": "euler", "gravity": [-1], "background": still}
    tables = case(equation, [20], "wall", still | {"u": 0}) | {"time": {"end": 0.1}}
    _, branch = branch_of(tables, tmp_path, [47], 0.5)
    branch.run()
    assert abs(branch.field("u")).max() < 1e-13


STILL = {"rho": "exp(-4*y)", "p": "exp(-4*y)/4"}
DYED = {
    "a lake": ({"name": "shallow-water", "bed": "1.5*y"}, {"h": "max(1 - bed, 0)"}),
    "a wind": ({"name": "euler", "gravity": [0, -1], "background": STILL}, STILL),
    "a layered gas": ({"name": "euler"}, {"rho": "exp(-4*y)", "p": 1}),
}


@pytest.mark.parametrize("cells", [[16, 47], [5, 9]], ids=str)
@pytest.mark.parametrize("name", DYED)
def test_a_stream_keeps_its_speed_and_its_dyes_their_range_and_sum(tmp_path, name, cells):
    equation, initial = DYED[name]
    dyes = {"a": "0.2 + 0.3*(y < 0.3)", "b": "0.1 + 0.2*sin(9*y)^2"}
    initial = initial | dyes | {"d": f"1 - ({dyes['a']}) - ({dyes['b']})", "u": 0.5, "v": 0}
    tables = case(equation | {"tracers": list("abd")}, [8, 20], ["periodic", "wall"], initial)
    first, branch = branch_of(tables | {"time": {"end": 1e-9}}, tmp_path, cells, 1)
    before, wet = first.state[0] > 0, branch.state[0] > 0
    assert branch.field("u")[wet] == pytest.approx(0.5, rel=1e-12)
    assert sum(map(branch.field, "abd"))[wet] == pytest.approx(1, rel=1e-12)
    for dye in "abd":
        old, new = first.field(dye)[before], branch.field(dye)[wet]
        assert old.min() - 1e-12 <= new.min() and new.max() <= old.max() + 1e-12


def test_a_lake_of_ones_own_equation_stays_at_rest(tmp_path):
    equation = {
        "variables": ["h", "m"],
        "parameters": {"b": "0.8*sin(9*x)^2"},
        "flux": {"x": ["m", "m^2/h + (h^2 - b^2)/2"]},
        "positive": ["h"],
        "balance": {"field": "b", "level": ["h + b", "m"], "source": {"x": [0, "-(h + b)"]}},
    }
    tables = case(equation, [20], "outflow", {"h": "1 - b", "m": 0}) | {"time": {"end": 0.1}}
    _, branch = branch_of(tables, tmp_path, [47], 0.5)
    branch.run()
    assert abs(branch.field("m")).max() < 1e-13
