"""Steps whose local source is integrated cell by cell, by kernels/cpu/implicit/split_source.hpp."""

from functools import cached_property

import numpy as np

from parssp.backend.block import assign, assign_terms, struct
from parssp.backend.memory import Pool, StateArray
from parssp.driver.system import GridSystem
from parssp.implicit.base import SolverPlan
from parssp.runtime.parallel import largest
from parssp.spatial.code import Code
from parssp.stepping.clock import SLACK
from parssp.stepping.system import SOURCE, Check, Stage, StageError, StageTerms

_TOLERANCE, _INNER_TOLERANCE = 1e-4, 1e-3
"""The relative error of a substep in a cell, in the new step and in the stages before it."""


class SplitSystem:
    """Adds a local source to each stage of `system`, whose operator must leave it out.

    `code` has the source, which drives `driven` variables. `solver` solves the stages of an IMEX
    method, for diffusion alone. A step needs the per-stage check and a method without Fdot. All
    calls are collective.
    """

    def __init__(
        self, system: GridSystem, code: Code, driven: int, solver: SolverPlan | None
    ) -> None:
        self._system, self._solver, domain = system, solver, system.operator.domain
        self.solve_coupled = system.solve_coupled
        self.take, self.give = system.take, system.give
        self.prepare, self.completed = system.prepare, system.completed
        self._gains: dict[StateArray, StateArray] = {}
        """For each stage of this step, what the source has added to it."""
        self._pool, self._comm = Pool(domain.layout, driven), domain.comm
        self.floors = np.full(driven, -np.inf)
        """Those of `Splitting` in abi.hpp, for the caller to fill."""
        self._fast, kernels = StateArray(domain.layout, 1), code.on(domain)
        self._block = kernels.block
        self._split = split = struct("Splitting", fast=self._fast, floors=self.floors)
        self._fails_to_add = kernels.call("add_source", split, gives=bool)
        self._escapes = kernels.call("escapes_implicit_stages", split, gives=bool)
        self._frequency = kernels.call("largest_frequency", split, gives=float)

    @cached_property
    def _implicit(self) -> GridSystem:
        system, solver = self._system, self._solver
        return GridSystem(system.operator, solver.bind(system.operator)) if solver else system

    def largest_frequency(self, state: StateArray, time: float) -> float:
        """The largest frequency at which the source makes any cell of a state oscillate."""
        assign(self._split, start=state, start_time=time)
        return largest(self._comm, [self._frequency()])[0]

    def begin(
        self, start: StateArray, time: float, dt: float, rate_limit: float, fastest: float
    ) -> None:
        """Take up a step of `dt` from the state `start`, in which no cell has been fast yet."""
        assign(self._split, start=start, start_time=time)
        assign(self._block, step=dt, rate_limit=rate_limit, fastest=fastest)
        self._fast.memory.fill(0)
        while self._gains:
            self._pool.give(self._gains.popitem()[1])

    def escapes_implicit_stages(self) -> bool:
        """Whether implicit stages would go wrong in this step. The start needs its ghosts."""
        return bool(largest(self._comm, [self._escapes()])[0])

    def _gain(self, stage: StateArray) -> StateArray:
        if stage not in self._gains:
            self._gains[stage] = self._pool.take()
        return self._gains[stage]

    def solve(
        self,
        known: StateArray,
        out: Stage[StateArray],
        weight: float,
        weight_dot: float,
        check: Check,
    ) -> None:
        self._implicit.solve(known, out, weight, weight_dot, check)
        if known is not out.values:
            gained = self._gains[known].values if known in self._gains else 0
            self._gain(out.values).values[:] = gained

    def check_and_limit(
        self, result: Stage[StateArray], check: Check, terms: StageTerms[StateArray] | None
    ) -> None:
        system, operator, split = self._system, self._system.operator, self._split
        system.check_and_limit(result, check, terms)
        if terms is None:
            return
        time, start, dt, _ = result.when
        gains = [(w, self._gains[at.values]) for w, at in terms.base if at.values in self._gains]
        fluxes = [(at.values, None, at.when.time, w, 0.0) for at, _, w, _ in terms.evaluations]
        split.tolerance = _TOLERANCE if time >= start + dt * (1 - SLACK) else _INNER_TOLERANCE
        with system.timing("solves"):
            assign(split, stage=result.values, time=time, gain=self._gain(result.values))
            assign_terms(split, gains, fluxes)
            operator.report.failed = float(self._fails_to_add())
            if check == Check.SPEEDS:
                operator.inspect(result.values, check, time)
        if system.failed():
            cause = system.fault(result) or "a cell's substeps do not reach the end of the step"
            raise StageError(cause, SOURCE)
