"""F and Fdot of the default flux, one face at a time, from the rules in docs/fluxes.md.

Like `oracle`, it imports nothing from parssp. A stencil has axes (cell, component), and the face
lies between its cells 2 and 3.
"""

from collections import Counter

import numpy as np

from tests.support.oracle import GHOST, Oracle, Physics, excess, stencil, turned
from tests.support.oracle_gases import jacobian

CENTRAL = stencil(range(-2, 4))[0]
LINEAR = np.array([0.1, 0.6, 0.3])


def candidates(values, size=0.0):
    """From five values, upwind first: each parabola's rise to the face, and its Z weight."""
    d, parabolas = values - values[2], [stencil(range(k - 2, k + 1)) for k in range(3)]
    rises = np.array([value @ d[k : k + 3] for k, (value, _) in enumerate(parabolas)])
    beta = np.array([d[k : k + 3] @ form @ d[k : k + 3] for k, (_, form) in enumerate(parabolas)])
    floor = 4e-22 * (size**2 / 4 + beta[0] + beta[2]) + 1e-100
    alpha = LINEAR * (1 + ((beta[0] - beta[2]) / (beta + floor)) ** 2 / 64)
    return rises, alpha / alpha.sum()


def rise(values):
    return np.dot(*candidates(values))


def is_steep(density):
    return density.max() > 8 * density.min()


def jumps(values, size):
    return excess(values, 0.3)[0] > 1e-9 * size


class Tiers(Oracle):
    """A gas of `oracle_gases` with some tracers. `used` counts the faces that took each rule."""

    def __init__(self, gas, cells, ends, spans=()):
        super().__init__(Physics(None, None, gas.odd), cells, ends, {})
        self.gas, self.spans, self.used = gas, np.array(spans), Counter()

    def noted(self, rule, holds):
        self.used[rule] += bool(holds)
        return holds

    def is_rough(self, w, middle):
        over, variation = (np.array(excess(w, 0.05)) / self.gas.sizes(middle))[:, self.gas.sensed]
        return over.max() > min(1e-11 + 1e-3 * variation.max(), 2e-6)

    def is_strong(self, axis, w, middle, speeds):
        across = abs(w[3:] - w[2::-1]).max(axis=0)
        spread = np.maximum(across, abs(w[0] + w[5] - w[2] - w[3]) / 2) / self.gas.scales(middle)
        steepening = spread[self.gas.compressive(axis)].max()
        sonic = (abs(speeds) < steepening * abs(speeds - middle[1 + axis])).any()
        return spread[self.gas.sensed].max() > 0.6 or self.noted("sonic", sonic)

    def flow(self, axis, w, blunt):
        """The flux through a face, from the primitives of its stencil."""
        gas, middle = self.gas, (w[2] + w[3]) / 2
        speeds, right = gas.waves(axis, middle)
        waves = np.linalg.solve(right, (w - middle).T)
        biased = np.array([CENTRAL @ v - stencil(range(-2, 3))[0] @ v[:5] for v in waves])
        if self.noted("smooth", not self.is_rough(w, middle)):
            flow = abs(middle[1 : 1 + gas.dimensions]).max()
            damped = np.maximum(abs(speeds), 0.3 * min(flow, gas.sound(axis, middle))) * biased
        elif self.noted("strong", self.is_strong(axis, w, middle, speeds) or blunt):
            return gas.riemann(axis, *self.sides(axis, w, middle, right), middle, blunt)
        else:
            self.used["weak"] += 1
            upwind = [v if speed > 0 else v[::-1] for speed, v in zip(speeds, waves, strict=True)]
            damped = speeds * np.array([CENTRAL @ v - v[2] - rise(v[:5]) for v in upwind])
            pressure, velocity = (abs(np.diff(waves[-1] + s * waves[0])).sum() for s in (1, -1))
            if self.noted("vortical", gas.vortices and pressure < 0.25 * velocity):
                damped[[0, -1]] = (abs(speeds) * biased)[[0, -1]]
        return gas.flux(axis, w.T) @ CENTRAL - jacobian(gas.state, middle) @ right @ damped

    def sides(self, axis, w, middle, right):
        """The two states of a strong face's Riemann problem."""
        gas = self.gas
        hypersonic = abs(middle[1 : 1 + gas.dimensions]).max() > 10 * gas.sound(axis, middle)
        if self.noted("hypersonic", hypersonic):
            right = np.eye(len(middle))
        for cells, cell in (w, 2), (w[::-1], 3):
            change = right @ [
                rise(v[:5]) for v in np.linalg.solve(right, cells.T - middle[:, None])
            ]
            if self.noted("steep", is_steep(w[:, 0])):
                jump = cells[3] - cells[2]
                between = np.clip(change, np.minimum(jump, 0), np.maximum(jump, 0))
                change = np.array([min(change[0], cells[2, 0]), *between[1:]])
            if not hypersonic:
                change *= 1 - self.flattening(axis, w[cell - 1], w[cell + 1], middle)
            yield w[cell] + change if gas.is_positive(w[cell] + change) else w[cell]

    def flattening(self, axis, before, after, middle):
        a, b = before[1 + axis], after[1 + axis]
        c_a, c_b, c = (self.gas.sound(axis, w) for w in (before, after, middle))
        way = 1 if before[0] * c_a > after[0] * c_b else -1
        turns = a + way * c_a > 0 > b + way * c_b
        share = np.clip((a - b) / c - 0.2, 0, 0.75) * turns
        return self.noted("flattened", share)

    def beside_shock(self, axis, w, index):
        """Whether the flow converges across either cell of the face above `index`."""
        cells, unit = [index, index + np.eye(len(index), dtype=int)[axis]], np.eye(len(index))
        middle = sum(w[:, *cell] for cell in cells) / 2
        return any(
            w[1 + other, *(cell - step)] - w[1 + other, *(cell + step)]
            > 0.25 * self.gas.sound(other, middle)
            for other, step in enumerate(unit.astype(int))
            for cell in cells
            if other != axis
        )

    def tracers(self, mass, fractions, density, mass_fluxes):
        """Their fluxes, given that of the `mass` and a stencil of each of the others."""
        upwind = (fractions if mass > 0 else fractions[::-1])[:5].T
        pairs = zip(upwind, self.spans, strict=True)
        rises, weights = np.stack([candidates(v, abs(v[2]) + span) for v, span in pairs], axis=1)
        shared = weights.min(axis=0)
        flux = mass * (upwind[:, 2] + rises @ shared / max(shared.sum(), 0.05))
        if jumps(density, density[2:4].sum()):
            return flux
        products = CENTRAL @ (mass_fluxes[:, None] * fractions)
        return flux + (shared / LINEAR).min() * (
            products - (CENTRAL @ mass_fluxes) * (CENTRAL @ fractions)
        )

    def divergence(self, face):
        """Minus the divergence of `face(axis, index of the lower cell, index of the stencil)`."""
        total = 0
        for axis, count in enumerate(self.cells):
            shape, fluxes = [n + (a == axis) for a, n in enumerate(self.cells)], []
            for place in np.ndindex(*shape):
                index = np.add(place, GHOST) - (np.arange(len(shape)) == axis)
                line = [slice(n - 2, n + 4) if a == axis else n for a, n in enumerate(index)]
                fluxes.append(face(axis, index, (slice(None), *line)))
            total -= count * np.diff(np.transpose(fluxes).reshape(-1, *shape), axis=axis + 1)
        return turned(total)

    def rate(self, q):
        q, count = self.pad(turned(q)), self.gas.count
        w, fractions = self.gas.primitives(q[:count]), q[count:] / q[0]

        def face(axis, index, line):
            blunt = self.noted("beside a shock", self.beside_shock(axis, w, index))
            flux = self.flow(axis, w[line].T, blunt)
            if not len(fractions):
                return flux
            carried = self.tracers(flux[0], fractions[line].T, q[line][0], q[line][1 + axis])
            return [*flux, *carried]

        return self.divergence(face)

    def rate_dot(self, q, rate):
        q, rate, gas, count = self.pad(turned(q)), self.pad(turned(rate)), self.gas, self.gas.count

        def face(axis, _, line):
            cells, moved = q[line], (q + 1e-40j * rate)[line]
            fluxes = gas.flux(axis, gas.primitives(moved[:count]))
            rates = np.concatenate([fluxes, fluxes[0] * moved[count:] / moved[0]]).imag / 1e-40
            central, near = rates[:, 1:5] @ stencil(range(-1, 3))[0], rates[:, 2:4]
            flow, carrier = central[:count], cells[0, 2:4].sum()
            if front := self.noted("front", jumps(cells[0], carrier)):
                flow = flow.clip(near.min(axis=1)[:count], near.max(axis=1)[:count])
            if is_steep(cells[0]):
                own = cells[count:, 2:4] / cells[0, 2:4]
                rest = (near[count:] - own * near[0]).mean(axis=1)
                return [*flow, *(flow[0] * own[:, int(flow[0] <= 0)] + rest)]
            pairs = zip(cells[count:], self.spans, strict=True)
            if front or any(jumps(tracer, span * carrier) for tracer, span in pairs):
                central = near.mean(axis=1)
            mean = cells[count:, 2:4].sum(axis=1) / carrier
            return [*flow, *(central[count:] + mean * (flow[0] - central[0]))]

        return self.divergence(face)
