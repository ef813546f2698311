"""Small BGK cases, and a plain NumPy version of the model to hold the kernels against."""

import numpy as np

import parssp


def gas(cells, velocities, initial, *, eps=1e-2, reach=6, boundary="periodic", **tables):
    """A case on the unit box. `time` and other tables are merged into its own."""
    case = {
        "equation": {"name": "bgk", "eps": eps, "velocity": {"cells": velocities, "upper": reach}},
        "grid": {"cells": cells},
        "boundary": dict.fromkeys("xyz"[: np.size(cells)], boundary),
        "initial": initial,
        "time": {"method": "imex-6s3p"},
    }
    return case | {name: case.get(name, {}) | table for name, table in tables.items()}


def started(case, **options):
    return parssp.Simulation(case, quiet=True, **options)


def finished(case, **options):
    simulation = started(case, **options)
    simulation.run()
    return simulation


def nodes(cells, lower, upper):
    """All velocities, (axes, velocities), with vx varying fastest."""
    axes = np.broadcast_arrays(np.atleast_1d(cells), lower, upper)
    lines = [a + (np.arange(n) + 0.5) * (b - a) / n for n, a, b in zip(*axes, strict=True)]
    return np.array([v.ravel() for v in np.meshgrid(*lines[::-1], indexing="ij")][::-1])


def invariants(v):
    """1, v and |v|^2 / 2, with shape (axes + 2, velocities)."""
    return np.array([np.ones(v.shape[1]), *v, 0.5 * (v**2).sum(axis=0)])


def equilibrium(f, v):
    """exp(alpha . invariants) with the sums of `f`, (velocities, *cells), by a dense Newton."""
    phi = invariants(v)
    target = (phi @ f.reshape(len(f), -1)).T
    mean = target[:, 1:-1] / target[:, :1]
    temperature = (2 * target[:, -1:] / target[:, :1] - (mean**2).sum(1, keepdims=True)) / len(v)
    alpha = np.hstack([0 * temperature, mean / temperature, -1 / temperature])
    alpha[:, 0] = np.log(target[:, 0] / np.exp(alpha @ phi).sum(axis=1))
    for _ in range(12):
        m = np.exp(alpha @ phi)
        jacobian = np.einsum("ik,ck,jk->cij", phi, m, phi)
        alpha += np.linalg.solve(jacobian, (target - m @ phi.T)[..., None])[..., 0]
    return np.exp(alpha @ phi).T.reshape(f.shape)


def upwind_transport(f, v):
    """-v . grad f on the periodic unit box, to first order."""
    rate = np.zeros_like(f)
    for axis in range(f.ndim - 1):
        speed, along = v[axis].reshape(-1, *[1] * (f.ndim - 1)), -1 - axis
        jump = np.where(speed > 0, f - np.roll(f, 1, along), np.roll(f, -1, along) - f)
        rate -= speed * jump * f.shape[along]
    return rate


def imex_step(f, v, eps, dt, form):
    """One step of a one-step IMEX method with `upwind_transport`."""
    rows = []
    for i, (d, ddot) in enumerate(zip(form.d, form.ddot, strict=True)):
        known = form.R[i, 0] * f
        for j, y in enumerate(rows):
            known += form.P[i, j] * y + dt * form.B[i, j] * upwind_transport(y, v)
        mu = d * dt / eps - ddot * (dt / eps) ** 2
        rows.append((known + mu * equilibrium(known, v)) / (1 + mu))
    return rows[-1]
