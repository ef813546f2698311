"""The Slurm scripts on a real Slurm. They need root, so only `make test-slurm` collects them."""

import csv
import json

import numpy as np
import pytest

from tests.support import batch, launch
from tests.support.slurm import running, wait_for

ENDLESS = "time.steps=1e9"


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with running(tmp_path_factory.mktemp("slurm")) as cluster:
        yield cluster


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "it's a földer"
    folder.mkdir()
    (folder / "case.toml").write_text(batch.CASE)
    return folder


def submit(slurm, folder, *options):
    text = slurm(launch.PARSSP, "job", "case.toml", "--ranks", 2, *options, cwd=folder)
    (folder / "job.sh").write_text(text + "\n")
    return slurm("sbatch", "--parsable", "job.sh", cwd=folder)


def logs(folder):
    return [path.read_text() for path in sorted(folder.glob("case-*.log"))]


def wait_until_stepping(folder):
    wait_for(lambda: any((folder / "case").glob("snapshot_*.h5")), f"the run in {folder}")


def test_a_chain_of_jobs_ends_on_the_bits_of_an_unbroken_run(slurm, folder):
    submit(slurm, folder, "--set", ENDLESS, "--walltime", "8s", "--max-jobs", 2)
    slurm.drain()
    assert len(logs(folder)) == 2 and "unfinished after 2 job" in "".join(logs(folder))
    stopped = batch.summary(folder / "case")
    assert (stopped["status"], stopped["reason"], stopped["ranks"]) == ("stopped", "wall time", 2)

    end = f"time.steps={stopped['steps'] + 20}"
    submit(slurm, folder, "--set", end)
    slurm.drain()
    finished = batch.summary(folder / "case")
    assert (finished["status"], finished["job_steps"], len(logs(folder))) == ("finished", 20, 3)
    slurm(launch.PARSSP, "run", "case.toml", "--set", end, "--output", "whole", cwd=folder)
    assert np.array_equal(batch.last_density(folder / "case"), batch.last_density(folder / "whole"))


@pytest.mark.parametrize("launcher", [[], ["--launcher", "srun --mpi=pmi2"]], ids=["own", "srun"])
def test_the_warning_signal_resubmits_and_scancel_does_not(slurm, folder, launcher):
    first = submit(slurm, folder, "--set", ENDLESS, *launcher)
    wait_until_stepping(folder)
    slurm("scancel", "--batch", "--signal=USR1", first)
    wait_for(lambda: len(logs(folder)) == 2, f"a second job in {folder}")
    assert "SIGUSR1" in logs(folder)[0] + logs(folder)[1]
    assert any((folder / "case").glob("checkpoint_*.h5"))

    summary = folder / "case/summary.json"
    wait_for(lambda: json.loads(summary.read_text())["status"] == "running", "the second run")
    slurm("scancel", "--name=case")
    slurm.drain()
    assert len(logs(folder)) == 2


def test_a_failed_run_is_not_resubmitted(slurm, folder):
    number = submit(slurm, folder, "--set", "time.dt=1", "--set", "time.retries=0")
    slurm.drain()
    assert len(logs(folder)) == 1
    assert "ExitCode=1:0" in slurm("scontrol", "show", "job", number)


def test_a_scaling_study(slurm, folder):
    words = ["case.toml", "--scheduler", "slurm", "--repeats", 2, "--ranks-per-node", 2]
    slurm(launch.PARSSP, "scaling", *words, cwd=folder)
    slurm(folder / "case-strong/submit.sh")
    slurm.drain()
    slurm(launch.PARSSP, "scaling", folder / "case-strong")
    with (folder / "case-strong/scaling.csv").open() as file:
        assert [(row["ranks"], row["runs"]) for row in csv.DictReader(file)] == [
            ("1", "2"),
            ("2", "2"),
        ]
