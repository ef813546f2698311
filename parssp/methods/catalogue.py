"""The built-in methods: tables in data/, and families whose coefficients depend on a number."""

import math
import os
import re
import tomllib
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from parssp.errors import InputError, suggestion
from parssp.methods.method import DEFAULT_K, Method, load_method, read_constant
from parssp.methods.reading import number

Table = dict[str, Any]

DEFAULT_R = 8.0
_EXPLICIT = ("forward", "ssprk", "taylor", "sd", "nonssp", "ts")
_GROUPS = (*_EXPLICIT, "backward", "implicit", "sspirk", "hermite", "downwind", "imex", "glm")
_FILES = ("published.toml", "optimized.toml", "stiff.toml")
_FAMILIES = ("sd-2s3p", "sd-3s5p", "ts-3s4p", "downwind-2s2p", "glm-3k2s2p", "glm-4k2s2p")


@cache
def _tables() -> dict[str, Table]:
    folder = files("parssp.methods") / "data"
    texts = ((folder / name).read_text() for name in _FILES)
    return tomllib.loads("\n".join(texts))


def names() -> list[str]:
    """The built-in methods' names. `glm-3k2s2p` and `glm-4k2s2p` stand for k = 3 to 100."""

    def place(name: str) -> tuple[int, bool, list[int]]:
        group, searched = _GROUPS.index(name.split("-")[0]), "-opt" in name or "-ap-" in name
        return group, searched, [int(x) for x in reversed(re.findall(r"\d+", name))]

    return sorted([*_tables(), *_FAMILIES], key=place)


def get_method(
    name: str | os.PathLike[str],
    *,
    K: float | None = None,
    kappa: float | None = None,
    r: float | None = None,
) -> Method:
    """A built-in method, or the one in a file whose name ends in .json or .toml.

    K and kappa describe the operator's Fdot. A family is built for its own one of the two. If
    only the other is given, the method's `ssp_coefficient` is the one under that other condition.
    Methods without an explicit Fdot ignore both. r is the downwind family's SSP coefficient.
    """
    K, kappa, text = read_constant(K, "K"), read_constant(kappa, "kappa"), os.fspath(name)
    if r is not None and text.lower() != "downwind-2s2p":
        raise InputError(f"r is a parameter of downwind-2s2p only, not of {text!r}")
    if text.lower().endswith((".json", ".toml")):
        method = load_method(name)
        return _under(method.to_dict(), K, kappa) if K or kappa else method
    return _built_in(text.lower(), K, kappa, DEFAULT_R if r is None else number(r, "r"))


@lru_cache(maxsize=128)
def _built_in(name: str, K: float | None, kappa: float | None, r: float) -> Method:
    return _under(_table(name, K or DEFAULT_K, kappa or 1.0, r) | {"name": name}, K, kappa)


def _under(table: Table, K: float | None, kappa: float | None) -> Method:
    """The method with K or kappa set; given both or neither, it keeps its own SSP condition."""
    if kappa and (not K or "kappa" in table):
        table = table | {"K": None, "kappa": kappa}
    elif K:
        table = table | {"K": K, "kappa": None}
    return Method(**table)


def _table(name: str, K: float, kappa: float, r: float) -> Table:
    tables = _tables()
    second_derivative = {"citation": tables["sd-3s4p"]["citation"]}
    if name == "sd-2s3p":
        return _sd_2s3p(K) | second_derivative
    if name == "sd-3s5p":
        return _sd_3s5p(K) | second_derivative
    if name == "sd-3s4p" and not math.isclose(K, DEFAULT_K, rel_tol=1e-12):
        from parssp.methods.optimizer import optimize

        # The published members of the family have stage order two.
        return optimize(3, 4, K=K, starts=8, stage_order_two=True).to_dict()
    if name == "ts-3s4p":
        citation = "Grant, Gottlieb and Seal 2019"
        return _ts_3s4p(kappa) | {"kappa": kappa, "citation": citation}
    if name == "downwind-2s2p":
        return _downwind_2s2p(r) | {"citation": "Ketcheson 2011"}
    if steps := re.fullmatch(r"glm-([1-9][0-9]{0,8})k2s2p", name):
        return _glm_2s2p(int(steps[1])) | {"citation": tables["glm-1k3s2p"]["citation"]}
    if name not in tables:
        raise InputError(f"unknown method {name!r}; {suggestion(name, names())}")
    return tables[name]


def _root(function: Callable[[Decimal], Decimal], low: Decimal, high: Decimal) -> Decimal:
    """Bisect for the point where `function` turns from positive to negative.

    It works in 50 digits: the formulas cancel as K grows, and every machine must get the same bits.
    """
    for _ in range(130):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return low


def _sd_2s3p(constant: float) -> Table:
    """The optimal two-stage third-order method under the second-derivative condition.

    From Christlieb, Gottlieb, Grant and Seal (2016), for K = `constant`.
    """
    with localcontext(Context(prec=50)):
        K = Decimal(constant)
        a0 = (K * K + 2).sqrt() - K
        p0 = 2 * K * (a0 - 2 * K) + 4 * K**3 * a0
        p2, p3 = (1 - p0) / (2 * K * K), -(p0 / (2 * K) + K) / (6 * K**3)
        r = _root(lambda r: p0 - p0 * r + p2 * r * r + p3 * r**3, Decimal(0), Decimal(4))
        a = K * a0 / r
        b2 = (2 * K * K * (1 - 1 / r) + r) / (K * a0 + 2 * K * K) - r * r / (6 * K * K)
        bdot1, bdot2 = (1 - a * b2) / 2 - 1 / (6 * a), 1 / (6 * a) - a * b2 / 2
        return {
            "order": 3,
            "A": [[], [float(a)]],
            "b": [float(1 - b2), float(b2)],
            "Adot": [[], [float(a * a / 2)]],
            "bdot": [float(bdot1), float(bdot2)],
        }


def _sd_3s5p(constant: float) -> Table:
    """The optimal three-stage fifth-order method under the second-derivative condition.

    From Christlieb, Gottlieb, Grant and Seal (2016), for K = `constant`.
    """

    # The paper has a21 as a function of r, and r as one of several close roots. Its polynomial is
    # linear in x = (r/K)^2 and its a21 linear in r, so both follow from a21, with a single root.
    def mismatch(a: Decimal) -> Decimal:
        x = (100 * a**3 - 130 * a * a + 50 * a - 6) / (10 * a**4 - 10 * a**3 + 3 * a * a)
        r = (a * x**3 - 10 * x * x + 120 * x - 240) / (-2 * x * x + 40 * x - 240)
        return r - Decimal(constant) * x.sqrt()

    with localcontext(Context(prec=50)):
        a21 = _root(mismatch, (5 + Decimal(5).sqrt()) / 10, Decimal("0.85"))
        top, bottom = Decimal("0.6") - a21, 1 - 2 * a21
        a31 = top / bottom
        adot32 = (top * top / (a21 * bottom**3) - top / bottom**2) / 10
        bdot2 = (2 * a31 - 1) / (12 * a21 * (a31 - a21))
        bdot3 = bottom / (12 * a31 * (a31 - a21))
        return {
            "order": 5,
            "A": [[], [float(a21)], [float(a31)]],
            "b": [1, 0, 0],
            "Adot": [[], [float(a21 * a21 / 2)], [float(a31 * a31 / 2 - adot32), float(adot32)]],
            "bdot": [float(Decimal("0.5") - bdot2 - bdot3), float(bdot2), float(bdot3)],
        }


def _ts_3s4p(kappa: float) -> Table:
    """The three-stage fourth-order method under the Taylor-series condition, with one Fdot.

    From Grant, Gottlieb and Seal (2019). It is the same for every kappa >= 1.
    """
    k = Fraction(min(kappa, 1.0))
    a31 = (k + 1) * (-(k**3) - 2 * k**2 + 14 * k + 3) / (2 * (k + 2) ** 3)
    a32 = (k + 1) * (k - 3) ** 2 / (2 * (k + 2) ** 3)
    b2 = 2 * k / (3 * (k + 1) ** 3)
    b3 = 2 * (k + 2) ** 3 / (3 * (k - 3) ** 2 * (k + 1) ** 3)
    return {
        "order": 4,
        "A": [[], [(k + 1) / 2], [a31, a32]],
        "b": [1 - b2 - b3, b2, b3],
        "Adot": [[], [(k + 1) ** 2 / 8], [k * (-(k**2) + 2 * k + 3) ** 2 / (8 * (k + 2) ** 3)]],
        "bdot": [-(-3 * k**3 + 3 * k**2 + k + 1) / (6 * (k - 3) * (k + 1) ** 2), 0, 0],
    }


def _downwind_2s2p(ssp_coefficient: float) -> Table:
    """The second-order downwind method of Ketcheson (2011) with C = r, in Butcher form."""
    # The coefficients are about r/2 and cancel, so round-off grows like r^2.
    if not 2 + math.sqrt(2) < ssp_coefficient <= 1e4:
        raise InputError(
            f"downwind-2s2p needs 2 + sqrt(2) = 3.4142 < r <= 10000, not r = {ssp_coefficient:g}"
        )
    r = Fraction(ssp_coefficient)
    a21, down = (r - 2) / 2, -(r * r - 4 * r + 2) / (2 * r)
    return {
        "order": 2,
        "A": [[a21 - 1 / r, 0], [a21, 0]],
        "b": [a21, 1 / r],
        "Atilde": [[0, down], [0, down]],
        "btilde": [0, down],
    }


def _glm_2s2p(k: int) -> Table:
    """The k-step two-stage second-order IMEX method, with C = (k - 2)/(k - 1)."""
    if not 3 <= k <= 100:
        raise InputError(f"glm-{k}k2s2p does not exist: the family has 3 to 100 steps")
    r, none = Fraction(k - 2, k - 1), [0] * (k - 1)
    return {
        "order": 2,
        "r": r,
        "R": [[*none, 1], [1 - r, *none], [0, *none]],
        "P": [[], [], [0, 1 - r]],
        "W": [[], [r], [r]],
        "D": [0, k, 0],
        "Ddot": [1 - k, -k, 0],
    }
