"""An equation along any direction, for the faces of a curvilinear grid.

An isotropic equation looks the same in every rotated frame, so what it says of one axis holds along
any direction once its vectors are turned. Of any other, only the fluxes can be combined.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, product

import numpy as np
from numpy.typing import ArrayLike

from parssp.expressions import (
    ONE,
    ZERO,
    Expr,
    apply,
    derivative,
    evaluate,
    number,
    substitute,
    symbol,
    symbols,
)
from parssp.expressions.graph import largest_parts
from parssp.physics.model import POSITION, TIME, Array, Equation, Vector, Waves, primitive, state
from parssp.physics.waves import eigenvalues, signal

_SAMPLES = 64
_TOLERANCE = 1e-9
_OCTAVES = 40
_JIGGLE = 1e-12
_MOTION_TOLERANCE = 1e-5
"""A motion that is found from nodes in single precision is no more exact than they are."""


def dot(a: Sequence[Expr], b: Sequence[Expr]) -> Expr:
    return sum((x * y for x, y in zip(a, b, strict=True)), ZERO)


def length(vector: Sequence[Expr]) -> Expr:
    return apply("sqrt", dot(vector, vector))


def unit(vector: Sequence[Expr]) -> Vector:
    return tuple(entry / length(vector) for entry in vector)


def for_any_direction(equation: Equation) -> Equation:
    """The equation marked as isotropic; or else without its waves, which hold along axes alone."""
    if equation.flux and equation.vectors and _is_isotropic(equation):
        return replace(equation, isotropic=True)
    return replace(equation, eigensystem=(), waves=Waves())


def _random_states(
    equation: Equation, exprs: Sequence[Expr]
) -> tuple[dict[Expr, ArrayLike], dict[Expr, Expr]]:
    """Values of the symbols at random states, and symbols that stand in for the coefficients.

    The coefficients in `exprs` take random values too, so that a verdict holds at any place and
    time. The values are the same on all ranks.
    """
    count, random = len(equation.variables), np.random.default_rng(0)
    states = list(map(state, range(count)))
    values = equation.scope([0.5] * equation.dimensions, 0.5)
    draws = 2 ** random.uniform(-2, 2, (count, _SAMPLES))
    draws[:, ::2] *= random.choice([-1, 1], (count, _SAMPLES // 2))
    values |= {primitive(m): draw for m, draw in enumerate(draws)}
    parts = largest_parts([*exprs, *equation.conserved], {*states, *map(primitive, range(count))})
    varying = [part for part in parts if symbols([part]) & {*POSITION, TIME}]
    stand_ins = {part: primitive(count + n) for n, part in enumerate(varying)}
    values |= {name: random.uniform(0.1, 1, _SAMPLES) for name in stand_ins.values()}
    values |= zip(states, evaluate(substitute(equation.conserved, stand_ins), values), strict=True)
    return values, stand_ins


def agree(equation: Equation, first: Sequence[Expr], second: Sequence[Expr]) -> bool:
    """Whether two lists of expressions in the state are equal, at random states.

    Half of the states are of any size, so that in no units does one term hide another. What
    rounding can explain is found by jiggling them.
    """
    exprs: Sequence[Expr] = [*first, *second, *(bound.value for bound in equation.bounds)]
    values, stand_ins = _random_states(equation, exprs)
    exprs, random = substitute(exprs, stand_ins), np.random.default_rng(1)
    states = list(map(state, range(len(equation.variables))))
    q = np.array([values[entry] for entry in states])
    q = np.hstack([q, q * 2 ** random.uniform(-_OCTAVES, _OCTAVES, q.shape)])
    values = {key: np.resize(value, 2 * _SAMPLES) for key, value in values.items()}
    jiggled = q * (1 + _JIGGLE * random.normal(size=(3, *q.shape)))
    at = [evaluate(exprs, values | dict(zip(states, each, strict=True))) for each in jiggled]
    with np.errstate(all="ignore"):
        a, b, bounds = np.split(np.array(at), [len(first), 2 * len(first)], axis=1)
        finite = np.isfinite(a + b).all(axis=(0, 1))
        admissible = finite & (bounds > 0).all(axis=(0, 1))
        tried = admissible if admissible.any() else finite
        room = _TOLERANCE * abs(a[0]) + 100 * (np.ptp(a, axis=0) + np.ptp(b, axis=0))
        return bool(tried.any() and (abs(a[0] - b[0]) <= room)[:, tried].all())


def _is_isotropic(equation: Equation) -> bool:
    """Whether, at random states, turning the vectors turns the fluxes and primitives with them."""
    count, dimensions, balance = len(equation.variables), equation.dimensions, equation.balance
    states = [state(m) for m in range(count)]
    tensors = [equation.flux, *([balance.coefficient] if balance else [])]
    vectors = [tuple(equation.primitives.values())]
    vectors += [balance.level, *filter(None, [balance.offsets])] if balance else []
    rows = [*vectors, *(row for tensor in tensors for row in tensor)]
    exprs = [entry for row in rows for entry in row] + [bound.value for bound in equation.bounds]

    values, stand_ins = _random_states(equation, exprs)
    q = np.array([values[entry] for entry in states])

    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(dimensions, dimensions)))[0]
    rotation[0] *= np.linalg.det(rotation)
    turn = _turning(equation, rotation)

    def at(q: Array) -> Array:
        results = evaluate(substitute(exprs, stand_ins), values | dict(zip(states, q, strict=True)))
        return np.array([np.broadcast_to(result, _SAMPLES) for result in results])

    with np.errstate(all="ignore"):
        expected, found = at(q), at(turn @ q)
        by_row = expected[: len(rows) * count].reshape(len(rows), count, _SAMPLES)
        by_row[:] = turn @ by_row
        by_tensor = by_row[len(vectors) :].reshape(len(tensors), dimensions, count, _SAMPLES)
        by_tensor[:] = np.einsum("ab,tbms->tams", rotation, by_tensor)
        defined = np.isfinite(expected).all(axis=0)
        misses = abs(found - expected) / (abs(expected) + 1e-4 * abs(expected).max(axis=0))
        # The speed along x will stand for all others, so bounds that differ by axis will not do.
        axes = [list(map(number, row)) for row in np.eye(dimensions)]
        turned = [_turned(equation, equation.wave_speed[:1], axis)[0] for axis in axes]
        own, taken = np.split(np.array(evaluate([*equation.wave_speed, *turned], values)), 2)
        if (own > (1 + 1e-6) * taken).any():
            return False
    return bool(defined.any() and (misses[:, defined] <= _TOLERANCE).all())


def is_unchanged_by(
    equation: Equation, rotation: Array, here: Sequence[Array], there: Sequence[Array]
) -> bool:
    """Whether a rigid motion, which takes the points `here` to those `there`, turns the fluxes
    with the vectors. The states and their gradients are random, and the same on all ranks."""
    count, axes = len(equation.variables), range(equation.dimensions)
    states, random = list(map(state, range(count))), np.random.default_rng(0)
    slopes = [[symbol(f"slope{axis}_{m}") for m in range(count)] for axis in axes]
    tensors: list[Sequence[Sequence[Expr]]] = [equation.flux] if equation.flux else []
    if viscous := equation.viscous:
        seeds = [dict(zip(states, slopes[a], strict=True)) | {POSITION[a]: ONE} for a in axes]
        taken = {n: derivative([of], seeds[a])[0] for n, (a, of) in viscous.gradients.items()}
        tensors.append([substitute(row, taken) for row in viscous.flux])
    if balance := equation.balance:
        tensors.append([[entry * balance.field for entry in row] for row in balance.coefficient])
    if not tensors:
        return True
    fluxes = [entry for tensor in tensors for row in tensor for entry in row]
    if not fluxes:
        return True
    turn = _turning(equation, rotation)

    def at(points: Sequence[Array], q: Array, gradient: Array) -> Array:
        values = equation.scope(points, 0.5) | dict(zip(states, q, strict=True))
        values |= zip(chain(*slopes), chain(*gradient), strict=True)
        return np.reshape(evaluate(fluxes, values), (-1, *gradient.shape))

    def turned(tensor: Array) -> Array:
        return np.asarray(np.einsum("ab,mn,...bns->...ams", rotation, turn, tensor))

    draws = 2 ** random.uniform(-1, 1, (count, len(here[0])))
    gradient = random.normal(size=(len(axes), *draws.shape))
    with np.errstate(all="ignore"):
        fields = dict(zip(map(primitive, range(count)), draws, strict=True))
        q = np.array(evaluate(equation.conserved, equation.scope(here, 0.5) | fields))
        expected, found = turned(at(here, q, gradient)), at(there, turn @ q, turned(gradient))
    defined = np.isfinite(expected).all(axis=(0, 1, 2))
    sizes = abs(expected[..., defined]).max(axis=(1, 2, 3), keepdims=True, initial=0)
    return bool((abs(found - expected)[..., defined] <= _MOTION_TOLERANCE * sizes).all())


def _turning(equation: Equation, rotation: Array) -> Array:
    """The matrix that rotates the vectors in a state."""
    turn = np.eye(len(equation.variables))
    for vector in equation.vectors:
        turn[np.ix_(vector, vector)] = rotation
    return turn


def _frame(normal: Sequence[Expr]) -> list[Vector]:
    """The rows of a rotation that takes x to a unit vector; in 3D, after Duff et al. (2017)."""
    if len(normal) == 2:
        return [tuple(normal), (-normal[1], normal[0])]
    x, y, z = normal
    sign = apply("where", apply("lt", z, 0), -1, 1)
    a = -1 / (sign + z)
    b = x * y * a
    return [(x, y, z), (1 + sign * x * x * a, sign * b, -sign * x), (b, sign + y * y * a, -y)]


def _turned(equation: Equation, exprs: Sequence[Expr], normal: Sequence[Expr]) -> Vector:
    """What `exprs` say along x, along a unit vector instead. The equation must be isotropic."""
    components = {
        state(m): dot(row, [state(n) for n in vector])
        for vector in equation.vectors
        for m, row in zip(vector, _frame(normal), strict=True)
    }
    return substitute(exprs, components)


def flux_along(equation: Equation, vector: Sequence[Expr]) -> Vector:
    """The sum over axes of the vector's component times the flux along that axis."""
    return tuple(dot(vector, components) for components in zip(*equation.flux, strict=True))


def speed_along(equation: Equation, vector: Sequence[Expr]) -> Expr:
    """A bound on the eigenvalues of the Jacobian of `flux_along`."""
    speeds = equation.wave_speed
    if equation.isotropic:
        if equation.waves.signal:
            velocity, sound = [u for u, _ in equation.waves.signal], equation.waves.signal[0][1]
            if speeds == tuple(apply("abs", u) + sound for u in velocity):
                return apply("abs", dot(vector, velocity)) + sound * length(vector)
        return _turned(equation, speeds[:1], unit(vector))[0] * length(vector)
    if equation.components == 1:
        slopes = derivative([flux[0] for flux in equation.flux], {state(0): ONE})
        if speeds == tuple(apply("abs", slope) for slope in slopes):
            return apply("abs", dot(vector, slopes))
    return dot([apply("abs", entry) for entry in vector], speeds)


def with_fastest_speed(equation: Equation) -> Equation:
    """The equation with, along each axis, its largest speed along any axis or diagonal."""
    if not equation.flux:
        return equation
    ways = (way for way in product((-1, 0, 1), repeat=equation.dimensions) if way > (0,) * len(way))
    speeds = (speed_along(equation, unit([number(part) for part in way])) for way in ways)
    fastest = reduce(partial(apply, "max"), speeds)
    return replace(equation, wave_speed=(fastest,) * equation.dimensions)


def facing(equation: Equation, normals: Sequence[Sequence[Expr]]) -> Equation:
    """The equation with the flux and the speeds of each axis taken along a unit vector.

    Its eigenvectors stay as they are, and have no meaning.
    """
    if not equation.flux:
        return equation
    waves = equation.waves
    if equation.isotropic and equation.has_eigenvectors:
        pairs = (_turned(equation, signal(equation, 0), normal) for normal in normals)
        waves = replace(
            waves,
            eigenvalues=tuple(_turned(equation, eigenvalues(equation, 0), n) for n in normals),
            signal=tuple((velocity, sound) for velocity, sound in pairs),
        )
    return replace(
        equation,
        flux=tuple(flux_along(equation, normal) for normal in normals),
        wave_speed=tuple(speed_along(equation, normal) for normal in normals),
        waves=waves,
    )
