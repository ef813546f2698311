"""Stages of any G, and coupled stages, on PETSc's distributed vectors."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array, StateArray
from parssp.case.numerics import Solver
from parssp.implicit.base import SolverPlan, StageSolver
from parssp.implicit.petsc.equations import (
    SingleStage,
    StageEquations,
    Workspace,
    coupled_stages,
    coupled_vectors,
)
from parssp.implicit.petsc.jacobian import FirstOrderJacobian, set_solid, stencil_width
from parssp.implicit.petsc.krylov import NewtonKrylov
from parssp.implicit.petsc.library import Options, load_petsc
from parssp.implicit.petsc.lines import LineChord
from parssp.implicit.petsc.preconditioner import default_preconditioner
from parssp.methods import Method, MethodKind
from parssp.methods.coefficients import Coupled
from parssp.physics.model import Equation, state, vanishes
from parssp.spatial.code import operator_code
from parssp.spatial.operator import Operator
from parssp.spatial.scheme import Scheme
from parssp.stepping.history import starter
from parssp.stepping.system import Check, Stage, StageTime

_VECTORS = 50
"""Vectors counted in the memory estimate: GMRES's basis, work vectors and NumPy's temporaries."""
_LINE_BYTES = 108
"""Per cell, stage and pair of variables: a half-full band of nine cells, with its factors."""
_DOUBT = 10
"""A bounded variable that is negative by less than so many tolerances is taken to be zero."""


class PetscPlan(SolverPlan):
    """The choice of PETSc for the stages of an `equation` that has the terms of G alone.

    Construction and `bind` are collective.
    """

    uses_petsc = True

    def __init__(
        self, equation: Equation, method: Method, scheme: Scheme, table: Solver, comm: MPI.Comm
    ) -> None:
        purpose = 'solver.kind = "snes"' if table.kind == "snes" else f"{method.name} on this case"
        self.petsc, self.table, self._equation = load_petsc(comm, purpose), table, equation
        self.preconditioner = default_preconditioner(self.petsc, equation, method)
        imex = method.kind is MethodKind.IMEX
        self._code = operator_code(equation, scheme, comm, frozen_time=True) if imex else None
        self.vectors: set[int]
        """The numbers of state-sized unknown vectors that the method's solves have."""
        if method.is_coupled:
            self.vectors = {coupled_vectors(method.coupled)}
        else:
            forms = [method.form, starter(method).form] if method.steps > 1 else [method.form]
            self.vectors = {2 if ddot else 1 for form in forms for ddot in form.ddot[form.solved]}
        self.tries_lines = (
            table.kind == "auto"
            and not method.is_coupled
            and not equation.flux
            and vanishes(equation.total_source)
            and not Options(self.petsc, table.options, {}).tunes_solvers()
        )
        self._line_stages = int(method.form.solved.sum()) if self.tries_lines else 0
        self.description = "PETSc SNES or line solves" if self.tries_lines else "PETSc SNES"

    def memory(self, cells: int) -> int:
        width, count = stencil_width(self._equation), self._equation.components
        # Bytes per entry: with its factors, or with its index and the coarse levels.
        entry = 36 if self._equation.viscous else 17
        blocks = [vectors * count for vectors in self.vectors]
        newton = sum(entry * width * block**2 + 8 * _VECTORS * block for block in blocks)
        lines = self._line_stages * (_LINE_BYTES * count + 48) * count
        return cells * (max(newton, lines) + 32 * count)

    def bind(self, operator: Operator) -> StageSolver:
        if self._code:
            operator = Operator(self._code, operator.scheme, operator.domain)
        solver = _PetscSolver(self, operator)
        return StageSolver(
            solver.solve,
            solve_coupled=solver.solve_coupled,
            communicates=True,
            counters=solver.counters,
        )


class _PetscSolver:
    """Solves a stage line by line if that will do, and else by SNES; counts the iterations."""

    def __init__(self, plan: PetscPlan, operator: Operator) -> None:
        petsc, table, equation = plan.petsc, plan.table, operator.equation
        self._domain, self._tolerance = operator.domain, table.tolerance
        # The objects of earlier simulations can be freed only where all ranks are together.
        petsc.garbage_cleanup(self._domain.comm)
        self.counters = counters = {"snes_solves": 0, "ksp_solves": 0, "ksp_iterations": 0}
        self._work, self._jacobian = Workspace(operator), FirstOrderJacobian(operator)
        self._newton = {
            count: NewtonKrylov(petsc, self._jacobian, table, count, plan.preconditioner, counters)
            for count in sorted(plan.vectors)
        }
        self._chord = None
        if plan.tries_lines:
            self._chord = LineChord(petsc, self._work, table, self._scale, counters)
        bounds = {bound.value: bound.strict for bound in equation.bounds}
        variables = range(len(equation.variables))
        self._strict = {m: bounds[state(m)] for m in variables if state(m) in bounds}

    def solve(
        self,
        known: StateArray,
        out: Stage[StateArray],
        weight: float,
        weight_dot: float,
        check: Check,
    ) -> bool:
        self._work.known = known.values
        if self._chord and self._chord.solve(out, weight, weight_dot):
            self._restore_signs(out.values, self._chord.scale)
        else:
            self._solve(SingleStage(self._work, known, out.when, weight, weight_dot), out)
        return False

    def solve_coupled(
        self,
        method: Coupled,
        old: StateArray,
        stage_times: Sequence[StageTime],
        out: Stage[StateArray],
    ) -> None:
        self._work.known = old.values
        self._solve(coupled_stages(self._work, stage_times, method, out.when.dt), out)

    def _solve(self, equations: StageEquations, out: Stage[StateArray]) -> None:
        scale = self._scale(equations.times[0], equations.duration)
        unknowns = self._newton[len(equations.coupling.mass)].solve(equations, scale)
        result = equations.result(unknowns)
        set_solid(self._domain, result, self._work.known)
        out.values.values[:] = result
        self._restore_signs(out.values, scale)

    def _restore_signs(self, stage: StateArray, scale: Array) -> None:
        """Bring bounded values that are zero to the accuracy of the solve within their bounds."""
        for m, strict in self._strict.items():
            if np.fmin.reduce(values := stage.values[m], axis=None) < 0:
                doubtful = (values < 0) & (values > -_DOUBT * self._tolerance * scale[m])
                values[doubtful] *= -1 if strict else 0

    def _scale(self, when: StageTime, duration: float) -> Array:
        """Per variable, a power of two near its largest value or the most that it could change by.

        So momentum at rest has the size of density times the speed of sound, whatever the units.
        """
        work, tau, count = self._work, abs(duration), self._jacobian.variables
        sizes, rates = np.abs(work.known), np.abs(work.rhs(work.known, when))
        set_solid(self._domain, sizes, 0)
        scale = np.zeros(count)
        for box in self._jacobian.slabs():
            size, rate = (values[:, *box].reshape(count, -1) for values in (sizes, rates))
            rows = self._jacobian.rows(Stage(work.state, when), box)
            slopes = np.abs(rows).sum(axis=0).reshape(count, count, -1)
            damping = np.einsum("mmc->mc", slopes)
            drive = rate + np.einsum("mnc,nc->mc", slopes, size)
            scale = np.fmax(scale, np.fmax(size, drive * tau / (1 + tau * damping)).max(axis=1))
        self._domain.comm.Allreduce(MPI.IN_PLACE, scale, op=MPI.MAX)
        scale[~(scale > 0)] = scale.max() or 1
        # A component that is only the rounding error of its vector has no digits to converge.
        least = min(np.finfo(float).eps / self._tolerance, 1.0)
        for vector in map(list, work.operator.equation.vectors):
            scale[vector] = np.maximum(scale[vector], least * scale[vector].max())
        return np.asarray(np.ldexp(0.5, np.frexp(np.clip(scale, 1e-280, 1e280))[1]))
