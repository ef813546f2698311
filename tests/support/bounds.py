"""Runs in which the range of a scalar, or of the tracers' fractions, is watched at every step."""

import math
from typing import NamedTuple

import numpy as np

from tests.support.solving import started

ROUNDING = 1e-14


class Watched(NamedTuple):
    """A finished run; and per quantity, its extremes over all steps and its total's drift."""

    run: object
    least: np.ndarray
    most: np.ndarray
    drift: np.ndarray


def quantities(run):
    """The fractions, which are NaN in dry and solid cells, or else the scalar."""
    q, count = run.state, run._setup.equation.tracers
    return q[-count:] / np.where(q[0] > 1e-100, q[0], np.nan) if count else q


def _totals(run, transform=np.array):
    ranged = run.state[-len(quantities(run)) :]
    return np.array(
        [run.domain.grid.integral(np.nan_to_num(transform(q)), run.start) for q in ranged]
    )


def watched(tables, run=None):
    """Run a case to its end on one rank, from its start or from `run`."""
    run, time = run or started(tables), tables["time"]
    end, steps = time.get("end", math.inf), time.get("steps", math.inf)
    before, size, seen = _totals(run), _totals(run, np.abs), []
    while run.time < end and run.steps < steps:
        run.step(end)
        values = quantities(run).reshape(len(before), -1)
        seen.append([np.nanmin(values, axis=1), np.nanmax(values, axis=1)])
    drift = abs(_totals(run) - before) / np.where(size > 0, size, 1)
    return Watched(run, np.min(seen, axis=0)[0], np.max(seen, axis=0)[1], drift)


def assert_within(found, low, high, *, conserved=True):
    """The range was kept to round-off, and the totals too if they are `conserved`."""
    slack = ROUNDING * np.maximum(np.abs(low), np.abs(high))
    assert (found.least >= low - slack).all() and (found.most <= high + slack).all(), found[1:]
    assert not conserved or (found.drift < 1e-12).all(), found.drift
