"""The results of a scaling study, as rows, a table and a CSV file."""

import csv
import json
import math
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, PositiveFloat, PositiveInt

from parssp.cluster.study import Study
from parssp.errors import InputError
from parssp.output.folder import SUMMARY

_IN_A_STEP = ("sweeps", "ghosts", "transfer", "waiting", "reductions", "limiter", "solves")


class Extent(BaseModel):
    """A phase's time over the ranks."""

    least: float
    mean: float
    largest: float


class Summary(BaseModel):
    """The fields of one run's summary.json that a scaling study reads."""

    ranks: PositiveInt
    threads: PositiveInt = 1
    cores: PositiveInt
    cells: PositiveInt
    job_steps: PositiveInt
    loop_seconds: PositiveFloat
    seconds: dict[str, float]
    seconds_over_ranks: dict[str, Extent] = {}

    @property
    def step_seconds(self) -> float:
        return self.loop_seconds / self.job_steps


@dataclass(frozen=True)
class Row:
    """The timings at one rank count, from the run of median speed. Times are seconds per step."""

    ranks: int
    cores: int
    cells: int
    runs: int
    seconds_per_step: float
    spread: float
    """Slowest minus fastest run, over the median."""
    speedup: float
    """Cells advanced per second, over that of the fewest ranks."""
    efficiency: float
    phases: dict[str, float]
    """On the first rank."""
    over_ranks: dict[str, tuple[float, float, float]]
    """The least, mean and largest time of each phase."""
    threads: int = 1

    @property
    def oversubscribed(self) -> bool:
        return self.ranks * self.threads > self.cores


def _finished(run: Path) -> Summary | None:
    path = run / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        return Summary.model_validate(summary) if summary["status"] == "finished" else None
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
        runs.sort(key=lambda run: run.step_seconds)
        median = runs[(len(runs) - 1) // 2]
        speedup, ideal = 1.0, 1.0
        if rows:
            base = rows[0]
            speedup = (median.cells / median.step_seconds) / (base.cells / base.seconds_per_step)
            ideal = median.ranks / base.ranks
        rows.append(
            Row(
                ranks=median.ranks,
                threads=median.threads,
                cores=median.cores,
                cells=median.cells,
                runs=len(runs),
                seconds_per_step=median.step_seconds,
                spread=(runs[-1].step_seconds - runs[0].step_seconds) / median.step_seconds,
                speedup=speedup,
                efficiency=speedup / ideal,
                phases=_loop_phases(median),
                over_ranks=_over_ranks(median),
            )
        )
    if not rows:
        raise InputError(f"no run of the study in {folder} has finished yet")
    return rows


def _loop_phases(run: Summary) -> dict[str, float]:
    """Seconds per step, adding up to the time of a step."""
    phases = {name: time for name, time in run.seconds.items() if name in _IN_A_STEP}
    phases["other"] = max(run.loop_seconds - sum(phases.values()), 0.0)
    return {name: seconds / run.job_steps for name, seconds in phases.items()}


def _over_ranks(run: Summary) -> dict[str, tuple[float, float, float]]:
    steps = run.job_steps
    return {
        name: (time.least / steps, time.mean / steps, time.largest / steps)
        for name, time in run.seconds_over_ranks.items()
        if name in _IN_A_STEP
    }


def phase_names(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.phases))


def write_csv(rows: list[Row], path: Path) -> None:
    columns = ["ranks", "cores", "oversubscribed", "cells", "runs", "seconds_per_step", "spread"]
    columns += ["speedup", "efficiency"]
    phases = phase_names(rows)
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
            f"{'*' * row.oversubscribed}{row.ranks}",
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
