import threading

import numpy as np
import pytest
from typer.testing import CliRunner

from parssp import InputError, Simulation
from parssp.backend import sweeps
from parssp.cli.app import app
from tests.support.nodes import on_nodes
from tests.support.solving import advance, block_of, case, gas, solved, started

BLAST = "where(abs(x - 0.5) + abs(y - 0.8) < 0.15, 1e3, 1e-6)"
CASES = {
    "1d": case("euler", (301,), "wall", gas(1, p="1 + 9*(x > 0.7)"), steps=4),
    "limiter": case("euler", (45, 83), ["wall", "periodic"], gas(2, p=BLAST), steps=4),
    "3d": case("euler", (19, 23, 7), "periodic", gas(3, rho="1 + x*z", v="y^2"), steps=2),
}


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    monkeypatch.setattr(sweeps, "LEAST_CELLS", 16)


def on_threads(tables, count, *comm):
    run = started(tables, *comm)
    run.domain.threads = count
    return advance(run, steps=tables["time"]["steps"])


@pytest.mark.parametrize("box", [[range(8, 301)], [range(40), range(3, 6)], [range(9)] * 3])
@pytest.mark.parametrize("count", [2, 7])
def test_shares_cover_a_box_once_in_whole_vectors(box, count):
    covered = np.zeros([span.stop for span in box])
    found = sweeps.shares(box, count, 4)
    for share in found:
        covered[np.ix_(*share)] += 1
        assert share[0].start % 8 == 0
    assert len(found) > 1 and (covered[np.ix_(*box)] == 1).all()
    assert covered.sum() == np.prod([len(span) for span in box])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_same_bits_on_any_number_of_threads(name, monkeypatch):
    reference, used, real = solved(CASES[name]), set(), sweeps.on_threads
    assert name != "limiter" or reference.counters["limited_faces"]

    def others_first(work, count):
        """So that the outcome rests on their reports."""
        real(lambda n: n and (used.add(threading.get_ident()), work(n)), count)
        work(0)

    for count, way in ((2, real), (5, real), (3, others_first)):
        monkeypatch.setattr(sweeps, "on_threads", way)
        run = on_threads(CASES[name], count)
        assert run.record() == reference.record()
        assert run.state.tobytes() == reference.state.tobytes()
    assert used and threading.get_ident() not in used


@pytest.mark.mpi(min_size=2)
def test_threads_while_ghosts_cross_the_network():
    reference = solved(CASES["limiter"])
    with on_nodes() as comm:
        run = on_threads(CASES["limiter"], 2, comm)
    assert run.state.tobytes() == reference.state[block_of(run)].tobytes()


@pytest.mark.slow
def test_the_option_reaches_the_sweep(tmp_path, monkeypatch):
    counts, real = set(), sweeps.on_threads
    monkeypatch.setattr(sweeps, "on_threads", lambda work, n: counts.add(n) or real(work, n))
    Simulation(CASES["limiter"], tmp_path, threads=3, quiet=True).run()
    words = ["restart", str(tmp_path), "--set", "time.steps=5", "--threads", "2"]
    assert CliRunner().invoke(app, words).exit_code == 0
    assert counts == {2, 3}
    for bad in (0, 1.5, "2"):
        with pytest.raises(InputError, match="threads: expected"):
            Simulation(CASES["limiter"], threads=bad)
