import signal
import time
import tomllib

import h5py
import psutil
import pytest
from mpi4py import MPI

from parssp import InputError, Simulation
from parssp.driver.running import stopping
from tests.support.cases import (
    WAVE,
    assert_refused,
    options,
    rows_of,
    snapshots_of,
    summary_of,
    write_case,
)
from tests.support.launch import PARSSP, finish, kill, parssp, start

ENDLESS = ("time.end=1e12", "diagnostics.steps=7")


def start_endless(tmp_path, *arguments, ranks=2):
    """A run that has taken some steps, and its folder."""
    case, folder = write_case(tmp_path, WAVE), tmp_path / "case"
    process = start(PARSSP, "run", case, *options(*ENDLESS), *arguments, ranks=ranks, cwd=tmp_path)
    table, patience = folder / "diagnostics.csv", time.monotonic() + 120
    while not (table.exists() and table.read_text().count("\n") > 5):
        if process.poll() is not None or time.monotonic() > patience:
            kill(process)
            pytest.fail(finish(process).stderr)
        time.sleep(0.02)
    return process, folder


def contents(path):
    with h5py.File(path) as file:
        return file.attrs["record"], {name: file[name][...].tobytes() for name in file}


def assert_resumes_as_if_unbroken(folder):
    step = int(max(folder.glob("checkpoint_*.h5")).stem.partition("_")[2])
    settings = [*ENDLESS, f"time.steps={step + 10}", f"checkpoint.steps={step}"]
    settings.append("checkpoint.keep=20")
    case, whole = folder.with_suffix(".toml"), folder.with_name("whole")
    Simulation(case, whole, settings=settings).run()
    name = f"checkpoint_{step:08d}.h5"
    assert contents(folder / name) == contents(whole / name)
    assert Simulation(case, folder, settings=settings, resume=True).run()["job_steps"] == 10
    assert snapshots_of(folder) == snapshots_of(whole)
    assert rows_of(folder) == [pytest.approx(row, rel=1e-13) for row in rows_of(whole)]


@pytest.mark.parametrize(
    ("name", "ranks"), [("SIGUSR1", 2), ("SIGINT", 1), ("SIGTERM", 2), ("stop file", 2)]
)
def test_a_request_stops_all_ranks_with_a_checkpoint(tmp_path, name, ranks):
    process, folder = start_endless(tmp_path, ranks=ranks)
    if name == "stop file":
        (folder / "STOP").touch()
    elif name == "SIGTERM":  # To the last rank alone: Open MPI's launcher follows it with SIGKILL.
        psutil.Process(process.pid).children(recursive=True)[-1].terminate()
    else:
        process.send_signal(getattr(signal, name))
    result = finish(process)
    assert result.returncode == 75, result.stderr
    assert result.stdout.count("Stopped") == 1
    assert {"status": "stopped", "reason": name}.items() <= summary_of(folder).items()
    assert not (folder / "STOP").exists()
    assert_resumes_as_if_unbroken(folder)


@pytest.mark.parametrize("source", ["option", "scheduler"])
def test_the_wall_time_stops_a_run(tmp_path, source):
    flags = ["--walltime", "00:00:01"] if source == "option" else []
    slurm = {} if flags else {"SLURM_JOB_END_TIME": int(time.time()) + 2}
    case = write_case(tmp_path, WAVE)
    result = parssp("run", case, *options(*ENDLESS), *flags, ranks=2, cwd=tmp_path, env=slurm)
    assert result.returncode == 75, result.stderr
    assert summary_of(tmp_path / "case")["reason"] == "wall time"
    assert_resumes_as_if_unbroken(tmp_path / "case")


def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(tmp_path):
    process, folder = start_endless(tmp_path, "--set", "checkpoint.steps=10")
    try:
        with pytest.raises(InputError, match="in use"):
            Simulation(tomllib.loads(WAVE), folder, overwrite=True)
    finally:
        kill(process)
        finish(process)
    assert_resumes_as_if_unbroken(folder)


def test_a_stop_without_a_checkpoint_does_not_ask_to_be_resumed(tmp_path):
    settings = options(*ENDLESS, "checkpoint.enabled=false")
    result = parssp("run", write_case(tmp_path, WAVE), *settings, "--walltime", "0.1", cwd=tmp_path)
    assert_refused(result, "checkpoint.enabled", status=1)


def test_the_deadline_allows_for_slow_steps_and_checkpoints():
    now = time.monotonic()
    voter = stopping.StopRequest(True, None, now + 3600, None)
    assert voter.vote(now + 3300) == stopping.Vote.CARRY_ON
    voter.stepped(100)
    voter.wrote({"checkpoints": 150})
    assert voter.vote(now + 2900) == stopping.Vote.CARRY_ON
    # Going on would mean this step, the next one and a checkpoint: 350 s.
    assert voter.vote(now + 3600 - 351).reason == "wall time"


@pytest.mark.mpi
def test_checkpoints_by_wall_time_and_a_signal_on_one_rank(shared_path):
    comm = MPI.COMM_WORLD
    settings = ["checkpoint.wall=1e-9", "checkpoint.keep=9", "time.steps=5"]
    simulation = Simulation(tomllib.loads(WAVE), shared_path, settings=settings)

    @simulation.on_step
    def interrupt(simulation):
        if simulation.steps == 2 and comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGUSR1)

    handler = signal.getsignal(signal.SIGINT)
    assert (simulation.run()["status"], simulation.steps) == ("stopped", 3)
    assert (simulation.run()["status"], simulation.steps) == ("finished", 5)
    assert signal.getsignal(signal.SIGINT) is handler
    assert len(list(shared_path.glob("checkpoint_*.h5"))) == 5
