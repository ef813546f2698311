"""Interleaved timings, and the rows of the table."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import parssp

Case = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]
"""Of the clone."""


@dataclass(frozen=True)
class Options:
    repeats: int
    against: str | None
    """A commit of parssp."""
    athena: Mapping[str, str | None]
    """The paths of Athena++'s executables, by the names of their options."""
    pyclaw: str | None
    """The path of a Python that has PyClaw."""


@dataclass(frozen=True)
class Row:
    measure: str
    samples: Sequence[float]
    detail: str = ""

    def __str__(self) -> str:
        spread = f"{min(self.samples):.3g} to {max(self.samples):.3g}"
        median = f"{statistics.median(self.samples):.3g}"
        return f"| {self.measure} | {median} | {spread} | {self.detail} |"


HEADER = "| measure | median | range | medians of the parts |\n" + "| --- " * 4 + "|"


def ratio(measure: str, top: Sequence[float], bottom: Sequence[float], unit: str) -> Row:
    """The row for two series whose entries were measured side by side."""
    detail = " / ".join(f"{statistics.median(series):.3g}" for series in (top, bottom))
    return Row(measure, [a / b for a, b in zip(top, bottom, strict=True)], f"{detail} {unit}")


def interleaved(timers: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, list[float]]:
    """Take turns, so that a drift in the machine's speed touches all alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    return {name: [times[name] for times in rounds] for name in timers}


class Stepping:
    """Times the public `Simulation.step`, after two steps that touch all memory.

    A call gives nanoseconds per cell of this rank and step, divided by `per`.
    """

    def __init__(
        self,
        case: Case,
        per: float = 1,
        steps: int = 6,
        comm: MPI.Comm = MPI.COMM_SELF,
        threads: int = 1,
    ) -> None:
        self.simulation = parssp.Simulation(case, comm=comm, quiet=True, threads=threads)
        self._work, self._steps = self.simulation.state[0].size * per * steps, steps
        self.simulation.step()
        self.simulation.step()

    def __call__(self) -> float:
        began = time.perf_counter()
        for _ in range(self._steps):
            if not self.simulation.step():
                raise RuntimeError("the case ended before its timing did")
        return 1e9 * (time.perf_counter() - began) / self._work
