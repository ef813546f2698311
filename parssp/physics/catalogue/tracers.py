"""Passive tracers in a built-in equation: (rho Y)_t + div(rho Y u) = 0 for a fraction Y.

rho is the equation's first variable, a density or a depth. The conserved variable is named after
both, as in `rho_dye`.
"""

import re
from collections.abc import Sequence
from typing import Any

from parssp.errors import InputError
from parssp.expressions.tokens import is_name
from parssp.grid.geometry import AXES
from parssp.physics.model import DRY
from parssp.tables import shown


def with_tracers(terms: dict[str, Any], tracers: Sequence[str]) -> dict[str, Any]:
    """A spelled-out table with more variables. Their waves go in the middle of the others."""
    carrier, count, zeros = terms["variables"][0], len(terms["variables"]), [0] * len(tracers)
    taken = {*terms["variables"], *terms["define"], *terms["parameters"], *AXES, "t"}
    for name in tracers:
        if not is_name(name) or name in taken:
            why = "is taken" if name in taken else "cannot be a name"
            raise InputError(f"equation.tracers: {shown(name)} {why}")
        taken.add(name)
    masses = [f"{carrier}_{name}" for name in tracers]
    fractions = [f"where({carrier} > {DRY}, {mass}/{carrier}, 0)" for mass in masses]
    velocity = dict(zip(AXES, "uvw", strict=True))

    def appended(table: dict[str, Any], more: Sequence[object]) -> dict[str, Any]:
        return {axis: [*entries, *more] for axis, entries in table.items()}

    def inserted(waves: Sequence[str], more: Sequence[str]) -> list[str]:
        return [*waves[: count // 2], *more, *waves[count // 2 :]]

    def renumbered(row: str) -> str:
        def moved(found: re.Match[str]) -> str:
            return f"d({int(found[1]) + len(tracers) * (int(found[1]) > count // 2)})"

        return re.sub(r"\bd\((\d+)\)", moved, row)

    left = [f"{carrier}*d({count + 1 + k})" for k in range(len(tracers))]
    right = [f"d({count // 2 + 1 + k})/{carrier}" for k in range(len(tracers))]
    new = terms | {
        "variables": [*terms["variables"], *masses],
        "define": terms["define"] | dict(zip(tracers, fractions, strict=True)),
        "primitives": [*terms["primitives"], *tracers],
        "conserved": [*terms["conserved"], *(f"{carrier}*{name}" for name in tracers)],
        "flux": {
            axis: [*flux, *(f"({flux[0]})*{name}" for name in tracers)]
            for axis, flux in terms["flux"].items()
        },
        "eigenvectors": None,
        "primitive_eigenvectors": {
            axis: {
                "left": inserted(basis["left"], left),
                "right": [*map(renumbered, basis["right"]), *right],
            }
            for axis, basis in terms["primitive_eigenvectors"].items()
        },
        "eigenvalues": {
            axis: inserted(speeds, [velocity[axis]] * len(tracers))
            for axis, speeds in terms["eigenvalues"].items()
        },
    }
    if "source" in terms:
        new["source"] = [*terms["source"], *zeros]
    if "viscous_flux" in terms:
        new["viscous_flux"] = appended(terms["viscous_flux"], zeros)
    if balance := terms.get("balance"):
        # At rest a uniform fraction has a level too: the carrier's times that fraction.
        levels = [f"({balance['level'][0]})*{name}" for name in tracers]
        new["balance"] = balance | {
            "level": [*balance["level"], *levels],
            "source": appended(balance["source"], zeros),
            "offsets": [*balance["offsets"], *zeros],
        }
    return new
