"""F and Fdot of the default flux, one face at a time, from the rules in docs/schemes.md.

Like `oracle`, it imports nothing from parssp. A stencil has axes (cell, component), and the face
lies between its cells 2 and 3.
"""

from collections import Counter

import numpy as np

from tests.support.oracle import GHOST, Oracle, Physics, between_cells, excess, stencil, turned
from tests.support.oracle_gases import jacobian

CENTRAL, UPWIND = stencil(range(-2, 4))[0], stencil(range(-2, 3))[0]


def minmod(*values):
    return np.maximum(np.min(values, axis=0), 0) + np.minimum(np.max(values, axis=0), 0)


def rise(values, monotone):
    """WENO's rise from the middle of five values, upwind first, to its face."""
    d, parabolas = values - values[2], [stencil(range(k - 2, k + 1)) for k in range(3)]
    rises = np.array([value @ d[k : k + 3] for k, (value, _) in enumerate(parabolas)])
    beta = np.array([d[k : k + 3] @ form @ d[k : k + 3] for k, (_, form) in enumerate(parabolas)])
    floor = 4e-22 * (beta[0] + beta[2]) + 1e-100
    alpha = np.array([1, 6, 3]) * (1 + ((beta[0] - beta[2]) / (beta + floor)) ** 2 / 64)
    found = alpha @ rises / alpha.sum()
    return minmod(found, -1.5 * d[1], d[3]) if monotone else found


def spread(w):
    return np.maximum(abs(w[3:] - w[2::-1]).max(axis=0), abs(w[0] + w[5] - w[2] - w[3]) / 2)


def is_steep(density):
    return density.max() > 8 * density.min()


def jumps(values, size, share=1e-9):
    return excess(values, 0.3, 0.25)[0] > share * size


class Tiers(Oracle):
    """A gas of `oracle_gases` with some linked tracers, whose ranges are 1 wide.

    `used` counts the faces that took each rule.
    """

    def __init__(self, gas, cells, ends):
        super().__init__(Physics(None, None, gas.odd), cells, ends, {})
        self.gas, self.used = gas, Counter()

    def noted(self, rule, holds):
        self.used[rule] += bool(holds)
        return holds

    def is_rough(self, w, middle):
        over, variation = (np.array(excess(w, 0.05, 0.05)) / self.gas.sizes(middle))[
            :, self.gas.sensed
        ]
        return over.max() > min(1e-11 + 1e-3 * variation.max(), 2e-6)

    def is_strong(self, axis, w, middle, speeds):
        gas, u = self.gas, middle[1 + axis]
        shares, c = spread(w) / gas.scales(middle), gas.sound(axis, middle)
        at_face = (abs(w[3] - w[2]) / gas.scales(middle))[gas.compressive(axis)].max()
        sonic = abs(abs(u) - c) < shares[gas.compressive(axis)].max() * c
        sonic |= not gas.vortices and (abs(speeds) < at_face * abs(speeds - u)).any()
        return shares[gas.sensed].max() > 0.7 or self.noted("sonic", sonic)

    def smoothness(self, w, middle):
        """Theta. The pressure's scale grows with a large variation of the others."""
        parts = np.array(excess(w, 0, 0)) / self.gas.sizes(middle)
        others = [m for m in self.gas.sensed if m not in self.gas.pressures]
        parts[:, self.gas.pressures] /= max(parts[1, others].max(), 1)
        high, variation = parts[:, self.gas.sensed].max(axis=1)
        return np.clip(2 - high / (0.08 * max(variation, 1e-11)), 0, 1)

    def in_contact(self, axis, w, middle):
        share = min(spread(w[:, 0]) / middle[0], 1)
        quiet = spread(w[:, 1 + axis]) < 0.05 * self.gas.sound(axis, middle) * share
        marked = not self.gas.vortices and jumps(w[:, 0], 2 * middle[0], 1e-2)
        return self.noted("contact", quiet and jumps(w[:, 0], middle[0])) or marked

    def flow(self, axis, w, convergence):
        """The flux through a face, from the primitives of its stencil."""
        gas, middle = self.gas, (w[2] + w[3]) / 2
        speeds, right = gas.waves(axis, middle)
        waves = np.linalg.solve(right, (w - middle).T)
        biased = waves @ CENTRAL - waves[:, :5] @ UPWIND
        if self.noted("smooth", not self.is_rough(w, middle)):
            flow = abs(middle[1 : 1 + gas.dimensions]).max()
            damped = np.maximum(abs(speeds), 0.3 * min(flow, gas.sound(axis, middle))) * biased
        elif self.noted("strong", self.is_strong(axis, w, middle, speeds) or convergence > 0.7):
            blunt = self.noted("beside a shock", convergence > 0.25)
            solved = gas.riemann(axis, *self.sides(axis, w, middle, right), middle, blunt)
            rest = gas.flux(axis, w.T) @ CENTRAL - gas.flux(axis, CENTRAL @ w)
            return solved + self.noted("corrected", self.smoothness(w, middle)) * rest
        else:
            self.used["weak"] += 1
            contact = self.in_contact(axis, w, middle)
            upwind = [v if speed > 0 else v[::-1] for speed, v in zip(speeds, waves, strict=True)]
            damped = speeds * np.array([CENTRAL @ v - v[2] - rise(v[:5], contact) for v in upwind])
            pressure, velocity = (abs(np.diff(waves[-1] + s * waves[0])).sum() for s in (1, -1))
            if self.noted("vortical", gas.vortices and pressure < 0.25 * velocity):
                damped[[0, -1]] = (abs(speeds) * biased)[[0, -1]]
        return gas.flux(axis, w.T) @ CENTRAL - gas.dissipation(axis, middle, right @ damped)

    def sides(self, axis, w, middle, right):
        """The two states of a strong face's Riemann problem."""
        gas, contact = self.gas, self.in_contact(axis, w, middle)
        hypersonic = abs(middle[1 : 1 + gas.dimensions]).max() > 10 * gas.sound(axis, middle)
        if self.noted("hypersonic", hypersonic):
            right = np.eye(len(middle))
        for cells, cell in (w, 2), (w[::-1], 3):
            waves = np.linalg.solve(right, (cells - middle).T)
            change = right @ [rise(v[:5], contact) for v in waves]
            if self.noted("steep", is_steep(w[:, 0])):
                collides = w[2, 1 + axis] - w[3, 1 + axis] > 10 * gas.sound(axis, w[cell])
                reach = min(8 * cells[3, 0] / cells[2, 0], 1) if collides else 1
                between = minmod(change, reach * (cells[3] - cells[2]))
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

    def convergence(self, axis, w, index):
        """The most that the flow converges across a cell of the face above `index`, over c."""
        unit = np.eye(len(index), dtype=int)
        cells = index, index + unit[axis]
        middle = sum(w[:, *cell] for cell in cells) / 2
        found = [
            (w[1 + other, *(cell - step)] - w[1 + other, *(cell + step)])
            / self.gas.sound(other, middle)
            for other, step in enumerate(unit)
            for cell in cells
            if other != axis
        ]
        return max(found, default=0)

    def tracers(self, mass, fractions, density, mass_fluxes):
        """Their fluxes, given that of the `mass` and a stencil of each of the others."""
        y = fractions if mass > 0 else fractions[::-1]
        rises, noise = UPWIND @ (y[:5] - y[2]), 1e-11 * (abs(y[2]) + 1)
        allowed = abs(minmod(rises, y[2] - y[1], y[3] - y[2])) + noise
        rough = excess(y, 0.1, 0.08)[0] > noise
        share = (allowed[rough] / abs(rises[rough]).clip(1e-300)).min(initial=1)
        products = CENTRAL @ (mass_fluxes[:, None] * fractions)
        rest = products - (CENTRAL @ mass_fluxes) * (CENTRAL @ fractions)
        return mass * (y[2] + share * rises) + share * rest * ~jumps(
            density, density[2:4].sum(), 1e-2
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
            flux = self.flow(axis, w[line].T, self.convergence(axis, w, index))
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
            flow = central[:count]
            if front := self.noted("front", jumps(cells[0], cells[0, 2:4].sum())):
                marked = self.noted("marked", jumps(cells[0], cells[0, 2:4].sum(), 1e-2))
                flow = between_cells(flow, near[:count].T, marked)
                flow -= self.pumped(axis, cells[:count, 2:4], flow[0], near[0])
            return [*flow, *self.tracer_rates(cells, flow[0], central, near, front)]

        return self.divergence(face)

    def pumped(self, axis, pair, mass, near):
        """What a rate of the `mass` flux carries up the gradient of a contact between two cells."""
        gas, w = self.gas, self.gas.primitives(pair)
        surplus, stiffness = mass - minmod(mass, *2 * near), w[0] * gas.sound(axis, w) ** 2
        changes = np.diff(w[0])[0] / w[0].sum(), abs(np.diff(stiffness)[0]) / stiffness.sum()
        if not self.noted(
            "pumped", surplus * changes[0] > 0 and changes[1] < 0.05 * abs(changes[0])
        ):
            return 0
        return surplus * jacobian(gas.state, gas.primitives(pair.mean(axis=1)))[:, 0]

    def tracer_rates(self, cells, mass, central, near, front):
        """The rates of their fluxes, from the final one of the `mass` and the plain ones."""
        tracers, density = slice(self.gas.count, None), cells[0, 2:4]
        if is_steep(cells[0]):
            own = cells[tracers, 2:4] / density
            return mass * own[:, int(mass <= 0)] + (near[tracers] - own * near[0]).mean(axis=1)
        mean = cells[tracers, 2:4].sum(axis=1) / density.sum()
        rest = near[tracers] - mean[:, None] * near[0]
        wide = central[tracers] - mean * central[0] - rest.mean(axis=1)
        jump = front | jumps(cells[tracers].T, (abs(mean) + 1) * density.sum())
        allowed = abs(rest[:, 1] - rest[:, 0]) / 2 + 1e-11 * (abs(mean) + 1) * abs(mass)
        share = (allowed[jump] / abs(wide[jump]).clip(1e-300)).min(initial=1)
        return mean * mass + rest.mean(axis=1) + share * wide
