"""Sweeping while ghosts are under way. Two make-believe nodes share the ranks."""

import itertools
import time

import numpy as np
import pytest

from parssp.backend.memory import Layout
from parssp.grid import decomposition
from parssp.grid.exchange import Exchange
from parssp.spatial import overlap
from tests.support.cuts import on_slabs_and_corners
from tests.support.nodes import on_nodes
from tests.support.solving import block_of, case, gas, solved, started

RIPPLE = "1 + 0.3*tanh(sin(7*x))*exp(-y)^1.3"
RAIN = {"kind": "inflow", **gas(3, v="-0.2 - t*x*z")}
SIDES = ["periodic", ["wall", RAIN], "wall"]
CASES = {
    "2d": case("euler", (101, 90), ["periodic", "wall"], gas(2, rho=RIPPLE, u="y"), steps=3),
    "3d": case("euler", (53, 47, 17), SIDES, gas(3, p=RIPPLE, w="z"), steps=2),
    "corners": case(
        "euler", (53, 47, 17), SIDES, gas(3, p=RIPPLE), space={"scheme": "lax-wendroff"}, steps=2
    ),
}


@pytest.mark.parametrize("cells", [(29, 9), (40, 8, 11)])
def test_the_interior_and_the_rest_cover_a_block_once(cells):
    for flags in itertools.product((False, True), repeat=2 * len(cells)):
        late = np.reshape(flags, (-1, 2))
        inner, covered = overlap.interior(Layout(cells, 3), late), np.zeros(cells)
        for box in (inner, *overlap.rest(cells, inner)):
            covered[np.ix_(*box)] += 1
            assert box[0].start % 8 == 0 and (box[0].stop % 8 == 0 or box[0].stop == cells[0])
        assert (covered == 1).all()
        for span, count, (lower, upper) in zip(inner, cells, late, strict=True):
            assert span.start >= 3 * lower and span.stop <= count - 3 * upper


@on_slabs_and_corners
@pytest.mark.parametrize("name", CASES)
def test_the_same_bits_whenever_the_ghosts_arrive(name, cuts, monkeypatch):
    monkeypatch.setattr(decomposition, "_CUT_COST", cuts)
    reference, looks = solved(CASES[name]), []
    for look in (Exchange.wait, lambda _: None):  # After the first slab; after the last.
        monkeypatch.setattr(Exchange, "advance", lambda e, look=look: looks.append(look(e)))
        with on_nodes(lambda rank: (rank + 1) // 2) as comm:
            run = solved(CASES[name], comm)
            assert comm.allreduce(len(looks)) > 0
        assert run.record() == reference.record()
        assert run.state.tobytes() == reference.state[block_of(run)].tobytes()


@pytest.mark.mpi(min_size=2)
def test_the_kernel_lets_messages_progress(monkeypatch):
    calls = []
    monkeypatch.setattr(Exchange, "advance", lambda _: None)
    monkeypatch.setattr(Exchange, "progress", lambda _: bool(calls.append(1)))
    with on_nodes() as comm:
        solved(case("euler", (200, 200), "periodic", gas(2)), comm)
    assert calls


@pytest.mark.mpi(min_size=2)
def test_a_slow_neighbour_counts_as_waiting_and_not_as_transfer():
    with on_nodes() as comm:
        run = started(CASES["2d"], comm)
        time.sleep(0.6 * (comm.rank == 0))
        run.step(1.0)
        block = run.domain.block
        neighbour = comm.bcast(block.neighbour(1, 1) or block.neighbour(0, 1))
        if comm.rank == neighbour:
            assert run.seconds["waiting"] > 0.4 > run.seconds["transfer"]
        assert neighbour
