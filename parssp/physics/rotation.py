"""An equation along any direction, for the faces of a curvilinear grid.

An isotropic equation looks the same in every rotated frame, so what it says of one axis holds along
any direction once its vectors are turned. Of any other, only the fluxes can be combined.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, product

import numpy as np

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

_SAMPLES = 128
_TOLERANCE = 1e-9
_OCTAVES = 40
"""Half of the random states span this range each way, so that no units let a term hide another."""
_JIGGLE = 1e-12
"""What rounding can explain is judged by changing the states by this share."""
_ASLANT = 0.36, 0.48, -0.8
"""A direction that has no symmetry with the axes."""
_SPEED_ROOM = 1 + 1e-6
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


def agree(equation: Equation, first: Sequence[Expr], second: Sequence[Expr]) -> bool:
    """Whether two lists of expressions in the state are equal, at random admissible states.

    Coefficients take random values too, so the verdict holds at any place and time. It is the same
    on all ranks.
    """
    count, random = len(equation.variables), np.random.default_rng(0)
    states, fields = list(map(state, range(count))), list(map(primitive, range(count)))
    exprs = [*equation.conserved, *first, *second, *(bound.value for bound in equation.bounds)]
    varying = [
        p for p in largest_parts(exprs, {*states, *fields}) if symbols([p]) & {*POSITION, TIME}
    ]
    stand_ins = {part: primitive(count + n) for n, part in enumerate(varying)}
    exprs = list(substitute(exprs, stand_ins))
    values = equation.scope((), 0.0)
    values |= {name: random.uniform(0.1, 1, _SAMPLES) for name in stand_ins.values()}
    draws = 2 ** random.uniform(-2, 2, (count, _SAMPLES))
    draws[:, ::2] *= random.choice([-1, 1], (count, _SAMPLES // 2))
    q = np.array(evaluate(exprs[:count], values | dict(zip(fields, draws, strict=True))))
    q[:, _SAMPLES // 2 :] *= 2 ** random.uniform(-_OCTAVES, _OCTAVES, (count, _SAMPLES // 2))
    jiggled = q[:, np.newaxis] * (1 + _JIGGLE * random.normal(size=(count, 4, _SAMPLES)))
    results = np.array(evaluate(exprs[count:], values | dict(zip(states, jiggled, strict=True))))
    a, b, bounds = np.split(results, [len(first), 2 * len(first)])
    with np.errstate(all="ignore"):
        finite = np.isfinite(a + b).all(axis=(0, 1))
        admissible = finite & (bounds > 0).all(axis=(0, 1))
        tried = admissible if admissible.any() else finite
        # An entry that should be zero may be the rounding of another.
        size = abs(a[:, 0]) + 1e-4 * abs(a[:, 0]).max(axis=0)
        room = _TOLERANCE * size + 100 * (np.ptp(a, axis=1) + np.ptp(b, axis=1))
        return bool(tried.any() and (abs(a - b)[:, 0] <= room)[:, tried].all())


def _is_isotropic(equation: Equation) -> bool:
    """Whether turning the vectors turns the fluxes and primitives too, and keeps the bounds."""
    dimensions, balance = equation.dimensions, equation.balance
    normal = unit(list(map(number, _ASLANT[:dimensions])))
    rows = [tuple(equation.primitives.values())]
    rows += [balance.level, *filter(None, [balance.offsets])] if balance else []
    pairs = [(row, row) for row in rows]
    for tensor in (equation.flux, balance.coefficient) if balance else (equation.flux,):
        for along, row in zip(tensor, _frame(normal), strict=True):
            pairs.append((along, tuple(dot(row, column) for column in zip(*tensor, strict=True))))
    states = list(map(state, range(len(equation.variables))))
    turned = _rotated(equation, states, normal)
    bounds = [bound.value for bound in equation.bounds]
    found, expected = list(_rotated(equation, bounds, normal)), bounds
    for own, plain in pairs:
        found += _rotated(equation, own, normal)
        expected += substitute(turned, dict(zip(states, plain, strict=True)))
    # The speed along x will stand for all others, so bounds that differ by axis will not do.
    speeds = substitute(equation.wave_speed, dict.fromkeys((*POSITION, TIME), number(0.5)))
    for speed, axis in zip(speeds, np.eye(dimensions), strict=True):
        (taken,) = _rotated(equation, speeds[:1], list(map(number, axis)))
        found.append(apply("lt", _SPEED_ROOM * taken, speed))
        expected.append(ZERO)
    return agree(equation, found, expected)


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
    fluxes = [entry for tensor in tensors for row in tensor for entry in row]
    if not fluxes:
        return True
    turn = np.eye(count)
    for vector in equation.vectors:
        turn[np.ix_(vector, vector)] = rotation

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


def _frame(normal: Sequence[Expr]) -> list[Vector]:
    """The rows of a rotation that takes x to a unit vector; in 3D, after Duff et al. (2017)."""
    if len(normal) == 2:
        return [tuple(normal), (-normal[1], normal[0])]
    x, y, z = normal
    sign = apply("where", apply("lt", z, 0), -1, 1)
    a = -1 / (sign + z)
    b = x * y * a
    return [(x, y, z), (1 + sign * x * x * a, sign * b, -sign * x), (b, sign + y * y * a, -y)]


def _rotated(equation: Equation, exprs: Sequence[Expr], normal: Sequence[Expr]) -> Vector:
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
        return _rotated(equation, speeds[:1], unit(vector))[0] * length(vector)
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
        pairs = (_rotated(equation, signal(equation, 0), normal) for normal in normals)
        waves = replace(
            waves,
            eigenvalues=tuple(_rotated(equation, eigenvalues(equation, 0), n) for n in normals),
            signal=tuple((velocity, sound) for velocity, sound in pairs),
        )
    return replace(
        equation,
        flux=tuple(flux_along(equation, normal) for normal in normals),
        wave_speed=tuple(speed_along(equation, normal) for normal in normals),
        waves=waves,
    )
