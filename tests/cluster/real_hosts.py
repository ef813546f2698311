"""Runs across test hosts. They need root, so only `make test-hosts` collects them."""

import time
from contextlib import ExitStack

import numpy as np
import pytest
from mpi4py import MPI

from parssp import read
from parssp.io.folder import checkpoints
from tests.support import batch, launch, slurm
from tools.hosts import Unavailable, network

# Blocks on two hosts have an interior, and messages too long to be sent without a handshake.
LARGER = ("--set", "grid.cells=[403, 151]")
ENDLESS = ("--set", "time.steps=1e9")


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    if MPI.get_vendor()[0] != "MPICH":
        pytest.skip("no test hosts, because they are started with MPICH's launcher")
    with ExitStack() as stack:
        try:
            made = stack.enter_context(network(3, tmp_path_factory.getbasetemp()))
        except Unavailable as refusal:
            pytest.skip(f"no test hosts on this machine: {refusal}")
        yield made


@pytest.fixture
def job(hosts, tmp_path):
    """Starts `parssp` with so many ranks on each host."""
    (tmp_path / "case.toml").write_text(batch.CASE)

    def start(ranks, *words):
        return launch.start(*hosts.mpiexec(ranks, launch.PARSSP, *words, folder=tmp_path))

    yield start
    for host in hosts.hosts:
        host.crash()
        host.set_link(up=True)


def ends(process, status=0):
    result = launch.finish(process, 150)
    assert result.returncode == status, result.stdout + result.stderr
    return result


def assert_as_unbroken(job, folder, *settings):
    steps = ("--set", f"time.steps={batch.summary(folder)['steps']}")
    ends(job([1], "run", "case.toml", *settings, *steps, "--output", "unbroken"))
    unbroken = batch.last_density(folder.with_name("unbroken"))
    assert batch.last_density(folder).tobytes() == unbroken.tobytes()


def resume_for_ten_steps(job, folder, ranks):
    step = int(checkpoints(folder)[0].stem.partition("_")[2])
    ends(job(ranks, "run", "case.toml", "--resume", "--set", f"time.steps={step + 10}"))
    assert batch.summary(folder)["job_steps"] == 10
    assert_as_unbroken(job, folder)


def test_the_same_bits_across_a_change_of_hosts_with_traffic_on_the_link(hosts, job, tmp_path):
    before = hosts.hosts[1].bytes_sent()
    assert "2, on 2 nodes" in ends(job([1, 1], "run", "case.toml", *LARGER)).stdout
    summary = batch.summary(tmp_path / "case")
    ghosts = summary["stages"] * 2 * 3 * 151 * 4 * 8
    assert summary["nodes"] == 2 and hosts.hosts[1].bytes_sent() - before > ghosts
    assert summary["seconds_over_ranks"]["transfer"]["largest"] > 0
    assert not hosts.hosts[1].path("/tmp/cache").exists()
    ends(job([2, 1, 1], "restart", "case", "--set", "time.steps=14"))
    assert batch.summary(tmp_path / "case")["nodes"] == 3
    assert_as_unbroken(job, tmp_path / "case", *LARGER)


@pytest.mark.parametrize(("kind", "counter"), [("auto", "line_solves"), ("snes", "ksp_iterations")])
def test_a_petsc_solve(job, tmp_path, kind, counter):
    pytest.importorskip("petsc4py")
    words = ["run", launch.ROOT / "apps/viscous-burgers.toml", "--set", "time.steps=2"]
    words += ["--set", f"solver.kind={kind}"]
    results = []
    for name, ranks in (("one", [1]), ("two", [1, 1])):
        ends(job(ranks, *words, "--output", name))
        assert batch.summary(tmp_path / name)["counters"][counter] > 0
        snapshot = read(tmp_path / name)[-1]
        results.append(snapshot[snapshot.variables[0]][...])
    np.testing.assert_allclose(*results, rtol=0, atol=1e-7)


def test_a_folder_on_one_hosts_disk_loses_nothing(hosts, job):
    words, folder = ["run", "case.toml", "--output", "/tmp/out"], hosts.hosts[0].path("/tmp/out")
    ends(job([1], *words))
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    refused = ends(job([1, 1], *words, "--overwrite", "--set", "output.snapshots=false"), 2)
    assert refused.stderr.count("the host host1 does not see") == 1
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    ends(job([1, 1], *words, "--resume", "--set", "io.mode=serial", "--set", "time.steps=12"))
    assert batch.summary(folder)["job_steps"] == 2


def test_initial_data_on_the_hosts_own_disks(hosts, job, tmp_path):
    head, _, rest = batch.CASE.partition("[initial]")
    text = f'{head}[initial]\nfile = "/tmp/start.npy"\n[time]{rest.partition("[time]")[2]}'
    (tmp_path / "case.toml").write_text(text)
    np.save(hosts.hosts[0].path("/tmp/start.npy"), np.ones((4, 20, 24)))
    assert "host1" in ends(job([1, 1], "run", "case.toml"), 2).stderr
    np.save(hosts.hosts[1].path("/tmp/start.npy"), np.full((4, 20, 24), 2.0))
    assert "host1 differs" in ends(job([1, 1], "run", "case.toml"), 2).stderr


def test_doctor_counts_nodes_and_finds_an_unshared_folder(hosts):
    job = hosts.mpiexec([1, 1], launch.PARSSP, "doctor", folder="/tmp")
    report = ends(launch.start(*job)).stdout
    assert "2 ranks on 2 nodes" in report and "host host1 does not see" in report


def test_a_killed_host(hosts, job, tmp_path):
    process = job([1, 1], "run", "case.toml", *ENDLESS, "--set", "checkpoint.steps=20")
    slurm.wait_for(lambda: checkpoints(tmp_path / "case"), "a checkpoint")
    hosts.hosts[1].crash()
    assert launch.finish(process).returncode not in (0, 75)
    resume_for_ten_steps(job, tmp_path / "case", [1, 1, 1])


def test_a_dead_link(hosts, job, tmp_path):
    began = time.monotonic()
    words = ["run", "case.toml", *ENDLESS, "--set", "checkpoint.steps=5", "--walltime", 15]
    process = job([1, 1], *words)
    slurm.wait_for(lambda: checkpoints(tmp_path / "case"), "a checkpoint")
    hosts.hosts[1].set_link(up=False)
    (tmp_path / "case/STOP").touch()
    result = launch.finish(process, 90)
    assert result.returncode not in (0, 75) and "a node or a link is down" in result.stderr
    assert time.monotonic() - began > 15
    hosts.hosts[1].crash()
    hosts.hosts[1].set_link(up=True)
    resume_for_ten_steps(job, tmp_path / "case", [1, 1])


def test_a_chain_of_jobs_on_a_slurm_of_two_nodes(hosts, job, tmp_path, tmp_path_factory):
    folder = tmp_path / "case"
    with slurm.running(tmp_path_factory.mktemp("slurm"), hosts.hosts[:2]) as cluster:
        words = ["job", "case.toml", *ENDLESS, "--ranks", 2, "--ranks-per-node", 1]
        (tmp_path / "job.sh").write_text(cluster(launch.PARSSP, *words, cwd=tmp_path) + "\n")
        first = cluster("sbatch", "--parsable", "job.sh", cwd=tmp_path)
        slurm.wait_for((folder / "summary.json").exists, f"the first job in {tmp_path}")
        cluster("scancel", "--batch", "--signal=USR1", first)
        slurm.wait_for(lambda: batch.summary(folder)["resumed_from"], "the second job")
        (folder / "END").touch()
        cluster.drain()
    summary = batch.summary(folder)
    assert (summary["status"], summary["nodes"]) == ("stopped", 2)
    assert len(list(tmp_path.glob("case-*.log"))) == 2
    resume_for_ten_steps(job, folder, [1])
