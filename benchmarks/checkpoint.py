"""The cost of a checkpoint, against a plain synced write of as many bytes.

    python benchmarks/checkpoint.py [--cells 192 192 192] [--folder DIR]
    mpiexec -n 2 python benchmarks/checkpoint.py

Run it in a folder on the file system that matters.
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parssp.grid.rectilinear import RectilinearMesh
from parssp.io.checkpoint import write_checkpoint
from parssp.io.writer import Options

GHOSTS = 3


def measure(
    cells: tuple[int, ...] = (192, 192, 192),
    components: int = 5,
    repeats: int = 5,
    folder: Path = Path(),
    mode: str = "mpi-io",
) -> dict[str, list[float]]:
    """Seconds of each "checkpoint" and each "plain" write, taken in turns. Collective.

    A checkpoint is written from a block inside its ghosts, as in a run. In a plain write, each rank
    writes a contiguous copy of its block to a file of its own, and syncs it.
    """
    comm = MPI.COMM_WORLD
    grid = RectilinearMesh(cells, (0.0,) * len(cells), (1.0,) * len(cells))
    counts = MPI.Compute_dims(comm.size, len(cells))
    axes = list(zip(grid.shape, np.unravel_index(comm.rank, counts), counts, strict=True))
    start = [int(length * index // count) for length, index, count in axes]
    stop = [int(length * (index + 1) // count) for length, index, count in axes]
    padded = np.random.default_rng(comm.rank).random(
        (components, *(np.subtract(stop, start) + 2 * GHOSTS))
    )
    state = padded[:, *[slice(GHOSTS, -GHOSTS)] * len(cells)]
    contiguous = state.copy()

    scratch = tempfile.TemporaryDirectory(dir=folder) if comm.rank == 0 else None
    directory = Path(comm.bcast(scratch and scratch.name))

    def plain() -> Path:
        path = directory / f"plain_{comm.rank}"
        with path.open("wb") as file:
            file.write(contiguous.data)
            file.flush()
            os.fsync(file.fileno())
        return path

    def checkpoint() -> Path:
        settings = {"time": 0.0, "step": 0, "case": "", "record": {}, "options": Options(mode)}
        return write_checkpoint(directory, comm, grid, start, {"state": state}, **settings)

    seconds: dict[str, list[float]] = {"plain": [], "checkpoint": []}
    for _ in range(repeats + 1):
        for write in plain, checkpoint:
            comm.Barrier()
            began = time.perf_counter()
            path = write()
            seconds[write.__name__].append(comm.allreduce(time.perf_counter() - began, op=MPI.MAX))
            path.unlink(missing_ok=True)
    comm.Barrier()
    if scratch:
        scratch.cleanup()
    # The first turn pays for imports.
    return {name: values[1:] for name, values in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, nargs="+", default=[192, 192, 192])
    parser.add_argument("--components", type=int, default=5)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--folder", type=Path, default=Path())
    parser.add_argument("--mode", choices=["mpi-io", "serial"], default="mpi-io")
    given = parser.parse_args()
    seconds = measure(tuple(given.cells), given.components, given.repeats, given.folder, given.mode)
    if MPI.COMM_WORLD.rank == 0:
        megabytes = 8e-6 * given.components * np.prod(given.cells)
        medians = {name: statistics.median(values) for name, values in seconds.items()}
        for name, values in seconds.items():
            print(
                f"{name:>10}: {medians[name]:.3f} s ({min(values):.3f} to {max(values):.3f}), "
                f"{megabytes / medians[name]:.0f} MB/s"
            )
        print(f"     ratio: {medians['checkpoint'] / medians['plain']:.2f} for {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
