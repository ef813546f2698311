"""The optimisation problem whose solutions are the best IMEX, general linear and implicit methods.

The unknowns are r and the coefficients of the Shu-Osher form (Gottlieb, Grant, Hu and Shu 2022)

    Y = R U + P Y + W (Y + (dt/r) F(Y)) + dt D G(Y) + dt^2 Ddot Gdot(Y).

The method is SSP for dt <= r dt_FE if R, P, W, D and -Ddot have no negative entry, so being SSP is
a set of bounds. An implicit method has no W and is SSP at any step. For it, the last unknown is not
r but a bound on the error constant, which is minimised.

Functions of the unknowns x are *jets*: arrays whose last axis holds the value, and then its exact
derivatives by x.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parssp.methods.coefficients import Array
from parssp.methods.order import Tree, density, size, trees
from parssp.methods.stability import Complex

Indices = NDArray[np.intp]


class StiffKind(StrEnum):
    """What to search for: a one-step IMEX, a general linear (IMEX) or an implicit method."""

    IMEX = "imex"
    GLM = "glm"
    IMPLICIT = "implicit"


@dataclass(frozen=True, eq=False)
class Goal:
    """What is asked of a method.

    `evaluations` is the most stages at which F is evaluated. `floor` is the least d + |ddot| in a
    row, which makes the method asymptotic preserving if it is positive; `max_weight` is the largest
    d or |ddot|. `max_error` bounds the residuals of the next order. `symbol` holds dt F at CFL
    number 1 for Fourier modes that must not grow: up to CFL number C, or at any if C is infinite.
    """

    kind: str
    """A `StiffKind`, or its name."""
    stages: int
    order: int
    steps: int = 1
    evaluations: int | None = None
    floor: float = 0.0
    max_weight: float = 2.0
    max_error: float | None = None
    symbol: Complex | None = None

    @property
    def is_implicit(self) -> bool:
        return self.kind == StiffKind.IMPLICIT

    @property
    def rows(self) -> int:
        """The stages, plus a last explicit row for a GLM that is not asymptotic preserving."""
        return self.stages + 1 if self.kind == StiffKind.GLM and not self.floor else self.stages


class Candidate(NamedTuple):
    """Coefficients that need not yet meet the goal, and the rows at which F is `evaluated`.

    R is (n, k); P and W are (n, n); `implicit` is (2, n), with d and -ddot.
    """

    R: Array
    P: Array
    W: Array
    implicit: Array
    r: float
    evaluated: tuple[int, ...]


class StiffSpace:
    """The unknowns and constraints of a `Goal`, once the rows that evaluate F are chosen.

    A point x holds the free entries of [R P W], then d and -ddot of each stage, then r.
    """

    def __init__(self, goal: Goal, evaluated: tuple[int, ...]) -> None:
        self.goal, self.evaluated = goal, evaluated
        n, lower = goal.rows, np.tri(goal.rows, k=-1, dtype=bool)
        free = [np.ones((n, goal.steps), bool), lower, lower & np.isin(range(n), evaluated)]
        self._rows, self._columns = np.nonzero(np.hstack(free))
        self._weights = len(self._rows)
        self.size = self._weights + 2 * goal.stages + 1
        self._colours = "G" if goal.is_implicit else "FG"
        # From order 3 the conditions imply sum_i b_i (cF_i - cG_i)^2 = 0, whose gradient vanishes
        # where it holds. So cF = cG is imposed instead, and the trees that it makes redundant go.
        self._same_abscissas = goal.order >= 3 and bool(evaluated)
        self._latest: tuple[bytes, _Series] | None = None

    @cached_property
    def upper(self) -> Array:
        """The upper bounds of the unknowns; the lower ones are 0.

        The row sums bound the weights. A second bound at 1 would make the constraints dependent.
        """
        counts = [self._weights, 2 * self.goal.stages, 1]
        return np.repeat([np.inf, self.goal.max_weight, np.inf], counts)

    def point(self, candidate: Candidate) -> Array:
        R, P, W, implicit, r, _ = candidate
        weights = np.hstack([R, P, W])[self._rows, self._columns]
        return np.concatenate([weights, implicit[:, : self.goal.stages].ravel(), [r]])

    def candidate(self, x: Array) -> Candidate:
        n, k = self.goal.rows, self.goal.steps
        weights, implicit = np.zeros((n, k + 2 * n)), np.zeros((2, n))
        weights[self._rows, self._columns] = x[: self._weights]
        implicit[:, : self.goal.stages] = x[self._weights : -1].reshape(2, -1)
        R, P, W = weights[:, :k], weights[:, k : k + n], weights[:, k + n :]
        return Candidate(R, P, W, implicit, float(x[-1]), self.evaluated)

    def equalities(self, x: Array) -> Array:
        """The jets that must vanish: row sums less 1, and the order conditions."""
        series, orders = self._series(x), range(1, self.goal.order + 1)
        parts = [_linear(self._row_sums, x, -1), *(self._residuals(x, order) for order in orders)]
        if self._same_abscissas:
            parts.append((series(Tree("F"))[0] - series(Tree("G"))[0])[list(self.evaluated)])
        return np.vstack(parts)

    def margins(self, x: Array) -> Array:
        """The jets that must not be negative, and are linear: d + |ddot| above its floor."""
        return _linear(self._relaxation, x, -self.goal.floor)

    def inequalities(self, x: Array) -> Array:
        """All jets that must not be negative: the margins, the error bound and stability."""
        goal, parts = self.goal, [self.margins(x)]
        if goal.is_implicit or goal.max_error:
            errors, last = self._residuals(x, goal.order + 1), np.eye(self.size)[-1:]
            if goal.is_implicit:
                bound = _linear(last, x, 0)
            else:
                bound = _linear(0 * last, x, goal.max_error or 0)
            parts += [bound - errors, bound + errors]
        if goal.symbol is not None:
            parts.append(self._damping(x))
        return np.vstack(parts)

    @cached_property
    def _row_sums(self) -> Array:
        sums = self._rows == np.arange(self.goal.rows)[:, None]
        return np.pad(sums.astype(float), ((0, 0), (0, self.size - self._weights)))

    @cached_property
    def _relaxation(self) -> Array:
        return np.pad(np.tile(np.eye(self.goal.stages), 2), ((0, 0), (self._weights, 1)))

    @cached_property
    def _trees(self) -> dict[int, list[Tree]]:
        return {
            order: [
                tree
                for tree in trees(order, self._colours)
                if not (self._same_abscissas and _has_g_leaf_on_f(tree))
            ]
            for order in range(1, self.goal.order + 2)
        }

    def _series(self, x: Array) -> "_Series":
        if self._latest is None or self._latest[0] != x.tobytes():
            series = _Series(self.candidate(x), self._rows, self._columns, self.goal.stages)
            self._latest = x.tobytes(), series
        return self._latest[1]

    def _residuals(self, x: Array, order: int) -> Array:
        series, chosen = self._series(x), self._trees[order]
        jets = np.array([series(tree)[0][-1] for tree in chosen])
        jets[:, 0] -= [1 / density(tree) for tree in chosen]
        return jets

    @cached_property
    def _modes(self) -> Complex:
        """dt F at CFL number 1 for each mode; for an implicit method, points on the imaginary axis.

        At long steps the long waves of any scheme cover the imaginary axis, so an implicit method
        must be A-stable.
        """
        assert self.goal.symbol is not None
        if self.goal.is_implicit:
            return np.asarray(1j * np.geomspace(0.2, 200, 48), dtype=complex)
        return self.goal.symbol

    def _damping(self, x: Array) -> Array:
        """1 - |growth factor|^2 for each mode, scaled up for long waves, where it tends to 0.

        A mode's stages solve M Y = R U, and the factor g is the largest root of
        g^k = sum_l (M^-1 R)_nl g^l. At CFL number r, the r of the steps y + (dt/r) F(y) cancels.
        """
        R, P, W, (d, minus_ddot), _, _ = self.candidate(x)
        (n, k), z = R.shape, self._modes[:, None]
        whole = z if self.goal.is_implicit else 0 * z  # dt G
        diagonal = 1 - whole * d + whole**2 * minus_ddot
        inverse = np.linalg.inv(diagonal[:, None] * np.eye(n) - P - (1 + z[..., None]) * W)
        stages = inverse @ R
        companion = np.eye(k, k=1) + 0 * z[..., None]
        companion[:, -1] = stages[:, -1]
        roots = np.linalg.eigvals(companion)
        g = np.take_along_axis(roots, abs(roots).argmax(axis=1)[:, None], axis=1)
        old = g ** np.arange(k)
        slope = k * old[:, -1] - (np.arange(1, k) * stages[:, -1, 1:] * old[:, :-1]).sum(axis=1)
        y, adjoint = (stages @ old[..., None])[..., 0], inverse[:, -1] / slope[:, None]
        by_weights = adjoint[:, self._rows] * np.hstack([old, y, (1 + z) * y])[:, self._columns]
        by_d = (adjoint * y * whole)[:, : self.goal.stages]
        changes = np.hstack([by_weights, by_d, -whole * by_d, 0 * z])
        jets = np.hstack([1 - abs(g) ** 2, -2 * (g.conj() * changes).real])
        if self.goal.is_implicit:  # A margin for the modes in between.
            jets[:, :1] -= 1e-3 * np.minimum(abs(z), 1) ** (2 + self.goal.order // 2 * 2)
        return np.asarray(jets / np.clip(abs(z) ** 2, 1e-2, 1))


class _Series:
    """The elementary weights of a candidate's rows as jets; `order.Weights` has the recurrence."""

    def __init__(self, candidate: Candidate, rows: Indices, columns: Indices, stages: int) -> None:
        self._candidate, self._columns = candidate, columns
        n, k = candidate.R.shape
        self._inverse = np.linalg.inv(np.eye(n) - candidate.P - candidate.W)
        self._times = np.arange(1.0 - k, 1.0)
        self._by_weights = rows, 1 + np.arange(len(rows))
        self._stages = np.arange(stages)
        self._by_d = 1 + len(rows) + self._stages
        self._one = np.zeros((n, len(rows) + 2 * stages + 2))
        self._one[:, 0] = 1
        self._known: dict[Tree, tuple[Array, Array]] = {}

    def __call__(self, tree: Tree) -> tuple[Array, Array]:
        """The tree's weight in Y, and in dt F(Y) or dt G(Y)."""
        if tree not in self._known:
            first, second = self._products(tree)
            R, _, W, (d, minus_ddot), r, _ = self._candidate
            stages, old = self._stages, self._times ** size(tree) / density(tree)
            if tree.colour == "F":
                terms, euler = W @ first / r, first[:, 0] / r
                terms[:, -1] -= terms[:, 0] / r
            else:
                terms, euler = d[:, None] * first - minus_ddot[:, None] * second, 0 * d
                terms[stages, self._by_d] += first[stages, 0]
                terms[stages, self._by_d + len(stages)] -= second[stages, 0]
            terms[:, 0] += R @ old
            value = self._inverse @ terms[:, 0]
            terms[self._by_weights] += np.concatenate([old, value, value + euler])[self._columns]
            self._known[tree] = self._inverse @ terms, first
        return self._known[tree]

    def _products(self, tree: Tree) -> tuple[Array, Array]:
        """The tree's weight in dt f(Y) and, if its root is G, in dt^2 Gdot(Y)."""
        first, second = self._one, 0 * self._one
        for index, child in enumerate(tree.children):
            value, slope = self(child)
            if tree.colour == "G" and index:
                second = _times(second, value)
            if tree.colour == child.colour == "G":
                second = second + (_times(first, slope) if index else slope)
            first = _times(first, value) if index else value
        return first, second


def _times(left: Array, right: Array) -> Array:
    product = left * right[:, :1] + left[:, :1] * right
    product[:, 0] /= 2
    return product


def _linear(matrix: Array, x: Array, constant: float) -> Array:
    return np.column_stack([matrix @ x + constant, matrix])


def _has_g_leaf_on_f(tree: Tree) -> bool:
    here = tree.colour == "F" and Tree("G") in tree.children
    return here or any(map(_has_g_leaf_on_f, tree.children))
