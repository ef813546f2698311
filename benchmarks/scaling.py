"""Weak scaling on two ranks, and a model of it on many.

Run as a module under `mpiexec -n 2`, this prints the timings that both are made from.
"""

import json
import math
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from mpi4py import MPI

from benchmarks.cases import wave
from benchmarks.timing import Options, Row, Stepping, interleaved, ratio

# Assumed, not measured: a node of 128 ranks shares one 200 Gbit/s link.
LATENCY, BANDWIDTH = 2e-6, 25e9 / 128
SIDES = {96: 6, 32: 100}
"""Cells along a rank's block, and the steps in a timing."""


def _together(timer: Stepping) -> float:
    MPI.COMM_WORLD.Barrier()
    return float(MPI.COMM_WORLD.allreduce(timer(), op=MPI.MAX))


def _worker(side: int, repeats: int) -> None:
    """Two separate runs at once share the hardware as two ranks do, and exchange nothing."""
    apart = Stepping(wave((side,) * 3), per=3, steps=SIDES[side])
    joined = Stepping(wave((side, side, 2 * side)), per=3, steps=SIDES[side], comm=MPI.COMM_WORLD)
    timers = {"apart": partial(_together, apart), "joined": partial(_together, joined)}
    times = interleaved(timers, repeats)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(times))


@cache
def _timings(side: int, repeats: int) -> dict[str, list[float]]:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"]
    command = [*launcher, sys.executable, "-m", "benchmarks.scaling", str(side), str(repeats)]
    # Explicit, because MPI_Init may have left variables in the C environment.
    return dict(json.loads(subprocess.check_output(command, env=os.environ, timeout=600)))


def weak(options: Options) -> Iterator[Row]:
    for side, target in ((96, ">= 0.9"), (32, ">= 0.75")):
        times = _timings(side, options.repeats).values()
        yield ratio(
            f"weak efficiency on 2 ranks, {side}^3", *times, target, "ns per cell and stage"
        )


def model(options: Options) -> Iterator[Row]:
    """Per stage, six messages that do not overlap with the sweep; per step, one tree reduction."""
    for side in SIDES:
        message = side * side * 3 * 5 * 8
        for ranks in (1_000, 100_000):
            network = 3 * 6 * (LATENCY + message / BANDWIDTH) + 2 * math.log2(ranks) * LATENCY
            steps = [3e-9 * time * side**3 for time in _timings(side, options.repeats)["apart"]]
            detail = (
                f"{1e3 * statistics.median(steps):.3g} ms of compute and {1e3 * network:.3g} ms"
            )
            yield Row(
                f"MODEL: weak efficiency on {ranks:,} ranks, {side}^3",
                [step / (step + network) for step in steps],
                detail=f"{detail} of network per step; messages of {message / 1e3:.0f} kB",
            )


if __name__ == "__main__":
    _worker(*map(int, sys.argv[1:]))
