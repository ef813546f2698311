"""The table, CSV file and picture of a refinement study. For one rank to call."""

import csv
from collections.abc import Sequence
from pathlib import Path

from parssp.io import disk
from parssp.studies.converge import NORMS, Level, Study

HEADING = f"{'cells':>16} {'steps':>7}" + "".join(f"{norm:>12} {'order':>6}" for norm in NORMS)


def _cells(level: Level) -> str:
    return "x".join(map(str, level.cells))


def table_row(level: Level) -> str:
    row = f"{_cells(level):>16} {level.steps:>7}"
    for norm in NORMS:
        order = level.orders[norm]
        row += f"{level.errors[norm]:>12.3e} {'' if order is None else f'{order:.2f}':>6}"
    return row.rstrip()


def save(study: Study, levels: Sequence[Level], folder: Path) -> None:
    """Write `convergence.csv` and `convergence.png`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes = figure.subplots()
    sizes = [level.steps if study.in_time else max(level.cells) for level in levels]
    for norm, marker in zip(NORMS, "os^", strict=True):
        order = levels[-1].orders[norm]
        label = norm if order is None else f"{norm}, last order {order:.2f}"
        axes.plot(sizes, [level.errors[norm] for level in levels], marker=marker, label=label)
    axes.set_xscale("log", base=2)
    if any(level.errors["Linf"] > 0 for level in levels):
        axes.set_yscale("log", nonpositive="mask")
    axes.set_xticks(sizes, labels=[str(size) for size in sizes])
    axes.set_xlabel("time steps" if study.in_time else "cells along the longest axis")
    axes.set_ylabel(f"error in {study.variable} against {study.reference}")
    axes.grid(alpha=0.3)
    axes.legend()
    with disk.writing(folder):
        with (folder / "convergence.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["cells", "steps", *NORMS, *(f"order_{norm}" for norm in NORMS)])
            for level in levels:
                numbers = *level.errors.values(), *level.orders.values()
                writer.writerow([_cells(level), level.steps, *numbers])
        figure.savefig(folder / "convergence.png", dpi=150)
