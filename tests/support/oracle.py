"""F and Fdot of the split flux in plain NumPy. It imports nothing from parssp.

Stencil coefficients and smoothness indicators are derived from polynomials, and derivatives of
the physics by a complex step. Arrays are (components, x, y, z) inside, and in parssp's order
(components, z, y, x) outside.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import sympy

GHOST = 4
RADIUS = {"upwind": 1, "lax-wendroff": 1, "weno3": 2, "weno5": 3, "weno7": 4}


@dataclass
class Physics:
    flux: Callable  # (axis, q, position, time)
    speed: Callable  # (axis, q, position, time)
    odd: Callable  # axis -> the components that change sign at a wall
    source: Callable = lambda q, position, time: 0 * q
    diffusion: tuple = (0.0,)
    eigenvectors: Callable | None = None  # (axis, q) -> (component, wave, *cells)


def euler(gamma=1.4, gravity=(0, 0, 0)):
    def pressure(q):
        return (gamma - 1) * (q[-1] - (q[1:-1] ** 2).sum(axis=0) / (2 * q[0]))

    def sound(q):
        return np.sqrt(gamma * pressure(q) / q[0])

    def flux(axis, q, *_):
        u = q[1 + axis] / q[0]
        f = q * u
        f[1 + axis] += pressure(q)
        f[-1] += pressure(q) * u
        return f

    def source(q, *_):
        pulls = gravity[: len(q) - 2]
        work = sum(g * momentum for g, momentum in zip(pulls, q[1:-1], strict=True))
        return np.array([0 * q[0], *(g * q[0] for g in pulls), work])

    def eigenvectors(axis, q):
        u, c, enthalpy = q[1:-1] / q[0], sound(q), (q[-1] + pressure(q)) / q[0]
        one, unit = np.ones_like(c), np.eye(len(u)).reshape(len(u), len(u), *[1] * c.ndim)
        waves = [[one, *(u + s * c * unit[axis]), enthalpy + s * c * u[axis]] for s in (-1, 1)]
        waves.append([one, *u, (u**2).sum(axis=0) / 2])
        waves += [[0 * one, *(unit[n] * one), u[n]] for n in range(len(u)) if n != axis]
        return np.swapaxes(waves, 0, 1)

    def speed(axis, q, *_):
        return abs(q[1 + axis] / q[0]) + sound(q)

    return Physics(flux, speed, lambda axis: [1 + axis], source, eigenvectors=eigenvectors)


@cache
def stencil(cells):
    """Of the polynomial with given means over `cells`: the weights of its value at x = 1/2, and
    the quadratic form of Jiang and Shu's smoothness indicator on the cell at 0."""
    x, half, powers = sympy.Symbol("x"), sympy.Rational(1, 2), range(len(cells))
    means = [
        [((c + half) ** (n + 1) - (c - half) ** (n + 1)) / (n + 1) for n in powers] for c in cells
    ]
    basis = [sympy.Poly(list(row)[::-1], x) for row in sympy.Matrix(means).inv().T.tolist()]

    def energy(a, b):
        integral = sum((a.diff((x, n)) * b.diff((x, n)) for n in powers[1:]), 0 * a).integrate()
        return integral(half) - integral(-half)

    form = [[energy(a, b) for a in basis] for b in basis] if len(cells) <= 4 else []
    return np.array([p(half) for p in basis], float), np.array(form, float)


def weno(plus, minus, weights, epsilon):
    """The sum of both halves at a face, each from values that run from upwind to downwind."""
    r = (len(plus) + 1) // 2
    stencils = [stencil(range(k - r + 1, k + 1)) for k in range(r)]
    spread = [np.pad(value, (k, r - 1 - k)) for k, (value, _) in enumerate(stencils)]
    linear = np.linalg.lstsq(np.transpose(spread), stencil(range(1 - r, r))[0])[0]
    halves, size = [], 0
    for v in plus, minus:
        d = v - v[r - 1]
        values = [np.tensordot(s[0], v[k : k + r], 1) for k, s in enumerate(stencils)]
        beta = [
            np.einsum("ab,a...,b...", s[1], d[k : k + r], d[k : k + r])
            for k, s in enumerate(stencils)
        ]
        halves.append((np.array(values), np.array(beta)))
        # The size of the data that epsilon is relative to, as docs/schemes.md defines it.
        size = size + (v[r - 1] ** 2 / 4 if r == 3 else v[r - 1] ** 2) + beta[0] + beta[-1]
    total = 0
    for values, beta in halves:
        s = beta + epsilon * size
        tau = np.tensordot({2: [1, -1], 3: [1, 0, -1], 4: [1, 3, -3, -1]}[r], beta, 1)
        alpha = np.einsum(
            "k,k...->k...", linear, 1 / s**2 if weights == "js" else 1 + (tau / s) ** 2
        )
        total = total + (alpha * values).sum(axis=0) / alpha.sum(axis=0)
    return total


def excess(cells, share, bias):
    """For six cells, along the first axis: by how much their fourth and fifth differences exceed a
    share of their variation, and that variation. With four cells, the third stands for both."""
    reach = len(cells) // 2
    slope, curvature = (
        (cells[-1] - cells[reach]) + sign * (cells[reach - 1] - cells[0]) for sign in (1, -1)
    )
    variation, high = np.maximum(abs(slope), abs(curvature)), np.diff(cells, 2 * reach - 1, axis=0)
    if reach == 3:
        fourth = np.diff(cells, 4, axis=0).sum(axis=0) + bias * curvature
        high = np.maximum(abs(high), abs(fourth))
    return abs(high[0]) - share * variation, variation


def between_cells(face, pair, marked=False):
    """A face's values, kept between those of its two cells. Where `marked`, all move towards the
    mean of the two by the share that the first one needs."""
    clipped, way = face.clip(pair.min(axis=0), pair.max(axis=0)), pair.mean(axis=0) - face
    share = (clipped[0] - face[0]) / np.where(way[0] == 0, 1, way[0])
    return np.where(marked, face + share * way, clipped)


def along(function, q, direction, time):
    """d/ds of function(q + s direction, time + s)."""
    return function(q + 1e-40j * direction, time + 1e-40j).imag / 1e-40


CENTRAL = {
    2: ["1", "-2", "1"],
    4: ["-1/12", "4/3", "-5/2", "4/3", "-1/12"],
}
"""Second differences, by their order."""


class Oracle:
    """On the unit box. `ends` are pairs of periodic, wall or outflow; `space` is the table."""

    def __init__(self, physics, cells, ends, space, least_speeds=(0, 0, 0)):
        self.physics, self.cells, self.ends, self.least = physics, cells, ends, least_speeds
        self.axes, self.scheme = range(len(cells)), space.get("scheme", "weno5")
        self.radius, self.weights = RADIUS[self.scheme], space.get("weights", "z")
        self.projects = physics.eigenvectors and space.get("variables") != "component"
        self.factor = space.get("splitting_factor", 1) * (self.scheme != "lax-wendroff")
        self.centred = space.get("second_derivative", "centred") == "centred"
        centres = np.meshgrid(*((np.arange(n) + 0.5) / n for n in cells), indexing="ij")
        self.position = self.pad(np.array(centres), signed=False)

    def pad(self, q, signed=True):
        for axis, count in enumerate(self.cells):
            sign = np.ones(len(q))
            sign[self.physics.odd(axis) if signed else []] = -1
            layers = dict(enumerate(np.moveaxis(q, axis + 1, 0)))
            for depth in range(GHOST):
                lower = -1 - depth, {"periodic": count - 1 - depth, "wall": depth, "outflow": 0}
                upper = count + depth, {"periodic": depth, "wall": count - 1 - depth}
                for kind, (ghost, source) in zip(self.ends[axis], (lower, upper), strict=True):
                    image = layers[source.get(kind, count - 1)]
                    layers[ghost] = (image.T * sign).T if kind == "wall" else image
            q = np.stack([layers[index] for index in sorted(layers)], axis + 1)
        return q

    def cut(self, padded, axis=0, shift=0, faces=False):
        """The cells `shift` past each cell, or past the cell below each face."""
        box = [slice(GHOST, -GHOST)] * len(self.cells)
        box[axis] = slice(GHOST + shift - faces, GHOST + shift + self.cells[axis])
        return padded[..., *box]

    def middle(self, padded, axis):
        return (self.cut(padded, axis, 0, True) + self.cut(padded, axis, 1, True)) / 2

    def second_difference(self, padded, axis, order):
        weights = enumerate(CENTRAL[order], -order // 2)
        total = sum(float(Fraction(w)) * self.cut(padded, axis, shift) for shift, w in weights)
        return total * self.cells[axis] ** 2

    def diffusion(self, padded):
        order = 4 if self.radius > 1 else 2
        laplacian = sum(self.second_difference(padded, axis, order) for axis in self.axes)
        return (laplacian.T * self.physics.diffusion).T

    def split(self, axis, q, carried, flux, time, factor):
        """The derivative of `flux` by Lax-Friedrichs splitting, flux +- alpha `carried`."""
        r, count = self.radius, self.cells[axis]

        def around(padded):
            return np.array([self.cut(padded, axis, s, True) for s in range(1 - r, r + 1)])

        speeds = around(self.physics.speed(axis, q, self.position, time))
        alpha = factor * np.maximum(speeds.max(axis=0), self.least[axis])
        plus = (around(flux) + alpha * around(carried))[:-1] / 2
        minus = (around(flux) - alpha * around(carried))[:0:-1] / 2
        epsilon = {"z": 4e-22, "js": 4e-6}[self.weights] if r > 2 else 1 / max(count, 10) ** 2
        if r == 1:
            face = plus[0] + minus[0]
        elif self.projects:
            right = self.physics.eigenvectors(axis, self.middle(q, axis))
            left = np.linalg.inv(np.moveaxis(right, (0, 1), (-2, -1)))
            plus, minus = (np.einsum("...wm,sm...->sw...", left, half) for half in (plus, minus))
            face = np.einsum("mw...,w...->m...", right, weno(plus, minus, self.weights, epsilon))
        else:
            face = weno(plus, minus, self.weights, epsilon)
        return np.diff(face, axis=axis + 1) * count

    def rate(self, q, time, downwind=False):
        physics, q = self.physics, self.pad(turned(q))
        total = self.cut(physics.source(q, self.position, time)) + self.diffusion(q)
        for axis in self.axes:
            flux = physics.flux(axis, q, self.position, time)
            total -= self.split(axis, q, q, flux, time, -self.factor if downwind else self.factor)
        return turned(total)

    def rate_dot(self, q, time):
        physics, x = self.physics, self.position
        q, rate = self.pad(turned(q)), self.pad(turned(self.rate(q, time)))
        total = self.cut(along(lambda q, t: physics.source(q, x, t), q, rate, time))
        total = total + self.diffusion(rate)
        for axis in self.axes:
            flux_dot = along(lambda q, t, a=axis: physics.flux(a, q, x, t), q, rate, time)
            if not self.centred:
                total -= self.split(axis, q, rate, flux_dot, time, self.factor)
            elif self.radius > 1:
                total -= self.centred_difference(axis, q, flux_dot)
            else:
                total -= self.lax_wendroff(axis, q, time)
        return turned(total)

    def centred_difference(self, axis, q, flux):
        """Where the first variable jumps, a face's value stays between those of its two cells."""

        def around(padded, reach):
            return np.array([self.cut(padded, axis, s, True) for s in range(1 - reach, reach + 1)])

        reach, first = max(self.radius - 1, 2), around(q[0], min(self.radius, 3))
        face = np.tensordot(stencil(range(1 - reach, reach + 1))[0], around(flux, reach), 1)
        jump, size = excess(first, 0.3, 0.25)[0], abs(around(q[0], 1).sum(axis=0))
        face = np.where(jump > 1e-9 * size, between_cells(face, around(flux, 1)), face)
        return np.diff(face, axis=axis + 1) * self.cells[axis]

    def lax_wendroff(self, axis, q, time):
        """The derivative of f'(q) q_t, with q_t = source - div f formed at the faces."""
        physics, x = self.physics, self.position
        source = self.pad(self.cut(physics.source(q, x, time)))
        q_t = self.middle(source, axis)
        for other in self.axes:
            flux = physics.flux(other, q, x, time) * self.cells[other]
            if other == axis:
                q_t -= self.cut(flux, axis, 1, True) - self.cut(flux, axis, 0, True)
            else:
                q_t -= self.middle(np.gradient(flux, axis=other + 1), axis)
        places, state = [self.cut(x, axis, s, True) for s in (0, 1)], self.middle(q, axis)

        def with_mean_coefficients(q, t):
            return sum(physics.flux(axis, q, place, t) for place in places) / 2

        face = along(with_mean_coefficients, state, q_t, time)
        return np.diff(face, axis=axis + 1) * self.cells[axis]


def turned(q):
    return np.moveaxis(q.T, -1, 0)
