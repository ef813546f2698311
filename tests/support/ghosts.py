"""The ghosts that a case's boundaries give to a state."""

import numpy as np

from parssp.stepping.system import Stage, StageTime
from tests.support.solving import domain_of, set_up


def filled(tables, q, when=0.0, rate=None):
    """The state with three layers of ghosts, NaN where none are filled; or its `rate` with them."""
    if rate is not None:  # This Fdot reads all layers of the rate.
        tables = tables | {"space": tables.get("space", {}) | {"second_derivative": "upwind"}}
    domain = domain_of(set_up(tables))
    state, rhs = domain.pool.take(), domain.pool.take()
    state.memory.fill(np.nan)
    rhs.memory.fill(np.nan)
    state.values[...] = q
    stage = Stage(state, when if isinstance(when, StageTime) else StageTime.exact(when))
    domain.fill(stage)
    if rate is not None:
        rhs.values[...] = rate
        domain.fill(stage, rhs)
    extra = domain.layout.ghost - 3
    padded = (state if rate is None else rhs).padded
    return padded[:, *(slice(extra, count - extra) for count in padded.shape[1:])]


def conserved(rho, *rest):
    """Of a gas with gamma = 1.4, from its density, velocities and pressure."""
    *velocity, p = rest
    energy = p / 0.4 + 0.5 * rho * sum(u * u for u in velocity)
    return np.array(np.broadcast_arrays(rho, *(rho * u for u in velocity), energy), float)


def primitive(q):
    rho, *momentum, energy = q
    kinetic = 0.5 * sum(m * m for m in momentum) / rho
    return np.array([rho, *(m / rho for m in momentum), 0.4 * (energy - kinetic)])


def random_gas(*shape, seed=0):
    """A subsonic state that is rough in every variable."""
    rho, *velocity, p = np.random.default_rng(seed).random((len(shape) + 2, *shape))
    return conserved(1 + rho, *(0.6 * u - 0.3 for u in velocity), 1 + p)
