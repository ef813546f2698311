"""What the program that started this process says about the job. Importing this starts no MPI."""

import os
import sys
import time
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any

from parssp.errors import InputError

STARTED = time.monotonic()
"""When this process began to load parssp."""
MOST_THREADS = 1024

# The innermost launcher comes first: mpiexec inside a Slurm job inherits Slurm's variables.
# SLURM_NTASKS is not used, because a batch script has it too and may start a serial run.
# Some launchers name only the rank, and leave the size for MPI to tell.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("an mpiexec of the MPICH family, or srun with PMI", "PMI_RANK", "PMI_SIZE"),
    ("an mpiexec of the MPICH family", "PMI_ID", None),
    ("Cray's PALS", "PALS_RANKID", None),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("a launcher with PMIx", "PMIX_RANK", None),
    ("a launcher with PMI", "PMI_RANK", None),
)
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Slurm numbers its batch, extern and interactive steps from the top of the 32-bit range.
_FIRST_SPECIAL_STEP = 0xFFFFFFF0


@dataclass(frozen=True)
class Launch:
    """This process's place among those that a launcher started."""

    launcher: str
    rank: int
    size: int | None
    """The number of processes, or None if the launcher does not say."""


def launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """The launch that the environment describes, or None for a process started by hand."""
    for launcher, rank, size in _LAUNCHERS:
        if all(environment.get(name, "").isdecimal() for name in (rank, size) if name):
            if launcher == "srun" and not _is_parallel_step(environment):
                return None
            return Launch(
                launcher, int(environment[rank]), int(environment[size]) if size else None
            )
    return None


def is_parallel_launch() -> bool:
    """Whether this process is one of several. Before MPI has started, whether it may be."""
    started = launch()
    return running_world() is not None or (started is not None and started.size != 1)


def running_world() -> Any:
    """The world communicator, if MPI is running on several ranks; otherwise None."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return mpi.COMM_WORLD
    return None


def _is_parallel_step(environment: Mapping[str, str]) -> bool:
    """Whether srun started a parallel step, and not a shell as `salloc` and `srun --pty` do."""
    step = environment.get("SLURM_STEP_ID", "0")
    ordinary = step.isdecimal() and int(step) < _FIRST_SPECIAL_STEP
    return ordinary and "SLURM_PTY_PORT" not in environment


def mismatch(size: int, library: str, environment: Mapping[str, str] = os.environ) -> str | None:
    """Why a world of `size` ranks under the MPI `library` is not what was launched, or None."""
    started = launch(environment)
    if started is None or size > 1 or (started.size or started.rank + 1) == 1:
        return None
    advice = "try `srun --mpi=pmi2` or `srun --mpi=pmix`, or " if started.launcher == "srun" else ""
    return (
        f"{started.size or 'several'} processes were started by {started.launcher}, but each is "
        "alone in its MPI world: the launcher does not belong to the library that mpi4py loaded "
        f"({library}); {advice}use that library's own mpiexec (`parssp doctor` shows both)"
    )


def mpi_library() -> str:
    """The name and version of the MPI library. This starts MPI."""
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def require_matching_launcher() -> None:
    """Refuse to be one of several copies that each believe they are the whole job."""
    from mpi4py import MPI

    problem = mismatch(MPI.COMM_WORLD.size, mpi_library())
    if problem:
        raise InputError(problem)


def is_first_process() -> bool:
    """Whether this process is the one that prints, before MPI has started as well as after."""
    if world := running_world():
        return bool(world.rank == 0)
    started = launch()
    return started is None or started.rank == 0


def limit_threads() -> None:
    """Give libraries that load from now on one thread each, unless the user chose a number."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))


def share_cores() -> None:
    """In a parallel job, keep BLAS from starting a thread per core on every rank."""
    if not is_parallel_launch():
        return
    chosen = any(name in os.environ for name in _THREAD_VARIABLES)
    limit_threads()
    if "numpy" in sys.modules and not chosen:  # Its BLAS has read the environment already.
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def prefer_libfabric(environment: MutableMapping[str, str] = os.environ) -> None:
    """Across nodes, keep the mpich wheel off UCX, unless the user chose. Call it before MPI starts.

    Over UCX, MPICH 5.0.2 can lose a message that is received from any source, as PETSc's are.
    """
    started = launch(environment)
    if started is None or started.size == 1:
        return
    here = environment.get("MPI_LOCALNRANKS")  # From MPICH's own launcher.
    nodes = environment.get("SLURM_STEP_NUM_NODES", "1")
    apart = here != str(started.size) if here else nodes != "1"
    if apart and os.path.isdir(os.path.join(sys.prefix, "lib/mpich/libfabric")):
        environment.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
