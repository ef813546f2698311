"""What a source costs: where it is slow, and where it is integrated cell by cell."""

from collections.abc import Iterator
from functools import partial

from mpi4py import MPI

import parssp
from benchmarks.cases import SIZES, wave
from benchmarks.timing import ROOT, Case, Options, Row, Stepping, interleaved, ratio


def _cooled(rate: float) -> Case:
    case = wave(SIZES["512^2"], "sd-2s3p")
    terms = {"parameters": {"k": rate}, "source": {"energy": "-k*(p - rho)"}}
    return case | {"equation": case["equation"] | terms}


def cooling(options: Options) -> Iterator[Row]:
    for name, rate in (("slow", 1.0), ("fast", 1e7)):
        cases = {"cooled": _cooled(rate), "plain": wave(SIZES["512^2"], "sd-2s3p")}
        timers = {key: Stepping(case, steps=10) for key, case in cases.items()}
        times = interleaved(timers, options.repeats).values()
        yield ratio(f"{name} cooling / none, Euler, 512^2", *times, "ns per cell and step")


def _flood_seconds(*settings: str) -> float:
    case = parssp.load_case(ROOT / "apps/flood.toml") | {"output": {}}
    simulation = parssp.Simulation(case, settings=settings, comm=MPI.COMM_SELF, quiet=True)
    return float(simulation.run()["loop_seconds"])


def flood(options: Options) -> Iterator[Row]:
    timers = {"rough": _flood_seconds, "smooth": partial(_flood_seconds, "equation.manning=0")}
    yield ratio("flood, rough / smooth bed", *interleaved(timers, options.repeats).values(), "s")
