"""The entry point: the table of commands, and how errors become a message and a status."""

import atexit
import gc
import os
import sys
import warnings
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib import import_module
from typing import TYPE_CHECKING

from parssp.errors import ParsspError, ParsspWarning
from parssp.runtime.aborting import exit_with
from parssp.runtime.imports import shared_imports
from parssp.runtime.launcher import is_first_process, limit_threads
from parssp.runtime.signals import surviving_batch_signals

if TYPE_CHECKING:
    import typer

COMMANDS = (
    "run",
    "restart",
    "check",
    "new",
    "schema",
    "plot",
    "converge",
    "methods",
    "optimize",
    "tvd",
    "job",
    "scaling",
    "doctor",
)
# Rank 0 reads these for all ranks. Those after the first would otherwise load on first use.
_NEEDED_BY_A_RUN = (
    "parssp.simulation",
    "parssp.io.checkpoint",
    "parssp.io.snapshot",
    "numpy.random",
    "pydantic.type_adapter",
)


def build_app() -> "typer.Typer":
    import typer

    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        # Help texts name tables such as [time], which Rich would take for markup.
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(import_module("parssp.cli.overview").command)
    for name in COMMANDS:
        app.command(name)(import_module(f"parssp.cli.{name}").command)
    return app


def _prepared_app(stack: ExitStack) -> "typer.Typer":
    """The application. For a run, rank 0 reads the modules on behalf of all."""
    if sys.argv[1:2] not in (["run"], ["restart"]) or {"-h", "--help"} & set(sys.argv):
        return build_app()
    stack.enter_context(surviving_batch_signals())
    with shared_imports():
        for name in _NEEDED_BY_A_RUN:
            import_module(name)
        return build_app()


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
    with ExitStack() as quiet:
        if not is_first_process():
            nowhere = quiet.enter_context(open(os.devnull, "w"))
            quiet.enter_context(redirect_stdout(nowhere))
            quiet.enter_context(redirect_stderr(nowhere))
        app = _prepared_app(quiet)
        try:
            app(prog_name="parssp")
        except ParsspError as error:
            quiet.close()
            exit_with(error)
        except SystemExit as leaving:
            if "mpi4py.MPI" in sys.modules:
                raise
            # A usage error is the same on every rank, so none of them waits for another.
            raise SystemExit(leaving.code) from None
