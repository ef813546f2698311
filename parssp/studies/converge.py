"""A refinement study: errors and observed orders over grids or steps that halve."""

import csv
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.case import build_case
from parssp.case.files import load_case
from parssp.case.settings import blaming
from parssp.console.messages import warn
from parssp.driver.preparing.check import plan, sample_start
from parssp.driver.preparing.memory import memory_needed, require_room
from parssp.errors import InputError
from parssp.expressions import Expr, evaluate
from parssp.fields.states import exact_solution
from parssp.grid.geometry import Array, cells_of
from parssp.grid.slabs import slabs
from parssp.io import disk
from parssp.physics.model import Equation
from parssp.runtime.launcher import require_matching_launcher
from parssp.runtime.memory import require_memory
from parssp.simulation import Simulation
from parssp.studies.sampling import lattice, sample, volumes
from parssp.tables import match

NORMS = ("L1", "L2", "Linf")
HEADING = f"{'cells':>16} {'steps':>7}" + "".join(f"{norm:>12} {'order':>6}" for norm in NORMS)


@dataclass(frozen=True)
class Level:
    """One run. Norms are means over the volume; an order compares it with the level before."""

    cells: tuple[int, ...]
    steps: int
    errors: dict[str, float]
    orders: dict[str, float | None]

    @property
    def size(self) -> str:
        """The counts of cells, as in "64x32"."""
        return "x".join(map(str, self.cells))


class Study:
    """Runs of one case file. Every call is collective."""

    def __init__(
        self,
        path: Path,
        settings: tuple[str, ...],
        levels: int,
        variable: str | None,
        in_time: bool,
    ) -> None:
        self._comm = MPI.COMM_WORLD
        self._path, self._settings, self._levels, self.in_time = path, settings, levels, in_time
        require_matching_launcher()
        self._tables = load_case(path, settings)
        with blaming(path, settings):
            self._case = case = build_case(self._tables)
            span = 0.0 if case.time.end is None else case.time.end - case.time.start
            if span <= 0 or case.time.steps is not None:
                raise InputError(
                    "time.end: a study needs an end after its start, and no time.steps"
                )
            if case.grid.file and not in_time:
                raise InputError(
                    "grid.file: refining a node file is not supported; use --time, or grid.map"
                )
            self._dt = case.time.dt
            if not in_time:
                largest = build_case(self._refined(levels - 1))
                require_room(largest, self._comm, largest.grid.cells)
            setup = plan(case, self._comm)
            first_step, _, warnings = sample_start(setup)
            if in_time:
                dt = first_step or math.inf
                if not dt < math.inf:
                    raise InputError("time.dt: missing; --time needs the step to start from")
                self._dt = span / math.ceil(span / dt * (1 - 1e-12))
            finest = plan(build_case(self._refined(levels - 1)), self._comm)
            warnings += require_memory(*memory_needed(finest), self._comm)
        exact = exact_solution(case.exact, setup.equation)
        self.variable = match(
            variable or next(iter(exact or setup.equation.fields)),
            setup.equation.fields,
            "--variable",
        )
        # On a fixed grid, the error in space would hide the one in time.
        hidden = in_time and setup.equation.couples_cells
        self._exact, self._equation = None if hidden else exact.get(self.variable), setup.equation
        self._points = lattice(setup.grid)
        self._volumes = volumes(setup.grid, self._points)
        if self._exact is None and levels < 3:
            raise InputError("--levels: without an exact solution, an order takes at least 3")
        if hidden and setup.method.uses_second_derivative:
            warnings.append(
                "Fdot is a discretisation of its own, so on a fixed grid a small first-order term, "
                "dt times the error in space, comes to hide this method's order"
            )
        for warning in warnings:
            warn(self._comm, warning)

    @property
    def reference(self) -> str:
        return "the exact solution" if self._exact is not None else "the next finer run"

    def _refined(self, level: int) -> dict[str, Any]:
        """The case at a level. It writes nothing, so no output time cuts a step short."""
        unused = ("output", "diagnostics")
        tables = {name: table for name, table in self._tables.items() if name not in unused}
        if not self.in_time:
            cells = [count * 2**level if count > 1 else 1 for count in self._case.grid.cells]
            tables["grid"] = tables["grid"] | {"cells": cells}
        if self._dt is not None:
            tables["time"] = tables["time"] | {"cfl": None, "dt": self._dt / 2**level}
        if longest := self._case.time.max_dt:
            tables["time"] = tables["time"] | {"max_dt": longest / 2**level}
        return tables

    def levels(self) -> Iterator[Level]:
        """Run the levels in turn, and give each as soon as its error is known."""
        before: Level | None = None
        for cells, steps, norms in self._errors():
            errors = dict(zip(NORMS, norms, strict=True))
            orders = {
                norm: math.log2(before.errors[norm] / error)
                if before and before.errors[norm] > 0 and error > 0
                else None
                for norm, error in errors.items()
            }
            before = Level(cells, steps, errors, orders)
            yield before

    def _errors(self) -> Iterator[tuple[tuple[int, ...], int, tuple[float, ...]]]:
        coarser: tuple[tuple[int, ...], int, Array] | None = None
        for level in range(self._levels):
            with blaming(self._path, self._settings):
                simulation = Simulation(self._refined(level), quiet=True)
            simulation.run()
            grid, field = simulation.grid, simulation.field(self.variable)
            if self._exact is not None:
                yield (
                    grid.cells,
                    simulation.steps,
                    _against(self._exact, self._equation, field, simulation),
                )
            else:
                start = [extent.start for extent in simulation.block]
                values = sample(field, start, grid, self._points, self._comm)
                if coarser:
                    # Points beside a body stay left out, so that all norms cover the same ones.
                    values[np.isnan(coarser[2])] = np.nan
                    yield coarser[0], coarser[1], self._norms(np.abs(coarser[2] - values))
                coarser = grid.cells, simulation.steps, values

    def _norms(self, difference: Array) -> tuple[float, float, float]:
        fluid = ~np.isnan(difference)
        if not fluid.any():
            raise InputError(
                "grid.cells: every cell of the coarsest grid is in or beside a body; start finer"
            )
        weights = np.broadcast_to(self._volumes, fluid.shape)[fluid]
        mean, square = (np.average(difference[fluid] ** n, weights=weights) for n in (1, 2))
        return float(mean), math.sqrt(square), float(difference[fluid].max())


def _against(
    exact: Expr, equation: Equation, field: Array, simulation: Simulation
) -> tuple[float, float, float]:
    """The norms of the error over the fluid cells. Collective."""
    sums, largest = np.zeros(3), 0.0
    for box in slabs(field.shape, 1):
        cells = cells_of(box, [part.start for part in simulation.block])
        position = simulation.grid.position(cells)
        error = np.abs(field[box] - evaluate([exact], equation.scope(position, simulation.time))[0])
        first = [span.start for span in cells[::-1]]
        fluid = ~np.isnan(field[box])
        error = np.where(fluid, error, 0.0)
        sums += [simulation.grid.integral(fluid * error**n, first) for n in range(3)]
        largest = max(largest, float(error.max()))
    simulation.comm.Allreduce(MPI.IN_PLACE, sums)
    count, total, squares = sums.tolist()
    if not math.isfinite(total):
        raise InputError(f"exact: the solution is not finite everywhere at t = {simulation.time:g}")
    return total / count, math.sqrt(squares / count), simulation.comm.allreduce(largest, MPI.MAX)


def table_row(level: Level) -> str:
    """A level as a line of the table under `HEADING`."""
    row = f"{level.size:>16} {level.steps:>7}"
    for norm in NORMS:
        order = level.orders[norm]
        row += f"{level.errors[norm]:>12.3e} {'' if order is None else f'{order:.2f}':>6}"
    return row.rstrip()


def save(study: Study, levels: Sequence[Level], folder: Path) -> None:
    """Write `convergence.csv` and `convergence.png`. For one rank to call."""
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
                writer.writerow([level.size, level.steps, *numbers])
        figure.savefig(folder / "convergence.png", dpi=150)
