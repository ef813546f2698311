"""The rows of `diagnostics.csv`: integrals, extrema, total variation, probes and forces."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.grid.geometry import AXES, Array, Mesh
from parssp.grid.slabs import slabs
from parssp.output.diagnostics_file import DiagnosticsFile
from parssp.output.folder import DIAGNOSTICS
from parssp.output.observer import Event, Observer, Run
from parssp.spatial.loads import has_mass, momenta


class Diagnostics(Observer):
    """Adds a row every `diagnostics.steps` steps, at the start and at each output time."""

    phase = "diagnostics"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._file = DiagnosticsFile(run.folder / DIAGNOSTICS)
        self._forces = _Forces(run)
        self._last_step: int = run.origin.record["row_step"] if run.origin else -1

    def is_due(self, event: Event) -> bool:
        settings, steps = self.run.case.diagnostics, self.run.solution.steps
        wanted = event.first or event.output_time or steps % settings.steps == 0
        return wanted and settings.enabled and self._last_step != steps

    def write(self) -> None:
        run, solution = self.run, self.run.solution
        row = {"step": solution.steps, "time": solution.time, "dt": solution.dt or 0.0}
        row |= _measures(run) | self._forces.columns()
        run.on_first_rank(lambda: self._file.add(row))
        self._last_step = solution.steps

    def record(self) -> dict[str, Any]:
        self.run.on_first_rank(self._file.sync)
        return {"row_step": self._last_step} | self._forces.record()

    def start_afresh(self) -> None:
        self._last_step = -1

    def rewind(self, superseded: Path | None) -> None:
        self._file.rewind(self._last_step, superseded)


def _measures(run: Run) -> dict[str, float]:
    """The integrals, extrema, total variations and probes, by column name. Collective."""
    solution, grid, probes = run.solution, run.grid, run.case.diagnostics.probes
    block, own_sums = tuple(map(slice, solution.shape)), run.quantities.sums()
    sums: dict[str, float] = {}
    largest: dict[str, float] = {}
    solids = solution.domain.solids
    with solution.fields() as fields, np.errstate(over="ignore", invalid="ignore"):
        for name, density in solution.integrands().items():
            density = np.where(solids.mask, 0.0, density) if solids else density
            sums[f"integral_{name}"] = grid.integral(density, solution.start)
        sums |= {f"integral_{name}": total for name, total in own_sums.items()}
        for name, field in fields.items():
            low, high, variation = _scan(field, solution.start, grid, has_solids=bool(solids))
            largest[f"min_{name}"], largest[f"max_{name}"] = -low, high
            sums[f"tv_{name}"] = variation
        for point, found in zip(probes, grid.locate(probes, run.comm), strict=True):
            assert found is not None
            cell = np.subtract(found[::-1], solution.start)
            mine = ((cell >= 0) & (cell < solution.shape)).all()
            for name, field in fields.items():
                value = field[block][tuple(cell)] if mine else -math.inf
                largest[f"{name}_at_{'_'.join(map(repr, point))}"] = value
        minima = {f"min_{name}" for name in fields}
    row: dict[str, float] = {}
    for table, operation in ((sums, MPI.SUM), (largest, MPI.MAX)):
        values = np.array(list(table.values()))
        run.comm.Allreduce(MPI.IN_PLACE, values, op=operation)
        row |= zip(table, values.tolist(), strict=True)
    # Adding 0.0 turns -0.0 into 0.0: which of them an extremum finds depends on the blocks.
    return {name: (-value if name in minima else value) + 0.0 for name, value in row.items()}


def _scan(
    field: Array, start: Sequence[int], grid: Mesh, *, has_solids: bool
) -> tuple[float, float, float]:
    """Minimum, maximum and total variation of a block that has one more layer at its upper ends.

    A jump between two cells counts with the area of the face between them.
    """
    shape = [length - 1 for length in field.shape]
    low, high, variation = math.inf, -math.inf, 0.0
    for box in slabs(shape, 1):
        values = np.ascontiguousarray(field[box])
        first = [n + part.start for n, part in zip(start, box, strict=True)]
        low = min(low, float(np.fmin.reduce(values, axis=None, initial=math.inf)))
        high = max(high, float(np.fmax.reduce(values, axis=None, initial=-math.inf)))
        for axis in range(field.ndim):
            above = list(box)
            above[axis] = slice(box[axis].start + 1, box[axis].stop + 1)
            jumps = np.abs(field[tuple(above)] - values)
            if has_solids:
                jumps[np.isnan(jumps)] = 0
            variation += grid.integral(jumps, first, across=field.ndim - 1 - axis)
    return low, high, variation


class _Forces:
    """The force of the fluid on each body, and the mass that leaks through a slanted surface."""

    def __init__(self, run: Run) -> None:
        self._run = run
        kept = run.origin.record.get("leaks", {}) if run.origin else {}
        self._leaks: dict[int, list[float]] = {int(n): entry for n, entry in kept.items()}
        """By a body's place in the case: the time, the rate and the drift in the last row."""

    def columns(self) -> dict[str, float]:
        """The forces and leaks now, by column name. Collective."""
        solution, grid, row = self._run.solution, self._run.grid, {}
        if not (solids := solution.domain.solids):
            return {}
        equation, now = self._run.quantities.formulas.equation, solution.time
        loads = solution.loads().tolist()
        for n, (body, load) in enumerate(zip(solids.bodies, loads, strict=True)):
            for axis, index in enumerate(momenta(equation)):
                # Round an axis or a centre, the radial forces cancel.
                radial = axis == 0 and grid.radial_power
                row[f"force_{body.name}_{AXES[axis]}"] = 0.0 if radial else load[index]
            if not body.is_tight and has_mass(equation):
                time, rate, drift = self._leaks.get(n, (now, 0.0, 0.0))
                drift -= 0.5 * (now - time) * (rate + load[0])
                self._leaks[n] = [now, load[0], drift]
                row |= {f"mass_leak_{body.name}": load[0], f"mass_drift_{body.name}": drift}
        return row

    def record(self) -> dict[str, Any]:
        return {"leaks": dict(self._leaks)} if self._leaks else {}
