"""Jacobian-free Newton-Krylov iteration (Knoll and Keyes 2004) with PETSc's SNES.

The residual of a stiff stage does not measure its error: rounding alone leaves about dt/eps times
the unit roundoff in it, where eps is the relaxation time. So the line search and the convergence
test use the preconditioned residual, which estimates the error in the unknowns. Each unknown is
divided by the scale of its variable.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parssp.backend.memory import Array
from parssp.case.numerics import Solver
from parssp.implicit.petsc.equations import StageEquations
from parssp.implicit.petsc.jacobian import FirstOrderJacobian, set_solid
from parssp.implicit.petsc.library import Options, reason_name
from parssp.implicit.petsc.preconditioner import StageMatrix
from parssp.physics.model import state
from parssp.stepping.system import StageError

_LINEAR_TOLERANCE, _WENO_LINEAR_TOLERANCE = 1e-4, 1e-2
"""The gains asked of a linear solve. WENO's weights limit what a Newton step can gain."""
_MOST_LINEAR_ITERATIONS, _MOST_HALVINGS = 90, 30
"""The limits of a linear solve, and of the line search."""
_ROUNDING = 1e-15
"""A stage whose first error is this small is solved already."""
_SMALL_MOVE = 0.03
"""A change of the unknowns that leaves the Jacobian of a flux much as it was."""
_DEEPEST_CUT = 0.01
"""The share of a bounded variable that is left where a Newton step would take it all."""
_SLOW_MULTIGRID = 12
"""The iterations of a linear solve after which a system's multigrid stops smoothing its
interpolation. A smoothed one mixes the variables, and can make coarse levels nearly singular."""
_DEFAULTS = {
    "snes_linesearch_type": "basic",
    "pc_use_amat": "false",
    # Differences are not quite linear, which GMRES would take for a breakdown when it restarts.
    "ksp_gmres_breakdown_tolerance": "1e30",
}


class NewtonKrylov:
    """A Newton-Krylov solver for the equations of an implicit stage.

    The first-order Jacobian is assembled as the preconditioner. The unknowns are `vectors`
    state-sized arrays, with axes (vector, variable, *cells); PETSc stores them cell by cell.
    The PETSc options in `preconditioner` say how its inverse is approximated.
    Iterations are added to `counters`. Construction and all calls are collective.
    """

    def __init__(
        self,
        petsc: Any,
        jacobian: FirstOrderJacobian,
        table: Solver,
        vectors: int,
        preconditioner: Mapping[str, str],
        counters: dict[str, int],
    ) -> None:
        self._petsc, self._jacobian, self._counters = petsc, jacobian, counters
        self._domain, equation = jacobian.domain, jacobian.operator.equation
        self._shape = (*self._domain.layout.cells[::-1], vectors, len(equation.variables))
        bounded = {bound.value for bound in equation.bounds if not equation.couples_cells}
        self._kept_positive = [m for m in range(len(equation.variables)) if state(m) in bounded]
        self._options = options = Options(petsc, table.options, {**_DEFAULTS, **preconditioner})
        self._stage_matrix = StageMatrix(petsc, jacobian, vectors, options)
        self._matrix = self._stage_matrix.matrix
        self._x, self._trial, self._work, self._correction, self._assembled_at, residual = (
            self._matrix.createVecRight() for _ in range(6)
        )
        self._first_step, self._estimated = self._x.duplicate(), self._x.duplicate()
        self._sizes: tuple[float, float] | None = None
        """The `_estimate` of the residual in `_estimated`, with the present matrix."""
        self._assembled_for: object = None
        self._snes = snes = petsc.SNES().create(self._domain.comm)
        snes.setFunction(lambda _, x, out: self._residual(x, out), residual)
        snes.setJacobian(self._linearise, self._matrix, self._matrix)
        snes.setUseMF(True)
        snes.setTolerances(atol=table.tolerance, rtol=0, stol=0, max_it=table.max_iterations)
        snes.setConvergenceTest(self._convergence_test)
        self._ksp = ksp = snes.getKSP()
        weno = jacobian.operator.scheme.is_weno and equation.flux
        relative = _WENO_LINEAR_TOLERANCE if weno else _LINEAR_TOLERANCE
        ksp.setTolerances(rtol=relative, max_it=_MOST_LINEAR_ITERATIONS)
        ksp.setPostSolve(self._after_linear_solve)
        # An unfinished linear solve still gives a useful step, unless the user set the limit.
        self._tolerant = not options.get("ksp_max_it")
        snes.setMaxKSPFailures(2**30)
        with options.applied():
            snes.setFromOptions()
        smoothing = "pc_gamg_agg_nsmooths"
        chosen = options.get(smoothing) or smoothing in preconditioner
        self._smooths = ksp.getPC().getType() == "gamg" and jacobian.variables > 1 and not chosen
        self._options_checked = self._slow = False
        self._failure_reason = 0
        """SNES's reason for diverging, once a linear solve or a line search has failed."""

    def _view(self, vector: Any, *, write: bool = False) -> Array:
        """A PETSc vector's local part as an array with axes (vector, variable, *cells)."""
        values: Array = vector.getArray(readonly=not write).reshape(self._shape)
        return np.moveaxis(values, (-2, -1), (0, 1))

    def _states(self, vector: Any, *, write: bool = False) -> Array:
        """The part of a `_view` whose vectors are states."""
        return self._view(vector, write=write)[: len(self._equations.times)]

    def solve(self, equations: StageEquations, scale: Array) -> Array:
        """The unknowns, (vector, variable, *cells). `scale` has the size of each variable."""
        self._equations, self._scale = equations, scale
        self._units = scale.reshape(-1, *[1] * (len(self._shape) - 2))
        self._counters["snes_solves"] += 1
        self._sizes = None
        self._x.zeroEntries()
        self._states(self._x, write=True)[:] = equations.work.known / self._units
        set_solid(self._domain, self._states(self._x, write=True), 0)
        with self._options.applied(), np.errstate(all="ignore"):
            self._start()
            self._snes.solve(None, self._x)
            reason = self._snes.getConvergedReason()
            # Some of PETSc's solvers stop without asking the convergence test.
            if reason > 0 and self._snes.getType() != "newtonls":
                self._residual(self._x, self._work)
                self._error = self._estimate(self._work)[1]
        if reason <= 0 or not self._error <= self._tolerance():
            raise StageError(self._explain(reason))
        if not self._options_checked:
            self._options.require_read(self._domain.comm)
            self._options_checked = True
        return np.asarray(self._view(self._x) * self._units)

    def _start(self) -> None:
        """Move to the solution of the linearised first-order problem.

        That is smooth, as WENO's weights need, and has stiff terms near equilibrium, where
        differences of the residual are accurate.
        """
        self._assemble(self._x)
        self._ksp.setOperators(self._matrix, self._matrix)
        self._ksp.setUp()
        residual, step = self._snes.getFunction()[0], self._first_step
        self._residual(self._x, residual)
        self._first_error = self._error = self._estimate(residual)[1]
        if _ROUNDING < self._error < math.inf and self._snes.getTolerances()[3]:
            self._ksp.solve(residual, step)
            self._x.axpy(-1, step)
        self._failure_reason = 0

    def _residual(self, x: Any, out: Any) -> None:
        unknowns, residual = self._view(x), self._view(out, write=True)
        self._equations.residual(unknowns, self._units, residual)
        set_solid(self._domain, residual, unknowns)  # These stay at 0, and so add to no norm.

    def _assemble(self, x: Any) -> None:
        equations = self._equations
        wanted = [part.tolist() for part in (*equations.coupling, self._scale)]
        if not (self._jacobian.is_constant and wanted == self._assembled_for):
            at = equations.work.load(self._view(x)[0], equations.times[0], self._units)
            self._stage_matrix.fill(at, equations.coupling, self._scale)
            self._assembled_for, self._sizes = wanted, None
            if self._smooths and self._slow:
                self._ksp.getPC().reset()
                self._ksp.getPC().setGAMGSmooths(0)
                self._smooths = False
        x.copy(self._assembled_at)

    def _linearise(self, _: Any, x: Any, operator: Any, __: Any) -> None:
        self._work.waxpy(-1, self._assembled_at, x)
        moved = self._work.norm(self._petsc.NormType.INFINITY)
        if moved > (0 if self._jacobian.has_varying_source else _SMALL_MOVE):
            self._assemble(x)
        if operator != self._matrix:
            operator.assemble()

    def _estimate(self, residual: Any) -> tuple[float, float]:
        """The 2-norm and the largest entry of the preconditioned residual."""
        # The line search, the convergence test and the next line search ask of the same residual.
        if self._sizes is None or not residual.equal(self._estimated):
            self._ksp.getPC().apply(residual, self._correction)
            size = self._correction.norm()
            largest = self._correction.norm(self._petsc.NormType.INFINITY)
            self._sizes = size, largest if math.isfinite(size) else math.inf
            residual.copy(self._estimated)
        return self._sizes

    def _after_linear_solve(self, ksp: Any, residual: Any, step: Any) -> None:
        self._counters["ksp_solves"] += 1
        self._counters["ksp_iterations"] += ksp.getIterationNumber()
        if self._smooths and ksp.getIterationNumber() > _SLOW_MULTIGRID:
            self._slow, self._assembled_for = True, None
            self._assembled_at.set(math.inf)  # The next iteration begins with a new matrix.
        reasons, linear = self._petsc.SNES.ConvergedReason, ksp.getConvergedReason()
        before = self._estimate(residual)[0]
        unfinished = linear == self._petsc.KSP.ConvergedReason.DIVERGED_MAX_IT
        useful = unfinished and self._tolerant and ksp.getResidualNorm() < before / 2
        if linear < 0 and not useful:
            self._failure_reason = reasons.DIVERGED_LINEAR_SOLVE
        elif self._damp(step, before):
            return
        else:
            self._failure_reason = reasons.DIVERGED_LINE_SEARCH
        step.zeroEntries()

    def _damp(self, step: Any, before: float) -> bool:
        """Halve `step` until x - step has a smaller error than x; returns False if none does."""
        for halving in range(_MOST_HALVINGS):
            for m in self._kept_positive:
                x = self._states(self._x)[:, m]
                cut = self._states(step, write=True)[:, m]
                np.copyto(cut, (1 - _DEEPEST_CUT) * x, where=cut >= x)
            self._trial.waxpy(-1, step, self._x)
            self._residual(self._trial, self._work)
            size, largest = self._estimate(self._work)
            # WENO's weights put kinks in the way, which a short step may cross.
            short = halving >= 2 and step.norm(self._petsc.NormType.INFINITY) < _SMALL_MOVE
            if size < before * (2 if short else 1) or largest <= self._tolerance():
                return True
            step.scale(0.5)
        return False

    def _tolerance(self) -> float:
        relative, absolute = self._snes.getTolerances()[:2]
        return float(max(absolute, relative * self._first_error))

    def _convergence_test(self, snes: Any, iteration: int, _: object) -> Any:
        """SNES's convergence test, on the largest entry of the preconditioned residual."""
        reasons = self._petsc.SNES.ConvergedReason
        self._error = self._estimate(snes.getFunction()[0])[1]
        # Without one true Newton step, slow changes would be those of the first-order scheme.
        if self._error <= (self._tolerance() if iteration else min(self._tolerance(), _ROUNDING)):
            return reasons.CONVERGED_FNORM_ABS
        return self._failure_reason or reasons.ITERATING

    def _explain(self, reason: int) -> str:
        petsc, linear = self._petsc, self._ksp.getConvergedReason()
        why = reason_name(petsc.SNES.ConvergedReason, reason)
        if reason == petsc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            why += f" (KSP: {reason_name(petsc.KSP.ConvergedReason, linear)})"
        return (
            f"PETSc's SNES stopped with {why} in iteration {self._snes.getIterationNumber()}, "
            f"at an estimated error of {self._error:.2g} where {self._tolerance():.2g} is allowed"
        )
