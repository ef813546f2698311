"""Running a case in this process, and writing it as a case file."""

import json

import numpy as np
from mpi4py import MPI

import parssp
from tests.gauntlet.laws import TRACERS, UNITS, VELOCITY


class Run:
    """A simulation of a `Case`, or of other `tables` for the same equation.

    `derived` names expressions that `run[name]` then gives, as it gives the fields: on the whole
    grid, with axes (z, y, x) and NaN in solid cells.
    """

    def __init__(self, case, tables=None, derived=None, comm=MPI.COMM_SELF, output=None):
        self.case, self.tables = case, tables or case.tables
        more = {"output": {"derived": derived}} if derived else {}
        self.simulation = parssp.Simulation(self.tables | more, output, comm=comm, quiet=True)

    def __getitem__(self, name):
        return self.simulation.gather(name)

    def steps(self, every=1):
        """Run to the end, and pause at the start, after every so many steps and at the end."""
        yield 0
        running = True
        while running:
            running = self.simulation.step()
            if not running or self.simulation.steps % every == 0:
                yield self.simulation.steps

    def finish(self):
        self.summary = self.simulation.run()
        return self

    def fields(self):
        """The fields of [initial], but for `psi`, which is no physical quantity."""
        return {name: self[name] for name in self.tables["initial"] if name != "psi"}

    def conserved(self):
        """The conserved variables on this rank's block, but for `psi`."""
        named = zip(self.simulation._setup.equation.variables, self.simulation.state, strict=True)
        return {name: values.copy() for name, values in named if name != "psi"}

    def integral(self, values):
        """The integral of cell values over the fluid."""
        fluid = ~np.isnan(self.simulation.state[0])
        return self.simulation.grid.integral(np.where(fluid, values, 0), (0,) * values.ndim)


class Branch(Run):
    """The finished `run` in `folder` on other `cells`. A state out of bounds is an error."""

    def __init__(self, run, folder, cells):
        self.case = run.case
        self.tables = run.tables | {"grid": run.tables["grid"] | {"cells": cells}}
        self.simulation = parssp.Simulation.restart(
            folder,
            f"{folder}/branch",
            settings=[f"grid.cells={cells}"],
            comm=MPI.COMM_SELF,
            quiet=True,
        )


def _weighted(case, fields):
    """The fields, with velocities and fractions times the density or depth, if there is one."""
    if not case.law.carrier:
        return fields
    carrier = fields[case.law.carrier]
    return {name: q * carrier if name in VELOCITY + TRACERS else q for name, q in fields.items()}


def differences(case, fields, truth):
    """`fields` less `truth`, each over its own size, or its natural unit if that is larger."""
    fields, truth, units = _weighted(case, fields), _weighted(case, truth), UNITS | case.law.units
    return {
        name: (fields[name] - q) / max(np.nanmax(abs(q)), case.sound ** units[name][1])
        for name, q in truth.items()
    }


def as_toml(tables):
    """The text of a case file."""

    def inline(value):
        if isinstance(value, dict):
            return "{{ {} }}".format(", ".join(f"{k} = {inline(v)}" for k, v in value.items()))
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        return json.dumps(value)

    lines = []
    for name, table in tables.items():
        for entry in table if isinstance(table, list) else [table]:
            lines += ["", f"[[{name}]]" if isinstance(table, list) else f"[{name}]"]
            lines += [f"{key} = {inline(value)}" for key, value in entry.items()]
    return "\n".join(lines[1:]) + "\n"
