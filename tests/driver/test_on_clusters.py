"""Runs that meet a cluster's slow or unshared disks."""

import json
import time
import tomllib

import numpy as np
import pytest

from parssp import InputError, Simulation
from parssp.driver.running import stopping
from parssp.io import sharing
from parssp.io.checkpoint import write_checkpoint
from tests.support import launch
from tests.support.cases import WAVE, summary_of, write_case
from tests.support.nodes import on_nodes

SLOW_TO_LET_GO = """
import os, sys, time
from parssp.cli.main import main
from parssp.io import disk

def slowly(path, discard=disk.discard):
    if path.name == ".parssp.lock":
        time.sleep(1)
        open("given-up", "w").close()
    discard(path)

disk.discard = slowly
sys.argv[1:] = ["run", "case.toml", "--walltime", "0.01"]
try:
    main()
finally:  # A rank that left early would abort the job, once it had waited too long for the other.
    if not os.path.exists("given-up"):
        os.write(2, b"a rank left before the folder was given up")
"""


@pytest.mark.mpi(min_size=2)
def test_an_unshared_folder_is_refused_before_anything_is_removed(shared_path, monkeypatch):
    case = tomllib.loads(WAVE)
    with on_nodes() as comm:
        Simulation(case, shared_path, settings=["time.steps=1"], comm=comm).run()
        before = {path: path.read_bytes() for path in shared_path.iterdir()}
        if comm.rank == 1:
            monkeypatch.setattr(sharing, "_open_patiently", lambda _: FileNotFoundError())
        with pytest.raises(InputError, match="host node-1 does not see"):
            Simulation(case, shared_path, overwrite=True, comm=comm)
        comm.Barrier()
        assert {path: path.read_bytes() for path in shared_path.iterdir()} == before


@pytest.mark.mpi(min_size=2)
def test_initial_data_that_differ_between_nodes_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = tomllib.loads(WAVE) | {"initial": {"file": "q.npy"}}
    with on_nodes() as comm:
        np.save(tmp_path / "q.npy", np.full(case["grid"]["cells"], float(comm.rank)))
        with pytest.raises(InputError, match=r"initial\.file: .* node-1 differs"):
            Simulation(case, comm=comm)


def test_a_resumed_job_knows_how_long_its_checkpoint_will_take(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "parssp.output.results.write_checkpoint",
        lambda *a, **k: time.sleep(0.1) or write_checkpoint(*a, **k),
    )
    case = tomllib.loads(WAVE)
    Simulation(case, tmp_path, settings=["time.steps=1"]).run()
    first = summary_of(tmp_path)
    assert first["slowest_writes"]["checkpoints"] >= 0.1
    first["slowest_writes"]["checkpoints"] = 2000.0  # Twice that does not fit in an hour.
    (tmp_path / "summary.json").write_text(json.dumps(first))
    summary = Simulation(case, tmp_path, resume=True, walltime="1h").run()
    assert (summary["reason"], summary["job_steps"]) == ("wall time", 1)


def test_slow_snapshots_make_room_for_a_slow_checkpoint():
    request = stopping.StopRequest(True, None, time.monotonic() + 100, None)
    request.expect_checkpoint(2000, 1000)
    request.wrote({"checkpoints": 1.0, "snapshots": 6.0})
    assert 6 + 2 * 12 < request.reserve() < 35


@pytest.mark.slow
def test_a_stop_is_status_75_however_long_the_folder_takes_to_give_up(tmp_path):
    write_case(tmp_path, WAVE)
    result = launch.python("-c", SLOW_TO_LET_GO, ranks=2, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (75, "")
