"""Progress: a bar in a terminal or a notebook, plain lines in a log. For the first rank."""

import html
import logging
import math
import os
import shutil
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from parssp.case import Case
from parssp.console.messages import LOG, say
from parssp.console.texts import clock, throughput
from parssp.runtime.launcher import launch

_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun")


class Stepping(Protocol):
    """How far a run has come."""

    steps: int
    dt: float

    @property
    def time(self) -> float: ...


class Progress:
    """Plain lines, soon at first and then once a minute. Call `show` once `due` has passed."""

    def __init__(self, case: Case, integrator: Stepping) -> None:
        self._limits, self._integrator = case.time, integrator
        self._cells = math.prod(case.grid.cells)
        self._began = time.monotonic()
        self._first = integrator.time, integrator.steps
        self._pause = 2.0
        self.due = self._began + self._pause

    def show(self, now: float) -> None:
        say(self._line(now)[1])
        self._pause = min(2 * self._pause, 60.0)
        self.due = now + self._pause

    def close(self) -> None:
        """Leave the terminal as it was found."""

    def _line(self, now: float) -> tuple[float, str]:
        """The share of the run that is done, and a whole line of progress."""
        fraction, text = self._state(now)
        return fraction, f"{fraction:4.0%}  step {self._integrator.steps}  {text}"

    def _state(self, now: float) -> tuple[float, str]:
        """The share of the run that is done, and its time, step, speed and time left as text."""
        integrator, elapsed = self._integrator, now - self._began
        fraction, left = 0.0, math.inf
        in_time = self._limits.start, self._limits.end, self._first[0], integrator.time
        in_steps = 0, self._limits.steps, self._first[1], integrator.steps
        for start, end, first, reached in (in_time, in_steps):
            if end is not None and end > start:
                fraction = max(fraction, (reached - start) / (end - start))
                if reached > first:
                    left = min(left, elapsed * (end - reached) / (reached - first))
        speed = throughput((integrator.steps - self._first[1]) * self._cells / max(elapsed, 1e-9))
        remaining = clock(left) if left < 1e9 else "-:--:--"
        text = f"t {integrator.time:.5g}  dt {integrator.dt or 0:.2e}  {speed}  {remaining} left"
        return fraction, text


class Bar(Progress):
    """A bar in a terminal. The time loop redraws it: a thread would compete for the core."""

    def __init__(self, case: Case, integrator: Stepping, width: int) -> None:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        super().__init__(case, integrator)
        self._bar = progress.Progress(
            progress.BarColumn(bar_width=None),
            progress.TaskProgressColumn(),
            progress.TextColumn(
                "{task.description}", markup=False, table_column=Column(no_wrap=True)
            ),
            console=Console(force_terminal=True, force_interactive=True, width=min(width, 100) - 1),
            auto_refresh=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("", total=1.0)
        self._bar.start()
        self.due = self._began

    def show(self, now: float) -> None:
        fraction, text = self._state(now)
        with suppress(OSError):
            self._bar.update(self._task, completed=fraction, description=text, refresh=True)
        self.due = now + 0.2

    def close(self) -> None:
        self.show(time.monotonic())
        with suppress(OSError):
            self._bar.stop()


class NotebookBar(Progress):
    """A bar in a cell's output, which is updated in place. It needs no widgets."""

    def __init__(self, case: Case, integrator: Stepping) -> None:
        super().__init__(case, integrator)
        display = sys.modules["IPython.display"].display
        self._handle = display(self._bundle(self._began), raw=True, display_id=True)
        self.due = self._began

    def _bundle(self, now: float) -> dict[str, str]:
        fraction, text = self._line(now)
        bar = f'<progress value="{fraction:.4f}" max="1"></progress>'
        return {"text/plain": text, "text/html": f"{bar} <code>{html.escape(text)}</code>"}

    def show(self, now: float) -> None:
        self._handle.update(self._bundle(now), raw=True)
        self.due = now + 0.25

    def close(self) -> None:
        self.show(time.monotonic())


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel") and os.environ.get("PARSSP_PROGRESS", "").lower() != "lines"


def start_progress(case: Case, integrator: Stepping) -> Progress:
    """A bar if a person is watching and messages are not filtered out; otherwise lines."""
    if LOG.isEnabledFor(logging.INFO) and _in_notebook():
        return NotebookBar(case, integrator)
    width = LOG.isEnabledFor(logging.INFO) and _terminal_width()
    return Bar(case, integrator, width) if width else Progress(case, integrator)


def _terminal_width() -> int | None:
    """The columns of the terminal that shows the output, or None if it goes to a log.

    MPICH gives a rank a pipe even in a terminal, and Open MPI a terminal even in a batch job. So it
    is the launcher's own output that counts, where the launcher runs on this machine.
    """
    requested = os.environ.get("PARSSP_PROGRESS", "").lower()
    if requested == "lines" or (requested != "bar" and os.environ.get("TERM") == "dumb"):
        return None
    width = None
    with suppress(OSError, ValueError, AttributeError):
        if launch() and sys.stdout is sys.__stdout__:
            width = _launchers_width()
        else:
            width = os.get_terminal_size(sys.stdout.fileno()).columns or 80
    return width or (shutil.get_terminal_size().columns if requested == "bar" else None)


def _launchers_width() -> int | None:
    process = os.getppid()
    while process > 1:
        status = Path(f"/proc/{process}/stat").read_text()
        name, _, rest = status.partition("(")[2].rpartition(")")
        if name.startswith(_LAUNCHERS):
            output = f"/proc/{process}/fd/1"
            if not stat.S_ISCHR(os.stat(output).st_mode):
                return None
            descriptor = os.open(output, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK)
            try:
                return os.get_terminal_size(descriptor).columns or 80
            finally:
                os.close(descriptor)
        process = int(rest.split()[1])
    return None
