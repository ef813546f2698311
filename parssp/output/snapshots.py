"""Numbered snapshots: of the whole grid, and of each slice in a folder of its own."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from parssp.grid.geometry import Array
from parssp.io import disk
from parssp.io.folder import number_of, snapshot_path, snapshots
from parssp.io.snapshot import write_snapshot
from parssp.io.tiles import Computed
from parssp.io.viewers import write_series
from parssp.output.cadence import Cadence
from parssp.output.folder import SLICES, slice_folders
from parssp.output.observer import Event, Observer, Run
from parssp.output.quantities import Reader


class Series:
    """Writes the variables `names` in the chosen `cells` along each axis, x first, to a folder."""

    def __init__(
        self, run: Run, folder: Path, cells: Sequence[range], names: Sequence[str]
    ) -> None:
        self._run, self._folder, self._names = run, folder, names
        self.count = 0
        self.last_step: int | None = None
        # The chosen cells form a grid of their own. The block's share of it may be empty.
        self._grid = run.grid.thinned(cells)
        self._start: list[int] = []
        self._share: list[range] = []
        for kept, first, n in zip(cells[::-1], run.solution.start, run.solution.shape, strict=True):
            before, within = bisect_left(kept, first), bisect_left(kept, first + n)
            self._start.append(before)
            self._share.append(
                range(kept.start - first, kept.stop - first, kept.step)[before:within]
            )

    @property
    def has_news(self) -> bool:
        """Whether this step is not written yet, and any of the variables has values."""
        run = self._run
        return self.last_step != run.solution.steps and bool(run.quantities.available(self._names))

    def write(self) -> None:
        """Write the next snapshot, and list it for viewers. Collective."""
        run, solution = self._run, self._run.solution
        path = snapshot_path(self._folder, self.count)
        names, since = run.quantities.available(self._names), run.quantities.averages.since
        if self._folder != run.folder:
            run.make_folder(self._folder)
        with run.quantities.readers(names) as readers:
            write_snapshot(
                path,
                run.comm,
                self._grid,
                self._start,
                {name: Computed(self._share, partial(_read, readers[name])) for name in names},
                time=solution.time,
                step=solution.steps,
                case=run.stored_case,
                options=run.options,
                single=run.case.output.precision == "single",
                vectors=run.quantities.formulas.vectors(self._names),
                awaited=[name for name in self._names if name not in names],
                mean_since=since,
                gamma=_ideal_gamma(run),
            )
        self.count, self.last_step = self.count + 1, solution.steps
        run.on_first_rank(lambda: write_series(self._folder, path))


def _read(reader: Reader, cells: Sequence[range]) -> Array:
    return reader(tuple(slice(kept[0], kept[-1] + 1, kept.step) for kept in cells))


def _ideal_gamma(run: Run) -> float | None:
    """The ratio of specific heats, if the equation is that of an ideal gas."""
    equation = run.quantities.formulas.equation
    is_ideal = equation.waves.pressure is not None and not any(
        key.strip().lower() == "pressure" and value is not None
        for key, value in run.case.equation.items()
    )
    return equation.parameters.get("gamma") if is_ideal else None


def _files_from(folder: Path, number: int) -> list[Path]:
    """The folder's snapshots from this number on."""
    return [path for path in snapshots(folder) if number_of(path) >= number]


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
        return _files_from(self.run.folder, self._series.count)

    def rewind(self, superseded: Path | None) -> None:
        write_series(self.run.folder)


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
                    layer = grid.layer(axis, place, run.comm)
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
            for path in _files_from(folder, self._before.get(folder.name, [0])[0])
        ]

    def rewind(self, superseded: Path | None) -> None:
        for folder in slice_folders(self.run.folder):
            disk.clear_leftovers(folder)
            write_series(folder)
