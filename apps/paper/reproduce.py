"""Regenerate the table and figures of Gottlieb and Grant's review, and draw stability regions.

python apps/paper/reproduce.py [FOLDER] [--points N]
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from parssp import get_method
from parssp.studies import tvd

# The paper's table: SSP coefficient and observed limit, both cut off after four decimals.
PRINTED = {
    "taylor": (0.6180, 0.6180),
    "sd-2s3p": (1.0400, 1.0400),
    "sd-2s4p": (0.6788, 0.7320),
    "sd-3s4p": (1.3927, 1.3927),
    "sd-3s5p": (0.6746, 0.7136),
}
FIGURES = {"figure-1": ("sd-2s3p", "nonssp-2s3p"), "figure-2": tuple(PRINTED)}
REGIONS = ((*PRINTED, "ssprk-3s3p"), ("implicit-1s2p", "implicit-2s3p", "implicit-5s4p"))
FLOOR = 1e-16


def table(observed):
    lines = ["| method | C | printed | observed | printed |", "| --- | --- | --- | --- | --- |"]
    for name, (coefficient, limit) in PRINTED.items():
        ours = get_method(name).ssp_coefficient
        lines.append(
            f"| {name} | {ours:.6f} | {coefficient:.4f} | {observed[name]:.6f} | {limit:.4f} |"
        )
    return "\n".join(lines) + "\n"


def rise_curve(name, limit, points, comm):
    """CFL numbers, with extra ones where the curve jumps, and the two rises at each."""
    near = limit + np.array([-1e-3, 1e-3, 1e-2]) if 0 < limit < math.inf else []
    cfls = np.sort(np.concatenate([np.linspace(0.05, 2, points), near]))
    return cfls, np.array([tvd.largest_rise(get_method(name), cfl, comm) for cfl in cfls])


def rise_figure(curves):
    figure = Figure(figsize=(10, 4), layout="constrained")
    titles = ("Largest rise in one step", "Largest rise above the initial value")
    for column, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for name, (cfls, rises) in curves.items():
            (line,) = axes.semilogy(cfls, np.maximum(rises[:, column], FLOOR), label=name)
            if coefficient := get_method(name).ssp_coefficient:
                axes.axvline(coefficient, color=line.get_color(), linestyle=":", linewidth=1)
        axes.set(xlabel="CFL number (dotted: SSP coefficient)", title=titles[column])
        axes.set(xlim=(0, 2), ylim=(FLOOR / 10, 1e4))
    figure.axes[0].set_ylabel("rise in total variation")
    figure.axes[0].legend(loc="lower right")
    return figure


def stability_figure():
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    titles = ("Explicit methods: stable inside", "Implicit methods: stable outside")
    x, y = np.meshgrid(np.linspace(-5.5, 5.5, 500), np.linspace(-5.5, 5.5, 500))
    for axes, names, title in zip(figure.subplots(1, 2), REGIONS, titles, strict=True):
        for index, name in enumerate(names):
            growth = abs(get_method(name).amplification(x + 1j * y))
            axes.contour(x, y, growth, [1], colors=f"C{index}")
            axes.plot([], [], color=f"C{index}", label=name)
        axes.axvline(0, color="grey", linewidth=0.5)
        axes.set(xlabel="Re z", ylabel="Im z", title=title, aspect="equal")
        axes.legend(loc="center right" if names is REGIONS[0] else "center left")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="paper", type=Path)
    parser.add_argument("--points", default=40, type=int, help="CFL numbers along each curve")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    names = dict.fromkeys(name for group in FIGURES.values() for name in group)
    observed = {name: tvd.observed_limit(get_method(name), comm) for name in names}
    curves = {name: rise_curve(name, observed[name], arguments.points, comm) for name in names}
    if comm.rank > 0:
        return
    folder = arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "table.md").write_text(table(observed))
    for stem, group in FIGURES.items():
        rise_figure({name: curves[name] for name in group}).savefig(folder / f"{stem}.png", dpi=130)
    stability_figure().savefig(folder / "stability.png", dpi=130)
    print(f"{table(observed)}\nThe table and the figures are in {folder}/")


if __name__ == "__main__":
    main()
