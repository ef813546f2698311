"""Which tracers may be tied to others by a linear relation, such as a sum of 1."""

import numpy as np

from parssp.backend.memory import Array, Register
from parssp.physics.ranges import RangedQuantities
from parssp.runtime.parallel import on_root
from parssp.spatial.domain import Domain

_SAMPLE = 4096
_UNIFORM = 1e-12
"""A tracer that varies by less than this share of its size is uniform."""
_UNEXPLAINED = 1e-3
"""A tracer is free if the others fail to explain this share of its variation."""


def linked_tracers(quantities: RangedQuantities, domain: Domain, state: Register) -> list[bool]:
    """False for each tracer that a sample of the state shows to be in no relation. Collective.

    A relation that fails now cannot hold throughout a run, whatever its sides and sources.
    """
    if len(quantities.variables) < 2:
        return [True] * len(quantities.variables)
    grid, block = domain.grid, domain.block
    side = round(_SAMPLE ** (1 / grid.dimensions))
    lines = [np.arange(0, count, -(-count // side)) for count in grid.cells]
    spans = list(zip(lines, block.start, block.stop, strict=True))[::-1]
    own = [line[(line >= start) & (line < stop)] for line, start, stop in spans]
    local = np.ix_(*(line - start for line, start in zip(own, block.start[::-1], strict=True)))
    picked = np.array([variable[local] for variable in state.values])
    values = quantities.values(picked).reshape(len(quantities.variables), -1)
    cells = np.ravel_multi_index(np.ix_(*own), grid.shape).ravel()
    parts = domain.comm.gather((cells, values)) or []

    def decide() -> list[bool]:
        order = np.argsort(np.concatenate([part[0] for part in parts]))
        sample = np.concatenate([part[1] for part in parts], axis=1)[:, order]
        return _linked(sample[:, ~np.isnan(sample[0])])

    return on_root(domain.comm, decide)


def _linked(sample: Array) -> list[bool]:
    """From fractions with axes (tracer, cell). A uniform one may be in any relation."""
    linked = [True] * len(sample)
    if not sample.size:
        return linked
    widths = np.ptp(sample, axis=1)
    varying = np.flatnonzero(widths > _UNIFORM * abs(sample).max(axis=1))
    columns = (sample[varying] - sample[varying].mean(axis=1, keepdims=True)).T / widths[varying]
    for n, k in enumerate(varying):
        others, own = np.delete(columns, n, axis=1), columns[:, n]
        rest = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
        linked[k] = bool(abs(rest).max() < _UNEXPLAINED)
    return linked
