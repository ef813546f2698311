"""The system as a stepper sees it in a step whose local source is integrated cell by cell."""

from parssp.backend.memory import Pool, Register
from parssp.backend.split_source import SplitSourceKernels
from parssp.driver.system import GridSystem
from parssp.stepping.clock import SLACK
from parssp.stepping.system import SOURCE, Check, Stage, StageError, StageTerms

_TOLERANCE, _INNER_TOLERANCE = 1e-4, 1e-3
"""The relative error of a substep in a cell, in the new step and in the stages before it."""


class SplitSystem:
    """Adds the local source to each stage of `system`, whose operator must leave it out.

    It needs the per-stage check and a method without Fdot. `implicit` solves the stages of an IMEX
    method, for diffusion alone. All calls are collective.
    """

    def __init__(
        self, system: GridSystem, implicit: GridSystem, kernels: SplitSourceKernels
    ) -> None:
        self._system, self._implicit, self._kernels = system, implicit, kernels
        self.solve_coupled = system.solve_coupled
        self.take, self.give = system.take, system.give
        self.prepare, self.completed = system.prepare, system.completed
        self._gains: dict[Register, Register] = {}
        """For each stage of this step, what the source has added to it."""
        self._pool = Pool(system.operator.domain.layout, len(kernels.floors))

    def begin(self) -> None:
        """Forget the stages of the last step."""
        while self._gains:
            self._pool.give(self._gains.popitem()[1])

    def _gain(self, stage: Register) -> Register:
        if stage not in self._gains:
            self._gains[stage] = self._pool.take()
        return self._gains[stage]

    def solve(
        self, known: Register, out: Stage[Register], weight: float, weight_dot: float, check: Check
    ) -> None:
        self._implicit.solve(known, out, weight, weight_dot, check)
        if known is not out.values:
            gained = self._gains[known].values if known in self._gains else 0
            self._gain(out.values).values[:] = gained

    def check_and_limit(
        self, result: Stage[Register], check: Check, terms: StageTerms[Register] | None
    ) -> None:
        system, operator = self._system, self._system.operator
        system.check_and_limit(result, check, terms)
        if terms is None:
            return
        time, start, dt, _ = result.when
        gains = [(w, self._gains[at.values]) for w, at in terms.base if at.values in self._gains]
        fluxes = [(at.values, at.when.time, weight) for at, _, weight, _ in terms.evaluations]
        tolerance = _TOLERANCE if time >= start + dt * (1 - SLACK) else _INNER_TOLERANCE
        with system.timing("solves"):
            gain = self._gain(result.values)
            added = self._kernels.add((result.values, time), gain, gains, fluxes, tolerance)
            operator.report.failed = float(not added)
            if check == Check.SPEEDS:
                operator.inspect(result.values, check, time)
        if system.failed():
            cause = system.fault(result) or "a cell's substeps do not reach the end of the step"
            raise StageError(cause, SOURCE)
