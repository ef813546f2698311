"""The semi-discrete system on a grid, as a stepper sees it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter

from mpi4py import MPI

from parssp.backend.abi import FAST_SOURCE
from parssp.backend.memory import Array, StateArray
from parssp.fields.states import first_fault
from parssp.grid.slabs import slabs
from parssp.implicit.base import StageSolver
from parssp.methods.coefficients import Coupled
from parssp.runtime.parallel import largest
from parssp.spatial.limiter import Limiter
from parssp.spatial.operator import Operator
from parssp.stepping.system import Check, FastSource, Stage, StageError, StageTerms, StageTime

StageHook = Callable[[int, float, Array], None]
"""Called with a finished stage's number, time and values."""


class GridSystem:
    """The `System` of an operator, its limiter and a stage solver. All calls are collective."""

    def __init__(self, operator: Operator, solver: StageSolver | None) -> None:
        self.operator, self.solver = operator, solver
        self.stage_hooks: list[StageHook] = []
        self.limited_faces = 0
        self._domain = domain = operator.domain
        self._limiter: Limiter | None = None
        self.take, self.give = domain.pool.take, domain.pool.give
        self.prepare = operator.prepare

    def solve(
        self,
        known: StateArray,
        out: Stage[StateArray],
        weight: float,
        weight_dot: float,
        check: Check,
    ) -> None:
        if self.solver is None:  # G = 0
            out.values.values[...], checked = known.values, False
        else:
            with self.timing("solves"):
                checked = self.solver.solve(known, out, weight, weight_dot, check)
        if not checked:
            self.operator.inspect(out.values, check, out.when.time)

    def solve_coupled(
        self,
        method: Coupled,
        old: StateArray,
        stage_times: Sequence[StageTime],
        out: Stage[StateArray],
    ) -> None:
        assert self.solver and self.solver.solve_coupled
        with self.timing("solves"):
            self.solver.solve_coupled(method, old, stage_times, out)
        self.operator.inspect(out.values, Check.SPEEDS, out.when.time)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Add the time of a block of code to a phase, less that of its exchanges of ghosts."""
        domain = self._domain
        began = perf_counter() - domain.exchange_seconds
        yield
        domain.seconds[phase] += perf_counter() - domain.exchange_seconds - began

    def check_and_limit(
        self, result: Stage[StateArray], check: Check, terms: StageTerms[StateArray] | None
    ) -> None:
        if not self.failed():
            return
        if terms and terms.evaluations and self.operator.scheme.limiter:
            with self.timing("limiter"):
                self._limiter = self._limiter or Limiter(self.operator)
                self.limited_faces += self._limiter.limit(result, terms)
                self.operator.inspect(result.values, check, result.when.time)
            if not self.failed():
                return
        unexplained = self.solver.failure if self.solver and not terms else "a bound is broken"
        cause = self.fault(result) or unexplained
        raise StageError(cause, "the flux") if terms else StageError(cause)

    def completed(self, index: int, stage: Stage[StateArray]) -> None:
        for hook in self.stage_hooks:
            hook(index, stage.when.time, stage.values.values)

    def failed(self) -> bool:
        """Whether a check has failed on any rank since the last call. Raises `FastSource`."""
        report, began = self.operator.report, perf_counter()
        (failed,), report.failed = largest(self._domain.comm, [report.failed]), 0.0
        self._domain.seconds["reductions"] += perf_counter() - began
        if failed == FAST_SOURCE:
            raise FastSource
        return bool(failed)

    def fault(self, stage: Stage[StateArray]) -> str:
        """What is wrong in the first bad cell of the whole grid; empty if there is none."""
        domain, values = self._domain, stage.values.values
        found: tuple[tuple[float, ...], str] = ((float("inf"),), "")
        for box in slabs(values.shape[1:], len(values)):
            position = domain.position(box)
            q, solid = values[:, *box], domain.solids.mask[box] if domain.solids else False
            fault = first_fault(self.operator.equation, q, position, stage.when.time, solid)
            if fault:
                cell, where = domain.locate(box, fault.cell)
                found = cell, f"{fault.text} {where}"
                break
        return str(domain.comm.allreduce(found, op=MPI.MIN)[1])
