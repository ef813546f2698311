"""The defaults that a run settles on at its start, and keeps when it is continued.

A later release may have other defaults, and a searched method differs from machine to machine. So a
checkpoint's record holds them, as tables of a case.
"""

from collections.abc import Iterable
from typing import Any

from parssp.case import Case, build_case
from parssp.case.time import FAMILY_KEYS
from parssp.driver import stored
from parssp.driver.setup import Setup

Settled = dict[str, dict[str, Any]]

_STEP_KEYS = tuple(f"time.{key}" for key in ("method", *FAMILY_KEYS, "cfl", "dt"))


def settled_by(setup: Setup) -> Settled:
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


def pinned(case: Case, settled: Settled) -> Case:
    """The case with these defaults written out."""
    tables = stored.as_tables(case)
    tables["space"] |= settled["space"]
    # The coefficients are already those of the family's chosen member.
    tables["time"] |= settled["time"] | dict.fromkeys(FAMILY_KEYS)
    return build_case(tables)
