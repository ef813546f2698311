import re
import shutil
import tomllib

import h5py
import pytest

from parssp import InputError, ParsspWarning, Simulation, get_method
from tests.support.cases import (
    GAS,
    WAVE,
    files_of,
    options,
    rows_of,
    snapshots_of,
    summary_of,
    write_case,
)
from tests.support.launch import parssp

KEEP_ALL = ("checkpoint.steps=1", "checkpoint.keep=1000")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """An unbroken run on 2 ranks, with a checkpoint at every step."""
    base = tmp_path_factory.mktemp("whole")
    result = parssp("run", write_case(base, GAS), *options(*KEEP_ALL), ranks=2, cwd=base)
    assert result.returncode == 0, result.stderr
    return base / "case"


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def resume(whole, folder, *settings):
    return Simulation(whole.with_suffix(".toml"), folder, resume=True, settings=KEEP_ALL + settings)


def assert_same_run(folder, whole):
    assert snapshots_of(folder) == snapshots_of(whole)
    assert (folder / "solution.xdmf").read_text() == (whole / "solution.xdmf").read_text()
    assert rows_of(folder) == [pytest.approx(row, rel=1e-13, abs=1e-15) for row in rows_of(whole)]
    assert summary_of(folder)["counters"] == summary_of(whole)["counters"]


def cut(path):
    path.write_bytes(path.read_bytes()[:3000])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        data[file["state"].id.get_offset() + 800] ^= 1
    path.write_bytes(data)


def test_a_restart_from_every_checkpoint_gives_the_same_folder(whole, tmp_path):
    checkpoints = sorted(whole.glob("checkpoint_*.h5"))
    assert len(checkpoints) > 5
    for checkpoint in checkpoints:
        folder = shutil.copytree(whole, tmp_path / checkpoint.stem)
        Simulation.restart(folder / checkpoint.name, settings=["checkpoint.steps=none"]).run()
        assert_same_run(folder, whole)


def test_a_restart_on_other_ranks_gives_the_same_folder(whole, copy):
    checkpoint = copy / "checkpoint_00000003.h5"
    result = parssp("restart", checkpoint, "--set", "checkpoint.steps=none", ranks=3)
    assert result.returncode == 0, result.stderr
    assert summary_of(copy)["ranks"] == 3
    assert_same_run(copy, whole)


def test_a_row_at_an_output_time_without_a_snapshot_survives_a_restart(whole, tmp_path):
    resume(whole, tmp_path, "output.snapshots=false", "diagnostics.steps=1000").run()
    rows = rows_of(tmp_path)
    assert [row["time"] for row in rows] == [0, 0.05, 0.1, 0.15, 0.2]
    Simulation.restart(tmp_path / f"checkpoint_{rows[2]['step']:08.0f}.h5").run()
    assert rows_of(tmp_path) == rows


def test_going_back_keeps_what_it_replaces(whole, copy):
    Simulation.restart(copy / "checkpoint_00000001.h5", settings=["time.steps=2"]).run()
    assert [step for step, _, _ in snapshots_of(copy).values()] == [0, 2]
    assert (copy / "solution.xdmf").read_text().count("<Time ") == 2
    assert snapshots_of(copy) | snapshots_of(copy / "superseded-1") == snapshots_of(whole)


def test_a_restart_into_another_folder_leaves_the_first_alone(whole, copy, tmp_path):
    before = files_of(copy)
    Simulation.restart(copy / "checkpoint_00000004.h5", tmp_path / "branch").run()
    later = {name: held for name, held in snapshots_of(whole).items() if held[0] > 4}
    assert snapshots_of(tmp_path / "branch") == later
    with pytest.raises(InputError, match="already holds results"):
        Simulation.restart(copy, tmp_path / "branch")
    assert files_of(copy) == before


def test_a_resume_passes_over_damaged_checkpoints_and_a_torn_row(whole, copy):
    *_, sound, flipped, short = sorted(copy.glob("checkpoint_*.h5"))
    cut(short)
    flip_a_bit(flipped)
    with (copy / "diagnostics.csv").open("a") as file:
        file.write("1,0.3")
    with pytest.warns(ParsspWarning) as caught:
        assert resume(whole, copy).run()["resumed_from"] == sound.name
    warnings = " ".join(str(warning.message) for warning in caught)
    assert short.name in warnings and flipped.name in warnings
    assert_same_run(copy, whole)


def test_a_resume_refuses_rather_than_starts_afresh(whole, copy):
    for path in copy.glob("checkpoint_*.h5"):
        cut(path)
    before = files_of(copy)
    with pytest.raises(InputError, match=r"no checkpoint .* is sound"):
        resume(whole, copy)
    assert files_of(copy) == before


def test_a_resume_without_a_checkpoint_starts_and_loses_nothing(whole, copy):
    for path in copy.glob("checkpoint_*.h5"):
        path.unlink()
    assert resume(whole, copy).run()["resumed_from"] is None
    assert_same_run(copy, whole)
    assert snapshots_of(copy / "superseded-1") == snapshots_of(whole)


@pytest.mark.parametrize(
    "setting", ["grid.cells=[17,14]", "grid.upper=[2,0.8]", "equation.gamma=1.4", "time.end=0.1"]
)
def test_a_change_that_cannot_continue_is_refused_by_name(whole, copy, setting):
    before, key = files_of(copy), re.escape(setting.partition("=")[0])
    with pytest.raises(InputError, match=f"^--set {key}: "):
        resume(whole, copy, setting)
    with pytest.raises(InputError, match=f"^--set {key}: "):
        Simulation.restart(copy, settings=[setting])
    assert files_of(copy) == before


def test_a_later_end_new_output_and_another_spelling_are_accepted(whole, copy):
    changes = ["time.end=0.3", "output.every=0.125", "diagnostics.probes=[[0.5,0.5]]"]
    summary = resume(whole, copy, *changes, "equation.name=Euler", "equation.gamma=13/10").run()
    assert summary["warnings"] == summary_of(whole)["warnings"]
    assert [time for _, time, _ in snapshots_of(copy).values()][3:] == [0.15, 0.2, 0.25, 0.3]
    rows = rows_of(copy)
    assert [row["step"] for row in rows] == sorted({row["step"] for row in rows})
    assert rows[0]["p_at_0.99_0.79"] == 0.5 and rows[-1]["p_at_0.5_0.5"] > 0


def test_resuming_a_finished_run_changes_nothing(whole, copy):
    before = files_of(copy)
    result = parssp("run", whole.with_suffix(".toml"), "--output", copy, "--resume", ranks=2)
    assert result.returncode == 0, result.stderr
    assert "Nothing to do" in result.stdout
    assert files_of(copy) == before


def test_a_continued_run_keeps_its_coefficients_when_the_catalogue_changes(tmp_path, monkeypatch):
    case, named = write_case(tmp_path, GAS), ("time.method=sd-2s3p",)
    unbroken = Simulation(case, settings=(*named, "time.steps=4"))
    unbroken.run()
    Simulation(case, tmp_path / "run", settings=(*named, "time.steps=2")).run()
    monkeypatch.setattr(
        "parssp.driver.preparing.problem.get_method", lambda *_, **__: get_method("sd-2s4p")
    )
    continued = Simulation.restart(tmp_path / "run", settings=("time.steps=4",))
    continued.run()
    assert continued.steps == 4
    assert continued.state.tobytes() == unbroken.state.tobytes()


@pytest.mark.parametrize(
    "member",
    [
        ("time.K=0.5",),
        ("time.method=sd-2s4p", "time.kappa=0.8"),
        ("time.method=downwind-2s2p", "time.r=8", "space.scheme=upwind"),
    ],
    ids=["K", "kappa", "r"],
)
def test_a_run_with_a_member_of_a_family_of_methods_continues(tmp_path, member):
    case = tomllib.loads(WAVE) | {"time": {"steps": 6}}
    unbroken = Simulation(case, settings=member)
    unbroken.run()
    Simulation(case, tmp_path, settings=(*member, "time.steps=2")).run()
    Simulation.restart(tmp_path, settings=["time.steps=4"]).run()
    continued = Simulation(case, tmp_path, settings=member, resume=True)
    assert continued.run()["job_steps"] == 2
    assert continued.state.tobytes() == unbroken.state.tobytes()
