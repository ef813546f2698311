"""The account of a run that `summary.json` holds."""

import platform
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parssp import __version__
from parssp.driver.starting.start import Start
from parssp.runtime.cores import count_cores
from parssp.runtime.launcher import mpi_library
from parssp.runtime.nodes import nodes_of


def versions() -> dict[str, str]:
    found = {
        "parssp": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "mpi": mpi_library(),
        "mpi4py": sys.modules["mpi4py"].__version__,
        "hdf5": h5py.version.hdf5_version,
    }
    if "petsc4py" in sys.modules:
        found["petsc4py"] = sys.modules["petsc4py"].__version__
    return found


def over_ranks(seconds: Mapping[str, float], comm: MPI.Comm) -> dict[str, dict[str, float]]:
    """The least, mean and largest time of any rank, for each of rank 0's phases. Collective."""
    names = comm.bcast(list(seconds))
    mine, found = np.array([seconds.get(name, 0.0) for name in names]), np.empty((3, len(names)))
    for row, operation in zip(found, (MPI.MIN, MPI.SUM, MPI.MAX), strict=True):
        comm.Allreduce(mine, row, operation)
    return {
        name: {"least": least, "mean": total / comm.size, "largest": largest}
        for name, (least, total, largest) in zip(names, found.T.tolist(), strict=True)
    }


class Account:
    """Where this job's time went. Counts that start with `job_` leave out earlier jobs."""

    def __init__(self, start: Start, comm: MPI.Comm, began: float) -> None:
        self._start, self._comm, self._began = start, comm, began
        self._first_step = start.integrator.steps
        self._first_stage = start.integrator.counters["stages"]
        self._cores = count_cores(comm)
        self.threads: int = comm.allreduce(start.integrator.domain.threads, op=MPI.MAX)
        self.loop_seconds = 0.0
        self.seconds: dict[str, float] = defaultdict(float, setup=time.monotonic() - began)

    @property
    def job_steps(self) -> int:
        return self._start.integrator.steps - self._first_step

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        before = time.monotonic()
        try:
            yield
        finally:
            self.seconds[name] += time.monotonic() - before

    def add(self, seconds: Mapping[str, float]) -> None:
        """Count time that was measured elsewhere, by phase."""
        for name, taken in seconds.items():
            self.seconds[name] += taken

    def summary(self, status: str, **details: object) -> dict[str, Any]:
        """Collective. The times are the first rank's, but for `seconds_over_ranks`."""
        setup, integrator = self._start.setup, self._start.integrator
        checkpoint, counters = self._start.checkpoint, dict(integrator.counters)
        seconds = {**integrator.seconds, **self.seconds}
        summary = {
            "status": status,
            **details,
            "time": integrator.time,
            "dt": integrator.dt,
            "steps": integrator.steps,
            "stages": counters["stages"],
            "cells": setup.grid.size,
            "ranks": self._comm.size,
            "threads": self.threads,
            "nodes": nodes_of(self._comm).count,
            "cores": self._cores,
            "processes": list(setup.processes),
            "method": setup.method.name,
            "counters": counters,
            "resumed_from": checkpoint.path.name if checkpoint else None,
            "job_steps": self.job_steps,
            "job_stages": counters["stages"] - self._first_stage,
            "loop_seconds": self.loop_seconds,
            "wall_seconds": time.monotonic() - self._began,
            "seconds": seconds,
            "seconds_over_ranks": over_ranks(seconds, self._comm),
            "guarantee": self._start.header.guarantee,
            "bounds": self._start.header.bounds,
            "warnings": list(self._start.warnings),
            "versions": versions(),
        }
        return dict(self._comm.bcast(summary))
