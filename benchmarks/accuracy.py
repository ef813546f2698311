"""Time to the same error, against Athena++ at the best of several settings.

Each setting gets the grid on which its mean error in density is the problem's target, as read from
a power law through three trial grids. Athena++'s fastest setting then takes turns with parssp.
"""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

import parssp
from benchmarks.athena import run_athena
from benchmarks.timing import Case, Options, Row, interleaved, ratio

_STRIP = 4
"""The rows of a trial, where nothing varies in y."""


class Scheme(NamedTuple):
    """Keys of Athena++'s block <time>."""

    xorder: str
    integrator: str
    cfl_number: float
    correct_ic: int = 0
    """Whether the initial point values are turned into cell means."""


@dataclass(frozen=True)
class Problem:
    """Euler with gamma = 1.4, on square cells from x = -1 to 1 and y = 0 up, periodic in y."""

    name: str
    initial: Case
    athena_initial: Mapping[str, object]
    """Athena++'s block <problem>."""
    boundary: str
    """At the ends of x, by a word that both codes know."""
    end: float
    aspect: int
    """The box's length over its height. Unless it is 1, nothing varies in y."""
    exact: Callable[[int], np.ndarray]
    """From the cells along x to the density in the first row at the end. If it gives two rows, of
    point values and of cell means, each run is held to the nearer."""
    target: float
    trials: Sequence[int]
    multiple: int
    """Of which the cells along x must be one, for a jump to start on a face."""
    schemes: Sequence[Scheme]


class Result(NamedTuple):
    seconds: float
    density: np.ndarray
    """In the first row."""


Solver = Callable[[int, int], Result]
"""Takes the cells along x and y."""


def _parssp(problem: Problem, settings: Sequence[str], *cells: int) -> Result:
    axes = len(cells)
    box = {"lower": [-1, 0][:axes], "upper": [1, 2 * cells[-1] / cells[0]][:axes]}
    case = {
        "equation": {"name": "euler"},
        "grid": {"cells": list(cells), **box},
        "boundary": dict(zip("xy"[:axes], (problem.boundary, "periodic"), strict=False)),
        "initial": dict.fromkeys("uv"[:axes], 0) | problem.initial,
        "time": {"end": problem.end},
    }
    simulation = parssp.Simulation(case, settings=settings, comm=MPI.COMM_SELF, quiet=True)
    seconds = simulation.run()["loop_seconds"]
    return Result(seconds, simulation.state[0].reshape(-1, cells[0])[0].copy())


def _athena(problem: Problem, binary: str, scheme: Scheme, columns: int, rows: int) -> Result:
    mesh = {"nx1": columns, "x1min": -1, "x1max": 1, "nx3": 1, "x3min": 0, "x3max": 1}
    mesh_y = {"nx2": rows, "x2min": 0, "x2max": 2 * rows / columns}
    sides = {f"{side}x1_bc": problem.boundary for side in "io"}
    sides |= {f"{side}x2_bc": "periodic" for side in "io"}
    row = {"x2_slice": 1 / columns, "data_format": "%.15e", "dt": 2 * problem.end}
    blocks: dict[str, Mapping[str, object]] = {
        "job": {"problem_id": "run"},
        "output1": {"file_type": "tab", "variable": "d", **row},
        "time": {"tlim": problem.end, "ncycle_out": 0, **scheme._asdict()},
        "mesh": {**mesh, **mesh_y, **sides},
        "hydro": {"gamma": 1.4},
        "problem": problem.athena_initial,
    }
    with tempfile.TemporaryDirectory() as folder:
        seconds = run_athena(binary, blocks, Path(folder))
        return Result(seconds, np.loadtxt(max(Path(folder).glob("*.tab")))[:, -1])


def _error(problem: Problem, result: Result) -> float:
    return float(np.abs(result.density - problem.exact(len(result.density))).mean(axis=-1).min())


def _cells_needed(problem: Problem, solver: Solver) -> tuple[int, float]:
    """The cells along x that reach the target, and an estimate of the seconds there."""
    errors = []
    for cells in problem.trials:
        rows = cells if problem.aspect == 1 else _STRIP
        result = solver(cells, rows)
        errors.append(_error(problem, result))
    law = np.polyfit(np.log(problem.trials), np.log(errors), 1)
    exactly = math.exp((math.log(problem.target) - law[1]) / law[0])
    needed = problem.multiple * math.ceil(exactly / problem.multiple)
    return needed, result.seconds * needed**3 / (problem.aspect * cells**2 * rows)


def _compare(
    problem: Problem, binary: str, ours: Mapping[str, Sequence[str]], repeats: int
) -> Iterator[Row]:
    """`ours` has the settings of parssp, by name."""
    theirs = {scheme: partial(_athena, problem, binary, scheme) for scheme in problem.schemes}
    plans = {scheme: _cells_needed(problem, solver) for scheme, solver in theirs.items()}
    best = min(plans, key=lambda scheme: plans[scheme][1])
    rival = f"Athena++ with {best.xorder}, {best.integrator}, CFL {best.cfl_number}"
    runs: dict[str, tuple[Solver, int]] = {rival: (theirs[best], plans[best][0])}
    for name, settings in ours.items():
        solver = partial(_parssp, problem, settings)
        runs[name] = solver, _cells_needed(problem, solver)[0]
    reached = {}

    def seconds(name: str) -> float:
        solver, cells = runs[name]
        rows = round(cells / problem.aspect)
        result = solver(cells, rows)
        reached[name] = f"{_error(problem, result):.2e} on {cells} x {rows}"
        return result.seconds

    times = interleaved({name: partial(seconds, name) for name in runs}, repeats)
    for name in ours:
        unit = f"s, for errors of {reached[rival]} / {reached[name]}"
        yield ratio(f"{rival} / {name}, {problem.name}", times[rival], times[name], unit)


@cache
def _fine_shu_osher() -> np.ndarray:
    return _parssp(SHU_OSHER, (), 6400).density


def _shu_osher_means(cells: int) -> np.ndarray:
    """Cell means, which is what Athena++ computes. parssp's point values are held to them too."""
    fine = _fine_shu_osher()
    mass = np.concatenate([[0], np.cumsum(fine)]) / len(fine)
    faces = np.linspace(0, 1, cells + 1)
    return np.asarray(np.diff(np.interp(faces, np.linspace(0, 1, len(mass)), mass)) * cells)


def _along_diagonal(modes: np.ndarray, cells: int) -> np.ndarray:
    """Point values and cell means in the first row, of the real part of the sum of
    modes[k] exp(i k pi (x + y))."""
    k = np.arange(len(modes))
    waves = np.exp(1j * np.pi * np.outer(k, 2 * np.arange(1, cells + 1) / cells - 1))
    return np.array([modes @ waves, (modes * np.sinc(k / cells) ** 2) @ waves]).real


@cache
def _sound_wave_modes() -> np.ndarray:
    """From the same wave in 1D, where it is longer by sqrt(2), on a fine grid."""
    line = replace(SOUND, initial=_sound("x", {"u": 1}), end=math.sqrt(2) * SOUND.end)
    cells = 800
    density = _parssp(line, ("space.scheme=weno7", "time.method=sd-3s5p"), cells).density
    x, k = (2 * np.arange(cells) + 1) / cells - 1, np.arange(40)
    return np.asarray(np.exp(-1j * np.pi * np.outer(k, x)) @ density * (1 + (k > 0)) / cells)


def _sound(phase: str, direction: Mapping[str, float]) -> Case:
    """The conserved variables of a gas at rest, plus 0.05 times their eigenvector of sound."""
    wave = f"(0.05*sin(pi*({phase})))"
    velocity = {name: f"{share}*{wave}/(1 + {wave})" for name, share in direction.items()}
    return {"rho": f"1 + {wave}", **velocity, "p": f"1/1.4 + {wave} - 0.2*{wave}^2/(1 + {wave})"}


SHU_OSHER = Problem(
    name="Shu-Osher in 2D",
    initial={
        "rho": "where(x < -0.8, 3.857143, 1 + 0.2*sin(5*pi*x))",
        "u": "where(x < -0.8, 2.629369, 0)",
        "p": "where(x < -0.8, 10.33333, 1)",
    },
    athena_initial={},
    boundary="outflow",
    end=0.47,
    aspect=16,
    exact=_shu_osher_means,
    target=1.5e-2,
    trials=(360, 440, 540),
    multiple=10,
    schemes=[
        Scheme("2", "vl2", 0.5),
        Scheme("3f", "rk3", 1.0),
        Scheme("3c", "rk3", 1.0),
        Scheme("wenoz", "rk3", 1.0),
        Scheme("wenomz", "rk3", 1.0),
    ],
)
WAVE = Problem(
    name="density wave",
    initial={"rho": "1 + 0.2*sin(pi*(x + y))", "u": 1, "v": 1, "p": "1/1.4"},
    athena_initial={"wave_flag": 3, "amp": 0.2, "vflow": math.sqrt(2), "ang_2": 0},
    boundary="periodic",
    end=1.0,
    aspect=1,
    exact=partial(_along_diagonal, np.array([1, -0.2j])),
    target=1e-6,
    trials=(22, 32, 48),
    multiple=1,
    schemes=[
        Scheme("3", "rk4", 0.8),
        Scheme("wenoz", "rk3", 0.5),
        Scheme("wenoz", "rk4", 0.8),
        Scheme("wenoz", "ssprk5_4", 0.8),
        Scheme("wenomz", "rk4", 0.8),
        Scheme("4", "rk4", 0.8, correct_ic=1),
        Scheme("4", "ssprk5_4", 0.8, correct_ic=1),
    ],
)
SOUND = replace(
    WAVE,
    name="sound wave",
    initial=_sound("x + y", dict.fromkeys("uv", math.sqrt(0.5))),
    athena_initial={"wave_flag": 4, "amp": 0.05, "vflow": 0, "ang_2": 0},
    exact=lambda cells: _along_diagonal(_sound_wave_modes(), cells),
    trials=(40, 60, 90),
)


def shu_osher(options: Options) -> Iterator[Row]:
    ours = {"parssp": (), "parssp with weno7": ("space.scheme=weno7",)}
    if binary := options.athena["athena-shu-osher"]:
        yield from _compare(SHU_OSHER, binary, ours, options.repeats)


def smooth_wave(options: Options) -> Iterator[Row]:
    ours = {
        "parssp": (),
        "parssp with weno7, sd-3s5p": ("space.scheme=weno7", "time.method=sd-3s5p"),
    }
    if binary := options.athena["athena-wave"]:
        for problem in (WAVE, SOUND):
            yield from _compare(problem, binary, ours, options.repeats)
