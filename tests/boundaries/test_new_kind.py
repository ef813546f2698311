"""A kind of boundary is one class and one registration, and it may read the interior."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.boundaries.condition import Condition
from parssp.boundaries.face import LAYER, given
from parssp.boundaries.table import KINDS
from parssp.grid.halo import Copying
from parssp.physics.model import TIME
from tests.support.solving import case, gathered, solved


class Extrapolated(Condition):
    """Continues the line through the last two cells."""

    def __init__(self, values, face):
        super().__init__(values, face)
        pairs = zip(face.inside(1).state, face.inside(2).state, strict=True)
        self.ghost = tuple(last + LAYER * (last - before) for last, before in pairs)


class Stepped(Condition):
    """Periodic but for the ramp's rise, which it adds to what has come from the other end."""

    copying = Copying.WRAP

    def __init__(self, values, face):
        super().__init__(values, face)
        self.data = (1 / (1 + TIME),)
        self.ghost = tuple(q + face.outward * given(0) for q in face.copied.state)


@pytest.mark.mpi
def test_a_registered_kind_carries_a_ramp_exactly(monkeypatch):
    """Burgers' q = x/(1 + t) stays a line, so only the method's error in time is left."""
    monkeypatch.setitem(KINDS, "extrapolated", Extrapolated)
    monkeypatch.setitem(KINDS, "stepped", Stepped)
    x = 1 + (np.arange(41) + 0.5) / 41
    errors = {}
    for kind in "Extrapolated", "stepped", "outflow":
        tables = case("burgers", [41], kind, {"q": "x"}, box=(1, 2), end=0.1, dt=1e-3)
        (q,) = gathered(solved(tables, MPI.COMM_WORLD), MPI.COMM_WORLD)
        errors[kind] = abs(q - x / 1.1).max()
    assert max(errors["Extrapolated"], errors["stepped"]) < 1e-7 and errors["outflow"] > 1e-2
