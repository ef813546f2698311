"""The optimiser as a job: starts shared over ranks, progress, and the method file."""

import itertools
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.analysis.stability import upwind_symbol
from parssp.case.durations import option_seconds
from parssp.console.messages import say
from parssp.errors import InputError, suggestion
from parssp.methods import Method, MethodKind, get_method
from parssp.methods.describe import record
from parssp.methods.optimizer import Found, default_starts, optimize
from parssp.methods.stability import Complex
from parssp.methods.stiff_optimizer import DEFAULT_STARTS, optimize_stiff
from parssp.methods.stiff_space import Goal, StiffKind
from parssp.runtime.parallel import on_root
from parssp.spatial.scheme import GHOSTS

_UPWIND_SCHEMES = [name for name in GHOSTS if name != "lax-wendroff"]
_WAVENUMBERS = 96


class SharedStarts:
    """A search's `share`: it deals the starts out to the ranks, and shows progress on stderr.

    No start begins after `seconds`. Calls are collective.
    """

    def __init__(self, comm: MPI.Comm, total: int, seconds: float = math.inf) -> None:
        self._comm, self._total, self._deadline = comm, total, monotonic() + seconds
        self._best, self._late = -math.inf, False

    def __call__(
        self, attempt: Callable[[int], Found | None], indices: range
    ) -> Iterator[Found | None]:
        comm = self._comm
        # Starts differ in cost, so ranks meet only after several each.
        batch = max(4 * comm.size, min(self._total // 20, 50))
        for first in range(0, len(indices), batch):
            if self._late:
                return
            dealt = indices[first : first + batch]
            mine = {
                index: attempt(index)
                for index in dealt[comm.rank :: comm.size]
                if monotonic() < self._deadline
            }
            results = {index: x for part in comm.allgather(mine) for index, x in part.items()}
            self._best = max([self._best, *(x.merit for x in results.values() if x)])
            self._late = len(results) < len(dealt)
            if comm.rank == 0:
                self._report(dealt[0] + len(results))
            yield from (results.get(index) for index in dealt)

    def _report(self, done: int) -> None:
        best = self._best
        state = f"best C = {best:.6f}" if best > 0 else f"least error constant {-best:.4g}"
        state = "no method yet" if math.isinf(best) else state
        ending = "; time is up" if self._late else ""
        say(f"start {done} of {self._total}: {state}{ending}", aside=True)


def search(
    comm: MPI.Comm,
    kind: str,
    stages: int,
    order: int,
    demands: Mapping[str, Any],
    *,
    starts: int | None,
    seed: int,
    time_limit: str | None,
) -> Method:
    """The best method of a kind that is found on all ranks. Collective.

    `demands` are K or kappa for an explicit method. For a stiff one they are fields of its `Goal`,
    the scheme that it must be `stable_with`, and the `origin` of the search.
    """
    constants = {key: demands[key] for key in demands.keys() & {"K", "kappa"}}
    is_explicit = kind == MethodKind.EXPLICIT
    if is_explicit and len(constants) < len(demands):
        raise InputError("the options of the stiff kinds need --kind imex, glm or implicit")
    if constants and not is_explicit:
        raise InputError("--K and --kappa belong to --kind explicit")
    if starts is None:
        starts = default_starts(stages) if is_explicit else DEFAULT_STARTS
    seconds = math.inf if time_limit is None else option_seconds(time_limit, "--time-limit")
    share = SharedStarts(comm, starts, seconds)
    if is_explicit:
        return optimize(stages, order, starts=starts, seed=seed, share=share, **constants)
    fields = {"steps": 2 if kind == StiffKind.GLM else 1, **demands}
    scheme, origin = fields.pop("stable_with", None), fields.pop("origin", None)
    goal = Goal(kind, stages, order, symbol=_symbol(scheme), **fields)
    first = None if origin is None else on_root(comm, lambda: get_method(origin))
    return optimize_stiff(goal, origin=first, starts=starts, seed=seed, share=share)


def _symbol(scheme: str | None) -> Complex | None:
    if scheme is None:
        return None
    if scheme not in _UPWIND_SCHEMES:
        advice = suggestion(scheme, _UPWIND_SCHEMES)
        raise InputError(f"--stable-with: unknown scheme {scheme!r}; {advice}")
    return upwind_symbol(GHOSTS[scheme], np.linspace(0, np.pi, _WAVENUMBERS + 1)[1:])


def require_writable(path: Path) -> None:
    """Refuse, before a long search, a file that `save` would refuse after it."""
    if path.suffix.lower() != ".json":
        raise InputError(f"the method file's name must end in .json, unlike {path}")
    if os.path.lexists(path):
        raise InputError(f"{path} exists: remove it, or choose another --output")
    if not (os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write {path}: {path.parent} is not a writable folder")


def save(method: Method, path: Path | None) -> Path:
    """Write a new method file, by default the first free one of NAME.json, NAME-2.json, ..."""
    if path is None:
        options = (f"{method.name}{f'-{n}' if n > 1 else ''}.json" for n in itertools.count(1))
        path = Path(next(name for name in options if not os.path.lexists(name)))
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record(method).items())
    try:
        with path.open("x") as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path
