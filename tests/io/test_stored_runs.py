"""The runs in tests/data, of every format: they open whole, and go on under today's scheme."""

import json
import shutil

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp import InputError, Simulation
from parssp.io.checkpoint import open_checkpoint
from parssp.io.hdf5 import FORMAT_VERSION, DamagedFile
from parssp.io.viewers import write_series
from tests.support import launch
from tests.support.cases import files_of, rows_of, summary_of
from tests.support.geometry import write_plot3d
from tests.support.solving import advance, block_of, started
from tests.support.viewer import view

pytestmark = pytest.mark.slow

DATA = launch.ROOT / "tests" / "data"
RUNS = sorted(path.relative_to(DATA).as_posix() for path in DATA.glob("format-*/*"))
SNAPSHOTS = sorted(path.relative_to(DATA).as_posix() for path in DATA.glob("*/*/snapshot_*.h5"))
MORE_STEPS = 6

# What a case must state today to mean what its author chose.
SPLIT = {"space": {"flux": "split"}}
NOW_STATED = {
    "format-1/mhd": {"equation": {"cleaning_speed": 1, "damping": 0}},
    "format-2/revision-1": {"equation": {"cleaning_speed": 1}},
    "format-2/component": SPLIT,
    "format-2/local-splitting": SPLIT,
    "format-3/implied-split": SPLIT,
    "format-5/capital-time": {
        "boundary": {
            "x": [{"kind": "inflow", "rho": 1, "u": "2 + sin(9*t)", "p": 1}, {"kind": "outflow"}]
        }
    },
}


class Stored:
    """A run's checkpoint, as h5py reads it."""

    def __init__(self, name):
        (self.path,) = (DATA / name).glob("checkpoint_*.h5")
        with h5py.File(self.path) as file:
            self.arrays = {key: dataset[...] for key, dataset in file.items()}
            self.case, self.record = (json.loads(file.attrs[key]) for key in ("case", "record"))
            self.step, self.time = int(file.attrs["step"]), float(file.attrs["time"])
            self.version = file.attrs["format_version"]

    def until(self, more=MORE_STEPS):
        return ["time.end=none", f"time.steps={self.step + more}"]

    def restarted(self, output, more=MORE_STEPS, comm=MPI.COMM_SELF):
        settings = self.until(more)
        return Simulation.restart(self.path, output, settings=settings, comm=comm, quiet=True)


def without_old_keys(tables):
    tables["space"].pop("revision", None)
    tables["time"].pop("cfl_per_cell", None)
    return tables


def in_todays_words(name, tables):
    for table, keys in NOW_STATED.get(name, {}).items():
        tables[table] |= keys
    return without_old_keys(tables)


def notices(summary):
    return [warning for warning in summary["warnings"] if "earlier parssp" in warning]


def test_every_format_has_a_run():
    assert {Stored(name).version for name in RUNS} == set(range(1, FORMAT_VERSION + 1))
    assert all(name.startswith(f"format-{Stored(name).version}/") for name in RUNS)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_opens_whole(name, tmp_path):
    stored = Stored(name)
    run, kept = stored.restarted(tmp_path), stored.record["integrator"]
    held = run._start.data.arrays | run._start.quantities.averages.arrays()
    held |= run._integrator.arrays()
    assert held.keys() == stored.arrays.keys() - {"nodes"}
    for key in held:
        assert np.array_equal(held[key], stored.arrays[key], equal_nan=True), key
    assert (run.time, run.steps, run.dt) == (stored.time, stored.step, kept["dt"])
    assert run._integrator.counters.items() >= kept["counters"].items()
    assert run._integrator.record()["carry"] == kept["carry"]
    expected = in_todays_words(name, stored.case)
    assert json.loads(open_checkpoint(stored.path, MPI.COMM_SELF).case) == expected


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_as_a_new_one_would_from_its_state(name, tmp_path):
    stored = Stored(name)
    tables = in_todays_words(name, stored.case)
    if "nodes" in stored.arrays:
        tables["grid"]["file"] = write_plot3d(tmp_path / "nodes.xyz", stored.arrays["nodes"])
    new = started(tables)
    record = (
        dict.fromkeys(new.record())
        | {"held_back": False, "split": [0, 0]}
        | stored.record["integrator"]
    )
    new.restore(record, lambda key, view: np.copyto(view, stored.arrays[key]))
    advance(new, steps=stored.step + MORE_STEPS)

    continued = stored.restarted(tmp_path / "run")
    assert continued.run()["job_steps"] == MORE_STEPS
    assert continued.time == new.time > stored.time
    assert np.array_equal(continued.state, new.state, equal_nan=True)


@pytest.mark.parametrize("name", RUNS)
def test_the_change_of_scheme_is_announced_once_and_then_holds(name, tmp_path):
    stored = Stored(name)
    first = stored.restarted(tmp_path / "broken", 2).run()
    assert len(notices(first)) == (stored.version < 5)
    assert not [warning for warning in first["warnings"] if "in the checkpoint" in warning]
    later = Simulation.restart(tmp_path / "broken", settings=stored.until(), quiet=True)
    assert not notices(later.run())

    unbroken = stored.restarted(tmp_path / "unbroken")
    unbroken.run()
    assert np.array_equal(later.state, unbroken.state, equal_nan=True)
    for path in (tmp_path / "broken").glob("*.h5"):
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == FORMAT_VERSION


@pytest.mark.mpi
@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_with_the_same_bits_on_several_ranks(name, shared_path, tmp_path):
    stored = Stored(name)
    shared = stored.restarted(shared_path, comm=MPI.COMM_WORLD)
    alone = stored.restarted(tmp_path / f"rank-{MPI.COMM_WORLD.rank}")
    assert shared.run()["counters"] == alone.run()["counters"]
    assert np.array_equal(shared.state, alone.state[block_of(shared._integrator)], equal_nan=True)


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_a_snapshot_opens_whole(name, tmp_path):
    path = shutil.copy(DATA / name, tmp_path)
    (snapshot,) = parssp.read(tmp_path)
    write_series(tmp_path)
    ((centres, shown),) = view(tmp_path).values()
    with h5py.File(path) as file:
        assert (snapshot.time, snapshot.step) == (file.attrs["time"], file.attrs["step"])
        assert (
            list(snapshot) == (file.attrs.get("variables") or file.attrs["variable_names"]).split()
        )
        for variable, values in snapshot.items():
            assert np.array_equal(values, file[variable], equal_nan=True)
            assert np.array_equal(shown[variable], values.ravel(), equal_nan=True)
        for axis, places in zip("xyz", snapshot.coordinates, strict=False):
            assert np.allclose(places, file[axis], rtol=0, atol=1e-14)
        # The centre of a straight-edged cell is only near that of a curved or stretched one.
        x = np.broadcast_to(file["x"], snapshot.grid.shape).ravel()
        assert abs(centres[:, 0] - x).max() < 0.02 * np.ptp(x)
        expected = in_todays_words(name.rpartition("/")[0], json.loads(file.attrs["case"]))
    assert json.loads(snapshot.case) == expected


def test_a_wave_follows_its_exact_solution_through_the_change(tmp_path):
    folder = shutil.copytree(DATA / "format-1" / "euler", tmp_path / "run")
    result = launch.parssp("restart", folder, "--set", "time.end=0.2", ranks=3)
    assert result.returncode == 0, result.stderr
    assert (result.stdout + result.stderr).count("today's scheme") == 1
    assert "hllc flux" in result.stdout
    assert list(parssp.read(folder).times) == [0.1, 0.2]
    for snapshot in parssp.read(folder):
        x, y = np.meshgrid(*snapshot.coordinates)
        exact = 2 + np.sin(np.pi * (x + 2 * y - 1.5 * snapshot.time))
        assert abs(snapshot["rho"] - exact).max() < 2e-3
        assert np.allclose(snapshot["p"], 1, atol=2e-3)


def test_a_multistep_method_goes_on_from_its_history(tmp_path):
    run = Stored("format-1/multistep").restarted(tmp_path, 32)
    # A step evaluates F once, but one without a history does so twice.
    assert run.run()["job_stages"] == 32
    assert run.time == 48 / 512
    exact = np.sin(2 * np.pi * (run.coordinates[0] - run.time / 2))
    assert abs(run.gather("a") - exact).max() < 2e-3


def test_a_named_method_keeps_its_coefficients_when_the_catalogue_changes(tmp_path, monkeypatch):
    other = parssp.get_method("ssprk-3s3p")
    monkeypatch.setattr("parssp.driver.preparing.problem.get_method", lambda *_, **__: other)
    assert Stored("format-2/history").restarted(tmp_path).run()["method"] == "glm-3k2s2p"


def test_means_go_on_from_their_integrals(tmp_path):
    stored = Stored("format-3/tracer-means")
    run = stored.restarted(tmp_path, 1)
    before = run.gather("rho")
    run.run()
    integral = stored.arrays["time_integrals"][0] + run.dt * (before + run.gather("rho")) / 2
    assert np.allclose(run.gather("mean_rho_mean"), integral / run.time, rtol=1e-14, atol=0)


@pytest.mark.parametrize("name", ["format-1/mhd", "format-2/revision-1", "format-2/per-cell"])
def test_a_chain_of_jobs_resumes_with_the_case_file_that_it_had(name, tmp_path):
    stored, folder = Stored(name), shutil.copytree(DATA / name, tmp_path / "run")
    tables = without_old_keys(stored.case)
    for more in 2, 4, MORE_STEPS:
        run = Simulation(tables, folder, settings=stored.until(more), resume=True, quiet=True)
        summary = run.run()
        assert summary["job_steps"] == 2
        assert len(summary["warnings"]) == len(notices(summary)) == (more == 2)
    restarted = stored.restarted(tmp_path / "restarted")
    restarted.run()
    assert np.array_equal(run.state, restarted.state)


def test_a_case_file_that_implies_the_split_flux_must_name_it(tmp_path):
    name = "format-3/implied-split"
    stored, folder = Stored(name), shutil.copytree(DATA / name, tmp_path / "run")
    with pytest.raises(InputError, match=r'give space\.flux = "split"'):
        Simulation(stored.case, folder, settings=stored.until(), resume=True)
    settings = [*stored.until(), "space.flux=split"]
    summary = Simulation(stored.case, folder, settings=settings, resume=True, quiet=True).run()
    assert len(summary["warnings"]) == len(notices(summary)) == 1


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("format-2/revision-1", []),
        ("format-2/local-splitting", []),
        ("format-2/local-splitting", ["space.flux=split"]),
    ],
)
def test_a_finished_run_without_checkpoints_is_left_alone(name, settings, tmp_path):
    summary = summary_of(DATA / name)
    summary["case"]["checkpoint"] = {"enabled": False}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    tables = without_old_keys(summary["case"])
    if name.endswith("revision-1"):
        tables = in_todays_words(name, tables)
    before = files_of(tmp_path)
    Simulation(tables, tmp_path, settings=settings, resume=True, quiet=True).run()
    assert files_of(tmp_path) == before


def test_the_folder_keeps_what_the_earlier_scheme_wrote(tmp_path):
    name = "format-2/revision-1"
    stored, folder = Stored(name), shutil.copytree(DATA / name, tmp_path / "run")
    before = files_of(folder)
    assert not notices(Simulation.restart(folder, quiet=True).run())  # It has reached its end.
    assert files_of(folder) == before
    Simulation.restart(folder, settings=stored.until(), quiet=True).run()
    assert rows_of(folder)[:-1] == rows_of(DATA / name)
    assert [snapshot.step for snapshot in parssp.read(folder)] == [6, 12]


def test_snapshots_past_the_checkpoint_are_set_aside_since_they_will_not_come_again(tmp_path):
    folder = shutil.copytree(DATA / "format-2" / "revision-1", tmp_path / "run")
    (folder / "summary.json").unlink()
    shutil.copy(folder / "snapshot_00001.h5", folder / "snapshot_00002.h5")
    with pytest.warns(parssp.ParsspWarning, match="moved to"):
        Simulation.restart(folder, quiet=True).run()
    assert (folder / "superseded-1" / "snapshot_00002.h5").exists()


@pytest.mark.parametrize("key", ["format_version", "case", "record"])
def test_the_digest_covers_what_the_migration_reads(key, tmp_path):
    path = shutil.copy(Stored("format-3/largest-speeds").path, tmp_path)
    with h5py.File(path, "r+") as file:
        old = file.attrs[key]
        edited = 1 if key == "format_version" else old.replace(b'"revision": 2', b'"revision": 1')
        file.attrs[key] = np.array(edited)
    with pytest.raises(DamagedFile, match="fails its checksum"):
        open_checkpoint(path, MPI.COMM_SELF)
