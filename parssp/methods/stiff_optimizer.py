"""The search for IMEX, general linear and implicit methods that are SSP under a stiff G."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from parssp.errors import InputError, RunError
from parssp.methods import stiff_moves
from parssp.methods.coefficients import Array
from parssp.methods.kinds import MethodKind
from parssp.methods.method import Method
from parssp.methods.optimizer import Found, Share, best_distinct
from parssp.methods.order import largest_residual
from parssp.methods.stiff_space import Candidate, Goal, StiffKind, StiffSpace

Jets = Callable[[Array], Array]

DEFAULT_STARTS = 120
MOST_STAGES = 40
_ROUND = 12
"""The starts in a round. The list of the best methods is updated between rounds."""
# Sizes of the residual of the constraints. Within the first they are met, below the second a
# candidate is worth a slower descent, and below the third the climb can begin.
_MET, _PROMISING, _NEAR = 1e-7, 2e-3, 1e-3


def optimize_stiff(
    goal: Goal,
    *,
    origin: Method | None = None,
    starts: int = DEFAULT_STARTS,
    seed: int = 0,
    share: Share = map,
) -> Method:
    """The method of largest C that was found for `goal`; if implicit, of least error constant.

    Each start either perturbs one of the best methods so far or begins afresh: from `origin` if
    there is one, and otherwise at random. `share` is as for `optimizer.optimize`.
    """
    _check(goal, starts, seed)
    first = stiff_moves.from_method(origin, goal) if origin else None
    found: list[Found] = []

    def attempt(index: int) -> Found | None:
        random = np.random.default_rng([seed, index])
        if first and index == 0 and stiff_moves.fits(first, goal):
            candidate = first
        elif found and random.random() < (0.75 if first else index / starts):
            candidate = stiff_moves.changed(found[random.integers(len(found))].point, goal, random)
        elif first:
            candidate = stiff_moves.fitted(first, goal, random)
        else:
            candidate = stiff_moves.at_random(goal, random)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return _solve(StiffSpace(goal, candidate.evaluated), candidate)
            except np.linalg.LinAlgError:
                return None

    for begin in range(0, starts, _ROUND):
        # Threads would slow these small products, and could change their bits.
        with threadpool_limits(1):
            results = list(share(attempt, range(begin, min(begin + _ROUND, starts))))
        if not results:  # The time is up.
            break
        ranked = sorted([*found, *filter(None, results)], key=lambda each: -each.merit)
        found = best_distinct(ranked, digits=5)
    if not found:
        raise RunError(
            f"no {goal.kind} method of order {goal.order} with {goal.stages} stages was found; "
            "there may be none: try more stages, evaluations, starts or time, or fewer demands"
        )
    return found[0].method


def _check(goal: Goal, starts: int, seed: int) -> None:
    implicit, positive = goal.is_implicit, (goal.max_weight, goal.max_error or 1)
    highest = 6 if implicit else 4
    faults = {
        f"kind must be explicit or one of {', '.join(StiffKind)}": goal.kind not in [*StiffKind],
        f"stages must be from 1 to {MOST_STAGES}": not 1 <= goal.stages <= MOST_STAGES,
        f"order must be from 1 to {highest} for this kind": not 1 <= goal.order <= highest,
        "steps must be from 1 to 10": not 1 <= goal.steps <= 10,
        "only the kind glm has several steps": goal.steps > 1 and goal.kind != StiffKind.GLM,
        "an implicit method has no evaluations to count": implicit and goal.evaluations is not None,
        "an IMEX method needs at least 2 stages": not implicit and goal.rows < 2,
        f"evaluations must be from 1 to {goal.rows - 1}, as the last row has none": (
            goal.evaluations is not None and not 1 <= goal.evaluations < goal.rows
        ),
        "the bounds on the weights and on the error must be positive and finite": (
            goal.max_error == 0 or not all(0 < bound < math.inf for bound in positive)
        ),
        "the floor must be from 0 to the largest weight": not 0 <= goal.floor <= goal.max_weight,
        "starts must be at least 1, and seed at least 0": starts < 1 or seed < 0,
    }
    for message, broken in faults.items():
        if broken:
            raise InputError(message)


def _solve(space: StiffSpace, candidate: Candidate) -> Found | None:
    """The local optimum that a candidate leads to, if any.

    It first meets the order conditions, then climbs along them, and is then made exact.
    """

    def unmet(x: Array) -> Array:
        """The equalities, and by how much x breaks the linear bounds."""
        above = np.column_stack([space.goal.max_weight - x, -np.eye(len(x))])
        bounds = np.vstack([space.margins(x), above[-1 - 2 * space.goal.stages : -1]])
        return np.vstack([space.equalities(x), bounds * (bounds[:, :1] < 0)])

    x, miss = _least_squares(unmet, space.point(candidate), _MET, hold_last=True)
    if _MET < miss < _PROMISING:
        x, miss = _least_squares(_whitened(unmet, x, 1e-4), x, _MET, hold_last=True)
    if not miss < _NEAR:
        return None
    x = _climb(space, x)
    for small in (1e-5, 1e-9):
        rounded = np.where(x > small, x, 0.0)
        exact = _least_squares(_whitened(space.equalities, rounded, 1e-6), rounded, 1e-15)[0]
        if found := _verified(space, exact):
            return found
    return None


def _whitened(jets: Jets, x: Array, least: float) -> Jets:
    """Combinations of `jets` whose gradients at x are orthonormal, or else below sqrt(`least`).

    The conditions of order 4 are nearly dependent, so a descent on them converges slowly.
    """
    slopes = 2 * np.sqrt(x) * jets(x)[:, 1:]
    values, vectors = np.linalg.eigh(slopes @ slopes.T)
    mixture = (vectors / np.sqrt(abs(values) + least)).T
    return lambda x: mixture @ jets(x)


def _least_squares(
    jets: Jets, x: Array, tolerance: float, *, hold_last: bool = False
) -> tuple[Array, float]:
    """Levenberg-Marquardt in z, with x = z^2: no entry turns negative, and zeros stay zero.

    It gives x and the size of the residual. There are fewer equations than unknowns, so each step
    is the shortest one, corrected once for curvature. It gives up when 10 steps gain under 30%.
    """
    z, current, damping = np.sqrt(x), jets(x), 1.0
    sizes = [float(np.linalg.norm(current[:, 0]))]
    while tolerance < sizes[-1] < (0.7 * sizes[-11] if len(sizes) > 10 else math.inf):
        slopes = 2 * z * current[:, 1:]
        if hold_last:
            slopes[:, -1] *= 0
        normal = slopes @ slopes.T + (damping * sizes[-1] + 1e-14) * np.eye(len(slopes))
        inverse = np.linalg.solve(normal, slopes).T
        step = -inverse @ current[:, 0]
        step -= inverse @ (jets((z + step) ** 2)[:, 0] - current[:, 0] - slopes @ step)
        there = jets((z + step) ** 2)
        if (size := float(np.linalg.norm(there[:, 0]))) < sizes[-1]:
            z, current, damping = z + step, there, damping / 3
        else:
            size, damping = sizes[-1], damping * 4
        sizes.append(size)
    return z**2, sizes[-1]


def _climb(space: StiffSpace, x: Array) -> Array:
    """Sequential quadratic programming on the last unknown."""
    slope = np.eye(len(x))[-1] * (0.3 if space.goal.is_implicit else -0.3)
    # The conditions force some unknowns to be 0, and SLSQP goes astray if its bounds leave no room.
    lower = np.full(len(x), -1e-8)
    lower[-1] = 0 if space.goal.is_implicit else 0.01

    # Some patterns of F make an order condition follow from the others, on which SLSQP fails.
    triangle, pivots = qr(space.equalities(x)[:, 1:].T, mode="r", pivoting=True)
    independent = np.sort(pivots[: np.count_nonzero(abs(np.diag(triangle)) > 1e-9)])

    def constraint(kind: str, jets: Jets) -> dict[str, object]:
        latest: dict[bytes, Array] = {}

        def at(x: Array) -> Array:
            if x.tobytes() not in latest:
                latest.clear()
                latest[x.tobytes()] = jets(x)
            return latest[x.tobytes()]

        return {"type": kind, "fun": lambda x: at(x)[:, 0].copy(), "jac": lambda x: at(x)[:, 1:]}

    result = minimize(
        lambda x: slope @ x,
        np.clip(x, lower, space.upper),
        jac=lambda x: slope,
        method="SLSQP",
        bounds=Bounds(lower, space.upper),
        constraints=[
            constraint("eq", lambda x: space.equalities(x)[independent]),
            constraint("ineq", space.inequalities),
        ],
        options={"maxiter": 150, "ftol": 1e-9},
    )
    return np.asarray(result.x)


def _verified(space: StiffSpace, x: Array) -> Found | None:
    """The method at x, if its own analysis, which shares no code with the search, agrees."""
    goal, candidate = space.goal, space.candidate(x)
    R, P, W, (d, minus_ddot), r, _ = candidate
    is_glm = goal.kind == StiffKind.GLM
    shape = (f"{goal.steps}k" if is_glm else "") + f"{goal.stages}s{goal.order}p"
    name = f"glm-ap-{shape}" if is_glm and goal.floor else f"{goal.kind}-{shape}-opt"
    claims = {} if goal.is_implicit else {"W": W, "r": r, "ssp_coefficient": r}
    table = {"R": R, "P": P, "D": d, "Ddot": 0 - minus_ddot, "order": goal.order} | claims
    try:
        method = Method(name, citation="parssp optimize", **table)
    except InputError:
        return None
    error, slack = largest_residual(method.butcher, goal.order + 1), 1 + 1e-3
    relaxes = (d + minus_ddot)[: goal.stages].min() * slack >= goal.floor
    bounded = error <= slack * (goal.max_error or math.inf) and (x <= slack * space.upper).all()
    if goal.symbol is not None:
        low, top = (0.5, 500) if goal.is_implicit else (r / 20, r / slack)
        modes = np.outer(np.geomspace(low, top), goal.symbol)
        bounded = bounded and abs(method.amplification(modes)).max() <= 1 + 1e-8
    exact = largest_residual(method.butcher, goal.order) < 1e-13
    same_kind = (method.kind is MethodKind.IMPLICIT) == goal.is_implicit
    if not (exact and relaxes and bounded and same_kind):
        return None
    return Found(method, candidate, -error if goal.is_implicit else r)
