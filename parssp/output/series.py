"""Numbered snapshots in one folder, and the files that list them for viewers."""

from collections.abc import Sequence
from pathlib import Path

from parssp import io
from parssp.io import disk
from parssp.io.folder import number_of
from parssp.output.observer import Run
from parssp.output.selection import Selection


class Series:
    """Writes the variables `names` in the `cells` along each axis, x first."""

    def __init__(
        self, run: Run, folder: Path, cells: Sequence[range], names: Sequence[str]
    ) -> None:
        self._run, self._folder, self._names = run, folder, names
        self._selection = Selection(run.grid, cells, run.solution.start, run.solution.shape)
        self.count = 0
        self.last_step: int | None = None

    @property
    def has_news(self) -> bool:
        """Whether this step is not written yet, and any of the variables has values."""
        run = self._run
        return self.last_step != run.solution.steps and bool(run.quantities.available(self._names))

    def write(self) -> None:
        """Write the next snapshot, and list it for viewers. Collective."""
        run, solution, selection = self._run, self._run.solution, self._selection
        path = io.snapshot_path(self._folder, self.count)
        names, since = run.quantities.available(self._names), run.quantities.averages.since
        if self._folder != run.folder:
            run.on_first_rank(self._make_folder)
        with run.quantities.readers(names) as readers:
            io.write_snapshot(
                path,
                run.comm,
                selection.grid,
                selection.start,
                {name: selection.of(reader) for name, reader in readers.items()},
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
        run.on_first_rank(lambda: io.write_series(self._folder, path))

    def _make_folder(self) -> None:
        with disk.writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)


def _ideal_gamma(run: Run) -> float | None:
    """The ratio of specific heats, if the equation is that of an ideal gas."""
    equation = run.quantities.formulas.equation
    is_ideal = equation.waves.pressure is not None and not any(
        key.strip().lower() == "pressure" and value is not None
        for key, value in run.case.equation.items()
    )
    return equation.parameters.get("gamma") if is_ideal else None


def files_from(folder: Path, number: int) -> list[Path]:
    """The folder's snapshots from this number on."""
    return [path for path in io.snapshots(folder) if number_of(path) >= number]
