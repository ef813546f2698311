"""Bounds on the speed of waves: as given, or derived from the flux."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial, reduce
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr, apply, evaluate, jacobian, parse, walk
from parssp.physics.model import Vector
from parssp.physics.schema import EquationTable, by_axis
from parssp.physics.scope import Scope, resolved
from parssp.runtime.parallel import on_root
from parssp.runtime.resources import cache_home

SECONDS = 30
"""How long SymPy may take over one axis."""

_SCRIPT = Path(__file__).with_name("spectrum.py")
_RATIONAL = ("add", "sub", "mul", "div", "neg")
_LARGEST_POWER = 16


def wave_speeds(
    given: EquationTable, flux: Sequence[Vector], scope: Scope, comm: MPI.Comm
) -> Vector:
    """A speed for each axis that has a flux. Collective where SymPy is needed."""
    speeds = []
    for along, (key, text) in zip(
        flux, by_axis(given.wave_speed, len(flux), "equation.wave_speed"), strict=True
    ):
        if text is None:
            speeds.append(_derive(jacobian(along, scope.states), scope, key, comm))
        else:
            speeds.append(_magnitude(resolved(text, scope.names, key)))
    return tuple(speeds)


def _magnitude(speed: Expr) -> Expr:
    """The absolute value, which costs nothing where the sign is evident."""
    unsigned: set[Expr] = set()
    for node in walk([speed]):
        if node.op in ("abs", "sqrt") or (node.op in ("add", "max") and unsigned >= {*node.args}):
            unsigned.add(node)
    return speed if speed in unsigned else apply("abs", speed)


def _derive(matrix: Sequence[Vector], scope: Scope, key: str, comm: MPI.Comm) -> Expr:
    entries = [entry for row in matrix for entry in row]
    if len(entries) == 1:
        return _magnitude(entries[0])
    if scope.is_constant(entries):
        return scope.parameter(key, _spectral_radius(matrix, scope, key))
    request, atoms = _as_rational(entries)
    bounds = [parse(text, atoms, key) for text in on_root(comm, partial(_bounds, request, key))]
    return reduce(partial(apply, "max"), bounds) if bounds else ZERO


def _spectral_radius(matrix: Sequence[Vector], scope: Scope, key: str) -> float:
    numbers = np.array([evaluate(row, scope.values()) for row in matrix])
    flux = key.replace("wave_speed", "flux")
    if not np.isfinite(numbers).all():
        raise InputError(f"{flux}: is not finite with these parameters")
    eigenvalues = np.linalg.eigvals(numbers)
    radius = float(np.abs(eigenvalues).max())
    if np.abs(eigenvalues.imag).max() > 1e-3 * radius:
        raise InputError(f"{flux}: the system is not hyperbolic: its wave speeds are complex")
    return radius


def _as_rational(entries: Sequence[Expr]) -> tuple[str, dict[str, Expr]]:
    """A request for `spectrum.py`, in which all that is not a rational operation is an unknown."""
    atoms: dict[str, Expr] = {}
    steps: list[list[object]] = []
    position: dict[Expr, int] = {}
    for node in walk(entries):
        position[node] = len(steps)
        exponent = node.args[1].value if node.op == "pow" else 0.0
        if node.op == "number":
            steps.append(["number", node.value])
        elif node.op in _RATIONAL:
            steps.append([node.op, *(position[arg] for arg in node.args)])
        elif exponent.is_integer() and 0 < abs(exponent) <= _LARGEST_POWER:
            steps.append(["pow", position[node.args[0]], int(exponent)])
        else:
            steps.append(["unknown", f"a{len(atoms)}"])
            atoms[f"a{len(atoms)}"] = node
    return json.dumps({"steps": steps, "matrix": [position[entry] for entry in entries]}), atoms


def _bounds(request: str, key: str) -> list[str]:
    """The answer of `spectrum.py`, remembered on disk."""
    digest = hashlib.sha256(_SCRIPT.read_bytes() + request.encode()).hexdigest()
    path = cache_home() / "wave-speeds" / f"{digest[:32]}.json"
    # A file that is cut short or still being written is not valid JSON, so no lock is needed.
    with suppress(OSError, ValueError):
        return list(json.loads(path.read_text()))
    try:
        # Only a process can be stopped at any point. This one must not import MPI.
        answer = subprocess.run(
            [sys.executable, "-P", _SCRIPT],
            input=request,
            capture_output=True,
            text=True,
            timeout=SECONDS,
            check=True,
        ).stdout
    except (OSError, subprocess.SubprocessError) as error:
        late = f" in {SECONDS} s" if isinstance(error, subprocess.TimeoutExpired) else ""
        raise InputError(
            f"{key}: could not be derived from the flux{late}; give it, "
            'as a bound on the speed of all waves such as "abs(u) + c"'
        ) from None
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(answer)
    return list(json.loads(answer))
