"""From a table of coefficients, a user's or the catalogue's, to a checked form."""

import math
from collections.abc import Mapping
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parssp.errors import InputError, suggestion
from parssp.methods.coefficients import Array, Coupled, Form, FullyImplicit, stack
from parssp.methods.order import TOLERANCE

BUTCHER = ("A", "b", "Adot", "bdot")
DOWNWIND = ("A", "b", "Atilde", "btilde")
SHU_OSHER = ("R", "P", "W", "r", "B", "Bdot", "D", "Ddot")
MULTISTEP = ("alpha", "beta", "betadot")
MULTISTAGE = ("theta", "D", *BUTCHER, "Ahat", "bhat", "Adothat", "bdothat")
MOST_ROWS = 100
_LEAST_DIAGONAL = 1e-3
"""Stages are solved one by one only if no a_ii is smaller, since that form divides by them."""


def read_coefficients(table: Mapping[str, Any]) -> Form | Coupled:
    """A method's coefficients, in the form that the keys imply. Letter case matters: b is not B."""
    readers = (
        ("R" in table, SHU_OSHER, _shu_osher),
        ("alpha" in table, MULTISTEP, _linear_multistep),
        ("theta" in table and "b" in table, MULTISTAGE, _multistep_multistage),
        ("b" in table and ("Atilde" in table or "btilde" in table), DOWNWIND, _downwind),
        ("b" in table, BUTCHER, _butcher),
    )
    for applies, keys, read in readers:
        if applies:
            for key in table:
                if key not in keys:
                    raise InputError(f"{key} does not belong with the keys {', '.join(keys)}")
            return read(table)
    raise InputError(
        "give A and b (Butcher form), R and P (Shu-Osher form) or alpha and beta (multistep)"
    )


def require_known(table: Mapping[str, Any], others: tuple[str, ...]) -> None:
    """Refuse a key that is neither a coefficient nor one of `others`."""
    known = dict.fromkeys(SHU_OSHER + BUTCHER + DOWNWIND + MULTISTEP + MULTISTAGE + others)
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {key!r}; {suggestion(str(key), known)}")


def number(value: Any, key: str) -> float:
    """A finite number, which may be written as a fraction in quotes: "1/6"."""
    try:
        if isinstance(value, str):
            top, slash, bottom = value.partition("/")
            result = float(top) / float(bottom) if slash else float(top)
        else:
            result = float(value) if isinstance(value, Real) and value is not True else math.nan
    except (ValueError, ArithmeticError):
        result = math.nan
    if value is False or not abs(result) < 1e30:
        raise InputError(f'{key} must be a finite number or a fraction like "1/6", not {value!r}')
    return result


def _butcher(table: Mapping[str, Any]) -> Form | Coupled:
    s = _length(table, "b")
    A, Adot = _matrix(table, "A", s), _matrix(table, "Adot", s)
    b, bdot = _vector(table, "b", s), _vector(table, "bdot", s)
    if not (np.triu(A).any() or np.triu(Adot).any()):
        zero = np.zeros(s + 1)
        return Form(np.ones((s + 1, 1)), np.diag(zero), stack(A, b), stack(Adot, bdot), zero, zero)
    least = abs(np.diag(A)).min()
    if np.triu(A, 1).any() or Adot.any() or bdot.any() or least < _LEAST_DIAGONAL:
        return FullyImplicit.of(A, b, Adot, bdot)
    weights, d = _diagonally_implicit(A, b)
    weights, none = _consistent_rows(weights), np.zeros((len(d), len(d)))
    return Form(weights[:, :1], weights[:, 1:], none, none, d, none[0])


def _downwind(table: Mapping[str, Any]) -> Coupled:
    s = _length(table, "b")
    A, Atilde = _matrix(table, "A", s), _matrix(table, "Atilde", s)
    return Coupled(A, Atilde, _vector(table, "b", s), _vector(table, "btilde", s))


def _linear_multistep(table: Mapping[str, Any]) -> Form:
    """u^(n+1) = sum_i alpha_i u^(n+1-i) + dt beta_i F(u^(n+1-i)) + ..., newest step first."""
    k = _length(table, "alpha", "step")
    alpha, beta, betadot = (_vector(table, key, k)[::-1] for key in MULTISTEP)
    old = np.array([np.eye(k)[-1], _consistent(alpha, "alpha")])
    return _multistep_rows(old, np.array([0 * beta, beta]), np.array([0 * beta, betadot]))


def _multistep_multistage(table: Mapping[str, Any]) -> Form:
    """The form of Bresten et al. (2017), oldest step first, with Fdot's terms beside F's."""
    k, s = _length(table, "theta", "step"), _length(table, "b")
    D = _matrix(table, "D", s, k) if "D" in table else np.eye(k)[[-1] * s]
    old = [_consistent(row, f"row {i + 1} of D") for i, row in enumerate(D)]
    old.append(_consistent(_vector(table, "theta", k), "theta"))
    parts = []
    for A, b in (("A", "b"), ("Adot", "bdot")):
        inner = _matrix(table, A, s)
        _require_lower({A: inner}, "a method with theta is explicit")
        earlier = np.vstack([_matrix(table, f"{A}hat", s, k - 1), _vector(table, f"{b}hat", k - 1)])
        parts.append(np.hstack([earlier, np.vstack([inner, _vector(table, b, s)])]))
    return _multistep_rows(np.array(old), *parts)


def _shu_osher(table: Mapping[str, Any]) -> Form:
    n = _length(table, "R")
    rows = [row if _is_list(row) else [row] for row in table["R"]]
    if len({len(row) for row in rows}) > 1 or not 0 < len(rows[0]) <= MOST_ROWS:
        raise InputError(f"every row of R needs one entry for each step, 1 to {MOST_ROWS} of them")
    R = np.array([[number(x, f"R, row {i + 1},") for x in row] for i, row in enumerate(rows)])
    P, W, B, Bdot = (_matrix(table, key, n) for key in ("P", "W", "B", "Bdot"))
    _require_lower({"P": P, "W": W, "B": B, "Bdot": Bdot}, "write implicit terms as D and Ddot")
    if W.any():
        if "r" not in table or number(table["r"], "r") < 1e-30:
            raise InputError("W weighs the steps y + (dt/r) F(y), so it needs a positive r")
        P, B = P + W, B + W / number(table["r"], "r")
    weights = _consistent_rows(np.hstack([R, P]))
    d, ddot = _vector(table, "D", n), _vector(table, "Ddot", n)
    form = Form(weights[:, :-n], weights[:, -n:], B, Bdot, d, ddot)
    if Bdot.any() and form.solved.any():
        raise InputError("Bdot cannot go with D or Ddot: an IMEX method has no explicit Fdot")
    if R.shape[1] > 1 and form.solved.any() and not B.any():
        raise InputError("only explicit and IMEX methods may have several steps (columns of R)")
    return form


def _consistent_rows(rows: Array) -> Array:
    return np.array([_consistent(row, f"row {i + 1} of R, P and W") for i, row in enumerate(rows)])


def _consistent(row: Array, name: str) -> Array:
    """A row of weights, checked to sum to 1 and then rounded so that it does so exactly."""
    total = math.fsum(row)
    if abs(total - 1) > TOLERANCE:
        raise InputError(f"the consistency condition fails: {name} sums to {total:.12g}, not 1")
    # Weights that sum to 1 - 1e-16 lose mass at every step, always in the same direction.
    # Multiples of the largest one's last bit add without rounding.
    grain = 2.0**-53 if abs(row).max() <= 1 else math.ulp(abs(row).max())
    row = np.where(np.abs(row) > 1e-2, np.round(row / grain) * grain, row)
    largest = row.argmax()
    row[largest] = math.fsum([1, *-np.delete(row, largest)])
    return row


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _length(table: Mapping[str, Any], key: str, each: str = "stage") -> int:
    if not _is_list(table[key]) or not 0 < len(table[key]) <= MOST_ROWS:
        raise InputError(f"{key} must be a list with an entry for each {each}, 1 to {MOST_ROWS}")
    return len(table[key])


def _vector(table: Mapping[str, Any], key: str, size: int) -> Array:
    values = table.get(key, [0] * size)
    if not _is_list(values) or len(values) != size:
        raise InputError(f"{key} must be a list of {size} numbers")
    return np.array([number(x, f"{key}, entry {i + 1},") for i, x in enumerate(values)])


def _matrix(table: Mapping[str, Any], key: str, size: int, width: int | None = None) -> Array:
    """A matrix, by default square, whose rows may leave out their trailing zeros."""
    width = size if width is None else width
    rows = table.get(key, [[]] * size)
    if not (
        _is_list(rows)
        and len(rows) == size
        and all(_is_list(row) and len(row) <= width for row in rows)
    ):
        raise InputError(f"{key} must be a list of {size} rows of at most {width} numbers")
    matrix = np.zeros((size, width))
    for i, row in enumerate(rows):
        matrix[i, : len(row)] = [number(x, f"{key}, row {i + 1},") for x in row]
    return matrix


def _require_lower(matrices: Mapping[str, Array], advice: str) -> None:
    for key, matrix in matrices.items():
        if np.triu(matrix).any():
            i, j = np.argwhere(np.triu(matrix))[0]
            raise InputError(
                f"{key} must be strictly lower triangular, but row {i + 1}, column {j + 1} is "
                f"{matrix[i, j]:g}; {advice}"
            )


def _diagonally_implicit(A: Array, b: Array) -> tuple[Array, Array]:
    """The weights [R P], and d, of the Runge-Kutta method with a lower triangular, invertible A.

    Each dt F(y_j) is written in terms of stages, from the equation that y_j solves, so F is
    evaluated only inside the solves. The arithmetic is exact, to give the same bits everywhere.
    """
    rows = A if np.array_equal(A[-1], b) else np.vstack([A, b])
    identity = np.eye(len(rows) + 1, dtype=int).astype(object)
    weights, slopes = [], list[NDArray[np.object_]]()
    for i, row in enumerate(rows):
        known = identity[0] + sum(Fraction(row[j]) * slope for j, slope in enumerate(slopes))
        weights.append(known)
        if i < len(A):
            slopes.append((identity[i + 1] - known) / Fraction(row[i]))
    return np.array(weights, dtype=float), np.pad(np.diag(A), (0, len(rows) - len(A)))


def _multistep_rows(old: Array, first: Array, second: Array) -> Form:
    """The explicit method of k steps and s stages whose last row is the new step.

    `old` is (s + 1, k), with the weights of the old steps, oldest first. `first` and `second` are
    (s + 1, k - 1 + s), with those of dt F and dt^2 Fdot at the k - 1 oldest steps and then at the
    stages. An old step whose F or Fdot is used becomes a row that copies it.
    """
    steps = old.shape[1]
    used = (first.any(axis=0) | second.any(axis=0)) | (np.arange(first.shape[1]) >= steps - 1)
    copies = np.eye(steps)[:-1][used[: steps - 1]]
    B, Bdot = (np.pad(part[:, used], ((len(copies), 0), (0, 1))) for part in (first, second))
    zero = np.zeros(len(B))
    return Form(np.vstack([copies, old]), np.diag(zero), B, Bdot, zero, zero)
