"""Starting points for the search for stiff methods: random ones, and changes to good ones."""

import numpy as np

from parssp.errors import InputError
from parssp.methods.kinds import MethodKind
from parssp.methods.method import Method
from parssp.methods.stiff_space import Candidate, Goal

Random = np.random.Generator


def at_random(goal: Goal, random: Random) -> Candidate:
    """A convex method of no particular order, with extra weight on each row's predecessor."""
    n, power = goal.rows, random.uniform(1, 4)
    count = 0 if goal.is_implicit else goal.evaluations or int(random.integers(1, n))
    evaluated = tuple(sorted(random.choice(max(n - 1, 1), count, replace=False).tolist()))
    R = 0.5 * random.random((n, goal.steps)) ** power
    P, W = np.tril(random.random((2, n, n)) ** power, -1) + random.random() * np.eye(n, k=-1)
    W = 2 * W * np.isin(range(n), evaluated)
    implicit = random.uniform(0.1, 0.6) * goal.max_weight ** random.random((2, n))
    r = max(count, 1) * random.uniform(0.05, 0.3)
    return _convex(Candidate(R, P, W, implicit * random.random((2, n)), r, evaluated))


def from_method(method: Method, goal: Goal) -> Candidate:
    """The coefficients of an SSP method of the goal's kind, with as many steps as the goal has."""
    kind = MethodKind.IMPLICIT if goal.is_implicit else MethodKind.IMEX
    best = method.decomposition()
    unconditional = method.ssp_coefficient == np.inf
    if method.kind is not kind or best is None or unconditional != goal.is_implicit:
        wanted = "an unconditionally SSP implicit" if goal.is_implicit else "an SSP IMEX"
        raise InputError(f"the search can start only from {wanted} method, unlike {method.name}")
    if method.steps > goal.steps:
        raise InputError(f"{method.name} has more steps than the {goal.steps} that are asked for")
    R = np.pad(best.R, ((0, 0), (goal.steps - method.steps, 0)))
    evaluated = tuple(np.flatnonzero(best.W.any(axis=0)).tolist())
    implicit = abs(np.array([method.form.d, method.form.ddot]))
    return Candidate(R, best.P, best.W, implicit, best.r, evaluated)


def fits(candidate: Candidate, goal: Goal) -> bool:
    """Whether the candidate has the goal's numbers of rows and evaluations as it is."""
    evaluations = len(candidate.evaluated)
    return len(candidate.R) == goal.rows and evaluations == (goal.evaluations or evaluations)


def changed(candidate: Candidate, goal: Goal, random: Random) -> Candidate:
    """The candidate, perturbed; in 70% of the calls, with one stage replaced by a new one."""
    if goal.rows > 2 and random.random() < 0.7:
        candidate = _without_a_stage(candidate, random)
    return fitted(candidate, goal, random, len(candidate.evaluated))


def fitted(candidate: Candidate, goal: Goal, random: Random, evaluations: int = 0) -> Candidate:
    """The candidate with the goal's numbers of rows and evaluations, a little disturbed."""
    while len(candidate.R) > goal.rows:
        candidate = _without_a_stage(candidate, random)
    while len(candidate.R) < goal.rows:
        candidate = _with_a_stage(candidate, random)
    R, P, W, implicit, r, evaluated = candidate
    n, use = goal.rows, W.sum(axis=0)
    count = goal.evaluations or max(evaluations, len(evaluated), 0 if goal.is_implicit else 1)
    # The most used of those that have F, and then any others.
    ranked = np.argsort(-(use + 1e-3 * random.random(n))[:-1])
    evaluated = tuple(sorted(ranked[:count].tolist()))
    kept, noise = np.isin(range(n), evaluated), 10 ** random.uniform(-4, -1.5)
    more_P, more_W = noise * np.tril(random.random((2, n, n)), -1)
    R, implicit = (x + noise * random.random(x.shape) for x in (R, implicit))
    P, W = P + W * ~kept + more_P, (W + more_W) * kept
    return _convex(Candidate(R, P, W, implicit, r * random.uniform(0.3, 1), evaluated))


def _without_a_stage(candidate: Candidate, random: Random) -> Candidate:
    """Remove a random stage, preferably one of little effect, by substituting its row."""
    R, P, W, implicit, r, evaluated = candidate
    reach = np.linalg.inv(np.eye(len(P)) - P - W)[-1]
    effect = reach * (implicit.sum(axis=0) + 0.1) + 3 * reach @ W + 1e-6
    odds = 1 / effect[:-1]
    stage = int(random.choice(len(odds), p=odds / odds.sum()))
    use = (P + W)[:, stage]
    R, P, W = (np.delete(x + np.outer(use, x[stage]), stage, axis=0) for x in (R, P, W))
    implicit = np.delete(implicit + np.outer(implicit[:, stage], use), stage, axis=1)
    evaluated = tuple(row - (row > stage) for row in evaluated if row != stage)
    return Candidate(R, np.delete(P, stage, 1), np.delete(W, stage, 1), implicit, r, evaluated)


def _with_a_stage(candidate: Candidate, random: Random) -> Candidate:
    """A new stage that starts from an earlier one, and takes a share of that one's uses."""
    R, P, W, implicit, r, evaluated = candidate
    stage = int(random.integers(len(R)))
    R, P, W = (np.insert(x, stage, 0, axis=0) for x in (R, P, W))
    P, W, implicit = (np.insert(x, stage, 0, axis=1) for x in (P, W, implicit))
    implicit[:, stage] = 0.5 * random.random(2) ** 2
    if stage:
        parent = stage - 1 if random.random() < 0.5 else int(random.integers(stage))
        P[stage + 1 :, stage] = random.uniform(0.1, 0.6) * P[stage + 1 :, parent]
        P[:, parent] -= P[:, stage]
        P[stage, parent] = 1
    else:
        R[0, -1] = 1
    P[stage + 1, stage] += 0.05
    return Candidate(R, P, W, implicit, r, tuple(row + (row >= stage) for row in evaluated))


def _convex(candidate: Candidate) -> Candidate:
    """The candidate with each row of [R P W] scaled to sum to 1."""
    R, P, W = candidate[:3]
    sums = np.hstack([R, P, W]).sum(axis=1, keepdims=True)
    return candidate._replace(R=R / sums, P=P / sums, W=W / sums)
