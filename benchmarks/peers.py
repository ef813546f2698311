"""One core: parssp against PyClaw, per stage."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from mpi4py import MPI

import parssp
from benchmarks import pyclaw
from benchmarks.cases import COMPONENT_WISE, SIZES, wave
from benchmarks.kernels import PER_STAGE
from benchmarks.timing import Options, Row, Stepping, interleaved, ratio

WEIGHTS = {"z": "our default Z weights", "js": "JS weights in both"}


def per_stage(options: Options) -> Iterator[Row]:
    if not options.pyclaw:
        return
    for size, cells in SIZES.items():
        steps, dt = 3, 0.1 / cells[0]
        case = wave(cells, **COMPONENT_WISE)
        case["time"] |= {"dt": dt, "steps": steps}
        simulation = parssp.Simulation(case, comm=MPI.COMM_SELF, quiet=True)
        start = simulation.state.copy()
        simulation.run()
        timers = {
            "pyclaw": partial(_same_problem, options.pyclaw, start, simulation.state, dt, steps),
            **{w: Stepping(wave(cells, weights=w, **COMPONENT_WISE), per=3) for w in WEIGHTS},
        }
        times = interleaved(timers, options.repeats)
        for weights, label in WEIGHTS.items():
            name = f"PyClaw / parssp per stage, {size}, {label}"
            yield ratio(name, times["pyclaw"], times[weights], PER_STAGE)


def _same_problem(python: str, start: np.ndarray, ours: np.ndarray, dt: float, steps: int) -> float:
    settings = {"integrator": "SSP33", "order": 5, "cfl": 0.5, "size": 1.0}
    result, theirs = pyclaw.solve(python, start, **settings, dt=dt, end=steps * dt)
    if not np.abs(theirs - ours).max() < 1e-3 * np.abs(ours - start).max():
        raise RuntimeError("PyClaw and parssp did not solve the same problem")
    return 1e9 * result["seconds"] / (3 * result["steps"] * start[0].size)
