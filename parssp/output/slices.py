"""Planes and lines of cells, each a series of snapshots in a folder of its own."""

from pathlib import Path
from typing import Any

from parssp import io
from parssp.io import disk
from parssp.output.cadence import Cadence
from parssp.output.folder import SLICES, slice_folders
from parssp.output.observer import Event, Observer, Run
from parssp.output.series import Series, files_from


class Slices(Observer):
    """Writes each slice at the start, at the end, and at its own times or else the snapshots'."""

    phase = "slices"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        # Slices that the case no longer has stay in the record, so that their files are kept.
        self._before: dict[str, Any] = run.origin.record.get("slices", {}) if run.origin else {}
        self._series: dict[str, Series] = {}
        self._due: list[Series] = []
        for part in run.case.output.slices:
            cells = list(map(range, run.grid.cells))
            for cuts, grid in ((part.cuts, run.grid), (part.even_cuts, run.case.grid.box)):
                for axis, place in cuts.items():
                    layer = grid.layer(axis, place, run.solution.domain.comm)
                    cells[axis] = cells[axis][layer:][:1]
            names = run.quantities.formulas.slices[part.name]
            series = Series(run, run.folder / SLICES / part.name, cells, names)
            series.count, series.last_step = self._before.get(part.name, (0, None))
            self._series[part.name] = series

    def is_due(self, event: Event) -> bool:
        run, self._due = self.run, []
        for part in run.case.output.slices if event.first or event.landed else ():
            regular = Cadence(part.every).holds(run.solution.time) or event.last
            wanted = (event.first and run.is_new) or (regular if part.every else event.output_time)
            if wanted and self._series[part.name].has_news:
                self._due.append(self._series[part.name])
        return bool(self._due)

    def write(self) -> None:
        for series in self._due:
            series.write()

    def record(self) -> dict[str, Any]:
        counts = {name: (series.count, series.last_step) for name, series in self._series.items()}
        return {"slices": self._before | counts} if self._before or counts else {}

    def start_afresh(self) -> None:
        for series in self._series.values():
            series.last_step = None

    def files_ahead(self) -> list[Path]:
        return [
            path
            for folder in slice_folders(self.run.folder)
            for path in files_from(folder, self._before.get(folder.name, [0])[0])
        ]

    def rewind(self, superseded: Path | None) -> None:
        for folder in slice_folders(self.run.folder):
            disk.clear_leftovers(folder)
            io.write_series(folder)
