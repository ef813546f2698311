"""What a run, and `parssp check`, tell the user of a set-up."""

import math
import re
from collections.abc import Iterator, Mapping

from parssp.backend import toolchain
from parssp.driver.preparing.setup import Setup
from parssp.runtime.nodes import nodes_of


class Header:
    """A set-up in words. A fixed step's CFL number follows from `cfl_per_dt`, that of a unit step
    from the first state. `flux_jumps` says that the grid has shown a jump in a scalar's flux."""

    def __init__(
        self, setup: Setup, cfl_per_dt: float | None = None, flux_jumps: bool = False
    ) -> None:
        self._setup, self._flux_jumps, dt = setup, flux_jumps, setup.case.time.dt
        self._cfl = setup.cfl if dt is None or cfl_per_dt is None else dt * cfl_per_dt
        self._nodes = nodes_of(setup.comm).count

    @property
    def rows(self) -> dict[str, str]:
        """The lines of the header, by their labels."""
        setup = self._setup
        equation, method, ranks = setup.equation, setup.method, setup.comm.size
        rows = {
            "equation": f"{equation.name} ({', '.join(equation.fields)})",
            "grid": setup.grid.description,
        }
        if bodies := setup.boundaries.bodies:
            rows["bodies"] = ", ".join(body.description for body in bodies)
        if math.prod(setup.processes) == ranks:  # Otherwise the plan is for another job.
            rows["ranks"] = f"{ranks}, on {self._nodes} {'nodes' if self._nodes > 1 else 'node'}"
        space = setup.scheme.describe(method.uses_second_derivative)
        step = f"cfl {setup.cfl:.6g}" if setup.cfl else f"dt {setup.case.time.dt:g}"
        if setup.per_speed:
            step += " per cell"
        if setup.solver:
            step += f", {setup.solver.description}"
        return rows | {
            "space": space if equation.couples_cells else "an ODE in every cell",
            "time": f"{method.name} (order {method.order}), {step}",
            "bounds": self.bounds,
            "kernels": f"{toolchain.preset()}, {toolchain.vector_width()} doubles per vector",
        }

    @property
    def guarantee(self) -> list[str]:
        """What theory promises of the step, or why it promises nothing."""
        return self._setup.ssp_analysis.lines(self._cfl, forced=self._setup.boundaries.make_waves)

    @property
    def bounds(self) -> str:
        """The bounds that the run keeps."""
        setup, clauses = self._setup, []
        if declared := [f"{b.name} {'>' if b.strict else '>='} 0" for b in setup.equation.bounds]:
            limited = setup.scheme.limiter and setup.method.kind.has_explicit_part
            clauses.append(", ".join(declared if limited else [*declared, "by retries alone"]))
        if setup.ranges and setup.keeps_ranges_at(self._cfl or 0.0):
            clauses += setup.ranges.clauses(self._flux_jumps)
        return "; ".join(clauses) or "none"

    @property
    def warnings(self) -> list[str]:
        """About an unstable step, and about entries that are valid but seldom what was meant."""
        return [*self._setup.ssp_analysis.warnings(self._cfl), *_likely_mistakes(self._setup)]


def _likely_mistakes(setup: Setup) -> Iterator[str]:
    case, equation = setup.case, setup.equation
    if case.solver.options and not (setup.solver and setup.solver.uses_petsc):
        yield "solver.options has no effect: this run does not use PETSc"
    names = {*equation.quantities, *equation.parameters, *equation.named_fields}
    if equation.gas and "T" not in names:
        entries = {"equation": case.equation, "diagnostics.integrals": case.diagnostics.integrals}
        for key, entry in entries.items():
            if _mentions_capital_t(entry):
                yield (
                    f"{key}: T means the time t here, since {equation.name} has no temperature; "
                    "write one out, such as p/rho"
                )


def _mentions_capital_t(entry: object) -> bool:
    """Whether a string, or one among the values of a table or list at any depth, has the name T."""
    if isinstance(entry, Mapping | list | tuple):
        return any(
            map(_mentions_capital_t, entry.values() if isinstance(entry, Mapping) else entry)
        )
    return isinstance(entry, str) and bool(re.search(r"\bT\b", entry))
