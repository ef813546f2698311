"""A failure on one rank ends all ranks, instead of leaving them waiting in a collective call.

Importing this starts no MPI.
"""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from types import TracebackType
from typing import Any, NoReturn

from parssp.errors import ParsspError
from parssp.runtime.launcher import is_first_process, is_parallel_launch, running_world

PATIENCE_SECONDS = 5.0
_SECONDS_TO_JOIN = 30
_FAREWELL_TAG = 32767  # The largest that every MPI has.

_previous_hook = sys.excepthook
_python_exit = sys.exit


class Exit(SystemExit):
    """A `SystemExit` that ends all ranks if it is an error and nothing catches it.

    Python has no hook for an uncaught `SystemExit`, but it reads `code` with no frame running.
    """

    others_wait = False

    @property
    def code(self) -> Any:  # type: ignore[override]
        code = self.args[0] if self.args else None
        if sys._getframe().f_back is None and (code or self.others_wait):
            _join_the_job()
            if not _all_ranks_leave():
                rank = running_world().rank
                print(f"parssp: rank {rank} exited alone, with {code!r}", file=sys.stderr)
                _abort(code if code and isinstance(code, int) else 1)
        return code


def _exit(status: str | int | None = None, /) -> NoReturn:
    # Asked only now, since MPI may have started after parssp was imported, under any launcher.
    if is_parallel_launch():
        raise Exit(status)
    _python_exit(status)


@contextmanager
def exits_reaching_all_ranks() -> Iterator[None]:
    """Treat a bare `raise SystemExit` in a user's hook or function as `sys.exit` is treated."""
    try:
        yield
    except SystemExit as leaving:
        if not running_world():
            raise
        replacement = Exit(leaving.code)
        replacement.others_wait = True
        raise replacement from None


def end_all_ranks_on_failure() -> None:
    """Install the hook for uncaught exceptions and the one for `sys.exit`."""
    global _previous_hook
    if sys.excepthook is not _uncaught:
        _previous_hook, sys.excepthook = sys.excepthook, _uncaught
    if sys.exit is _python_exit or is_parallel_launch():
        sys.exit = _exit


def exit_with(error: ParsspError) -> NoReturn:
    """End the program with the error's status and one copy of its message."""
    everywhere = _all_ranks_leave()
    if not everywhere or is_first_process():
        print(f"parssp: error: {error}", file=sys.stderr, flush=True)
    if not everywhere:
        _abort(error.status)
    raise SystemExit(error.status)


def _uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if isinstance(error, ParsspError) and not (hasattr(sys, "ps1") or sys.flags.inspect):
        _join_the_job()
        exit_with(error)
    _previous_hook(kind, error, trace)
    _join_the_job()
    if running_world():
        _abort(130 if isinstance(error, KeyboardInterrupt) else 1)


def _join_the_job() -> None:
    """Start MPI if a rank fails before that: MPICH lets the others wait for it for ever."""
    if is_parallel_launch() and "mpi4py.MPI" not in sys.modules:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_SECONDS_TO_JOIN)  # In case the others never start it.
        with suppress(ImportError, RuntimeError):
            import_module("mpi4py.MPI")
        signal.alarm(0)


def _all_ranks_leave() -> bool:
    """Whether all ranks get here within `PATIENCE_SECONDS`.

    This barrier is made of messages, so that it cannot pair with another rank's collective.
    """
    world = running_world()
    if world is None:
        return True
    deadline, distance = time.monotonic() + PATIENCE_SECONDS, 1
    while distance < world.size:
        requests = (
            world.Isend(b"", (world.rank + distance) % world.size, _FAREWELL_TAG),
            world.Irecv(bytearray(), (world.rank - distance) % world.size, _FAREWELL_TAG),
        )
        while not all(request.Test() for request in requests):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.001)
        distance *= 2
    return True


def _abort(status: int) -> None:
    """End every rank of the job now."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # The launcher drops the output that it has not yet forwarded.
    running_world().Abort(status)
