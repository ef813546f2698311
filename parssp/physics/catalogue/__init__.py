"""Built-in equations. Each turns a few options into the table that a user could have written."""

from collections.abc import Mapping
from typing import Any

from parssp.errors import InputError
from parssp.physics.catalogue.acoustics import Acoustics
from parssp.physics.catalogue.builtin import BuiltIn
from parssp.physics.catalogue.euler import Euler
from parssp.physics.catalogue.mhd import Magnetohydrodynamics
from parssp.physics.catalogue.navier_stokes import NavierStokes
from parssp.physics.catalogue.scalar import Advection, BuckleyLeverett, Burgers
from parssp.physics.catalogue.shallow_water import ShallowWater
from parssp.physics.catalogue.stiff import Broadwell, Relaxation
from parssp.tables import find, match, validate

CATALOGUE: dict[str, type[BuiltIn]] = {
    "advection": Advection,
    "burgers": Burgers,
    "buckley-leverett": BuckleyLeverett,
    "acoustics": Acoustics,
    "shallow-water": ShallowWater,
    "euler": Euler,
    "navier-stokes": NavierStokes,
    "mhd": Magnetohydrodynamics,
    "relaxation": Relaxation,
    "broadwell": Broadwell,
}
NAMES = (*CATALOGUE, "bgk")
"""The BGK model has too many components to be spelled out, and is built in `physics.kinetic`."""


def built_in_name(table: Mapping[str, Any]) -> str | None:
    """The one of `NAMES` that a table asks for; None if it spells out an equation of its own."""
    keys = {find(str(key), ("name", "variables", "flux")): key for key in table}
    if "variables" in keys or ("flux" in keys and "name" not in keys):
        return None
    if "name" not in keys:
        raise InputError(
            f"equation.name: missing; choose from {', '.join(NAMES)}, or list `variables` to "
            "write your own equation"
        )
    return match(table[keys["name"]], NAMES, "equation.name")


def built_in(table: Mapping[str, Any], dimensions: int) -> BuiltIn | None:
    """The built-in equation that a table names, with its options; None for a user's own."""
    name = built_in_name(table)
    if name is None:
        return None
    equation = validate(CATALOGUE[name], table, "equation")
    if dimensions > equation.most_dimensions:
        raise InputError(
            f"equation.name: {name} needs a grid of at most {equation.most_dimensions}D, "
            f"not {dimensions}D"
        )
    return equation.model_copy(update={"name": name})
