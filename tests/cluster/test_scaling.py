import csv
import json
import os
import re
import time
import tomllib

import numpy as np
import pytest

from parssp import Simulation
from parssp.case.schema import build_case
from parssp.cluster.scaling import Point, Study, plan_point, rank_counts
from parssp.cluster.timings import collect, print_table
from parssp.errors import InputError
from tests.support import batch, launch


def study_with(folder, kind, runs):
    """`runs` maps ranks to the cells and to each repeat's seconds for 10 steps, on 4 cores."""
    points = [Point(ranks=ranks, settings=()) for ranks in runs]
    study = Study(kind=kind, case=folder / "case.toml", repeats=3, points=points)
    for point in points:
        cells, times = runs[point.ranks]
        for run, seconds in zip(study.runs(folder, point), times, strict=False):
            run.mkdir(parents=True)
            summary = {
                "status": "finished" if seconds else "stopped",
                "ranks": point.ranks,
                "cores": 4,
                "cells": cells,
                "job_steps": 10,
                "loop_seconds": seconds,
                "seconds": {"sweeps": 0.75 * seconds, "setup": 9, "slices": 9},
                "seconds_over_ranks": {"waiting": {"least": 1, "mean": 2, "largest": 5}},
            }
            (run / "summary.json").write_text(json.dumps(summary))
    return study


def test_strong_scaling_uses_medians_and_the_fewest_ranks(tmp_path, capsys):
    runs = {2: (64, [8, 30, 7]), 4: (64, [5, 0]), 8: (64, [4]), 16: (64, [])}
    study = study_with(tmp_path, "strong", runs)
    rows = collect(study, tmp_path)
    assert [row.runs for row in rows] == [3, 1, 1]
    assert [row.speedup for row in rows] == pytest.approx([1, 1.6, 2])
    assert [row.efficiency for row in rows] == pytest.approx([1, 0.8, 0.5])
    assert [row.oversubscribed for row in rows] == [False, False, True]
    assert rows[0].phases == pytest.approx({"sweeps": 0.6, "other": 0.2})
    print_table(study, rows)
    printed = capsys.readouterr().out
    assert re.search(r"8 +waiting +100 +200 +500", printed)
    assert "*8" in printed and "*4" not in printed and "No finished run yet on 16" in printed


def test_threads_reach_the_runs_and_count_against_the_cores(tmp_path):
    (tmp_path / "case.toml").write_text(batch.CASE)
    threads = len(os.sched_getaffinity(0)) + 1
    words = ["--ranks", 1, "--threads", threads, "--steps", 1, "--repeats", 1]
    result = launch.parssp("scaling", "case.toml", *words, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    (row,) = read_csv(tmp_path / "case-strong")
    assert (row["threads"], row["oversubscribed"]) == (str(threads), "True")


def test_weak_efficiency_is_the_ratio_of_times(tmp_path):
    rows = collect(study_with(tmp_path, "weak", {1: (64, [4]), 4: (256, [5])}), tmp_path)
    assert (rows[1].speedup, rows[1].efficiency) == pytest.approx((3.2, 0.8))


def test_a_weak_point_keeps_cells_per_rank_and_the_cfl_number():
    case = build_case(tomllib.loads(batch.CASE + "dt = 0.003"))
    assert plan_point(case, 6, 5, weak=True).settings[-2:] == (
        "grid.cells=[48, 60]",
        "time.dt=0.001",
    )


@pytest.mark.parametrize("typed", ["", "0,1", "1.5", "two", "-1"])
def test_bad_rank_counts(typed):
    with pytest.raises(InputError, match="--ranks"):
        rank_counts(typed)


def read_csv(folder):
    with (folder / "scaling.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_study_here_even_from_under_mpiexec(tmp_path):
    (tmp_path / "case.toml").write_text(batch.CASE)
    words = ["scaling", "case.toml", "--ranks", "1,3", "--steps", 2, "--repeats", 1]
    result = launch.parssp(*words, cwd=tmp_path, ranks=2)
    assert result.stdout.count("Strong scaling") == 1, result.stderr
    rows = read_csv(tmp_path / "case-strong")
    assert [(row["ranks"], row["cells"]) for row in rows] == [("1", "480"), ("3", "480")]
    assert rows[1]["oversubscribed"] == str(len(os.sched_getaffinity(0)) < 3)
    assert (tmp_path / "case-strong/scaling.png").read_bytes().startswith(b"\x89PNG")

    again = launch.parssp(*words, cwd=tmp_path)
    assert again.returncode == 2 and "not empty" in again.stderr


def test_a_study_as_jobs(tmp_path):
    (tmp_path / "case.toml").write_text(batch.CASE)
    words = ["--weak", "--steps", 2, "--repeats", 1, "--scheduler", "pbs", "--output", "a study"]
    assert launch.parssp("scaling", "case.toml", *words, cwd=tmp_path).returncode == 0
    folder = tmp_path / "a study"
    early = launch.parssp("scaling", folder)
    assert early.returncode == 2 and "finished yet" in early.stderr

    (tmp_path / "qsub").symlink_to("/bin/bash")
    submitted = launch.run(folder / "submit.sh", env={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert submitted.returncode == 0, submitted.stderr
    assert launch.parssp("scaling", folder).returncode == 0
    assert [row["cells"] for row in read_csv(folder)] == ["480", "960"]


@pytest.mark.mpi
def test_the_summary_shows_uneven_work():
    simulation = Simulation(tomllib.loads(batch.CASE), settings=["time.steps=1"], quiet=True)
    comm = simulation.comm
    simulation.on_step(lambda _: time.sleep(0.1 * comm.rank))
    summary = simulation.run()
    own = np.array(comm.allgather(simulation._loop.reporter.seconds["hooks"]))
    expected = {"least": own.min(), "mean": own.mean(), "largest": own.max()}
    assert summary["seconds_over_ranks"]["hooks"] == pytest.approx(expected)
    assert expected["largest"] >= 0.1 * (comm.size - 1)
