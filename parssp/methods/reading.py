"""From a table of coefficients, a user's or the catalogue's, to a checked form."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from parssp.errors import InputError, suggestion
from parssp.methods.coefficients import Array, Coupled, Form, stack

BUTCHER = ("A", "b", "Adot", "bdot")
DOWNWIND = ("A", "b", "Atilde", "btilde")
SHU_OSHER = ("R", "P", "W", "r", "B", "Bdot", "D", "Ddot")
MOST_ROWS = 100


def read_coefficients(table: Mapping[str, Any]) -> Form | Coupled:
    """The form that the table's keys describe. Letter case matters: b is not B."""
    if "R" in table:
        keys: tuple[str, ...] = SHU_OSHER
    elif "b" in table:
        keys = DOWNWIND if {"Atilde", "btilde"} & set(table) else BUTCHER
    else:
        raise InputError("give A and b (Butcher form) or R and P (Shu-Osher form)")
    for key in table:
        if key not in keys:
            raise InputError(f"{key} does not belong with the keys {', '.join(keys)}")
    if keys is SHU_OSHER:
        return _shu_osher(table)
    s = _length(table, "b")
    A, b = _matrix(table, "A", s), _vector(table, "b", s)
    if keys is DOWNWIND:
        return Coupled(A, _matrix(table, "Atilde", s), b, _vector(table, "btilde", s))
    Adot = _matrix(table, "Adot", s)
    _require_lower({"A": A, "Adot": Adot})
    B, Bdot, zero = stack(A, b), stack(Adot, _vector(table, "bdot", s)), np.zeros(s + 1)
    return Form(np.ones((s + 1, 1)), np.diag(zero), B, Bdot, zero, zero)


def require_known(table: Mapping[str, Any], others: tuple[str, ...]) -> None:
    """Refuse a key that is neither a coefficient nor one of `others`."""
    known = dict.fromkeys(SHU_OSHER + BUTCHER + DOWNWIND + others)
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


def _shu_osher(table: Mapping[str, Any]) -> Form:
    n = _length(table, "R")
    rows = [row if _is_list(row) else [row] for row in table["R"]]
    if len({len(row) for row in rows}) > 1 or not 0 < len(rows[0]) <= MOST_ROWS:
        raise InputError(f"every row of R needs one entry for each step, 1 to {MOST_ROWS} of them")
    R = np.array([[number(x, f"R, row {i + 1},") for x in row] for i, row in enumerate(rows)])
    P, W, B, Bdot = (_matrix(table, key, n) for key in ("P", "W", "B", "Bdot"))
    _require_lower({"P": P, "W": W, "B": B, "Bdot": Bdot})
    if W.any():
        if "r" not in table or number(table["r"], "r") < 1e-30:
            raise InputError("W weighs the steps y + (dt/r) F(y), so it needs a positive r")
        P, B = P + W, B + W / number(table["r"], "r")
    weights = np.array([_consistent(row, i) for i, row in enumerate(np.hstack([R, P]))])
    d, ddot = _vector(table, "D", n), _vector(table, "Ddot", n)
    form = Form(weights[:, :-n], weights[:, -n:], B, Bdot, d, ddot)
    if Bdot.any() and form.solved.any():
        raise InputError("Bdot cannot go with D or Ddot: an IMEX method has no explicit Fdot")
    if R.shape[1] > 1 and not (B.any() and form.solved.any()):
        raise InputError("only IMEX methods may have several steps (columns of R)")
    return form


def _consistent(row: Array, index: int) -> Array:
    total = math.fsum(row)
    if abs(total - 1) > 1e-9:
        raise InputError(
            f"the consistency condition fails: row {index + 1} of R, P and W sums to "
            f"{total:.12g}, not 1"
        )
    # Weights that sum to 1 - 1e-16 lose mass at every step, always in the same direction.
    # Multiples of 2^-53 add without rounding.
    row = np.where(np.abs(row) > 1e-2, np.round(row * 2.0**53) / 2.0**53, row)
    largest = row.argmax()
    row[largest] = math.fsum([1, *-np.delete(row, largest)])
    return row


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _length(table: Mapping[str, Any], key: str) -> int:
    if not _is_list(table[key]) or not 0 < len(table[key]) <= MOST_ROWS:
        raise InputError(f"{key} must be a list with an entry for each stage, 1 to {MOST_ROWS}")
    return len(table[key])


def _vector(table: Mapping[str, Any], key: str, size: int) -> Array:
    values = table.get(key, [0] * size)
    if not _is_list(values) or len(values) != size:
        raise InputError(f"{key} must be a list of {size} numbers")
    return np.array([number(x, f"{key}, entry {i + 1},") for i, x in enumerate(values)])


def _matrix(table: Mapping[str, Any], key: str, size: int) -> Array:
    """A square matrix, whose rows may leave out their trailing zeros."""
    rows = table.get(key, [[]] * size)
    if not (
        _is_list(rows)
        and len(rows) == size
        and all(_is_list(row) and len(row) <= size for row in rows)
    ):
        raise InputError(f"{key} must be a list of {size} rows of at most {size} numbers")
    matrix = np.zeros((size, size))
    for i, row in enumerate(rows):
        matrix[i, : len(row)] = [number(x, f"{key}, row {i + 1},") for x in row]
    return matrix


def _require_lower(matrices: Mapping[str, Array]) -> None:
    for key, matrix in matrices.items():
        for i, j in np.argwhere(np.triu(matrix))[:1]:
            raise InputError(
                f"{key} must be strictly lower triangular, but row {i + 1}, column {j + 1} is "
                f"{matrix[i, j]:g}; write implicit terms in Shu-Osher form, as D and Ddot"
            )
