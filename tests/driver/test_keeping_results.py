"""Nothing is deleted that a run reads, or that it has not yet replaced."""

import os
import shutil
import tomllib

import pytest

from parssp import InputError, RunError, Simulation
from tests.support.cases import WAVE, assert_refused, files_of, rows_of, snapshots_of, write_case
from tests.support.launch import parssp

CASE = tomllib.loads(WAVE) | {
    "time": {"end": 0.1},
    "output": {"every": 0.02, "slices": [{"name": "mid", "x": 0.5}]},
    "diagnostics": {"steps": 1},
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    Simulation(CASE, folder).run()
    return folder


@pytest.fixture
def folder(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "run")


def names_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def abandon(simulation, time):
    """Leave the folder as a kill at that time does."""
    while simulation.time < time:
        simulation.step()
    simulation.close()


@pytest.mark.parametrize("way", ["itself", "a link", "a linked folder", "a table", "a slice"])
@pytest.mark.parametrize("option", ["overwrite", "resume"])
def test_initial_data_among_the_results_are_not_replaced(folder, tmp_path, way, option):
    for path in folder.glob("checkpoint_*"):
        path.unlink()
    snapshot = folder / "snapshot_00003.h5"
    (tmp_path / "link.h5").symlink_to(snapshot)
    (tmp_path / "linked").symlink_to(folder)
    shutil.copy(snapshot, folder / "slices/mid")
    initial = {
        "itself": {"file": snapshot},
        "a link": {"file": tmp_path / "link.h5"},
        "a linked folder": {"q": tmp_path / "linked" / snapshot.name},
        "a table": {"q": {"File": str(snapshot), "variable": "q"}},
        "a slice": {"file": folder / "slices/mid" / snapshot.name},
    }[way]
    before = files_of(folder)
    with pytest.raises(InputError, match=r"^initial\.\w+: the run reads .*snapshot_00003\.h5"):
        Simulation(CASE | {"initial": initial}, folder, **{option: True}).run()
    assert files_of(folder) == before


def test_a_boundarys_table_among_the_results_is_not_replaced(folder):
    (folder / "diagnostics.csv").write_text("t,q\n0,2\n1,3\n")
    sides = {"x": [{"kind": "inflow", "file": str(folder / "diagnostics.csv")}, "outflow"]}
    with pytest.raises(InputError, match=r"^boundary\.x.*: the run reads .*diagnostics\.csv"):
        Simulation(CASE | {"boundary": sides}, folder, overwrite=True).run()


def test_inputs_that_outlive_the_results_are_no_obstacle(folder, tmp_path):
    held = (folder / "snapshot_00003.h5").read_bytes()
    os.link(folder / "snapshot_00003.h5", tmp_path / "hard.h5")
    (folder / "start.h5").write_bytes(held)
    for path in (tmp_path / "hard.h5", folder / "start.h5"):
        Simulation(CASE | {"initial": {"file": path}}, folder, overwrite=True).run()
        assert path.read_bytes() == held


@pytest.mark.parametrize("way", ["link.h5", "run/before-failure"])
def test_a_branch_does_not_replace_the_checkpoint_that_it_starts_from(folder, tmp_path, way):
    (checkpoint,) = folder.glob("checkpoint_*")
    (tmp_path / "link.h5").symlink_to(checkpoint)
    (folder / "before-failure").mkdir()
    shutil.copy(checkpoint, folder / "before-failure")
    before = files_of(folder)
    with pytest.raises(InputError, match=f"the run reads .*{checkpoint.name}"):
        Simulation.restart(tmp_path / way, folder, overwrite=True, settings=["time.end=0.2"]).run()
    assert files_of(folder) == before


def test_three_ranks_refuse_with_one_message(folder, tmp_path):
    text = WAVE.replace('q = "2 + sin(2*pi*x)"', 'file = "run/snapshot_00001.h5"')
    before, case = files_of(folder), write_case(tmp_path, text)
    result = parssp("run", case, "--output", folder, "--overwrite", ranks=3)
    assert_refused(result, "initial.file", "snapshot_00001.h5")
    assert files_of(folder) == before


def test_an_overwrite_that_cannot_take_a_step_keeps_the_results(whole, folder, capsys):
    sides = {"x": [{"kind": "inflow", "q": "where(t > 0, log(-t), 2)"}, "outflow"]}
    case = CASE | {"boundary": sides, "time": {"end": 0.1, "method": "ssprk-3s3p"}}
    with pytest.raises(RunError):
        Simulation(case, folder, overwrite=True).run()
    kept = folder / "superseded-1"
    assert str(kept) in capsys.readouterr().err
    assert sorted(files_of(kept).values()) == sorted(files_of(whole).values())


@pytest.mark.parametrize("end", [0, 0.1])
def test_an_overwrite_that_works_leaves_nothing_behind(folder, tmp_path, end):
    case = CASE | {"time": {"end": end}}
    Simulation(case, folder, overwrite=True).run()
    Simulation(case, tmp_path / "fresh").run()
    assert names_in(folder) == names_in(tmp_path / "fresh")


@pytest.mark.parametrize("checkpoint", [False, True])
def test_a_killed_runs_files_go_only_as_they_are_written_again(whole, tmp_path, checkpoint):
    killed = Simulation(CASE, tmp_path)
    if checkpoint:
        killed.step()
        killed.stop()
        killed = Simulation(CASE, tmp_path, resume=True)
    abandon(killed, 0.08)
    snapshots, rows, kept = snapshots_of(tmp_path), rows_of(tmp_path), tmp_path / "superseded-1"
    slices = snapshots_of(tmp_path / "slices/mid")

    again = Simulation(CASE, tmp_path, resume=True)
    while again.time < 0.08:
        assert snapshots_of(tmp_path) | snapshots_of(kept) == snapshots
        assert snapshots_of(tmp_path / "slices/mid") | snapshots_of(kept / "slices/mid") == slices
        assert not snapshots_of(tmp_path).keys() & snapshots_of(kept).keys()
        assert rows_of(kept if kept.exists() else tmp_path) == rows
        again.step()
    assert not kept.exists()
    again.run()
    assert snapshots_of(tmp_path) == snapshots_of(whole)
    assert rows_of(tmp_path) == rows_of(whole)


def test_a_killed_runs_files_stay_if_its_data_have_changed(tmp_path, capsys):
    table, folder = tmp_path / "q.csv", tmp_path / "run"
    table.write_text("x,q\n0,1\n0.5,2\n1,1\n")
    case = CASE | {"initial": {"q": str(table)}}
    abandon(Simulation(case, folder), 0.08)
    snapshots, rows = snapshots_of(folder), rows_of(folder)
    table.write_text("x,q\n0,1\n0.5,7\n1,1\n")
    Simulation(case, folder, resume=True).run()
    kept = folder / "superseded-1"
    assert (snapshots_of(kept), rows_of(kept)) == (snapshots, rows)
    assert str(kept) in capsys.readouterr().err


class Clock:
    """A clock by which each step takes eleven minutes."""

    now = 0.0

    def monotonic(self):
        return self.now

    def tick(self, _):
        self.now += 660


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ([], [4, 8, 9]),
        (["checkpoint.wall=1h"], [7, 9]),
        (["checkpoint.wall=false"], [9]),
        (["checkpoint.steps=5"], [5, 9]),
        (["checkpoint.enabled=false"], []),
    ],
)
def test_a_long_run_checkpoints_each_half_hour_unless_told(tmp_path, monkeypatch, settings, steps):
    case, clock = tomllib.loads(WAVE) | {"time": {"steps": 9}}, Clock()
    plain = Simulation(case)
    plain.run()
    for module in ("loop", "stopping"):
        monkeypatch.setattr(f"parssp.driver.running.{module}.time", clock)
    run = Simulation(case, tmp_path, settings=["checkpoint.keep=9", *settings])
    run.on_step(clock.tick)
    run.run()
    assert [int(path.stem[-8:]) for path in sorted(tmp_path.glob("checkpoint_*"))] == steps
    assert run.state.tobytes() == plain.state.tobytes()
    if steps:
        assert Simulation.restart(tmp_path, settings=["time.steps=10"]).run()["job_steps"] == 1
