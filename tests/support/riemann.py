"""The exact solution of the Riemann problem for an ideal gas. States are (rho, u, p)."""

import numpy as np
from scipy.optimize import brentq


def _velocity_change(pressure, side, gamma):
    """Across the shock or rarefaction that takes one side to this pressure."""
    rho, _, p = side
    if pressure > p:
        mass_flux = np.sqrt(rho * ((gamma + 1) * pressure + (gamma - 1) * p) / 2)
        return (pressure - p) / mass_flux
    sound = np.sqrt(gamma * p / rho)
    return 2 * sound / (gamma - 1) * ((pressure / p) ** ((gamma - 1) / (2 * gamma)) - 1)


def star(left, right, gamma=1.4):
    """Pressure and velocity at the contact. The states must not open a vacuum."""

    def mismatch(log_pressure):
        changes = (_velocity_change(np.exp(log_pressure), side, gamma) for side in (left, right))
        return sum(changes) + right[1] - left[1]

    pressure = np.exp(brentq(mismatch, -200, 200, xtol=1e-14))
    return pressure, left[1] - _velocity_change(pressure, left, gamma)


def _left_of_contact(side, pressure, velocity, ray, gamma):
    rho, u, p = side
    if pressure > p:
        ratio = (gamma - 1) / (gamma + 1)
        behind = rho * (pressure + ratio * p) / (ratio * pressure + p)
        speed = (behind * velocity - rho * u) / (behind - rho)
        return np.where(ray < speed, np.array(side)[:, None], [[behind], [velocity], [pressure]])
    sound = np.sqrt(gamma * p / rho)
    slowest = sound * (pressure / p) ** ((gamma - 1) / (2 * gamma))
    c = np.clip((2 * sound + (gamma - 1) * (u - ray)) / (gamma + 1), slowest, sound)
    thinning = (c / sound) ** (2 / (gamma - 1))
    return np.array([rho * thinning, u + 2 * (sound - c) / (gamma - 1), p * thinning**gamma])


def solution(left, right, ray, gamma=1.4):
    """rho, u and p, with shape (3, len(ray)), on the rays x/t from the initial jump."""
    pressure, velocity = star(left, right, gamma)
    mirror = np.array([1, -1, 1])
    before = _left_of_contact(left, pressure, velocity, ray, gamma)
    after = mirror[:, None] * _left_of_contact(mirror * right, pressure, -velocity, -ray, gamma)
    return np.where(ray < velocity, before, after)
