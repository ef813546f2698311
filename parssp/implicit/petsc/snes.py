"""Stages of any G, and coupled stages, on PETSc's distributed vectors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array, Register
from parssp.case.solver import Solver
from parssp.implicit.base import SolverPlan, StageSolver
from parssp.implicit.petsc.chord import LineChord
from parssp.implicit.petsc.coupled import coupled_stages, coupled_vectors
from parssp.implicit.petsc.jacobian import FirstOrderJacobian, stencil_width
from parssp.implicit.petsc.krylov import NewtonKrylov
from parssp.implicit.petsc.library import Options, load_petsc
from parssp.implicit.petsc.preconditioner import default_preconditioner
from parssp.implicit.petsc.residuals import SingleStage, StageEquations
from parssp.methods import Method
from parssp.methods.coefficients import Coupled
from parssp.physics.model import Equation, state, vanishes
from parssp.spatial.code import operator_code
from parssp.spatial.operator import Operator
from parssp.spatial.scheme import Scheme
from parssp.stepping.system import Stage, StageTime

_VECTORS = 50
"""Vectors counted in the memory estimate: GMRES's basis, work vectors and NumPy's temporaries."""
_LINE_BYTES = 108
"""Per cell, stage and pair of variables: a half-full band of nine cells, with its factors."""


class SnesPlan(SolverPlan):
    """The choice of PETSc for the implicit stages, made before any array is allocated.

    It estimates the memory, and `bind` builds the solver. `equation` has the terms of G alone.
    Construction and `bind` are collective.
    """

    description = "PETSc SNES"
    uses_petsc = True

    def __init__(
        self,
        equation: Equation,
        method: Method,
        scheme: Scheme,
        table: Solver,
        comm: MPI.Comm,
        *,
        relaxation: bool,
    ) -> None:
        purpose = 'solver.kind = "snes"' if table.kind == "snes" else f"{method.name} on this case"
        self._petsc = load_petsc(comm, purpose)
        self._equation, self._table, self._comm, self.relaxation = equation, table, comm, relaxation
        self._preconditioner = default_preconditioner(equation, method)
        imex = method.kind == "imex"
        self._code = operator_code(equation, scheme, comm, frozen_time=True) if imex else None
        if method.is_coupled:
            self._vectors = {coupled_vectors(method.coupled)}
        else:
            self._vectors = {2 if ddot else 1 for ddot in method.form.ddot[method.form.solved]}
        self._tries_lines = (
            table.kind == "auto"
            and not method.is_coupled
            and not equation.flux
            and vanishes(equation.total_source)
            and not Options(self._petsc, table.options, {}).tunes_solvers()
        )
        self._stages = 0
        if self._tries_lines:
            self.description, self._stages = (
                "PETSc SNES or line solves",
                int(method.form.solved.sum()),
            )

    def memory(self, cells: int) -> int:
        equation = self._equation
        width = stencil_width(equation)
        # Bytes per entry: with its factors, or with its index and the coarse levels.
        entry = 36 if equation.has_diffusion else 17
        blocks = [vectors * equation.components for vectors in self._vectors]
        matrices = sum(entry * width * block**2 for block in blocks)
        newton = matrices + 8 * _VECTORS * sum(blocks)
        lines = self._stages * (_LINE_BYTES * equation.components + 48) * equation.components
        return cells * (max(newton, lines) + 32 * equation.components)

    def bind(self, operator: Operator) -> StageSolver:
        if self._code:
            operator = Operator(self._code, operator.scheme, operator.domain)
        petsc, comm, table = self._petsc, self._comm, self._table
        # The objects of earlier simulations can be freed only where all ranks are together.
        petsc.garbage_cleanup(comm)
        jacobian = FirstOrderJacobian(operator)
        solvers = {
            count: NewtonKrylov(petsc, comm, operator, jacobian, table, count, self._preconditioner)
            for count in sorted(self._vectors)
        }
        return _SnesSolver(petsc, operator, jacobian, solvers, table, lines=self._tries_lines)


class _SnesSolver(StageSolver):
    """Solves implicit stages, and counts iterations. Solves are collective.

    `solvers` has one solver for each number of state-sized unknown vectors that the method needs.
    With `lines`, a stage goes to them only if a `LineChord` cannot solve it.
    """

    communicates = True

    def __init__(
        self,
        petsc: Any,
        operator: Operator,
        jacobian: FirstOrderJacobian,
        solvers: Mapping[int, NewtonKrylov],
        table: Solver,
        *,
        lines: bool,
    ) -> None:
        super().__init__()
        self.counters = {"snes_solves": 0, "ksp_solves": 0, "ksp_iterations": 0}
        self._operator, self._tolerance = operator, table.tolerance
        self._jacobian, self._solvers = jacobian, solvers
        self._work = [operator.domain.pool.take() for _ in range(3)]
        bounds = {bound.value: bound.strict for bound in operator.equation.bounds}
        variables = range(len(operator.equation.variables))
        self._strict = {m: bounds[state(m)] for m in variables if state(m) in bounds}
        self._chord = None
        if lines:
            self._chord = LineChord(petsc, operator, table, self._work, self._scale_over)
            self.counters |= {"line_solves": 0, "line_iterations": 0, "line_jacobians": 0}

    def solve(
        self, known: Register, out: Stage[Register], weight: float, weight_dot: float
    ) -> None:
        if chord := self._chord:
            solved = chord.solve(known, out, weight, weight_dot)
            self.counters["line_solves"] += solved
            self.counters["line_iterations"] += chord.iterations
            self.counters["line_jacobians"] += chord.linearisations
            if solved:
                self._restore_signs(out.values, chord.scale)
                return
        weights = weight, weight_dot
        self._solve(SingleStage(self._operator, self._work, known, out.when, weights), out)

    def solve_coupled(
        self,
        method: Coupled,
        dt: float,
        old: Register,
        stage_times: Sequence[StageTime],
        out: Stage[Register],
    ) -> None:
        self._solve(coupled_stages(self._operator, self._work, old, stage_times, method, dt), out)

    def _solve(self, equations: StageEquations, out: Stage[Register]) -> None:
        solver, scale = self._solvers[len(equations.coupling.mass)], self._scale(equations)
        try:
            unknowns = solver.solve(equations, scale)
        finally:
            self.counters["snes_solves"] += 1
            self.counters["ksp_solves"] += solver.linear_solves
            self.counters["ksp_iterations"] += solver.linear_iterations
        out.values.values[:] = equations.result(unknowns)
        self._restore_signs(out.values, scale)

    def _restore_signs(self, stage: Register, scale: Array) -> None:
        """Bring bounded values that are zero to the accuracy of the solve within their bounds."""
        for m, strict in self._strict.items():
            if (values := stage.values[m]).min() < 0:
                doubtful = (values < 0) & (values > -10 * self._tolerance * scale[m])
                values[doubtful] *= -1 if strict else 0

    def _scale_over(self, known: Register, when: StageTime, duration: float) -> Array:
        return self._scale(SingleStage(self._operator, self._work, known, when, (duration, 0.0)))

    def _scale(self, equations: StageEquations) -> Array:
        """Per variable, a power of two near its largest value or the most that it could change by.

        So momentum at rest has the size of density times the speed of sound, whatever the units.
        """
        tau, count = abs(equations.duration), len(equations.known)
        rhs = equations.rhs(equations.known, equations.stage.when)
        scale = np.zeros(count)
        for box, central, upwind in self._jacobian.rows(equations.stage):
            size, change = (np.abs(v[:, *box]).reshape(count, -1).T for v in (equations.known, rhs))
            slopes = np.abs(central).sum(axis=1)
            damping = np.einsum("cmm->cm", slopes) + np.abs(upwind).sum(axis=1, keepdims=True)
            change = (change + np.einsum("cmn,cn->cm", slopes, size)) * tau / (1 + tau * damping)
            scale = np.fmax(scale, np.fmax(size, change).max(axis=0))
        self._operator.domain.comm.Allreduce(MPI.IN_PLACE, scale, op=MPI.MAX)
        scale[~(scale > 0)] = scale.max() or 1
        # A component that is only the rounding error of its vector has no digits to converge.
        least = min(np.finfo(float).eps / self._tolerance, 1.0)
        for vector in map(list, self._operator.equation.vectors):
            scale[vector] = np.maximum(scale[vector], least * scale[vector].max())
        return np.asarray(np.ldexp(0.5, np.frexp(np.clip(scale, 1e-280, 1e280))[1]))
