"""Runs whose coefficients, initial values and inflows are data."""

import tomllib

import h5py
import numpy as np
import pytest
import xarray
from mpi4py import MPI

import parssp
from parssp import InputError, RunError, Simulation
from tests.support import files
from tests.support.cases import WAVE

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
X, Y = np.linspace(0, 1, 5), np.linspace(0, 1, 4)
BED = "0.2*x + 0.1*x*y"


def bed(x, y):
    return 0.2 * x + 0.1 * x * y


LABELLED = xarray.DataArray(bed(X[:, None], Y), {"x": X, "y": Y}, ("x", "y"), "elevation")
CELLS = bed((np.arange(17) + 0.5) / 17, (np.arange(13)[:, None] + 0.5) / 13)


def lake(given):
    return {
        "equation": {"name": "shallow-water", "bed": given},
        "grid": {"cells": [17, 13]},
        "boundary": {"x": "wall", "y": "periodic"},
        "initial": {"h": "1 - bed + 0.1*(x < 0.4)", "u": 0, "v": 0.3},
        "time": {"steps": 6},
    }


def depth(simulation):
    simulation.run()
    return simulation.gather("h")


def on_first_rank(action):
    COMM.barrier()
    if COMM.rank == 0:
        action()
    COMM.barrier()


@pytest.mark.parametrize("kind", ["function", "array", "labelled", "file"])
def test_a_bed_from_data_is_the_formulas_and_restarts_without_its_source(shared_path, kind):
    path, out = shared_path / "bed.nc", shared_path / "out"
    on_first_rank(lambda: LABELLED.to_netcdf(path))
    case = lake({"function": bed, "array": CELLS, "labelled": LABELLED, "file": str(path)}[kind])
    alone = depth(Simulation(case, comm=MPI.COMM_SELF, quiet=True))
    assert alone == pytest.approx(depth(Simulation(lake(BED), quiet=True)), abs=1e-12)
    Simulation(case, out, settings=["time.steps=2"]).run()
    on_first_rank(path.unlink)
    on_first_rank(
        lambda: Simulation.restart(out, settings=["time.steps=4"], comm=MPI.COMM_SELF).run()
    )
    assert np.array_equal(depth(Simulation(case, out, resume=True)), alone)


@pytest.mark.mpi(sizes=[4])
def test_a_coefficient_gives_the_same_bits_on_any_ranks():
    alone = depth(Simulation(lake(bed), comm=MPI.COMM_SELF, quiet=True))
    assert np.array_equal(depth(Simulation(lake(bed), quiet=True)), alone)


def test_a_resumed_run_refuses_other_data_and_a_branch_takes_them(shared_path):
    first, moved, other = (shared_path / name for name in ("a.npy", "b.npy", "c.npy"))
    on_first_rank(
        lambda: [np.save(p, v) for p, v in [(first, CELLS), (moved, CELLS), (other, CELLS / 2)]]
    )
    out, settings = shared_path / "out", ["output.derived.b=bed"]
    Simulation(lake(first), out, settings=[*settings, "time.steps=2"]).run()
    on_first_rank(lambda: np.save(first, CELLS / 2))
    for changed in (first, other, CELLS / 2, lambda x, y: x):
        with pytest.raises(InputError, match=r"equation\.bed: its values are not those in the"):
            Simulation(lake(changed), out, resume=True)
    assert Simulation(lake(moved), out, resume=True).steps == 2
    assert np.array_equal(Simulation.restart(out, shared_path / "same").gather("b"), CELLS)
    branch = Simulation.restart(out, shared_path / "new", settings=[f"equation.bed={other}"])
    assert np.array_equal(branch.gather("b"), CELLS / 2)


def test_a_finer_branch_samples_the_beds_file_only_while_it_is_the_same(shared_path):
    path, first = shared_path / "bed.nc", shared_path / "a"
    on_first_rank(lambda: LABELLED.to_netcdf(path))
    Simulation(lake(path), first, settings=["output.derived.b=bed", "time.steps=1"]).run()
    for changed in (False, True):
        with Simulation.restart(
            first, shared_path / str(changed), settings=["grid.cells=[34,26]"]
        ) as branch:
            error = abs(
                branch.gather("b") - bed(branch.grid.centres(0), branch.grid.centres(1)[:, None])
            )
            assert error[1:-1, 1:-1].max() < 1e-14 and (error.max() > 1e-3) == changed
            assert any("is interpolated" in text for text in branch.run()["warnings"]) == changed
        on_first_rank(lambda: (2 * LABELLED).to_netcdf(path))


def test_damaged_values_of_a_coefficient_send_a_restart_to_the_checkpoint_before(shared_path):
    Simulation(lake(CELLS), shared_path, settings=["checkpoint.steps=1", "time.steps=2"]).run()
    with h5py.File(newest := shared_path / "checkpoint_00000002.h5") as file:
        offset = file["coefficient_0"].id.get_offset()
    on_first_rank(lambda: files.flip(newest, offset))
    assert Simulation.restart(shared_path).steps == 1


def test_a_hole_in_one_ranks_block_is_refused_on_all():
    holed = CELLS.copy()
    holed[-1, -1] = np.nan
    with pytest.raises(InputError, match=r"equation\.bed: the array has a hole .* x = 0\.97"):
        Simulation(lake(holed))
    with pytest.raises(InputError, match=r"equation\.bed: the array has shape \(17, 13\)"):
        Simulation(lake(CELLS.T))


def test_initial_variables_may_each_come_from_their_own_source(shared_path):
    on_first_rank(lambda: (shared_path / "u.csv").write_text("x;U\n0;0\n1;0,5\n"))
    case = lake(BED) | {"initial": {"h": 1 + LABELLED, "u": shared_path / "u.csv", "v": CELLS}}
    simulation = Simulation(case, quiet=True)
    assert simulation.gather("h") == pytest.approx(1 + CELLS)
    assert simulation.gather("u")[3] == pytest.approx(simulation.grid.centres(0) / 2)
    assert simulation.gather("v") == pytest.approx(CELLS)


def test_paths_in_a_case_file_start_from_its_folder(shared_path):
    text = WAVE.replace('q = "2 + sin(2*pi*x)"', 'q = { file = "a.txt", variable = "b" }')
    on_first_rank(lambda: (shared_path / "a.txt").write_text("x a b\n0 0 1\n1 0 3\n"))
    on_first_rank(lambda: (shared_path / "case.toml").write_text(text))
    simulation = Simulation(shared_path / "case.toml", quiet=True)
    assert simulation.gather("q") == pytest.approx(1 + 2 * simulation.grid.centres(0))


def channel(inflow, **time):
    boundary = {"x": [{"kind": "inflow", **inflow}, "outflow"]}
    return tomllib.loads(WAVE) | {"boundary": boundary, "initial": {"q": 1}, "time": time}


@pytest.mark.parametrize("key", ["q", "file"])
def test_an_inflow_follows_its_table_and_restarts_without_it(shared_path, key):
    path, out = shared_path / "gauge.csv", shared_path / "out"
    on_first_rank(lambda: path.write_text("Time (s),q\n0,1\n0.25,2\n1,0.5\n"))
    formula = channel({"q": "where(t < 0.25, 1 + 4*t, 2.5 - 2*t)"}, end=0.5)
    runs = [Simulation(case, quiet=True) for case in (formula, channel({key: path}, end=0.5))]
    for simulation in runs:
        simulation.run()
    assert runs[1].gather("q") == pytest.approx(runs[0].gather("q"), abs=1e-11)
    Simulation(channel({key: path}, end=0.5, steps=7), out).run()
    on_first_rank(path.unlink)
    continued = Simulation.restart(out, settings=["time.steps=none"])
    continued.run()
    assert np.array_equal(continued.state, runs[1].state)
    with pytest.raises(InputError, match=r"cover t from 0 to 1, but the run needs them .* to 2"):
        Simulation.restart(out, settings=["time.steps=none", "time.end=2"])


def test_a_run_without_an_end_time_fails_where_its_table_ends():
    simulation = Simulation(channel({"q": {"t": [0, 0.1], "values": [1, 2]}}, steps=99), quiet=True)
    with pytest.raises(RunError, match=r"boundary\.x\[0\]\.q: its data end at t = 0\.1"):
        simulation.run()
    assert simulation.time == 0.1


@pytest.mark.parametrize("start", [-0.25, 3.0])
def test_a_run_may_start_at_any_time(shared_path, start):
    case = tomllib.loads(WAVE)
    case["initial"] = case["exact"]
    case |= {"time": {"start": start + 0.1, "end": start + 0.5}, "output": {"every": 0.25}}
    Simulation(case, shared_path).run()
    run = parssp.read(shared_path)
    assert run.times.tolist() == [start + 0.1, start + 0.25, start + 0.5]
    for snapshot in run:
        exact = 2 + np.sin(2 * np.pi * (snapshot.coordinates[0] - snapshot.time))
        assert snapshot["q"] == pytest.approx(exact, abs=2e-3)
    with pytest.raises(InputError, match=r"time\.end: is before time\.start"):
        Simulation(case, settings=["time.start=9"])


@pytest.mark.slow
def test_an_atmosphere_from_a_sounding_stays_at_rest():
    height = np.linspace(0, 1, 200)
    sounding = {"x": height, "values": np.exp(-height)}
    state = {"rho": sounding, "p": sounding}
    case = {
        "equation": {"name": "euler", "gravity": [-1], "background": state},
        "grid": {"cells": 20},
        "boundary": {"x": ["wall", "outflow"]},
        "initial": state | {"u": 0},
        "time": {"steps": 10},
    }
    simulation = Simulation(case, quiet=True)
    simulation.run()
    assert abs(simulation.gather("u")).max() < 1e-14
    with pytest.raises(InputError, match="not hydrostatic"):
        Simulation(case, settings=["equation.gravity=[-1.1]"])
