"""The default step for a method and an operator, and what can be promised about a step."""

import math
from dataclasses import replace
from decimal import ROUND_DOWN, Context

from parssp.analysis.stability import conditions, ripple_cfl, stable_cfl
from parssp.implicit.base import SolverPlan
from parssp.methods import Method, MethodKind, SspCondition, get_method
from parssp.physics.model import Equation, vanishes
from parssp.spatial.scheme import Scheme

_OF_STABLE = 0.7
"""The share of the linear stability limit that a default step may take."""
_OF_RIPPLE = 0.85
"""The share of the ripple limit that a default step may take."""
_UNSTABLE_CFL = 0.2
"""The default CFL number of a method that has no stable step on the scheme."""
_IMPLICIT_CFL = 2.0
"""The largest SSP coefficient that sets an implicit method's default step."""
_BETTER = {
    "explicit": ("ssprk-3s3p", "ssprk-10s4p"),
    "imex": ("imex-7s3p-opt", "imex-14s4p-opt"),
    "implicit": ("implicit-1s2p", "hermite-2s4p", "backward-euler"),
    "downwind": ("implicit-1s2p", "backward-euler"),
}


class Guarantee:
    """The SSP and linear stability limits of one method on one spatial discretisation.

    `proven` is the largest CFL number at which a theorem gives strong stability on a uniform box,
    or 0; `stable` is the von Neumann limit; and past `ripple_free` WENO can amplify ripples. From
    them come the default CFL number and the run's header and warnings. `equation` has the terms
    that limit the step: for an IMEX method, the explicit ones. Nothing here communicates.
    """

    def __init__(
        self, equation: Equation, scheme: Scheme, method: Method, solver: SolverPlan | None
    ) -> None:
        self._equation, self._scheme, self._method, self._solver = equation, scheme, method, solver
        self._known = conditions(equation, scheme)
        self._euler_cfl = 1 / scheme.splitting_factor  # The forward Euler limit, dt_FE.
        coefficients = (method.ssp_coefficient_under(*pair) for pair in self._known.met.items())
        self.proven = max(coefficients, default=0.0) * self._euler_cfl
        self.stable = self._stable(method, scheme) if equation.flux else math.inf
        self.ripple_free = ripple_cfl(method, scheme) if equation.flux and self.stable else math.inf

    def _stable(self, method: Method, scheme: Scheme) -> float:
        return stable_cfl(method, scheme, self._equation.dimensions)

    @property
    def default_cfl(self) -> float:
        """The proven bound, or else the SSP coefficient capped by the stability limits."""
        if 0 < self.proven < math.inf:
            # To the digits that the header shows, so that writing those out changes nothing.
            return float(Context(prec=6, rounding=ROUND_DOWN).create_decimal(f"{self.proven:.12g}"))
        method = self._method
        guide = method.ssp_coefficient or 1.0
        if not method.kind.has_explicit_part:
            guide = min(guide, _IMPLICIT_CFL)
        cfl = min(guide * self._euler_cfl, _OF_STABLE * self.stable or _UNSTABLE_CFL)
        cfl = min(cfl, _OF_RIPPLE * self.ripple_free or cfl)
        if self.touches_zero and method.kind is MethodKind.EXPLICIT:
            # Past this, even the first-order flux can make a cell beside an empty one negative.
            cfl = min(cfl, 0.99 / float(abs(method.form.B.sum(axis=1)).max()))
        return math.floor(100 * cfl + 1e-6) / 100 or cfl

    @property
    def touches_zero(self) -> bool:
        """Whether the limiter keeps a bound that the flow may reach, such as a depth of zero."""
        return self._scheme.limiter and not all(bound.strict for bound in self._equation.bounds)

    def lines(self, cfl: float | None, *, forced: bool) -> list[str]:
        """The lines of the run's header that say what is guaranteed at this CFL number.

        `cfl` is None if a fixed step's CFL number is not known yet.

        `forced` says that there is a wall or an inflow, either of which can make new waves.
        """
        method, solver = self._method, self._solver
        lines = [self._verdict(cfl, forced)]
        if cfl is not None and 0 < self.ripple_free < cfl <= self.stable:
            lines.append(
                f"above cfl {self.ripple_free:.2f}, {method.name} with {self._scheme.name} can "
                f"amplify ripples beside flat extrema; its default cfl is {self.default_cfl:.3g}"
            )
        if solver and method.kind is MethodKind.IMEX:
            lines.append(
                "G is a relaxation term: its stages keep convex bounds, such as positivity, at any "
                "step"
                if solver.relaxation
                else "the implicit stages keep a bound only if G meets the backward Euler and "
                "negative-derivative conditions for it; diffusion does not"
            )
        if method.kind is not MethodKind.EXPLICIT or method.steps > 1:
            lines += method.caveats
        return lines

    def _verdict(self, cfl: float | None, forced: bool) -> str:
        method, known, scheme = self._method, self._known, self._scheme
        if self.proven and (scheme.stretched or scheme.radial or scheme.curved):
            return "strong stability is not guaranteed: the theorem is for a uniform box"
        if method.kind is MethodKind.IMPLICIT and self._solver and self._solver.relaxation:
            return "strong stability is a theorem at any step: G is a relaxation term"
        given = [f"{name.constant_key} = {c:.4g}" for name, c in known.met.items() if c]
        if self.proven:
            bound = "any cfl" if math.isinf(self.proven) else f"cfl <= {self.proven:.6g}"
            bound += f" ({given[0]})" if given and method.uses_second_derivative else ""
            if cfl is not None and cfl > self.proven * (1 + 1e-9):
                return f"strong stability is not guaranteed: cfl is {cfl:.6g}, and it needs {bound}"
            part = " for F" if self._solver and method.kind is MethodKind.IMEX else ""
            if forced:
                bound += ", apart from what the boundary adds"
            return f"strong stability (total variation) is a theorem{part} at {bound}"
        reason = known.why_not
        if method.condition == SspCondition.NEGATIVE_DERIVATIVE and known.met:
            reason = f"{method.name} needs the negative-derivative condition, which fluxes lack"
        elif not method.ssp_coefficient:
            reason = f"{method.name} is not SSP under the {method.condition} condition"
        elif given:
            reason += f", under which {method.name} is not SSP"
        return f"strong stability is not guaranteed: {reason}"

    def is_unstable(self, cfl: float) -> bool:
        """Whether the pair has a range of linearly stable steps, and this one is past it."""
        return bool(self.stable) and cfl > max(self.stable * 1.01, self.proven)

    def warnings(self, cfl: float | None) -> list[str]:
        """Warnings, with remedies, where the method does not suit the equation or the step."""
        found, pair = [], f"{self._method.name} with {self._scheme.name} is linearly unstable"
        if not self.stable:
            found.append(f"{pair} at any useful cfl; {self._remedy(_UNSTABLE_CFL)}")
        elif cfl is not None and self.is_unstable(cfl):
            limit = f"above cfl {self.stable:.2f}, and cfl is {cfl:.3g}"
            found.append(f"{pair} {limit}; {self._remedy(cfl)}")
        undamped = self._method.kind is not MethodKind.EXPLICIT and self._method.leaves_stiff_modes
        if undamped and not vanishes(self._equation.stiff_source):
            found.append(
                f"{self._method.name} does not damp a stiff source, so the result is wrong unless "
                "the step resolves it; use an IMEX method or implicit-1s2p"
            )
        return found

    def _remedy(self, cfl: float) -> str:
        better, order = _BETTER[self._method.kind], self._method.order
        for name in sorted(better, key=lambda name: get_method(name).order < min(order, 3)):
            if self._stable(get_method(name), self._scheme) >= cfl:
                return f"use {name}, or a smaller step" if self.stable else f"use {name}"
        if self._stable(self._method, replace(self._scheme, name="upwind")) and not self.stable:
            return 'use space.scheme = "upwind"'
        return "take a smaller step"
