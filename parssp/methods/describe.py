"""What `parssp methods` says about a method, as data and as text."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from parssp.methods.coefficients import Array
from parssp.methods.kinds import MethodKind, SspCondition
from parssp.methods.method import Method
from parssp.methods.order import first_failure, largest_residual
from parssp.methods.stability import stable_extent

_SECOND_BLOCKS = {
    SspCondition.SECOND_DERIVATIVE: "Y + (K dt/r)^2 Fdot(Y)",
    SspCondition.TAYLOR_SERIES: "Y + (kappa dt/r) F(Y) + (kappa dt/r)^2 Fdot(Y)/2",
    SspCondition.DOWNWIND: "Y - (dt/r) Ftilde(Y)",
}


def record(method: Method) -> dict[str, Any]:
    """The method and its analysis as JSON-able data, with None for infinity.

    It is also a valid method file.
    """
    head = {key: getattr(method, key) for key in ("name", "order", "stages", "steps")}
    analysis = {
        "kind": method.kind,
        "condition": method.condition,
        "evaluations": method.evaluations,
        "effective_ssp_coefficient": finite(method.effective_ssp_coefficient),
        "asymptotic_preserving": method.asymptotic_preserving,
        "caveats": list(method.caveats),
    }
    head["ssp_coefficient"] = finite(method.ssp_coefficient)
    return head | method.to_dict() | {"analysis": analysis}


def finite(value: float) -> float | None:
    """`value`, or None if it is infinite: JSON has no infinity."""
    return value if math.isfinite(value) else None


def overview(methods: Iterable[Method]) -> str:
    """A table with a line for each method."""
    header = ("name", "kind", "order", "stages", "steps", "C", "C/evaluation", "condition")
    rows = [
        (
            *(method.name, method.kind, str(method.order), str(method.stages), str(method.steps)),
            _limit(method.ssp_coefficient, ".4f"),
            _limit(method.effective_ssp_coefficient, ".4f", "-"),
            _condition(method),
        )
        for method in methods
    ]
    return "\n".join(_columns([header, *rows]))


def explanation(method: Method) -> str:
    """A page of text with a method's order, SSP coefficients, stability and coefficients."""
    butcher = method.butcher
    residual = largest_residual(butcher, method.order)
    others = (
        f"{name} {_limit(method.ssp_coefficient_under(name), '.6g')}"
        for name in SspCondition
        if name != method.condition and method.ssp_coefficient_under(name) > 0
    )
    real, imaginary = (
        _limit(stable_extent(method.coefficients, z), ".3g", "all") for z in (-1, 1j)
    )
    facts = [
        ("kind", f"{method.kind}; stages {method.stages}, steps {method.steps}"),
        ("source", method.citation),
        ("order", f"{method.order}; its conditions hold to {max(residual, 1e-16):.0e}"),
        ("", str(first_failure(butcher) or "higher orders are not checked")),
        ("SSP coefficient", f"{_limit(method.ssp_coefficient, '.6f')} ({_condition(method)})"),
        ("per evaluation", _limit(method.effective_ssp_coefficient, ".6f", "")),
        ("also SSP under", ", ".join(others)),
        ("stability function", _stability_function(method)),
        ("stable |z|", f"{real} on the negative real axis, {imaginary} on the imaginary axis"),
    ]
    if method.kind is MethodKind.IMEX:
        facts[-1] = ("stable |z|, G = 0", facts[-1][1])
        facts.append(("asymptotic preserving", "yes" if method.asymptotic_preserving else "no"))
    facts += [("caveat", caveat) for caveat in method.caveats]
    lines = [method.name, *_columns([fact for fact in facts if fact[1]], indent=2)]
    return "\n".join([*lines, *_butcher_form(method), *_shu_osher_form(method)])


def _butcher_form(method: Method) -> list[str]:
    if method.kind is MethodKind.DOWNWIND:
        form = method.coupled
        up, down = np.vstack([form.A, form.b]), np.vstack([form.Atilde, form.btilde])
        return _equation(
            "Butcher form", [("A", "dt F(Y)", up), ("Atilde", "dt Ftilde(Y)", down)], "u"
        )
    T, S, Sdot, D, Ddot = method.butcher
    G = "G" if method.kind is MethodKind.IMEX else "F"
    terms = [("S", "dt F(Y)", S), ("Sdot", "dt^2 Fdot(Y)", Sdot)]
    terms += [("A", f"dt {G}(Y)", D), ("Adot", f"dt^2 {G}dot(Y)", Ddot)]
    if method.steps > 1:
        return _equation("Butcher form", [("T", "U", T), *terms])
    return _equation("Butcher form", terms, "u")


def _shu_osher_form(method: Method) -> list[str]:
    best = method.decomposition()
    if best is None:
        return []
    terms = [
        ("R", "U" if method.steps > 1 else "u", best.R),
        ("P", "Y", best.P),
        ("W", "(Y + (dt/r) F(Y))", best.W),
        ("Q", f"({_SECOND_BLOCKS.get(method.condition)})", best.Q),
    ]
    if method.kind is MethodKind.IMEX or math.isinf(method.ssp_coefficient):
        G = "G" if method.kind is MethodKind.IMEX else "F"
        terms.append(("D", f"dt {G}(Y)", np.diag(method.form.d)))
        terms.append(("Ddot", f"dt^2 {G}dot(Y)", np.diag(method.form.ddot)))
    at = "" if math.isinf(method.ssp_coefficient) else f" at r = {best.r:.6f}"
    return _equation(f"Optimal Shu-Osher form{at}", terms)


def _equation(title: str, terms: Sequence[tuple[str, str, Array]], *first: str) -> list[str]:
    # C is rounded to 12 digits, which leaves traces of the weights that vanish at C.
    terms = [(name, operand, np.where(abs(x) < 1e-10, 0, x)) for name, operand, x in terms]
    terms = [term for term in terms if term[2].any()]
    formula = " + ".join([*first, *(f"{name} {operand}" for name, operand, _ in terms)])
    lines = ["", f"{title} (the last row is the new step)", f"  Y = {formula}"]
    for name, _, matrix in terms:
        used = matrix[:, : np.flatnonzero(matrix.any(axis=0))[-1] + 1]
        rows = [
            (f"{'' if i else name:6}", *(f"{x:< .9g}" if x else " ." for x in row))
            for i, row in enumerate(used)
        ]
        lines += ["", *_columns(rows, indent=2)]
    return lines


def _stability_function(method: Method) -> str:
    if method.kind is MethodKind.IMEX or method.steps > 1:
        return ""
    top, bottom = (
        " + ".join(f"{c:.6g} z^{k}" for k, c in enumerate(polynomial) if c)
        .replace(" z^0", "")
        .replace("z^1 ", "z ")
        .replace("+ -", "- ")
        .replace(" 1 z", " z")
        .removesuffix("^1")
        for polynomial in method.stability_function()
    )
    return top if bottom == "1" else f"({top}) / ({bottom})".replace("(1) ", "1 ")


def _condition(method: Method) -> str:
    if method.constant is None:
        return method.condition
    return f"{method.condition}, {method.condition.constant_key} = {method.constant:.4g}"


def _limit(value: float, style: str, infinite: str = "unconditional") -> str:
    return format(value, style) if math.isfinite(value) else infinite


def _columns(rows: Sequence[Sequence[str]], indent: int = 0) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [(" " * indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
