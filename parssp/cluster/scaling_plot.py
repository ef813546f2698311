"""The picture of a scaling study."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parssp.cluster.study import Study
from parssp.cluster.timings import Row, phase_names


def _against_ranks(axes: Axes, rows: list[Row], values: list[float], ideal: list[float]) -> None:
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


def draw(study: Study, rows: list[Row], path: Path) -> None:
    """Speed-up, efficiency and time by phase, side by side."""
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

    labels = [f"{row.ranks}{'*' * row.oversubscribed}" for row in rows]
    bottom = np.zeros(len(rows))
    for name in phase_names(rows):
        heights = 1e3 * np.array([row.phases.get(name, 0.0) for row in rows])
        phases.bar(labels, heights, bottom=bottom, label=name)
        bottom += heights
    phases.set(xlabel="ranks", ylabel="milliseconds per step")
    phases.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=120)
