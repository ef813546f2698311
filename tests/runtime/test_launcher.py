import pytest

from parssp.runtime.launcher import launch, mismatch, prefer_libfabric
from tests.support.cases import WAVE, assert_refused, write_case
from tests.support.launch import parssp

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
STEP = BATCH | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "8"}


@pytest.mark.parametrize(
    "environment",
    [
        {},
        BATCH,
        STEP | {"SLURM_STEP_ID": "4294967290"},
        STEP | {"SLURM_PTY_PORT": "1"},
        STEP | {"PMI_RANK": "0", "PMI_SIZE": "1"},
    ],
    ids=["by hand", "in sbatch", "in salloc", "in srun --pty", "mpiexec -n 1 in a step"],
)
def test_a_serial_run_is_not_taken_for_a_mismatch(environment):
    assert mismatch(1, "MPICH", environment) is None


def test_lone_copies_are_a_mismatch_and_a_real_world_is_not():
    assert "--mpi=pmi2" in mismatch(1, "MPICH", STEP)
    assert mismatch(8, "MPICH", STEP) is None
    assert launch(STEP | {"PMI_RANK": "3", "PMI_SIZE": "4"}).rank == 3


def test_a_lone_copy_writes_nothing(tmp_path):
    step = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}
    result = parssp("run", write_case(tmp_path, WAVE), cwd=tmp_path, env=step)
    assert_refused(result, "2 processes", "srun")
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


@pytest.mark.parametrize(
    ("more", "wheel", "chosen"),
    [
        ({"MPI_LOCALNRANKS": "2"}, True, "ofi"),
        ({"SLURM_STEP_NUM_NODES": "2"}, True, "ofi"),
        ({"MPI_LOCALNRANKS": "4", "SLURM_STEP_NUM_NODES": "2"}, True, None),
        ({"MPI_LOCALNRANKS": "2"}, False, None),
        ({"MPI_LOCALNRANKS": "2", "MPIR_CVAR_CH4_NETMOD": "ucx"}, True, "ucx"),
    ],
)
def test_only_the_wheel_across_nodes_is_kept_off_ucx(tmp_path, monkeypatch, more, wheel, chosen):
    monkeypatch.setattr("sys.prefix", str(tmp_path))
    if wheel:
        (tmp_path / "lib/mpich/libfabric").mkdir(parents=True)
    environment = {"PMI_RANK": "0", "PMI_SIZE": "4", **more}
    prefer_libfabric(environment)
    assert environment.get("MPIR_CVAR_CH4_NETMOD") == chosen


@pytest.mark.parametrize("name", ["PMI_ID", "PMIX_RANK", "PALS_RANKID"])
def test_a_launcher_that_names_only_the_rank_leaves_the_size_to_mpi(name):
    assert (launch({name: "2"}).rank, launch({name: "2"}).size) == (2, None)
    assert mismatch(3, "MPICH", {name: "2"}) is None
    assert mismatch(1, "MPICH", {name: "0"}) is None
    assert "several processes" in mismatch(1, "MPICH", {name: "2"})
