"""One core: parssp against PyClaw, per stage and to a given error."""

import itertools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI

import parssp
from benchmarks import pyclaw
from benchmarks.cases import SIZES, periodic, wave
from benchmarks.kernels import PER_STAGE
from benchmarks.timing import Options, Row, Stepping, interleaved, ratio

WEIGHTS = {"z": "our default Z weights", "js": "JS weights in both"}
BOX, END, TOLERANCE = 12.0, 2.0, 1e-6

Run = Callable[[int], tuple[float, float]]
"""Cells per axis -> the time loop's seconds, and the mean error in density."""


def per_stage(options: Options) -> Iterator[Row]:
    for size, cells in SIZES.items():
        steps, dt = 3, 0.1 / cells[0]
        case = wave(cells, variables="component")
        case["time"] |= {"dt": dt, "steps": steps}
        simulation = parssp.Simulation(case, comm=MPI.COMM_SELF, quiet=True)
        start = simulation.state.copy()
        simulation.run()
        timers = {
            "pyclaw": partial(_same_problem, start, simulation.state, dt, steps),
            **{w: Stepping(wave(cells, variables="component", weights=w), per=3) for w in WEIGHTS},
        }
        times = interleaved(timers, options.repeats)
        for weights, label in WEIGHTS.items():
            name = f"PyClaw / parssp per stage, {size}, {label}"
            yield ratio(name, times["pyclaw"], times[weights], ">= 10", PER_STAGE)


def _same_problem(start: np.ndarray, ours: np.ndarray, dt: float, steps: int) -> float:
    settings = {"integrator": "SSP33", "order": 5, "cfl": 0.5, "size": 1.0}
    result, theirs = pyclaw.solve(start, **settings, dt=dt, end=steps * dt)
    if not np.abs(theirs - ours).max() < 1e-3 * np.abs(ours - start).max():
        raise RuntimeError("PyClaw and parssp did not solve the same problem")
    return 1e9 * result["seconds"] / (3 * result["steps"] * start[0].size)


def vortex(x: np.ndarray, y: np.ndarray, time: float) -> np.ndarray:
    """The isentropic vortex of strength 5 in a mean flow (1, 1): rho, u, v and p."""
    x, y = (x - time) % BOX - BOX / 2, (y - time) % BOX - BOX / 2
    swirl = 5 / (2 * np.pi) * np.exp((1 - x * x - y * y) / 2)
    rho = (1 - swirl**2 / 7) ** 2.5
    return np.array([rho, 1 - swirl * y, 1 + swirl * x, rho**1.4])


def _averages(cells: int, time: float) -> np.ndarray:
    """The vortex's conserved variables as cell averages, for a finite-volume code."""
    total = np.zeros((4, cells, cells))
    rule = list(zip(*np.polynomial.legendre.leggauss(4), strict=True))
    for (a, weight_x), (b, weight_y) in itertools.product(rule, repeat=2):
        points = [(np.arange(cells) + (1 + node) / 2) * BOX / cells for node in (a, b)]
        rho, u, v, p = vortex(*np.meshgrid(*points), time)
        state = np.array([rho, rho * u, rho * v, p / 0.4 + rho * (u * u + v * v) / 2])
        total += weight_x * weight_y / 4 * state
    return total


def _run_pyclaw(cells: int, **settings: object) -> tuple[float, float]:
    result, final = pyclaw.solve(_averages(cells, 0), size=BOX, end=END, **settings)
    return result["seconds"], float(np.abs(final[0] - _averages(cells, END)[0]).mean())


def _run_parssp(cells: int, method: str, cfl: float, **space: object) -> tuple[float, float]:
    names = enumerate(("rho", "u", "v", "p"))
    initial = {name: lambda x, y, n=n: vortex(x, y, 0)[n] for n, name in names}
    case = periodic((cells, cells), {"name": "euler"}, initial, method, **space)
    case["grid"]["upper"] = [BOX, BOX]
    case["time"] |= {"end": END, "cfl": cfl}
    simulation = parssp.Simulation(case, comm=MPI.COMM_SELF, quiet=True)
    seconds = simulation.run()["loop_seconds"]
    exact = vortex(*np.meshgrid(*simulation.coordinates), END)[0]
    return seconds, float(np.abs(simulation.field("rho") - exact).mean())


def _needed(run: Run, coarse: int, fine: int) -> tuple[float, int]:
    """The seconds and cells that reach the tolerance, by extrapolation from two grids."""
    (_, before), (seconds, error) = run(coarse), run(fine)
    growth = (error / TOLERANCE) ** (math.log(fine / coarse) / math.log(before / error))
    return seconds * growth**3, math.ceil(fine * growth)


def _fastest(candidates: Sequence[partial], coarse: int, fine: int) -> tuple[float, str]:
    """Seconds and settings of the most promising candidate, on a grid that does reach the error."""
    estimates = [_needed(run, coarse, fine) for run in candidates]
    for run, (seconds, cells) in zip(candidates, estimates, strict=True):
        print(f"{run.keywords}: expect {seconds:.3g} s on {cells}^2 cells", file=sys.stderr)
    (_, cells), run = min(zip(estimates, candidates, strict=True), key=lambda pair: pair[0])
    while (result := run(cells))[1] > TOLERANCE:
        cells = math.ceil(1.01 * cells * (result[1] / TOLERANCE) ** 0.5)
    settings = " ".join(map(str, run.keywords.values()))
    return result[0], f"{result[0]:.3g} s ({settings}, {cells}^2, error {result[1]:.2g})"


def to_accuracy(options: Options) -> Iterator[Row]:
    theirs = [
        partial(_run_pyclaw, integrator=integrator, order=order, cfl=cfl)
        for integrator, cfl in (("SSP33", 0.7), ("SSP104", 1.7))
        for order in (5, 7)
    ]
    theirs.append(partial(_run_pyclaw, integrator="classic", cfl=0.9))
    ours = [
        partial(_run_parssp, method=method, cfl=cfl, scheme=scheme, variables="component")
        for method, cfl in (("sd-2s4p", 1.3), ("sd-3s5p", 1.1), ("ssprk-10s4p", 2.8))
        for scheme in ("weno5", "weno7")
    ]
    # PyClaw's error settles to second order only on finer grids. Its run takes minutes: one each.
    (slow, peer), (fast, own) = _fastest(theirs, 160, 224), _fastest(ours, 64, 96)
    name = "PyClaw / parssp, vortex to an error of 1e-6"
    yield Row(name, [slow / fast], ">= 100", f"{peer} / {own}")
