"""The results of a scaling study, as a table, a CSV file and a picture."""

import csv
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, PositiveFloat, PositiveInt

from parssp.cluster.scaling import Study
from parssp.errors import InputError
from parssp.output.folder import SUMMARY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IN_A_STEP = ("sweeps", "ghosts", "transfer", "waiting", "reductions", "limiter", "solves")


class Extent(BaseModel):
    """A phase's time over the ranks."""

    least: float
    mean: float
    largest: float


class Row(BaseModel):
    """The timings at one rank count, from the summary.json of its run of median speed."""

    ranks: PositiveInt
    threads: PositiveInt = 1
    cores: PositiveInt
    cells: PositiveInt
    job_steps: PositiveInt
    loop_seconds: PositiveFloat
    seconds: dict[str, float]
    seconds_over_ranks: dict[str, Extent] = {}

    # `collect` sets these, by comparing runs.
    runs: int = 1
    spread: float = 0.0
    """The slowest minus the fastest run's time, over the median."""
    speedup: float = 1.0
    """Cells advanced per second, over that of the fewest ranks."""
    efficiency: float = 1.0

    @property
    def seconds_per_step(self) -> float:
        return self.loop_seconds / self.job_steps

    @property
    def phases(self) -> dict[str, float]:
        """The first rank's seconds per step in each phase. They add up to the time of a step."""
        phases = {name: time for name, time in self.seconds.items() if name in _IN_A_STEP}
        phases["other"] = max(self.loop_seconds - sum(phases.values()), 0.0)
        return {name: seconds / self.job_steps for name, seconds in phases.items()}

    @property
    def over_ranks(self) -> dict[str, list[float]]:
        """The least, mean and largest seconds per step of each phase, over the ranks."""
        return {
            name: [seconds / self.job_steps for seconds in (time.least, time.mean, time.largest)]
            for name, time in self.seconds_over_ranks.items()
            if name in _IN_A_STEP
        }

    @property
    def oversubscribed(self) -> bool:
        return self.ranks * self.threads > self.cores

    @property
    def mark(self) -> str:
        return "*" if self.oversubscribed else ""


def report(folder: Path) -> None:
    """Print the table of the study in `folder`, and write its CSV file and picture there."""
    study = Study.load(folder)
    rows = collect(study, folder)
    print_table(study, rows)
    try:
        _write_csv(rows, folder / "scaling.csv")
        _draw(study, rows, folder / "scaling.png")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    print(f"Wrote {folder / 'scaling.csv'} and {folder / 'scaling.png'}")


def _finished(run: Path) -> Row | None:
    path = run / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        return Row.model_validate(summary) if summary["status"] == "finished" else None
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not the summary of a run that took a step") from None


def collect(study: Study, folder: Path) -> list[Row]:
    """A row for each point that has a finished run; `InputError` if none has."""
    rows: list[Row] = []
    for point in study.points:
        runs = [summary for run in study.runs(folder, point) if (summary := _finished(run))]
        if not runs:
            continue
        runs.sort(key=lambda run: run.seconds_per_step)
        row = runs[(len(runs) - 1) // 2]
        rows.append(row)
        base, seconds = rows[0], row.seconds_per_step
        row.runs = len(runs)
        row.spread = (runs[-1].seconds_per_step - runs[0].seconds_per_step) / seconds
        row.speedup = (row.cells / seconds) / (base.cells / base.seconds_per_step)
        row.efficiency = row.speedup / (row.ranks / base.ranks)
    if not rows:
        raise InputError(f"no run of the study in {folder} has finished yet")
    return rows


def _phase_names(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.phases))


def _write_csv(rows: list[Row], path: Path) -> None:
    columns = ["ranks", "cores", "oversubscribed", "cells", "runs", "seconds_per_step", "spread"]
    columns += ["speedup", "efficiency"]
    phases = _phase_names(rows)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        spread = [f"{kind}_{name}" for name in _IN_A_STEP for kind in Extent.model_fields]
        writer.writerow([*columns, *(f"seconds_{name}" for name in phases), *spread, "threads"])
        for row in rows:
            times = [row.phases.get(name, 0.0) for name in phases]
            times += [t for name in _IN_A_STEP for t in row.over_ranks.get(name, [math.nan] * 3)]
            writer.writerow([*(getattr(row, column) for column in columns), *times, row.threads])


def print_table(study: Study, rows: list[Row]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(title=f"{study.kind.capitalize()} scaling", box=box.SIMPLE_HEAD)
    for heading in ("ranks", "cells", "runs", "ms/step", "spread", "speed-up", "efficiency"):
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(
            f"{row.mark}{row.ranks}",
            f"{row.cells:,}",
            str(row.runs),
            f"{1e3 * row.seconds_per_step:.4g}",
            f"{row.spread:.0%}",
            f"{row.speedup:.2f}",
            f"{row.efficiency:.0%}",
        )
    Console().print(table)
    if any(row.over_ranks for row in rows):
        table = Table(title="Milliseconds per step, over the ranks", box=box.SIMPLE_HEAD)
        for heading in ("ranks", "phase", *Extent.model_fields):
            table.add_column(heading, justify="right")
        for row in rows:
            for name, times in row.over_ranks.items():
                if any(times):
                    table.add_row(str(row.ranks), name, *(f"{1e3 * time:.3g}" for time in times))
        Console().print(table)
    if any(row.oversubscribed for row in rows):
        print("* More ranks than cores, or more threads: this says nothing about scaling.")
    if waiting := sorted({point.ranks for point in study.points} - {row.ranks for row in rows}):
        print(f"No finished run yet on {', '.join(map(str, waiting))} rank(s).")


def _against_ranks(axes: "Axes", rows: list[Row], values: list[float], ideal: list[float]) -> None:
    ranks = [row.ranks for row in rows]
    axes.plot(ranks, ideal, "--", color="grey", label="ideal")
    axes.plot(ranks, values, "o-", label="measured")
    crowded = [(row.ranks, y) for row, y in zip(rows, values, strict=True) if row.oversubscribed]
    if crowded:
        x, y = zip(*crowded, strict=True)
        axes.plot(x, y, "x", color="red", markersize=12, label="more ranks than cores")
    axes.set_xscale("log", base=2)
    axes.set_xticks(ranks, labels=map(str, ranks))
    axes.set_xlabel("ranks")
    axes.legend()


def _draw(study: Study, rows: list[Row], path: Path) -> None:
    """Plot the speed-up, the efficiency and the time by phase, side by side."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 4.2), layout="constrained")
    figure.suptitle(f"{study.kind.capitalize()} scaling of {study.case.stem}", parse_math=False)
    speedup, efficiency, phases = figure.subplots(1, 3)

    ideal = [row.ranks / rows[0].ranks for row in rows]
    _against_ranks(speedup, rows, [row.speedup for row in rows], ideal)
    speedup.set_yscale("log", base=2)
    speedup.yaxis.set_major_formatter("{x:g}")
    speedup.set_ylabel(f"speed-up over {rows[0].ranks} rank(s)")

    _against_ranks(efficiency, rows, [100 * row.efficiency for row in rows], [100] * len(rows))
    efficiency.set(ylabel="efficiency (%)", ylim=(0, None))

    labels = [f"{row.ranks}{row.mark}" for row in rows]
    bottom = np.zeros(len(rows))
    for name in _phase_names(rows):
        heights = 1e3 * np.array([row.phases.get(name, 0.0) for row in rows])
        phases.bar(labels, heights, bottom=bottom, label=name)
        bottom += heights
    phases.set(xlabel="ranks", ylabel="milliseconds per step")
    phases.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=120)
