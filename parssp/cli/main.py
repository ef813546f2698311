"""The entry point: how the process is prepared, and how errors become a message and a status."""

import atexit
import gc
import os
import sys
import warnings
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib import import_module

from parssp.errors import ParsspError, ParsspWarning
from parssp.runtime.aborting import exit_with
from parssp.runtime.imports import shared_imports
from parssp.runtime.launcher import is_first_process, limit_threads
from parssp.runtime.signals import surviving_batch_signals

# Rank 0 reads these for all ranks. All but the first two would otherwise load on first use.
_NEEDED_BY_A_RUN = (
    "parssp.cli.app",
    "parssp.simulation",
    "numpy.random",
    "pydantic.type_adapter",
)


def main() -> None:
    """Run the command line. Only the first rank's `print` is seen, except for a crash."""
    limit_threads()
    # Otherwise pydantic opens a file of every installed package, on every rank.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # PYTHONWARNINGS is for libraries: it must neither hide these nor change the exit status.
    warnings.simplefilter("always", ParsspWarning)
    # Seeking cycles among imported modules, and again at exit, takes a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    with ExitStack() as stack:
        if not is_first_process():
            nowhere = stack.enter_context(open(os.devnull, "w"))
            stack.enter_context(redirect_stdout(nowhere))
            stack.enter_context(redirect_stderr(nowhere))
        if sys.argv[1:2] in (["run"], ["restart"]) and {"-h", "--help"}.isdisjoint(sys.argv):
            stack.enter_context(surviving_batch_signals())
            with shared_imports():
                for name in _NEEDED_BY_A_RUN:
                    import_module(name)
        from parssp.cli.app import app

        try:
            app(prog_name="parssp")
        except ParsspError as error:
            stack.close()
            exit_with(error)
        except SystemExit as leaving:
            if "mpi4py.MPI" in sys.modules:
                raise
            # A usage error is the same on every rank, so none of them waits for another.
            raise SystemExit(leaving.code) from None
