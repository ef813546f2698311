import math
import tomllib

import pytest

from parssp import Simulation
from parssp.case import build_case
from parssp.case.settings import apply_settings
from parssp.driver.running.stopping import next_landing
from tests.support.cases import WAVE, snapshots_of, summary_of


def times_of(*settings):
    case = build_case(apply_settings(tomllib.loads(WAVE), settings))
    times = [0.0]
    while times[-1] < case.time.end:
        times.append(next_landing(case, times[-1]))
    return times


def test_multiples_do_not_drift():
    assert times_of("output.every=0.001", "time.end=3") == [k / 1000 for k in range(3001)]


@pytest.mark.parametrize("count", [3, 7, 49, 65])
def test_the_end_is_not_met_twice(count):
    assert len(times_of(f"output.every=1/{count}")) == count + 1


def test_lists_and_multiples_merge_in_order():
    times = times_of("output.every=0.4", "output.times=[7, 0.9, 0, 0.1+0.7, 0.1, 0.1, 1]")
    assert times == pytest.approx([0, 0.1, 0.4, 0.8, 0.9, 1], abs=1e-15)


def test_without_an_end_time_there_may_be_no_target():
    case = build_case(apply_settings(tomllib.loads(WAVE), ["time.end=none", "time.steps=3"]))
    assert next_landing(case, 0.0) == math.inf


@pytest.mark.mpi
def test_a_step_that_divides_the_end_time_leaves_no_sliver(shared_path):
    summary = Simulation(tomllib.loads(WAVE), shared_path, settings=["time.dt=1/65"]).run()
    assert (summary["steps"], summary["time"]) == (65, 1.0)
    assert [time for _, time, _ in snapshots_of(shared_path).values()] == [0.0, 1.0]
    assert summary_of(shared_path)["steps"] == 65


@pytest.mark.mpi
def test_two_times_within_one_step_are_both_hit(shared_path):
    settings = ["output.times=[0.25, 0.2501, 0.3]", "time.end=0.3"]
    Simulation(tomllib.loads(WAVE), shared_path, settings=settings).run()
    assert [time for _, time, _ in snapshots_of(shared_path).values()] == [0, 0.25, 0.2501, 0.3]
