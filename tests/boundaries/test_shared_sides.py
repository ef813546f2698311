"""Several kinds on one side, and what holds for all kinds alike."""

import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp.errors import InputError
from parssp.physics.model import POSITION
from parssp.stepping.system import StageTime
from tests.support.ghosts import filled, random_gas
from tests.support.solving import case, gas, gathered, set_up, solved

KINDS = {
    "wall": {},
    "outflow": {},
    "inflow": gas(2, rho="2 + y + sin(t)", v=0.3),
    "open": {"p": "1.5 + 0.1*x*cos(t)", "momentum_y": 0.1},
    "custom": {"u": "t - u", "p": "inside(p, 2) + distance*c"},
}


def side(kind, **keys):
    return {"kind": kind, **KINDS[kind], **keys}


def box(along_y, along_x="periodic", cells=(10, 5), initial=None, **options):
    return case("euler", cells, [along_x, along_y], initial or gas(2), **options)


def test_each_pair_of_kinds_gives_the_ghosts_that_each_would_alone():
    q = random_gas(5, 10)
    alone = {kind: filled(box(side(kind)), q, 0.2) for kind in KINDS}
    for first in KINDS:
        for second in KINDS:
            shared = filled(box(side(first, where="x < 0.1 + t", otherwise=side(second))), q, 0.2)
            np.testing.assert_array_equal(shared[..., 3:6], alone[first][..., 3:6])
            np.testing.assert_array_equal(shared[..., 6:-3], alone[second][..., 6:-3])


def test_the_first_part_whose_condition_is_true_holds():
    q = random_gas(5, 10)
    rest = side("open", where="x < 0.7", otherwise=side("inflow", where="x > 0.9"))
    shared = filled(box(side("outflow", where="abs(x - 0.3) < 0.1", otherwise=rest)), q)
    kinds = ["open"] * 2 + ["outflow"] * 2 + ["open"] * 3 + ["wall"] * 2 + ["inflow"]
    for column, kind in enumerate(kinds, 3):
        np.testing.assert_array_equal(shared[..., column], filled(box(side(kind)), q)[..., column])


@pytest.mark.parametrize("kind", KINDS)
def test_the_ghosts_of_the_rate_are_the_rate_of_the_ghosts(kind):
    q, rate, tables, h = random_gas(5, 10), random_gas(5, 10, seed=1), box(side(kind)), 1e-6
    after, before = (filled(tables, q + s * rate, 0.5 + s) for s in (h, -h))
    ghosts = filled(tables, q, StageTime(0.5, 0.5, 1e-3, (1.0, 0.0, 0.0, 0.0)), rate)
    np.testing.assert_allclose(ghosts, (after - before) / (2 * h), atol=1e-7)


def mixed(**options):
    lower = side("inflow", where="x < 0.2 + t", otherwise=side("custom", where="x > 0.7"))
    upper = side("open", where="x > 0.45", otherwise="outflow")
    initial = gas(2, rho="1 + 0.2*sin(5*x + 3*y)", u="0.2*y", p="1.4 + 0.1*x")
    ends = [side("custom"), {"kind": "open", "p": 1.4, "where": "y < 0.6"}]
    return box([lower, upper], ends, (23, 17), initial, **options)


@pytest.mark.mpi(sizes=[3, 4])
@pytest.mark.parametrize("scheme", ["weno5", "lax-wendroff"])
def test_the_same_bits_and_warnings_on_any_number_of_ranks(scheme):
    tables = mixed(steps=8, space={"scheme": scheme})
    split, whole = solved(tables, MPI.COMM_WORLD), solved(tables)
    assert np.array_equal(gathered(split, MPI.COMM_WORLD), whole.state)
    assert split.concerns() == whole.concerns() != []


def test_a_checkpoint_keeps_every_part(tmp_path):
    parssp.Simulation(mixed(steps=4), tmp_path, quiet=True).run()
    resumed = parssp.Simulation.restart(tmp_path, settings=["time.steps=8"], quiet=True)
    resumed.run()
    assert np.array_equal(resumed.state, solved(mixed(steps=8)).state)


def test_the_step_control_can_see_all_that_varies_in_time():
    steady = side("inflow", rho=2, where="x < 0.5")
    assert set_up(box(steady)).signals == []
    upper = {"kind": "custom", "u": "3*t*x - u", "where": "x < t", "otherwise": steady}
    lower = {"kind": "open", "p": lambda x, y, t: 1 + x + t}
    below, above = set_up(box([lower, upper])).signals
    x, t = above.scope[POSITION[0]], np.array([0.0, 0.5, 1.0])
    assert (above.face.axis, above.face.side) == (1, 1) and x.size > 1
    np.testing.assert_allclose(below.at(t), [1 + x + t[:, None]])
    for expected in 3 * t[:, None] * x, x < t[:, None]:
        assert any(np.allclose(signal, expected) for signal in above.at(t))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (side("wall", where="x < 0.5", otherwise="periodic"), "periodic side cannot be shared"),
        (side("wall", otherwise="outflow"), "otherwise: has no effect without `where`"),
        (side("wall", where="x < 0.5", otherwise="inflow"), "otherwise: an inflow needs"),
        (side("wall", where="x < 0.5", otherwise=side("open", p="q")), r"y\.otherwise\.p: "),
        (side("wall", where="rho < 0.5"), r"boundary\.y\.where: .*rho"),
    ],
)
def test_bad_sharing_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        set_up(box(entry))
