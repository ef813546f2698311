"""`Method`: a time-stepping method, with its order, SSP coefficient and stability."""

import json
import math
import os
import tomllib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from parssp.errors import InputError, suggestion
from parssp.methods import ssp, stability
from parssp.methods.coefficients import Array, Butcher, Coupled, Form, FullyImplicit
from parssp.methods.kinds import MethodKind, SspCondition
from parssp.methods.order import first_failure, highest_order, largest_residual, size
from parssp.methods.reading import number, read_coefficients, require_known

DEFAULT_K = math.sqrt(0.5)
# The conditions that include the forward Euler condition on F, and have no stiff term.
_WITH_EULER = (
    SspCondition.FORWARD_EULER,
    SspCondition.SECOND_DERIVATIVE,
    SspCondition.TAYLOR_SERIES,
    SspCondition.DOWNWIND,
)
_CLAIMS = ("order", "stages", "steps", "ssp_coefficient")
_CLAIM_TOLERANCE = 1e-4  # Tables give C to about four digits.
_LARGE_ERROR = 10  # A residual of the next order's conditions that earns a caveat.
_OTHER_KEYS = ("name", "citation", "K", "kappa", "analysis", *_CLAIMS)


class Method:
    """An immutable time-stepping method, given by the keys of a method file.

        >>> Method(A=[[], ["1/2"]], b=[1, 0], Adot=[[], ["1/8"]], bdot=["1/6", "1/3"]).order
        4

    Coefficients are `A, b, Adot, bdot` (Butcher form, explicit or implicit), `R, P, W, r, B, Bdot,
    D, Ddot` (Shu-Osher form), `A, b, Atilde, btilde` (downwind), `alpha, beta, betadot` (linear
    multistep), or the Butcher form with `theta, D, Ahat, bhat, Adothat, bdothat` (multistep and
    multistage). `K` or `kappa` picks the condition on Fdot.
    `order`, `stages`, `steps` and `ssp_coefficient` are optional claims; one that the coefficients
    do not bear out is an `InputError`, as is a method that is not even of first order.
    """

    name: str
    citation: str
    coefficients: Form | Coupled
    order: int
    condition: SspCondition
    constant: float | None

    def __init__(self, /, name: str = "custom", **table: Any) -> None:
        try:
            require_known(table, _OTHER_KEYS)
            citation = table.get("citation", "")
            if not all(isinstance(text, str) and text.isprintable() for text in (name, citation)):
                raise InputError("name and citation must each be one line of text")
            form = read_coefficients({k: v for k, v in table.items() if k not in _OTHER_KEYS})
            vars(self).update(name=name, citation=citation, coefficients=form)
            self._choose_condition(table.get("K"), table.get("kappa"))
            self._check({k: table[k] for k in _CLAIMS if table.get(k) is not None})
        except InputError as error:
            raise InputError(f"method {name!r}: {error}") from None

    def _choose_condition(self, K: Any, kappa: Any) -> None:
        if K is not None and kappa is not None:
            raise InputError("give K or kappa, not both")
        K, kappa = read_constant(K, "K"), read_constant(kappa, "kappa")
        constant = None
        if self.uses_second_derivative and self.kind is MethodKind.EXPLICIT:
            condition = SspCondition.TAYLOR_SERIES if kappa else SspCondition.SECOND_DERIVATIVE
            constant = kappa or K or DEFAULT_K
        elif self.kind is MethodKind.IMEX:
            is_runge_kutta = self.steps == 1 and self.form.solved[-1]
            condition = SspCondition.IMEX if is_runge_kutta else SspCondition.GLM
        elif self.kind is MethodKind.DOWNWIND:
            condition = SspCondition.DOWNWIND
        elif self.uses_second_derivative:
            condition = SspCondition.NEGATIVE_DERIVATIVE
        else:
            condition = SspCondition.FORWARD_EULER
        vars(self).update(condition=condition, constant=constant)

    def _check(self, given: Mapping[str, Any]) -> None:
        claims = {key: number(value, key) for key, value in given.items()}
        failure = first_failure(self.butcher)
        vars(self)["order"] = size(failure.tree) - 1 if failure else highest_order(self.butcher)
        if self.order < max(claims.get("order", 1), 1):
            raise InputError(str(failure or f"order is only checked up to {self.order}"))
        is_multistep = self.kind is MethodKind.EXPLICIT and self.steps > 1
        if is_multistep and not stability.is_zero_stable(self.form):
            raise InputError("it is not zero-stable: errors grow at any step, however short")
        for key in ("stages", "steps"):
            if claims.get(key, getattr(self, key)) != getattr(self, key):
                raise InputError(f"{key} = {given[key]}, but there are {getattr(self, key)}")
        claim = claims.get("ssp_coefficient", 0)
        if claim > 0 and claim > self.ssp_coefficient * (1 + _CLAIM_TOLERANCE):
            raise InputError(
                f"ssp_coefficient = {claim:g}, but under the {self.condition} condition it is "
                f"{self.ssp_coefficient:.6g}: "
                + ssp.obstacle(self.coefficients, claim, self.condition, self.constant or 1.0)
            )

    @property
    def form(self) -> Form:
        """The Shu-Osher form, whose rows are computed in turn, unless the method `is_coupled`."""
        if isinstance(self.coefficients, Coupled):
            raise AttributeError(f"{self.name} has coupled stages: use .coupled")
        return self.coefficients

    @property
    def coupled(self) -> Coupled:
        """The coefficients of a method that `is_coupled`."""
        if isinstance(self.coefficients, Form):
            raise AttributeError(f"{self.name} has no coupled stages: use .form")
        return self.coefficients

    @property
    def is_coupled(self) -> bool:
        """Whether the stages are solved for together, and not one after another."""
        return isinstance(self.coefficients, Coupled)

    @property
    def butcher(self) -> Butcher:
        """The Butcher form, with the new step as its last row."""
        return self.coefficients.butcher()

    @property
    def kind(self) -> MethodKind:
        """One of "explicit", "implicit", "imex" (GLMs too) and "downwind"."""
        if isinstance(self.coefficients, Coupled):
            is_downwind = not isinstance(self.coefficients, FullyImplicit)
            return MethodKind.DOWNWIND if is_downwind else MethodKind.IMPLICIT
        if not self.form.solved.any():
            return MethodKind.EXPLICIT
        return MethodKind.IMEX if self.form.B.any() else MethodKind.IMPLICIT

    @property
    def stages(self) -> int:
        """The number of stages s.

        An explicit last row only forms the new step, and is not one. Nor is a row of an explicit
        method that copies a step before the current one.
        """
        if self.is_coupled:
            return len(self.coupled.b)
        form = self.form
        if self.kind is not MethodKind.EXPLICIT:
            return form.stages
        copies = (form.R[:-1, :-1] == 1).any(axis=1) & ~(form.B + form.Bdot)[:-1].any(axis=1)
        return form.stages - int(copies.sum())

    @property
    def steps(self) -> int:
        """The number k of old steps that a step reads."""
        return 1 if self.is_coupled else int(self.form.R.shape[1])

    @property
    def uses_second_derivative(self) -> bool:
        """Whether the operator must supply Fdot. An IMEX method needs only Gdot."""
        if self.kind is MethodKind.IMPLICIT:
            return bool(self.butcher.Ddot.any())
        return self.kind is MethodKind.EXPLICIT and bool(self.form.Bdot.any())

    @property
    def evaluations(self) -> int:
        """Evaluations of F plus those of Fdot in a step; for implicit kinds, the stages."""
        if not self.kind.has_explicit_part:
            return self.stages
        return int(self.form.B.any(axis=0).sum() + self.form.Bdot.any(axis=0).sum())

    @cached_property
    def ssp_coefficient(self) -> float:
        """C under the method's own `condition`: it is SSP for dt <= C dt_FE. May be inf."""
        return ssp.coefficient(self.coefficients, self.condition, self.constant or 1.0)

    @property
    def effective_ssp_coefficient(self) -> float:
        """The SSP coefficient over the number of `evaluations`."""
        return self.ssp_coefficient / self.evaluations

    def ssp_coefficient_under(self, condition: str, constant: float | None = None) -> float:
        """C for an operator that meets `condition`, with K or kappa = `constant`; 0 if not SSP.

        A method that uses F alone has the same C under every condition that includes forward
        Euler's. Under those conditions there is no stiff term, so an IMEX method counts as one.
        """
        try:
            condition = SspCondition(condition)
        except ValueError:
            advice = suggestion(condition, [each.value for each in SspCondition])
            raise InputError(f"unknown condition {condition!r}; {advice}") from None
        defaults = {SspCondition.SECOND_DERIVATIVE: DEFAULT_K, SspCondition.TAYLOR_SERIES: 1.0}
        if self.constant is not None and condition in defaults:
            own = self.constant if condition is self.condition else defaults[condition]
            constant = read_constant(constant, condition.constant_key) or own
            if (condition, constant) != (self.condition, self.constant):
                return ssp.coefficient(self.form, condition, constant)
        covered: tuple[SspCondition, ...] = (self.condition,)
        if self.kind is MethodKind.IMEX:
            covered = (*_WITH_EULER, SspCondition.IMEX, SspCondition.GLM)
        elif self.condition is SspCondition.FORWARD_EULER:
            covered = tuple(SspCondition) if math.isinf(self.ssp_coefficient) else _WITH_EULER
        return self.ssp_coefficient if condition in covered else 0.0

    def decomposition(self) -> ssp.Decomposition | None:
        """The optimal Shu-Osher form under the method's own condition; None if it is not SSP."""
        if self.ssp_coefficient == 0:
            return None
        r = self.ssp_coefficient if math.isfinite(self.ssp_coefficient) else 1.0
        return ssp.decompose(self.coefficients, r, self.condition, self.constant or 1.0)[0]

    @property
    def asymptotic_preserving(self) -> bool:
        """Whether d + |ddot| > 0 in every row, so that each relaxes to equilibrium."""
        return not self.is_coupled and bool((self.form.d + abs(self.form.ddot) > 0).all())

    @property
    def leaves_stiff_modes(self) -> bool:
        """Whether the method is implicit and far from L-stable: |R(z)| > 1/2 as z tends to -inf."""
        return not self.kind.has_explicit_part and bool(abs(self.amplification(-1e6)) > 0.5)

    def amplification(
        self, z: ArrayLike, zdot: ArrayLike | None = None, ztilde: ArrayLike | None = None
    ) -> stability.Complex:
        """The complex factor by which a step multiplies a mode; arguments broadcast.

        dt F = z u, dt^2 Fdot = zdot u (z^2 u by default), dt Ftilde = ztilde u (z u by default)
        and G = 0. For several steps it is the root of largest modulus.
        """
        return stability.amplification(self.coefficients, z, zdot, ztilde)

    def stability_function(self) -> tuple[Array, Array]:
        """Numerator and denominator of R(z), constant term first. Not for IMEX or multistep."""
        if self.kind is MethodKind.IMEX or self.steps > 1:
            raise InputError(f"{self.name} has no stability function of one variable")
        return stability.stability_function(self.coefficients)

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        """Limitations of the method that a user should know, one line each."""
        lines = []
        if self.ssp_coefficient == 0:
            lines.append(f"not shown to be SSP at any step under the {self.condition} condition")
        elif self.condition is SspCondition.NEGATIVE_DERIVATIVE:
            lines.append(
                "unconditionally SSP only under the negative-derivative condition, which "
                "relaxation meets and advection and diffusion do not"
            )
        if not self.kind.has_explicit_part and (
            reason := stability.why_not_a_stable(self.coefficients)
        ):
            lines.append(f"not A-stable: {reason}")
        if self.leaves_stiff_modes:
            lines.append("not L-stable: a mode much faster than the step is hardly damped")
        if self.kind is MethodKind.IMEX and not self.asymptotic_preserving:
            lines.append("not asymptotic preserving: the order can fall to 1 for a stiff source")
        if self.steps > 1:
            lines.append(
                f"needs a constant step, and is bounded by the largest of the last {self.steps}"
            )
        if (error := largest_residual(self.butcher, self.order + 1)) > _LARGE_ERROR:
            lines.append(f"large error constant: an order-{self.order + 1} term has {error:.3g}")
        return tuple(lines)

    def to_dict(self) -> dict[str, Any]:
        """The method as JSON-able data, from which `load_method` makes it again, bit for bit."""
        table: dict[str, Any] = {"name": self.name, "order": self.order}
        if self.citation:
            table["citation"] = self.citation
        if self.constant is not None:
            table[self.condition.constant_key] = self.constant
        return table | self.coefficients.to_dict()

    def __reduce__(self) -> tuple[Any, ...]:
        return load_method, (self.to_dict(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.order))

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError("a Method cannot be changed")

    def __repr__(self) -> str:
        return f"<Method {self.name}: {self.kind}, {self.stages} stages, order {self.order}>"


def read_constant(value: Any, key: str) -> float | None:
    """K or kappa as a number in the range over which the analysis is accurate, or None."""
    if value is None:
        return None
    constant = number(value, key)
    if not 1e-3 <= constant <= 1e3:
        raise InputError(f"{key} must be positive, from 0.001 to 1000, not {constant:g}")
    return constant


def load_method(source: str | os.PathLike[str] | Mapping[str, Any]) -> Method:
    """The method in a table of coefficients, or in a JSON or TOML file that holds one."""
    if isinstance(source, Mapping):
        return Method(**{str(key): value for key, value in source.items()})
    path = Path(source)
    try:
        text = path.read_text(encoding="utf-8-sig")
        table = tomllib.loads(text) if path.suffix.lower() == ".toml" else json.loads(text)
    except OSError as error:
        raise InputError(f"cannot read the method file {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a valid method file: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path} must hold one table of coefficients")
    try:
        return load_method({"name": path.stem} | table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
