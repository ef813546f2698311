"""The built-in methods, by name."""

import math
import os
import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files

from parssp.errors import InputError, suggestion
from parssp.methods import families
from parssp.methods.families import Table
from parssp.methods.method import DEFAULT_K, Method, load_method, read_constant
from parssp.methods.reading import number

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
        return families.sd_2s3p(K) | second_derivative
    if name == "sd-3s5p":
        return families.sd_3s5p(K) | second_derivative
    if name == "sd-3s4p" and not math.isclose(K, DEFAULT_K, rel_tol=1e-12):
        from parssp.methods.optimizer import optimize

        # The published members of the family have stage order two.
        return optimize(3, 4, K=K, starts=8, stage_order_two=True).to_dict()
    if name == "ts-3s4p":
        citation = "Grant, Gottlieb and Seal 2019"
        return families.ts_3s4p(kappa) | {"kappa": kappa, "citation": citation}
    if name == "downwind-2s2p":
        return families.downwind_2s2p(r) | {"citation": "Ketcheson 2011"}
    if steps := re.fullmatch(r"glm-([1-9][0-9]{0,8})k2s2p", name):
        return families.glm_2s2p(int(steps[1])) | {"citation": tables["glm-1k3s2p"]["citation"]}
    if name not in tables:
        raise InputError(f"unknown method {name!r}; {suggestion(name, names())}")
    return tables[name]
