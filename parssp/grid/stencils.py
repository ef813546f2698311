"""Differences, interpolation and ghost values of a field that is sampled on demand.

A place along an axis is counted in half cells: node i is at 2i, and the centre of cell i at 2i + 1.
Every value depends on its own places alone, so any block of the grid gets the same bits.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parssp.grid.geometry import Array, Index

Field = Callable[[Sequence[Index]], Array]
"""From places along each axis, x first, to values with axes (component, z, y, x)."""

DERIVATIVES = {
    1: (1 / 2,),
    2: (2 / 3, -1 / 12),
    3: (3 / 4, -3 / 20, 1 / 60),
    4: (4 / 5, -1 / 5, 4 / 105, -1 / 280),
}
"""The central first derivatives, by the cells that they reach to each side."""
_MIDWAY = (150 / 256, -25 / 256, 3 / 256)
"""Interpolation of order 6 between two nodes."""
_DEGREE = 6
"""The degree of the polynomial that continues a smooth grid line."""
_ROUGH = 0.02
"""The fourth and higher differences, in cell widths, at which a line is only half continued."""


def differenced(field: Field, axis: int, reach: int) -> Field:
    """The derivative by the cell's index along an axis, of order 2 `reach`."""

    def derivative(places: Sequence[Index]) -> Array:
        here = places[axis]
        at = sampled(field, places, axis, [here + 2 * n for n in range(-reach, reach + 1)])
        weights = enumerate(DERIVATIVES[reach], 1)
        return total([weight * (at(here + 2 * n) - at(here - 2 * n)) for n, weight in weights])

    return derivative


def at_faces(field: Field, axis: int, reach: int) -> Field:
    """The values at the cells' upper faces whose differences are the `differenced` field."""

    def face_values(places: Sequence[Index]) -> Array:
        here = places[axis]
        at = sampled(field, places, axis, [here + 2 * n for n in range(1 - reach, reach + 1)])
        pairs = [at(here - 2 * n) + at(here + 2 * n + 2) for n in range(reach)]
        return total([sum(DERIVATIVES[reach][n:]) * pair for n, pair in enumerate(pairs)])

    return face_values


def interpolated(nodes: Field, axis: int) -> Field:
    """A field that is known at the nodes of an axis, at its centres too."""

    def anywhere(places: Sequence[Index]) -> Array:
        here = places[axis]
        odd = here % 2
        if not odd.any():
            return nodes(places)
        at = sampled(nodes, places, axis, [here + odd * n for n in range(-5, 6, 2)])
        base = at(here - odd)
        pairs = [(at(here + odd * n) - base) + (at(here - odd * n) - base) for n in (1, 3, 5)]
        return base + total([weight * pair for weight, pair in zip(_MIDWAY, pairs, strict=True)])

    return anywhere


def mirrored(points: Field, axis: int, cells: int, ends: Sequence[bool]) -> Field:
    """Positions beyond those `ends` of an axis that lie on x = 0: the grid's mirror image."""
    last = 2 * cells

    def anywhere(places: Sequence[Index]) -> Array:
        here, sign = places[axis], np.ones(len(places[axis]))
        while (beyond := (ends[0] & (here < 0)) | (ends[1] & (here > last))).any():
            here = np.where(beyond, np.where(here < 0, -here, 2 * last - here), here)
            sign[beyond] *= -1
        values = sampled(points, places, axis, [here])(here)
        values[0] *= _along(sign, axis)
        return values

    return anywhere


def continued(field: Field, axis: int, cells: int, smooth: Sequence[bool | None]) -> Field:
    """A field beyond the ends of an axis: reflected through its value at the end, 2 f(0) - f(s).

    At an end that is to be `smooth`, it follows a polynomial instead, as far as the field is smooth
    there. At one with None, the field has values of its own.
    """
    last = 2 * cells

    def anywhere(places: Sequence[Index]) -> Array:
        here = places[axis]
        below, above = (here < 0) & (smooth[0] is not None), (here > last) & (smooth[1] is not None)
        if not (below.any() or above.any()):
            return field(places)
        turns, within = np.divmod(here, last)
        image = np.where(below | above, np.where(turns % 2 == 1, last - within, within), here)
        ends = [(0, 1, below, smooth[0]), (last, -1, above, smooth[1])]
        fitted = [
            bool(wanted and beyond.any() and cells >= _DEGREE) for _, _, beyond, wanted in ends
        ]
        # A line that is shorter than the ghosts are deep is reflected at each end in turn.
        far = (below & (turns < -1)) | (above & (turns > 1))
        needed = [image]
        for (end, inward, beyond, _), fit in zip(ends, fitted, strict=True):
            if beyond.any() or far.any():
                needed.append(end + 2 * inward * np.arange(_DEGREE + 1 if fit else 1))
        at = sampled(field, places, axis, needed)
        values = at(image)
        for (end, inward, beyond, _), fit in zip(ends, fitted, strict=True):
            if not beyond.any():
                continue
            ghosts, edge = part(axis, beyond), at(np.array([end]))
            bounces = (inward * (end - here[beyond]) - (inward > 0)) // last
            sign = _along(np.where(bounces % 2 == 1, 1, -1), axis)
            reflected = edge + sign * (values[ghosts] - edge)
            if bounces.any():
                length = at(np.array([last - end])) - edge
                reflected -= _along(2 * ((bounces + 1) // 2), axis) * length
            if fit:
                line = [at(np.array([end + 2 * inward * n])) for n in range(_DEGREE + 1)]
                polynomial, trust = _extrapolated(
                    line, _along(inward * (here[beyond] - end) / 2, axis)
                )
                reflected += trust * (polynomial - reflected)
            values[ghosts] = reflected
        return values

    return anywhere


def _extrapolated(line: list[Array], place: Array) -> tuple[Array, Array]:
    """The polynomial through a line of nodes, and a weight: 1 if it is smooth, 0 if rough."""
    differences = []
    for _ in range(_DEGREE + 1):
        differences.append(line[0])
        line = [ahead - behind for behind, ahead in pairwise(line)]
    change = np.zeros(())
    for n in range(_DEGREE, 0, -1):  # Newton's form
        change = (differences[n] + change) * ((place - (n - 1)) / n)
    rough = total([dot(high, high) for high in differences[4:]])
    with np.errstate(all="ignore"):
        ratio = rough / (_ROUGH**2 * dot(differences[1], differences[1]))
        return differences[0] + change, np.nan_to_num(1 / (1 + ratio * ratio))


def sampled(
    field: Field, places: Sequence[Index], axis: int, needed: Sequence[Index]
) -> Callable[[Index], Array]:
    """Samples a field once at all the places `needed` along an axis, to copy any of them from."""
    known = np.unique(np.concatenate(needed))
    values = field([*places[:axis], known, *places[axis + 1 :]])
    return lambda wanted: values.take(np.searchsorted(known, wanted), axis=-1 - axis)


def _along(values: NDArray[np.generic], axis: int) -> Array:
    return values.astype(np.float64).reshape(-1, *[1] * axis)


def part(axis: int, chosen: slice | NDArray[Any]) -> tuple[Any, ...]:
    """The index that chooses along one axis of a field's values."""
    return ..., chosen, *[slice(None)] * axis


def total(terms: Sequence[Array]) -> Array:
    """The sum from left to right, where NumPy's own would choose its order by the shape."""
    return reduce(np.add, terms)


def dot(a: Array, b: Array) -> Array:
    """The dot product of vectors whose components run along the first axis."""
    return total(list(a * b))


def cross(a: Array, b: Array) -> Array:
    return np.stack([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def normals(tangents: Sequence[Array]) -> list[Array]:
    """The cofactors: per axis, the area vector of the face that the other tangents span."""
    if len(tangents) == 1:
        return [np.ones_like(tangents[0])]
    if len(tangents) == 2:
        (x_xi, y_xi), (x_eta, y_eta) = tangents
        return [np.stack([y_eta, -x_eta]), np.stack([-y_xi, x_xi])]
    return [cross(tangents[(axis + 1) % 3], tangents[(axis + 2) % 3]) for axis in range(3)]


def halves(values: Array, axis: int) -> tuple[Array, Array]:
    """The values at the lower and the upper node of each cell along an axis."""
    return values[part(axis, slice(-1))], values[part(axis, slice(1, None))]
