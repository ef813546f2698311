"""What may change in a case when its run continues, in its own folder or as a branch."""

from dataclasses import astuple

from mpi4py import MPI

from parssp.boundaries.bodies.placement import Placement
from parssp.boundaries.bodies.solids import OTHER_BODIES
from parssp.case import Case
from parssp.case.stored import by_key, without_data
from parssp.driver.preparing.data import HOW_TO_BRANCH
from parssp.errors import InputError
from parssp.fields.entries import FUNCTION
from parssp.physics import build_equation
from parssp.tables import shown

_FIXED = (
    *("grid.lower", "grid.upper", "grid.map", "grid.file", "grid.symmetry", "grid.swirl"),
    *("equation.name", "equation.variables", "equation.tracers"),
)
"""What gives the stored state its meaning, so that not even a branch may change it."""
_FREE_TO_CHANGE = ("output", "checkpoint", "diagnostics", "io", "exact", "time.end", "time.steps")


def differences(old: Case, new: Case) -> dict[str, str]:
    """Dotted key -> how it changed, apart from the keys that are meant to."""
    before, after = by_key(old), by_key(new)

    def text(value: object) -> str:
        return "not set" if value is None else shown(value)

    return {
        key: f"{text(before.get(key))} in the checkpoint and {text(after.get(key))} now"
        for key in before | after
        if before.get(key) != after.get(key)
        and key not in _FREE_TO_CHANGE
        and key.partition(".")[0] not in _FREE_TO_CHANGE
    }


def accept_changes(
    old: Case, new: Case, comm: MPI.Comm, *, branching: bool
) -> tuple[list[str], dict[str, str]]:
    """A warning for each change, and the changes to the grid and the equation. Collective.

    Those are refused unless the run is `branching`. Data in [equation] are then left to be compared
    by their values, since their files may have moved.
    """
    changes = differences(old, new)
    if _shapes(old) != _shapes(new):
        raise InputError(OTHER_BODIES)
    if any(key.startswith("equation.") for key in changes):
        pair = (old, new) if branching else (without_data(old), without_data(new))
        left = {} if _same_equation(*pair, comm) else differences(*pair)
        changes = {k: v for k, v in changes.items() if k in left or not k.startswith("equation.")}
    if old.grid.file and new.grid.file:  # Their nodes have been compared.
        changes.pop("grid.file", None)
    if "grid.cells" in changes and (old.body or old.grid.build() != old.grid.box):
        raise InputError(
            f"grid.cells: it is {changes['grid.cells']}; regridding is not supported with "
            "grid.map, grid.symmetry or a body, but a new case can start from a snapshot, with "
            "initial.file"
        )
    warnings, branched = [], {}
    for key, how in changes.items():
        table = key.partition(".")[0]
        if table not in ("grid", "equation"):
            idle = table == "initial" or key == "time.start"
            effect = "which has no effect on a run that has started" if idle else ""
            warnings.append(f"{key} is {how}, {effect or 'and the run continues with the change'}")
        elif branching and key.lower() not in _FIXED:
            branched[key] = how
        else:
            advice = "" if key.lower() in _FIXED else f" in its folder; {HOW_TO_BRANCH}"
            raise InputError(
                f"{key}: it is {how}; a run cannot continue with another {table}{advice}"
            )
    return warnings, branched


def _shapes(case: Case) -> list[object]:
    """The bodies' levels and places. Meshes are in the checkpoint, and compared by content."""
    shapes: list[object] = []
    for index, body in enumerate(case.body):
        text = FUNCTION if callable(body.level) else str(body.level)
        placement = Placement.of(body, len(case.grid.cells), f"body[{index}]")
        shapes.append(("".join(text.split()), [part.tolist() for part in astuple(placement)]))
    return shapes


def _same_equation(old: Case, new: Case, comm: MPI.Comm) -> bool:
    """True if the tables differ only in spelling, or in writing out a default."""
    try:
        first, second = (
            build_equation(case.equation, len(case.grid.cells), comm, swirl=case.grid.swirl)
            for case in (old, new)
        )
    except InputError:
        return False
    return first == second
