"""Scaling over ranks, threads and a throttled link, and a model of it on many nodes.

All use the default method and scheme. Run as a module under `mpiexec -n 2`, this is the worker that
prints the timings of two ranks.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from mpi4py import MPI

from benchmarks.cases import wave
from benchmarks.network import Emulation, cluster, domain_of, pair, reduction
from benchmarks.timing import ROOT, Case, Options, Row, Stepping, interleaved, ratio
from parssp.stepping.system import Stage, StageTime
from tools.hosts import Unavailable, network, throttling

SIDES = {96: 6, 32: 100}
"""Cells along a rank's block, and the steps in a timing."""
EDGES = (16, 48)
"""Ranks along each axis of the modelled runs."""
UNIT = "ns per cell and step"
Timer = Callable[[], float]


def _case(side: int, parts: Sequence[int] = (1, 1, 1)) -> Case:
    case = wave([side * count for count in parts])
    del case["time"]["method"]
    return case


def _joined(side: int, axis: int) -> Stepping:
    """Two ranks whose blocks meet along an axis."""
    parts = tuple(1 + (other == axis) for other in range(3))
    with mock.patch("parssp.driver.preparing.setup.process_grid", lambda *_: parts):
        return Stepping(_case(side, parts), steps=SIDES[side], comm=MPI.COMM_WORLD)


def _together(timer: Timer) -> float:
    MPI.COMM_WORLD.Barrier()
    return float(MPI.COMM_WORLD.allreduce(timer(), op=MPI.MAX))


def _throttled(timer: Timer, bytes_per_second: float | None) -> float:
    """Only for a test host, whose one link is eth0."""
    command = throttling(bytes_per_second and 8 * bytes_per_second)
    subprocess.run(command.split(), check=True, env=os.environ)
    return timer()


def _exchanging(timer: Stepping) -> float:
    """The part of a timing that fills ghosts, but for waiting on a slower rank."""
    seconds = domain_of(timer).seconds
    before, began = seconds["ghosts"] + seconds["transfer"], time.perf_counter()
    whole = timer()
    return (
        whole * (seconds["ghosts"] + seconds["transfer"] - before) / (time.perf_counter() - began)
    )


def _weak_timers(side: int) -> dict[str, Timer]:
    """Two separate runs at once share the hardware as two ranks do, and exchange nothing."""
    return {"apart": Stepping(_case(side), steps=SIDES[side]), "joined": _joined(side, 2)}


def _link_timers(side: int) -> dict[str, Timer]:
    block, joined = Emulation(_case(side), SIDES[side]), _joined(side, 2)
    domain, apart = domain_of(joined), block.timer
    stage, rhs = Stage(domain.pool.take(), StageTime.exact(0.0)), domain.pool.take()

    def transfer() -> float:
        began = time.perf_counter()
        for _ in block.exchanges[::2]:
            domain.fill(stage)
            domain.fill(stage, rhs)
        return 1e9 * (time.perf_counter() - began) / side**3

    step = 1e-9 * side**3 * statistics.median(_together(apart) for _ in range(3))
    rate = sum(2 * messages.sizes[2] for messages in block.exchanges) / (step / 2)
    return {
        "apart": apart,
        "joined": partial(_throttled, partial(_together, joined), None),
        "throttled": partial(_throttled, partial(_together, joined), rate),
        "transfer": partial(_throttled, partial(_together, transfer), rate),
        "model": partial(block, pair(rate)),
        "rate": lambda: rate,
    }


def _model_timers(side: int) -> dict[str, Timer]:
    block = Emulation(_case(side), SIDES[side])
    timers: dict[str, Timer] = {"apart": block.timer, "copies": partial(_exchanging, block.timer)}
    for edge in EDGES:
        timers[f"edge {edge}"] = partial(block, cluster(side, edge, block.domain.layout.ghost))
    for axis in range(3):
        timers[f"axis {axis}"] = partial(_exchanging, _joined(side, axis))
    return timers


_TIMERS = {"weak": _weak_timers, "link": _link_timers, "model": _model_timers}


def _worker(kind: str, side: int, repeats: int) -> None:
    timers = {name: partial(_together, timer) for name, timer in _TIMERS[kind](side).items()}
    times = interleaved(timers, repeats)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(times))


def _work(kind: str, side: int, repeats: int) -> list[str]:
    return [sys.executable, "-m", "benchmarks.scaling", kind, str(side), str(repeats)]


def _result(command: Sequence[str]) -> dict[str, Any]:
    # Explicit, because MPI_Init may have left variables in the C environment.
    output = subprocess.check_output(command, env=os.environ, timeout=900, cwd=ROOT)
    return dict(json.loads(output.splitlines()[-1]))


def _timings(kind: str, side: int, repeats: int) -> dict[str, Any]:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"]
    return _result([*launcher, *_work(kind, side, repeats)])


def weak(options: Options) -> Iterator[Row]:
    for side in SIDES:
        times = _timings("weak", side, options.repeats)
        measure = f"weak efficiency on 2 ranks, {side}^3"
        yield ratio(measure, times["apart"], times["joined"], UNIT)


def threads(options: Options) -> Iterator[Row]:
    timers = {count: Stepping(_case(96), threads=int(count)) for count in "12"}
    times = interleaved(timers, options.repeats)
    yield ratio("1 thread / 2 threads, 96^3", times["1"], times["2"], UNIT)


def link(options: Options) -> Iterator[Row]:
    """Two test hosts, on a link so slow that the transfer takes half as long as a step."""
    try:
        with tempfile.TemporaryDirectory() as folder, network(2, Path(folder)) as hosts:
            hosts.hosts[0].throttle(1e9)  # To learn now if the machine allows it.
            work = _work("link", 96, options.repeats)
            times = _result(hosts.mpiexec([1, 1], *work, folder=ROOT))
    except Unavailable as refusal:
        print(f"No test hosts, so the link is not measured: {refusal}", file=sys.stderr)
        return
    name = f"2 hosts at {8e-6 * times['rate'][0]:.0f} Mbit/s, 96^3"
    yield ratio(f"{name}: transfer alone / step alone", times["transfer"], times["apart"], UNIT)
    yield ratio(f"{name}: step / on a free link", times["throttled"], times["joined"], UNIT)
    yield ratio("weak efficiency on 2 hosts, free link", times["apart"], times["joined"], UNIT)
    yield ratio(f"{name}: step / its MODEL", times["throttled"], times["model"], UNIT)


def model(options: Options) -> Iterator[Row]:
    """The rank at a corner of its node's brick sets the pace."""
    for side in SIDES:
        times = _timings("model", side, options.repeats)
        # What messages along each axis cost beyond the copies of a periodic block.
        packing = sum(
            max(statistics.median(times[f"axis {axis}"]) - statistics.median(times["copies"]), 0)
            for axis in range(3)
        )
        for edge in EDGES:
            added = packing + 1e9 * reduction(edge**3) / side**3
            steps = [step + added for step in times[f"edge {edge}"]]
            measure = f"MODEL: weak efficiency on {edge**3:,} ranks, {side}^3"
            yield ratio(measure, times["apart"], steps, f"{UNIT}, {packing:.2g} of it packing")


if __name__ == "__main__":
    _worker(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
