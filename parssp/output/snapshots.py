"""Snapshots of the whole grid."""

from pathlib import Path
from typing import Any

from parssp import io
from parssp.output.observer import Event, Observer, Run
from parssp.output.series import Series, files_from


class Snapshots(Observer):
    """Writes the fields at the start, at each output time and at the end."""

    phase = "snapshots"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        strides = zip(run.grid.cells, run.case.output.stride * 3, strict=False)
        cells = [range(0, count, stride) for count, stride in strides]
        self._series = series = Series(run, run.folder, cells, run.quantities.formulas.snapshot)
        if run.origin:
            record = run.origin.record
            series.count, series.last_step = record["snapshots"], record["snapshot_step"]

    def is_due(self, event: Event) -> bool:
        wanted = event.output_time or (event.first and self.run.is_new)
        return wanted and self.run.case.output.snapshots and self._series.has_news

    def write(self) -> None:
        self._series.write()

    def record(self) -> dict[str, Any]:
        return {"snapshots": self._series.count, "snapshot_step": self._series.last_step}

    def start_afresh(self) -> None:
        self._series.last_step = None

    def files_ahead(self) -> list[Path]:
        return files_from(self.run.folder, self._series.count)

    def rewind(self, superseded: Path | None) -> None:
        io.write_series(self.run.folder)
