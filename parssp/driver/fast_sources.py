"""When a source is too fast for the case's method, and the steps that are taken instead.

Such a step is split: a Runge-Kutta method takes all other terms, and include/implicit/
split_source.hpp adds the local source to its stages. The sweeps of an explicit method report a fast
source themselves. Implicit stages are stable at any rate, and give way only where they fail or
would go wrong.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parssp.analysis.guarantee import Guarantee
from parssp.backend.memory import Layout, Register
from parssp.backend.split_source import SplitSourceKernels
from parssp.case import Case
from parssp.driver.split_system import SplitSystem
from parssp.driver.system import GridSystem
from parssp.expressions import ZERO, Expr
from parssp.implicit.base import SolverPlan
from parssp.implicit.choice import plan_solver
from parssp.implicit.source_code import Watch, reads_ghosts, source_code
from parssp.methods import Method, get_method
from parssp.methods.stability import stable_extent
from parssp.physics.model import Equation, vanishes
from parssp.physics.sources.pace import damping_rate, driven, is_fast, squared_frequency
from parssp.runtime.parallel import largest
from parssp.spatial.parts import explicit_part
from parssp.spatial.scheme import Scheme
from parssp.stepping.history import starter
from parssp.stepping.stepper import Stepper
from parssp.stepping.system import Stage, StageTime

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

    def __init__(
        self,
        equation: Equation,
        case: Case,
        scheme: Scheme,
        method: Method,
        solver: SolverPlan | None,
        comm: MPI.Comm,
    ) -> None:
        self._terms = explicit_part(equation) if method.kind == "imex" else equation
        self.watches = method.kind in ("explicit", "imex")
        """Whether the case's method takes a source explicitly."""
        resolved = self.watches and equation.flux
        frequency2 = squared_frequency(self._terms.local_source) if resolved else ZERO
        self.may_oscillate = frequency2 is not ZERO
        damping = _damping(equation, case, method)
        watch = Watch(frequency2, damping, leaps=case.time.dt is None)
        self.code = source_code(equation, watch, scheme, comm)
        self.rows = driven(equation.local_source)
        self.method = get_method("ssprk-3s3p" if method.order <= 3 else "ssprk-10s4p")
        self.solver: SolverPlan | None = None
        """For the diffusion of an IMEX method, unless the case's own solver has nothing else."""
        if method.kind == "imex" and equation.has_diffusion:
            self.method = method if method.steps == 1 else starter(method)
            if not vanishes(equation.stiff_source):
                diffusion = replace(equation, stiff_source=(ZERO,) * len(equation.variables))
                self.solver = plan_solver(diffusion, self.method, scheme, case.solver, comm)
        implicit = equation.stiff_source if method.kind == "imex" else equation.local_source
        may_escape = bool(solver and not solver.relaxation and not vanishes(implicit))
        self.probes = may_escape or damping is not ZERO
        """Whether each step must first ask if its implicit stages would go wrong."""
        self._scheme, self._own, self._fixed = scheme, method, case.time.dt is not None

    @staticmethod
    def is_needed(
        equation: Equation, case: Case, method: Method, solver: SolverPlan | None
    ) -> bool:
        """Whether the equation has a source that could outrun the method, or break a bound."""
        if _damping(equation, case, method) is not ZERO:
            return True
        relaxes = solver is not None and solver.relaxation
        if relaxes and (method.kind != "imex" or vanishes(equation.cell_source)):
            return False
        source = equation.local_source
        return not vanishes(source) and bool(equation.bounds or is_fast(source) is not ZERO)

    @cached_property
    def cfl(self) -> float:
        """The largest CFL number of a split step. A fixed dt is cut only if it is unstable."""
        analysis = Guarantee(self._terms, self._scheme, self.method, None)
        return max(analysis.default_cfl, analysis.stable * self._fixed)

    @cached_property
    def most_rate(self) -> float:
        """The largest rate times dt that the case's method takes explicitly.

        A fixed dt is the user's choice of accuracy, and stands wherever it is stable.
        """
        if not self._fixed:
            return _RESOLVED
        explicit = self._own.kind == "explicit"
        return max(stable_extent(self._own.form, -1), _RESOLVED) if explicit else _DAMPED

    def memory(self, layout: Layout, components: int) -> int:
        """Bytes that split steps need beyond the registers of the case's method."""
        registers = Stepper(self.method).registers(per_stage=True)
        more = max(registers - Stepper(self._own).registers(per_stage=True), 0) * components
        arrays = more + (registers - 1) * len(self.rows) + 1 + len(self.code.given)
        return 8 * layout.size(arrays) + (
            self.solver.memory(layout.strides[-1]) if self.solver else 0
        )


def _damping(equation: Equation, case: Case, method: Method) -> Expr:
    """The rate of the drags and decays in the implicit stages of an IMEX method under CFL control.

    Those stages find a fast term's equilibrium, and not the departure that the flux keeps up.
    """
    applies = method.kind == "imex" and equation.flux and case.time.dt is None
    return damping_rate(equation.stiff_source, equation.vectors) if applies else ZERO


class FastSources:
    """Says which steps are split, and takes them. All calls but `is_split` are collective.

    Once the case's method has given way, a spell of split steps follows. It doubles each time that
    the method gives way again at once, so a source that stays fast wastes few attempts.
    """

    def __init__(self, plan: FastSourcePlan, system: GridSystem) -> None:
        self.plan, self._system, self._domain = plan, system, system.operator.domain
        self._block = system.operator.kernels.arguments.block
        self._stepper, self._fastest = Stepper(plan.method), 0.0
        self.until = self.spell = self.steps = 0
        """The step at which the present spell ends, its length, and the split steps so far."""
        self._reads_ghosts = reads_ghosts(plan.code.equation)

    @cached_property
    def _kernels(self) -> SplitSourceKernels:
        code = self.plan.code
        return SplitSourceKernels(code.library, code.arguments(self._domain), len(self.plan.rows))

    @cached_property
    def _split(self) -> SplitSystem:
        system = implicit = self._system
        if self.plan.solver:
            implicit = GridSystem(system.operator, self.plan.solver.bind(system.operator))
        return SplitSystem(system, implicit, self._kernels)

    def set_fastest(self, speed: float) -> None:
        """Give the largest wave speed on the grid at the start of the step. Not collective."""
        self._fastest = speed

    def is_split(self, step: int) -> bool:
        return step < self.until

    def give_way(self, step: int) -> None:
        """Begin a spell of split steps with this one."""
        self.spell = min(2 * self.spell, _LONGEST_SPELL) if step == self.until and self.spell else 1
        self.until = step + self.spell

    def watch(self, dt: float) -> None:
        """Have the sweeps report a source that is fast for a step of `dt`."""
        self._block.step, self._block.rate_limit = dt * self.plan.watches, self.plan.most_rate / dt

    def escapes(self, state: Register, time: float, dt: float) -> bool:
        """Whether the implicit stages of a step from `state` would go wrong."""
        if not self.plan.probes:
            return False
        if self._reads_ghosts:
            self._domain.fill(Stage(state, StageTime.exact(time)))
        self._kernels.begin(state, time, dt, self.plan.most_rate / dt, self._fastest)
        return bool(largest(self._domain.comm, [self._kernels.escapes_implicit_stages()])[0])

    def longest_step(self, state: Register, time: float, cfl_per_dt: float) -> float:
        """The longest split step from `state`, given the CFL number of a unit step."""
        per_dt = cfl_per_dt / self.plan.cfl
        if self.plan.may_oscillate:
            found = [self._kernels.largest_frequency(state, time)]
            per_dt = max(per_dt, largest(self._domain.comm, found)[0] / _TURN)
        return 1 / per_dt if per_dt else np.inf

    def advance(
        self, state: Register, start: float, dt: float, end: float, species: Sequence[int]
    ) -> Register:
        """A new register with a split step from `state`.

        `species` lists the tracers that only the errors of transport make negative.
        """
        self._kernels.floors[:] = [0.0 if m in species else -np.inf for m in self.plan.rows]
        self._kernels.begin(state, start, dt, _RESOLVED / dt, self._fastest)
        self._split.begin()
        with self._without_local_source():
            return self._stepper.step(self._split, [state], start, dt, end, per_stage=True)

    @contextmanager
    def _without_local_source(self) -> Iterator[None]:
        self._block.without_local_source = True
        try:
            yield
        finally:
            self._block.without_local_source = False
