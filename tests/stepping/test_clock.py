import math

import numpy as np
import pytest

from parssp.stepping.clock import Clock, divides, even_step, next_step


def walk(targets, limit):
    """The steps that lead through `targets`, each of which must be hit exactly."""
    clock, steps = Clock(), []
    for target in targets:
        while clock.time < target:
            steps.append(next_step(clock, target, limit))
            clock = clock.after(steps[-1], target)
        assert clock.time == target
    return steps


@pytest.mark.parametrize("count", [1, 3, 10, 49, 65, 1000, 100_003])
def test_n_steps_of_one_nth_reach_one(count):
    steps = walk([1.0], 1 / count)
    assert len(steps) == count
    assert np.allclose(steps, 1 / count, rtol=1e-9, atol=0)


def test_output_times_on_the_steps_cost_no_extra_step():
    assert len(walk([0.1 * n for n in range(1, 301)], 0.01)) == 3000


def test_close_targets_are_both_hit_and_the_step_recovers():
    steps = walk([0.25, 0.2501, 1.0], 0.01)
    assert steps[25] == pytest.approx(1e-4)
    assert sorted(steps)[1] > 0.009


def test_no_sliver_is_left_and_no_step_is_too_long():
    random = np.random.default_rng(0)
    for limit in 10 ** random.uniform(-9, 6, 300):
        target = limit * (random.integers(1, 40) + 10 ** random.uniform(-16, 0))
        steps = walk([target], limit)
        assert 0.25 * limit * (1 - 1e-12) <= min(steps) <= max(steps) <= limit * (1 + 2e-9)
        assert math.fsum(steps) == pytest.approx(target, rel=1e-14, abs=0)


def test_without_a_target_the_step_is_the_limit():
    assert next_step(Clock(3.0), math.inf, 0.1) == even_step(Clock(3.0), math.inf, 0.1) == 0.1
    assert Clock(3.0).after(0.5, math.inf).time == 3.5


@pytest.mark.parametrize(("limit", "count"), [(1 / 65, 65), (1 / 49, 49), (0.3, 4), (7, 1)])
def test_an_even_step_divides_the_way_to_its_end(limit, count):
    clock = Clock()
    dt = even_step(clock, 1.0, limit)
    for _ in range(count):
        assert clock.time < 1 and divides(clock, 1.0, dt)
        clock = clock.after(dt, 1.0)
    assert clock.time == 1
