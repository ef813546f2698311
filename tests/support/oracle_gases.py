"""Gases and their Riemann solvers for the oracle, in the textbooks' forms, one face at a time.

Primitives `w` and states `q` have their components first. `waves` gives the speeds and the right
eigenvectors, as columns, for changes of the primitives.
"""

import numpy as np


class Gas:
    """An ideal gas, (rho, velocities, p), with HLLC as in Toro's book and Einfeldt's speeds."""

    gamma, vortices = 1.4, True

    def __init__(self, dimensions):
        self.dimensions, self.count = dimensions, dimensions + 2
        self.sensed, self.pressures = list(range(self.count)), [self.count - 1]

    def odd(self, axis):
        return [1 + axis]

    def primitives(self, q):
        kinetic = (q[1:-1] ** 2).sum(axis=0) / (2 * q[0])
        return np.array([q[0], *(q[1:-1] / q[0]), (self.gamma - 1) * (q[-1] - kinetic)])

    def state(self, w):
        energy = w[-1] / (self.gamma - 1) + w[0] * (w[1:-1] ** 2).sum(axis=0) / 2
        return np.array([w[0], *(w[0] * w[1:-1]), energy])

    def flux(self, axis, w):
        f = self.state(w) * w[1 + axis]
        f[1 + axis] += w[-1]
        f[-1] += w[-1] * w[1 + axis]
        return f

    def sound(self, axis, w):
        return np.sqrt(self.gamma * w[-1] / w[0])

    def is_positive(self, w):
        return w[0] > 0 and w[-1] > 0

    def sizes(self, w):
        """The scales against which the primitives are rough."""
        return np.array([w[0], *[self.sound(0, w)] * self.dimensions, self.gamma * w[-1]])

    def scales(self, w):
        """The scales against which their changes are strong."""
        return self.sizes(w) * [2, *[1] * (self.count - 1)]

    def compressive(self, axis):
        """The primitives that a contact or a slip line leaves alone."""
        return [1 + axis, -1]

    def waves(self, axis, w):
        u, c, unit = w[1 + axis], self.sound(axis, w), np.eye(self.count)
        sound = [w[0] * (unit[0] + c * c * unit[-1]) + s * c * unit[1 + axis] for s in (-1, 1)]
        carried = [unit[m] for m in range(self.count - 1) if m != 1 + axis]
        speeds = np.array([u - c, *[u] * len(carried), u + c])
        return speeds, np.transpose([sound[0], *carried, sound[1]])

    def dissipation(self, axis, w, damped):
        """The change of the state that a damped change of the primitives stands for."""
        return jacobian(self.state, w) @ damped

    def hll(self, axis, a, b, low, high):
        low, high = min(low, 0), max(high, 0)
        mean = high * self.flux(axis, a) - low * self.flux(axis, b)
        return (mean + low * high * (self.state(b) - self.state(a))) / (high - low)

    def riemann(self, axis, a, b, middle, blunt):
        """The flux between two states; that of HLL if the face is `blunt`."""
        n, sides = 1 + axis, np.array([a, b])
        weights = np.sqrt(sides[:, 0]) / np.sqrt(sides[:, 0]).sum()
        sounds, u = self.sound(axis, sides.T), weights @ sides[:, n]
        c = np.sqrt(weights @ sounds**2 + weights.prod() * (b[n] - a[n]) ** 2 / 2)
        outer = np.array([min(a[n] - sounds[0], u - c), max(b[n] + sounds[1], u + c)])
        swept = sides[:, 0] * (outer - sides[:, n])
        contact = (b[-1] - a[-1] + swept[0] * a[n] - swept[1] * b[n]) / (swept[0] - swept[1])
        if blunt or not outer[0] < contact < outer[1]:
            return self.hll(axis, a, b, *outer)
        side = int(contact <= 0)
        w, speed, q = sides[side], outer[side], self.state(sides[side])
        if (speed > 0) != side:
            return self.flux(axis, w)
        star = q / w[0]
        star[n] = contact
        star[-1] += (contact - w[n]) * (contact + w[-1] / swept[side])
        return self.flux(axis, w) + speed * (swept[side] / (speed - contact) * star - q)


class Isothermal(Gas):
    """A gas with p = rho, (rho, velocities), with HLLEM as Dumbser and Balsara write it."""

    def __init__(self, dimensions):
        super().__init__(dimensions)
        self.count -= 1
        self.sensed, self.pressures = self.sensed[:-1], []

    def primitives(self, q):
        return np.array([q[0], *(q[1:] / q[0])])

    def state(self, w):
        return np.array([w[0], *(w[0] * w[1:])])

    def flux(self, axis, w):
        f = self.state(w) * w[1 + axis]
        f[1 + axis] += w[0]
        return f

    def sound(self, axis, w):
        return 1.0

    def is_positive(self, w):
        return w[0] > 0

    def sizes(self, w):
        return np.array([w[0], *[1] * self.dimensions])

    scales = sizes

    def compressive(self, axis):
        return [0, 1 + axis]

    def waves(self, axis, w):
        u, unit = w[1 + axis], np.eye(self.count)
        shear = [unit[m] for m in range(1, self.count) if m != 1 + axis]
        sound = [w[0] * unit[0] + s * unit[1 + axis] for s in (-1, 1)]
        return np.array([u - 1, *[u] * len(shear), u + 1]), np.transpose(
            [sound[0], *shear, sound[1]]
        )

    def riemann(self, axis, a, b, middle, blunt):
        speeds = np.array([self.waves(axis, w)[0] for w in (a, b)])
        low, high = min(speeds.min(), 0), max(speeds.max(), 0)
        flux = self.hll(axis, a, b, low, high)
        if blunt or low * high == 0:
            return flux
        right = jacobian(self.state, middle) @ self.waves(axis, middle)[1]
        delta = 1 - speeds.min(axis=0).clip(max=0) / low - speeds.max(axis=0).clip(min=0) / high
        amplitudes = np.linalg.solve(right, self.state(b) - self.state(a))
        return flux - low * high / (high - low) * right @ (delta.clip(min=0) * amplitudes)


class Plasma(Gas):
    """Ideal MHD, (rho, u, v, w, p, Bx, By, Bz, psi), cleaned at a fixed speed, with the HLLD flux
    of Miyoshi and Kusano, region by region."""

    gamma, vortices, cleaning = 5 / 3, False, 4.0

    def __init__(self, dimensions):
        self.dimensions, self.count, self.sensed = dimensions, 9, list(range(8))
        self.pressures = [4]

    def odd(self, axis):
        return [1 + axis, 5 + axis]

    def primitives(self, q):
        rest = (q[1:4] ** 2).sum(axis=0) / (2 * q[0]) + (q[5:8] ** 2).sum(axis=0) / 2
        return np.array([q[0], *(q[1:4] / q[0]), (self.gamma - 1) * (q[4] - rest), *q[5:]])

    def state(self, w):
        rest = (w[0] * (w[1:4] ** 2).sum(axis=0) + (w[5:8] ** 2).sum(axis=0)) / 2
        return np.array([w[0], *(w[0] * w[1:4]), w[4] / (self.gamma - 1) + rest, *w[5:]])

    def flux(self, axis, w):
        u, field = w[1:4], w[5:8]
        total = w[4] + (field**2).sum(axis=0) / 2
        f = self.state(w) * u[axis]
        f[1:4] -= field * field[axis]
        f[1 + axis] += total
        f[4] += total * u[axis] - (u * field).sum(axis=0) * field[axis]
        f[5:8] -= u * field[axis]
        f[5 + axis], f[8] = w[8], self.cleaning**2 * field[axis]
        return f

    def sound(self, axis, w):
        gas, both = self.gamma * w[4], self.gamma * w[4] + (w[5:8] ** 2).sum(axis=0)
        return np.sqrt((both + np.sqrt(both**2 - 4 * gas * w[5 + axis] ** 2)) / (2 * w[0]))

    def is_positive(self, w):
        return w[0] > 0 and w[4] > 0

    def scales(self, w):
        heat = 2 * self.gamma * w[4]
        return np.array([2 * w[0], *[np.sqrt(heat / w[0])] * 3, heat, *[np.sqrt(heat)] * 3, 1])

    def sizes(self, w):
        total = np.sqrt(self.gamma * w[4] + w[5:8] @ w[5:8])
        field = np.linalg.norm(w[5:8]) + 1e-3 * total
        return np.array([w[0], *[total / np.sqrt(w[0])] * 3, w[4], *[field] * 3, 1])

    def compressive(self, axis):
        return list(range(1, 8))

    def waves(self, axis, w):
        """The seven waves at a fixed normal field, numerically, and the two that clean."""
        matrix = np.linalg.solve(jacobian(self.state, w), jacobian(lambda v: self.flux(axis, v), w))
        pair = [5 + axis, 8]
        speeds, right = np.zeros(9), np.zeros((9, 9))
        for part in pair, [m for m in range(9) if m not in pair]:
            speeds[part], right[np.ix_(part, part)] = np.linalg.eig(matrix[np.ix_(part, part)])
        return speeds, right

    def dissipation(self, axis, w, damped):
        """Every flux sees the upwinded normal field and psi."""
        pair, upwinded, rest = [5 + axis, 8], np.zeros(9), damped.copy()
        upwinded[pair], rest[pair] = (damped[8] / self.cleaning**2, damped[5 + axis]), 0
        return jacobian(self.state, w) @ rest + jacobian(lambda v: self.flux(axis, v), w) @ upwinded

    def riemann(self, axis, a, b, middle, blunt):
        n, normal, sides = 1 + axis, 5 + axis, np.array([a, b])
        jump, mean = b - a, (a + b) / 2
        sides[:, normal] = field = mean[normal] - jump[8] / (2 * self.cleaning)
        sides[:, 8] = mean[8] - self.cleaning * jump[normal] / 2
        fast = self.sound(axis, sides.T).max()
        outer = np.array([sides[:, n].min() - fast, sides[:, n].max() + fast])
        swept = sides[:, 0] * (outer - sides[:, n])
        total = sides[:, 4] + (sides[:, 5:8] ** 2).sum(axis=1) / 2
        contact = (swept[1] * b[n] - swept[0] * a[n] - total[1] + total[0]) / (swept[1] - swept[0])
        pressure = total[0] + swept[0] * (contact - a[n])
        if blunt or not (outer[0] < contact < outer[1] and pressure > 0):
            return self.hll(axis, *sides, *outer)

        stars, energies = sides.copy(), np.zeros(2)
        for k, (w, star) in enumerate(zip(sides, stars, strict=True)):
            gap = swept[k] * (outer[k] - contact) - field**2
            star[0] = swept[k] / (outer[k] - contact)
            star[1:4] -= field * w[5:8] * (contact - w[n]) / gap
            star[5:8] *= (swept[k] * (outer[k] - w[n]) - field**2) / gap
            star[n], star[normal] = contact, field
            work = field * (w[1:4] @ w[5:8] - star[1:4] @ star[5:8])
            energy = (outer[k] - w[n]) * self.state(w)[4] - total[k] * w[n] + pressure * contact
            energies[k] = (energy + work) / (outer[k] - contact)

        k = int(contact <= 0)
        roots, sign, outward = np.sqrt(stars[:, 0]), np.sign(field), 2 * k - 1
        change, inner = stars[1] - stars[0], stars[k].copy()
        inner[1:4] = (roots @ stars[:, 1:4] + sign * change[5:8]) / roots.sum()
        inner[5:8] = (roots[::-1] @ stars[:, 5:8] + sign * roots.prod() * change[1:4]) / roots.sum()
        states = [self.state(w) for w in (sides[k], stars[k], inner)]
        states[1][4] = energies[k]
        work = stars[k, 1:4] @ stars[k, 5:8] - inner[1:4] @ inner[5:8]
        states[2][4] = energies[k] + outward * roots[k] * sign * work
        flux = self.flux(axis, sides[k])
        for step, speed in enumerate([outer[k], contact + outward * abs(field) / roots[k]]):
            if outward * speed > 0:
                flux = flux + speed * (states[step + 1] - states[step])
        return flux


def jacobian(function, w):
    """By a complex step."""
    return np.transpose([function(w + 1e-40j * unit).imag / 1e-40 for unit in np.eye(len(w))])
