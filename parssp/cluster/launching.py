"""Starting new MPI jobs from this process. Importing this starts no MPI."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from parssp.errors import InputError

# -P keeps the user's working folder off the import path.
PYTHON = (sys.executable, "-P")
PARSSP = (*PYTHON, "-m", "parssp")

# What launchers tell their ranks. A child that saw these would try to join this process's job.
_RANK_VARIABLES = (
    *("PMI_", "PMIX_", "PALS_RANKID", "HYDI_", "MPI_LOCAL", "PRTE_LAUNCHED"),
    *("OMPI_APP_", "OMPI_COMM_", "OMPI_UNIVERSE_"),
    *("OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix"),
    *("SLURM_PROCID", "SLURM_STEP"),
)
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def own_mpiexec() -> str | None:
    """The mpiexec beside this Python, else the one on PATH."""
    beside = Path(sys.executable).parent / "mpiexec"
    if not beside.exists():
        return shutil.which("mpiexec")
    # Open MPI looks for its daemons on other nodes beside the path that it was called by.
    return str(beside.parent / beside.readlink() if beside.is_symlink() else beside)


def launcher_words(typed: str | None) -> tuple[str, ...]:
    """The command, to be followed by `-n RANKS`, that `--launcher` names; by default mpiexec."""
    if typed is None:
        if found := own_mpiexec():
            return (found,)
        raise InputError("found no mpiexec; name a launcher, as in --launcher srun")
    try:
        words = tuple(shlex.split(typed))
    except ValueError as error:
        raise InputError(f"--launcher: {str(error).lower()} in {typed!r}") from None
    if not words:
        raise InputError("--launcher: expected a command, such as 'srun --mpi=pmi2'")
    return words


def new_job_environment() -> dict[str, str]:
    """The environment for a separate MPI job, which may have more ranks than there are cores."""
    kept = {name: text for name, text in os.environ.items() if not name.startswith(_RANK_VARIABLES)}
    return _OVERSUBSCRIBE | kept
