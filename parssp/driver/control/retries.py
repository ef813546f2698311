"""What becomes of a step that fails: it is taken again with the limiter, and then shorter."""

from collections import deque
from typing import Any

from parssp.driver.control import Controller, Record, Rejected
from parssp.driver.control.cfl import TooLong
from parssp.driver.control.slowdown import REMEDY, fastest_cell
from parssp.driver.preparing.setup import Setup
from parssp.driver.solution import Solution, Step
from parssp.stepping.system import SOURCE, StageError

_PER_STAGE_STEPS = 100
"""For how many steps the per-stage check stays on after it was last needed."""
_BLIND_CUT = 16
"""A failed step that is this far below its CFL limit, as from a dry start, is cut by as much."""
_MANY_RETRIES, _WITHIN_STEPS = 30, 300
"""So many retries within so many steps earn a warning."""
_OF_SOURCE = (
    ", through the source, which must stay finite and vanish at each bound that it draws on, as "
    "-k*A and where(A > 0, -k, 0) do"
)


class FailedCheck(Rejected):
    """The reduction at the end of a step has shown that one of its stages was inadmissible."""


class RetryControl(Controller):
    """Takes a failed step again, until the case's retries run out.

    A step is first taken with a deferred check: the kernels check each stage, but the ranks compare
    results only at its end. If a stage failed, the step is taken again with a per-stage check, at
    which the limiter can act, and so are the next ones. Both ways do the same arithmetic, so the
    choice never shows in the result. A step that still fails is halved.

    Once a step has failed that was linearly unstable, all later ones are held back to the default
    size: retries and the limiter would otherwise keep a ruined solution alive.
    """

    def __init__(self, setup: Setup, solution: Solution) -> None:
        super().__init__(setup, solution)
        self.counters["retries"] = 0
        self._always_per_stage = bool(solution.solver and solution.solver.communicates)
        self._per_stage_until = self._limited_faces = 0
        self._held_back = self._warned = False
        self._failed_steps: deque[int] = deque(maxlen=_MANY_RETRIES)
        self._first_failure, self._cut = "", 2

    def start(self, solution: Solution, record: Record | None) -> None:
        self._held_back = bool(record and record["held_back"])
        self._limited_faces = solution.system.limited_faces

    def record(self) -> dict[str, Any]:
        return {"held_back": self._held_back}

    def plan(self, solution: Solution, step: Step) -> None:
        if solution.system.limited_faces > self._limited_faces:
            self._limited_faces = solution.system.limited_faces
            self._per_stage_until = solution.steps + _PER_STAGE_STEPS
        if solution.steps < self._per_stage_until or solution.stage_hooks or self._always_per_stage:
            step.per_stage = True
        self._hold_back(solution, step)

    def _hold_back(self, solution: Solution, step: Step) -> None:
        if self._held_back and solution.cfl_per_dt:
            step.limit = min(step.limit, self.setup.ssp_analysis.default_cfl / solution.cfl_per_dt)

    def retry(self, solution: Solution, step: Step, cause: Exception) -> bool:
        if isinstance(cause, FailedCheck):
            assert not (step.per_stage or step.split), "a per-stage check leaves no bad stage"
            solution.operator.evaluations = step.evaluations
            step.per_stage, self._per_stage_until = True, solution.steps + _PER_STAGE_STEPS
            return True
        if not step.retries:
            self._first_failure = ""
        if not isinstance(cause, TooLong):
            self._shorten(step, cause)
        self._warn_if_many(solution, cause)
        if step.retries == self.setup.case.time.retries:
            text = self._first_failure
            if step.retries:
                text += f"; {step.retries} retries down to dt = {step.dt:.3g} failed too"
            raise solution.failure(text) from None
        step.retries += 1
        self.counters["retries"] += 1
        self._held_back |= self.setup.ssp_analysis.is_unstable(step.cfl)
        self._hold_back(solution, step)
        return True

    def _shorten(self, step: Step, cause: Exception) -> None:
        if not self._first_failure:
            of_source = isinstance(cause, StageError) and cause.term == SOURCE
            self._first_failure = f"{cause}{_OF_SOURCE}" if of_source else str(cause)
            blind = self.setup.cfl and step.cfl < self.setup.cfl / _BLIND_CUT
            self._cut = _BLIND_CUT if blind else 2
        step.limit = step.dt / self._cut

    def _warn_if_many(self, solution: Solution, cause: Exception) -> None:
        failed = self._failed_steps
        failed.append(solution.steps + 1)
        if self._warned or len(failed) < _MANY_RETRIES or failed[-1] - failed[0] >= _WITHIN_STEPS:
            return
        self._warned = True
        in_stage = isinstance(cause, StageError) and f"{cause}, through {cause.term}"
        solution.alerts.append(
            f"{_MANY_RETRIES} attempts failed in steps {failed[0]} to {failed[-1]}, so the run is "
            f"slow and may be wrong: {in_stage or fastest_cell(solution)}; lower time.cfl, or "
            f"{REMEDY}"
        )

    def concerns(self, solution: Solution) -> list[str]:
        if not self._held_back:
            return []
        return [
            "a step beyond the linear stability limit failed, so the run goes on with at most "
            f"cfl {self.setup.ssp_analysis.default_cfl:.3g}; earlier steps may have left ripples"
        ]
