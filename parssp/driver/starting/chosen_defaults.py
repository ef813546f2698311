"""The defaults that a run chooses at its start, and keeps when it is continued.

A later release may have other defaults, and a searched method differs from machine to machine. So a
checkpoint's record holds them under "settled", as tables of a case.
"""

from collections.abc import Iterable
from typing import Any

from parssp.case import Case, build_case, stored
from parssp.case.numerics import FAMILY_KEYS
from parssp.driver.preparing.setup import Setup
from parssp.tables import find

Defaults = dict[str, dict[str, Any]]

_STEP_KEYS = tuple(f"time.{key}" for key in ("method", *FAMILY_KEYS, "cfl", "dt"))


def chosen_by(setup: Setup) -> Defaults:
    """The scheme, the method's coefficients and the CFL number that a set-up chose."""
    scheme = setup.scheme
    space: dict[str, Any] = {
        "flux": scheme.flux,
        "hybrid": scheme.hybrid,
        "second_derivative": scheme.second_derivative,
    }
    if scheme.is_weno:
        space["variables"] = "characteristic" if scheme.characteristic else "component"
    time: dict[str, Any] = {"method": setup.method.to_dict()}
    if setup.cfl:
        time["cfl"] = setup.cfl
    return {"space": space, "time": time}


def still_holds(changed: Iterable[str], branched: Iterable[str]) -> bool:
    """Whether the defaults outlive changes to these keys, of which those `branched` make a branch.

    Another equation needs defaults of its own: a stiff source, say, needs an IMEX method.
    """
    other_scheme = any(key.startswith("space.") or key in _STEP_KEYS for key in changed)
    return not (other_scheme or any(key.startswith("equation.") for key in branched))


def written_out(case: Case, chosen: Defaults) -> Case:
    """The case with these defaults written out."""
    tables = stored.as_tables(case)
    tables["space"] |= chosen["space"]
    tables["time"] |= chosen["time"]
    if "method" in chosen["time"]:  # Its coefficients are those of the family's chosen member.
        tables["time"] |= dict.fromkeys(FAMILY_KEYS)
    return build_case(tables)


def with_equation_defaults(case: Case, chosen: Defaults) -> Case:
    """The case with the chosen value of each key of [equation] that it leaves out."""
    missing = {k: v for k, v in chosen.get("equation", {}).items() if not find(k, case.equation)}
    return case.model_copy(update={"equation": case.equation | missing})


def equation_defaults(case: Case, chosen: Defaults) -> Defaults:
    """The chosen keys of [equation] that the case still has, for its next checkpoint."""
    kept = {k: v for k, v in chosen.get("equation", {}).items() if case.equation.get(k) == v}
    return {"equation": kept} if kept else {}


def spelled_like(old: Case, new: Case, chosen: Defaults) -> Case:
    """The `old` case with those of its chosen defaults written out that the `new` one writes out.

    To state what the run had chosen anyway is no change.
    """
    method = chosen["time"].get("method", {})
    member = {"method": method.get("name")} | {key: method.get(key) for key in FAMILY_KEYS}
    tables = {}
    for name, values in (("space", chosen["space"]), ("time", chosen["time"] | member)):
        before, after = getattr(old, name), getattr(new, name)
        stated = {
            key: value
            for key, value in values.items()
            if getattr(before, key) is None and getattr(after, key) == value
        }
        tables[name] = before.model_copy(update=stated)
    return old.model_copy(update=tables)
