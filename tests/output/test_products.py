"""Derived fields, integrals, means, slices and thinned snapshots."""

import tomllib
import warnings

import h5py
import numpy as np
import pytest
import xarray
from mpi4py import MPI

import parssp
from parssp import InputError, Simulation
from tests.support import launch
from tests.support.cases import GAS, WAVE, rows_of, snapshots_of

COMM = MPI.COMM_WORLD
OUTPUT = {
    "every": 0.05,
    "derived": {"mach": "sqrt(u^2 + v^2)/c", "vorticity": "dx(v) - dy(u)"},
    "average": {"variables": ["u", "u*v", "vorticity^2"], "start": 0.03},
    "slices": [
        {"name": "top", "y": 0.79, "every": 0.02},
        {"name": "gauge", "x": 0.5, "y": 0.1, "variables": ["p"]},
    ],
}


def gas(**tables):
    return tomllib.loads(GAS) | {"time": {"end": 0.1}} | tables


def swirl(cells):
    initial = {"rho": 2, "u": "sin(2*pi*x)*exp(y)", "v": "cos(2*pi*x)*y", "p": 3}
    derived = {"curl": "dx(v) - dy(u)", "mixed": "dx(dy(u))", "mach": "u/c"}
    return gas(grid={"cells": cells}, initial=initial, output={"derived": derived})


@pytest.mark.mpi(sizes=[4])
def test_gradients_are_of_fourth_order_up_to_the_boundary_with_the_same_bits_on_any_ranks():
    errors = []
    for cells in ([26, 13], [52, 26]):
        simulation = Simulation(swirl(cells), quiet=True)
        x, y = 2 * np.pi * simulation.grid.centres(0), simulation.grid.centres(1)[:, None]
        exact = {
            "curl": -np.sin(x) * (2 * np.pi * y + np.exp(y)),
            "mixed": 2 * np.pi * np.cos(x) * np.exp(y),
        }
        errors.append([abs(simulation.gather(name) - exact[name]).max() for name in exact])
        alone = Simulation(swirl(cells), quiet=True, comm=MPI.COMM_SELF)
        assert np.array_equal(alone.field("mixed"), simulation.gather("mixed"))
        mach = np.sin(x) * np.exp(y) / np.sqrt(1.3 * 3 / 2)
        assert simulation.gather("mach") == pytest.approx(mach, abs=1e-13)
    assert (np.log2(np.divide(*errors)) > 3.8).all()


@pytest.mark.mpi(sizes=[2])
def test_integrals_of_expressions_are_the_exact_ones(shared_path):
    integrals = {"kinetic": "rho*v^2/2", "strain": "dx(v)^2", "area": 1}
    case = swirl([40, 37]) | {"diagnostics": {"integrals": integrals}, "time": {"steps": 0}}
    Simulation(case, shared_path).run()
    (row,) = rows_of(shared_path)
    found = [row[f"integral_{name}"] for name in integrals]
    assert found == pytest.approx([1 / 6, 2 * np.pi**2 / 3, 1], rel=5e-4)


@pytest.mark.mpi(sizes=[2])
def test_a_mean_over_time_is_the_exact_one(shared_path):
    average = {"variables": {"q": "q", "square": "(q - 2)^2"}, "start": 0.1}
    case = tomllib.loads(WAVE) | {"output": {"average": average}, "time": {"end": 0.6, "cfl": 0.2}}
    Simulation(case, shared_path).run()
    first, last = parssp.read(shared_path)
    phase = 2 * np.pi * (last.coordinates[0] - 0.1)
    assert last["mean_q"] == pytest.approx(2 - 2 * np.cos(phase) / np.pi, abs=1e-4)
    assert last["mean_square"] == pytest.approx(0.5, abs=1e-4)
    assert first.variables == ("q",)


@pytest.mark.mpi
def test_everything_continues_across_restarts_with_no_gap_or_repeat(shared_path):
    whole, parts = shared_path / "whole", shared_path / "parts"
    case = gas(output=OUTPUT, checkpoint={"steps": 3, "keep": 9})
    Simulation(case, whole, comm=MPI.COMM_SELF).run() if COMM.rank == 0 else None
    with Simulation(case, parts) as simulation:
        simulation.step()
    killed = Simulation.restart(parts)
    while killed.time < 0.08 or killed.steps % 3 == 0:
        killed.step()
    killed.close()
    Simulation.restart(parts / "checkpoint_00000006.h5").run()
    COMM.barrier()
    for inner in (".", "slices/top", "slices/gauge"):
        assert snapshots_of(parts / inner) == snapshots_of(whole / inner)
        assert (parts / inner / "solution.xdmf").read_text() == (
            whole / inner / "solution.xdmf"
        ).read_text()
    run, top, gauge = (parssp.read(parts / inner) for inner in (".", "slices/top", "slices/gauge"))
    assert top.times.tolist() == [0, 0.02, 0.04, 0.06, 0.08, 0.1]
    assert run.times.tolist() == gauge.times.tolist() == [0, 0.05, 0.1]
    assert np.array_equal(top[-1]["mean_vorticity_2"], run[-1]["mean_vorticity_2"][-1:])
    assert top[-1].coordinates[1] == pytest.approx(run[-1].coordinates[1][-1:])
    assert dict(gauge[1]) == {"p": run[1]["p"][1, 8]}

    changed = Simulation.restart(parts, settings=["output.average.start=0.02", "time.end=0.11"])
    assert "the means begin anew, at t = 0.1" in changed.run()["warnings"][-1]
    Simulation(gas(time={"steps": 0}), parts, overwrite=True).run()
    assert not list(parts.glob("slices/*/*"))


@pytest.mark.mpi(sizes=[4])
@pytest.mark.parametrize("stride", [[3, 2], [20, 20]])
def test_a_thinned_snapshot_holds_those_cells_of_the_full_one(shared_path, stride):
    output = {"derived": {"shear": "dy(u)"}}
    thin = {"stride": stride, "precision": "single", "variables": ["P", "energy"]}
    for name, extra in (("full", {}), ("thin", thin)):
        Simulation(gas(output=output | extra, time={"steps": 2}), shared_path / name).run()
    full, thinned = (parssp.read(shared_path / name)[-1] for name in ("full", "thin"))
    assert thinned.variables == ("p", "energy", "shear")
    for name in ("p", "shear"):
        kept = full[name][:: stride[1], :: stride[0]].astype(np.float32)
        assert thinned[name].dtype == np.float32 and np.array_equal(thinned[name], kept)
    with h5py.File(thinned.path) as file:
        assert file["x"][...] == pytest.approx(full.coordinates[0][:: stride[0]])
    assert Simulation.restart(shared_path / "thin").gather("p").tobytes() == full["p"].tobytes()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("output.derived.rho=2*rho", r"output\.derived\.rho: the name 'rho' is in use"),
        ("output.derived.a b=1", "cannot be a name"),
        ("output.derived.a=dz(u)", r"output\.derived\.a: .*unknown function 'dz'"),
        ("output.variables=[roh]", r"output\.variables: .*did you mean 'rho'"),
        ("output.variables=[]", r"output\.variables: is empty"),
        ("output.stride=[1,2,3]", r"output\.stride: expected one number"),
        ("output.average.variables=[u*v,u+v]", "would both be mean_u_v"),
        ("output.slices=[{name=../a,x=0}]", r"slices\[0\]\.name: names a folder"),
        ("output.slices=[{name=a,x=2}]", r"slices\[0\]\.x: 2 lies outside"),
        ("output.slices=[{name=a,z=0}]", "has no such axis"),
        ("output.slices=[{name=a,x=0},{name=A,x=1}]", "is given twice"),
        ("diagnostics.integrals.energy=1", "the name 'energy' is in use"),
    ],
)
def test_bad_output_is_refused_by_key(setting, cause):
    with pytest.raises(InputError, match=cause):
        Simulation(gas(), settings=[setting])


def test_a_run_is_one_lazy_dataset_and_a_snapshot_is_a_tree(tmp_path, monkeypatch):
    Simulation(gas(output=OUTPUT), tmp_path).run()
    run, reads = parssp.read(tmp_path), []
    read = type(run[0]).read
    monkeypatch.setattr(type(run[0]), "read", lambda *a: reads.append(read(*a)) or reads[-1])
    data = run.to_xarray()
    assert data["rho"].dims == ("time", "y", "x") and "rho" in repr(data) and not reads
    line = data["rho"].sel(time=0.05).isel(y=3, x=slice(None, None, -2)).values
    assert [part.size for part in reads] == [9] and np.array_equal(line, run[1]["rho"][3, ::-2])
    assert data["mean_u"].isnull().all(("x", "y")).values.tolist() == [True, False, False]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with xarray.open_datatree(run[-1].path, engine="h5netcdf") as tree:
            assert np.array_equal(tree["p"].values, data["p"][-1].values)
    assert parssp.read(launch.ROOT / "tests/data/format-1/euler").to_xarray().sizes["time"] == 1


def test_a_viewer_sees_velocity_as_a_vector(tmp_path):
    from tests.support.viewer import view

    Simulation(gas(output=OUTPUT | {"precision": "single"}), tmp_path).run()
    for folder in (tmp_path, tmp_path / "slices/top"):
        last, (_, fields) = parssp.read(folder)[-1], view(folder)[0.1]
        expected = np.stack([last["u"], last["v"], 0 * last["u"]], axis=-1).reshape(-1, 3)
        assert np.array_equal(fields["velocity"], expected)
        assert np.array_equal(fields["mean_u"], last["mean_u"].ravel())


@pytest.mark.slow
def test_a_pressure_that_follows_from_the_density_is_written_and_may_be_given(tmp_path):
    case = tomllib.loads(WAVE) | {"equation": {"name": "euler", "pressure": "4*rho"}, "exact": None}
    case |= {"initial": {"rho": "1 + x", "u": 0, "P": "4 + 4*x"}, "time": {"steps": 1}}
    simulation = Simulation(case, tmp_path)
    simulation.run()
    last = parssp.read(tmp_path)[-1]
    assert last.variables == ("rho", "u", "p")
    assert last["p"] == pytest.approx(4 * last["rho"]) == simulation.gather("p")
    again = Simulation(case | {"initial": {"file": last.path}})
    assert again.state == pytest.approx(simulation.state)
    with pytest.raises(InputError, match=r"initial\.p: is 4 at x = .*but rho, u make it 4\.04"):
        Simulation(case, settings=["initial.p=4"])
