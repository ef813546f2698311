"""The rows of `diagnostics.csv`."""

from pathlib import Path
from typing import Any

from parssp.output.diagnostics_file import DiagnosticsFile
from parssp.output.folder import DIAGNOSTICS
from parssp.output.forces import Forces
from parssp.output.measures import measure
from parssp.output.observer import Event, Observer, Run


class Diagnostics(Observer):
    """Adds a row every `diagnostics.steps` steps, at the start and at each output time."""

    phase = "diagnostics"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._file = DiagnosticsFile(run.folder / DIAGNOSTICS)
        self._forces = Forces(run)
        self._last_step: int = run.origin.record["row_step"] if run.origin else -1

    def is_due(self, event: Event) -> bool:
        settings, steps = self.run.case.diagnostics, self.run.solution.steps
        wanted = event.first or event.output_time or steps % settings.steps == 0
        return wanted and settings.enabled and self._last_step != steps

    def write(self) -> None:
        run, solution = self.run, self.run.solution
        row = {"step": solution.steps, "time": solution.time, "dt": solution.dt or 0.0}
        probes, sums = run.case.diagnostics.probes, run.quantities.sums()
        row |= measure(solution, run.grid, probes, sums, run.comm) | self._forces.columns()
        run.on_first_rank(lambda: self._file.add(row))
        self._last_step = solution.steps

    def record(self) -> dict[str, Any]:
        self.run.on_first_rank(self._file.sync)
        return {"row_step": self._last_step} | self._forces.record()

    def start_afresh(self) -> None:
        self._last_step = -1

    def rewind(self, superseded: Path | None) -> None:
        self._file.rewind(self._last_step, superseded)
