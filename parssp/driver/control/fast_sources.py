"""When a source is too fast for the case's method, and the steps that are taken instead.

Such a step is split: a Runge-Kutta method takes all other terms, and the kernel of
kernels/pointwise/implicit/split_source.hpp adds the local source to its stages. The sweeps of an
explicit method report a fast source themselves. Implicit stages are stable at any rate, and give
way only where they fail or would go wrong.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from parssp.analysis.guarantee import Guarantee
from parssp.backend.memory import Layout, StateArray
from parssp.driver.control import Controller, Record
from parssp.driver.preparing.problem import Problem
from parssp.driver.solution import Solution, Step
from parssp.driver.split_system import SplitSystem
from parssp.expressions import ZERO, Expr
from parssp.implicit.base import SolverPlan
from parssp.implicit.choice import plan_solver
from parssp.implicit.split_source import Watch, reads_ghosts, source_code
from parssp.methods import MethodKind, get_method
from parssp.methods.stability import stable_extent
from parssp.physics.model import vanishes
from parssp.physics.sources.pace import damping_rate, driven, is_fast, squared_frequency
from parssp.stepping.history import starter
from parssp.stepping.stepper import Stepper
from parssp.stepping.system import FastSource, Stage, StageError, StageTime

if TYPE_CHECKING:
    from parssp.driver.preparing.setup import Setup

_RESOLVED = 0.3
"""The largest rate times dt that an explicit step takes. Third order errs by 0.1% an e-fold."""
_TURN = 0.1
"""The largest angle by which an undamped source may turn in a split step. Waves resonate with one
that is integrated cell by cell, and grow."""
_DAMPED = 2.0
"""With a fixed dt, the rate times dt past which implicit stages are taken to damp a growth."""
_LONGEST_SPELL = 64
"""The most split steps before the case's method is tried again."""


class FastSourcePlan:
    """The method, solver and kernels of a case's split steps. Creating it is collective."""

    def __init__(self, problem: Problem, solver: SolverPlan | None, comm: MPI.Comm) -> None:
        equation, scheme, method = problem.equation, problem.scheme, problem.method
        self._problem, self._fixed = problem, problem.case.time.dt is not None
        imex = method.kind is MethodKind.IMEX
        self.watches = method.kind.has_explicit_part
        """Whether the case's method takes a source explicitly."""
        resolved = self.watches and equation.flux
        frequency2 = squared_frequency(problem.explicit_terms.local_source) if resolved else ZERO
        self.may_oscillate = frequency2 is not ZERO
        damping = _damping(problem)
        watch = Watch(frequency2, damping, leaps=not self._fixed)
        self.code = source_code(equation, watch, scheme, comm)
        self.rows = driven(equation.local_source)
        self.method = get_method("ssprk-3s3p" if method.order <= 3 else "ssprk-10s4p")
        self.solver: SolverPlan | None = None
        """For the diffusion of an IMEX method, unless the case's own solver has nothing else."""
        if imex and equation.viscous:
            self.method = method if method.steps == 1 else starter(method)
            if not vanishes(equation.stiff_source):
                diffusion = replace(equation, stiff_source=(ZERO,) * len(equation.variables))
                self.solver = plan_solver(diffusion, self.method, scheme, problem.case.solver, comm)
        implicit = equation.stiff_source if imex else equation.local_source
        may_escape = bool(solver and not solver.relaxation and not vanishes(implicit))
        self.probes = may_escape or damping is not ZERO
        """Whether each step must first ask if its implicit stages would go wrong."""

    @staticmethod
    def is_needed(problem: Problem, solver: SolverPlan | None) -> bool:
        """Whether the equation has a source that could outrun the method, or break a bound."""
        equation, method = problem.equation, problem.method
        if _damping(problem) is not ZERO:
            return True
        relaxes = solver is not None and solver.relaxation
        if relaxes and (method.kind is not MethodKind.IMEX or vanishes(equation.cell_source)):
            return False
        source = equation.local_source
        return not vanishes(source) and bool(equation.bounds or is_fast(source) is not ZERO)

    @cached_property
    def cfl(self) -> float:
        """The largest CFL number of a split step. A fixed dt is cut only if it is unstable."""
        analysis = Guarantee(self._problem.explicit_terms, self._problem.scheme, self.method, None)
        return max(analysis.default_cfl, analysis.stable * self._fixed)

    @cached_property
    def most_rate(self) -> float:
        """The largest rate times dt that the case's method takes explicitly.

        A fixed dt is the user's choice of accuracy, and stands wherever it is stable.
        """
        if not self._fixed:
            return _RESOLVED
        own = self._problem.method
        explicit = own.kind is MethodKind.EXPLICIT
        return max(stable_extent(own.form, -1), _RESOLVED) if explicit else _DAMPED

    def memory(self, layout: Layout, components: int) -> int:
        """Bytes that split steps need beyond the registers of the case's method."""
        methods = self.method, self._problem.method
        split, own = (Stepper(method).registers(per_stage=True) for method in methods)
        arrays = max(split - own, 0) * components + (split - 1) * len(self.rows)
        of_solver = self.solver.memory(layout.strides[-1]) if self.solver else 0
        return 8 * layout.size(arrays + 1 + len(self.code.auxiliary)) + of_solver


def _damping(problem: Problem) -> Expr:
    """The rate of the drags and decays in the implicit stages of an IMEX method under CFL control.

    Those stages find a fast term's equilibrium, and not the departure that the flux keeps up.
    """
    equation, imex = problem.equation, problem.method.kind is MethodKind.IMEX
    applies = imex and equation.flux and problem.case.time.dt is None
    return damping_rate(equation.stiff_source, equation.vectors) if applies else ZERO


class FastSourceControl(Controller):
    """Takes a split step in place of one that the case's method fails.

    A spell of split steps follows. It doubles each time that the method fails again at once, so a
    source that stays fast wastes few attempts.
    """

    def __init__(self, setup: "Setup", solution: Solution) -> None:
        super().__init__(setup, solution)
        assert setup.fast_sources is not None
        self._plan, self._system = setup.fast_sources, solution.system
        self._block = solution.operator.kernels.block
        self._stepper = Stepper(self._plan.method)
        self._reads_ghosts = reads_ghosts(self._plan.code.equation)
        self._until = self._spell = 0
        """The step at which the present spell ends, and its length."""
        self.counters["split_steps"] = 0

    @staticmethod
    def applies(setup: "Setup") -> bool:
        return setup.fast_sources is not None

    @cached_property
    def _split(self) -> SplitSystem:
        return SplitSystem(self._system, self._plan.code, len(self._plan.rows), self._plan.solver)

    def start(self, solution: Solution, record: Record | None) -> None:
        if record:
            self._until, self._spell = record["split"]

    def record(self) -> dict[str, Any]:
        return {"split": [self._until, self._spell]}

    def plan(self, solution: Solution, step: Step) -> None:
        if solution.steps >= self._until:
            step.advance = self._watched_step
            return
        step.advance, step.split = self._split_step, True
        per_dt = solution.cfl_per_dt / self._plan.cfl
        if self._plan.may_oscillate:
            frequency = self._split.largest_frequency(solution.current, solution.time)
            per_dt = max(per_dt, frequency / _TURN)
        if per_dt:
            step.limit = min(step.limit, 1 / per_dt)

    def retry(self, solution: Solution, step: Step, cause: Exception) -> bool:
        if step.split or not isinstance(cause, StageError):
            return False
        solution.operator.evaluations = step.evaluations
        at_once = solution.steps == self._until and self._spell
        self._spell = min(2 * self._spell, _LONGEST_SPELL) if at_once else 1
        self._until = solution.steps + self._spell
        self.plan(solution, step)
        return True

    def accept(self, solution: Solution, step: Step) -> None:
        self.counters["split_steps"] += step.split

    def _watched_step(self, solution: Solution, step: Step) -> StateArray:
        """A step by the case's method. It raises `FastSource` if the source outruns it."""
        plan, rate_limit = self._plan, self._plan.most_rate / step.dt
        self._block.step, self._block.rate_limit = step.dt if plan.watches else 0.0, rate_limit
        if plan.probes:
            state, time = solution.current, solution.time
            if self._reads_ghosts:
                solution.domain.fill(Stage(state, StageTime.exact(time)))
            self._split.begin(state, time, step.dt, rate_limit, solution.fastest)
            if self._split.escapes_implicit_stages():
                raise FastSource
        return solution.advance(step)

    def _split_step(self, solution: Solution, step: Step) -> StateArray:
        """A step whose stages integrate the local source cell by cell."""
        state, start, dt, species = solution.current, step.start, step.dt, solution.species()
        self._split.floors[:] = [0.0 if m in species else -np.inf for m in self._plan.rows]
        self._split.begin(state, start, dt, _RESOLVED / dt, solution.fastest)
        self._block.without_local_source = True
        try:
            return self._stepper.step(self._split, [state], start, dt, step.end, per_stage=True)
        finally:
            self._block.without_local_source = False
