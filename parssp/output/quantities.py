"""Everything that a run can write or show, by name: fields, derived fields and means over time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from parssp.backend.memory import Array
from parssp.case import Case
from parssp.expressions import Expr, walk
from parssp.grid.geometry import Box
from parssp.grid.slabs import slabs
from parssp.io.checkpoint import Checkpoint
from parssp.output.cadence import SAME_TIME, average_start
from parssp.output.evaluator import Evaluator, InBox
from parssp.output.formulas import Formulas
from parssp.output.observer import Solution
from parssp.physics.model import Equation

_ARRAY = "time_integrals"


class Averages:
    """The integrals over time of the expressions in `output.average`, on this rank's block.

    They follow the trapezoidal rule over every step.
    """

    def __init__(
        self, case: Case, formulas: Formulas, evaluator: Evaluator, solution: Solution
    ) -> None:
        self._evaluator, self._solution = evaluator, solution
        self._names, self._exprs = list(formulas.means), list(formulas.means.values())
        self._start = average_start(case)
        texts = case.output.average.variables if case.output.average else {}
        # An expression may use derived variables, so their texts are part of its meaning.
        derived = {name: str(text) for name, text in case.output.derived.items()}
        used = set(walk(self._exprs))
        self._definition = {
            "variables": [[name, str(text)] for name, text in texts.items()],
            "derived": {name: derived[name] for name in derived if formulas.derived[name] in used},
            "start": self._start,
        }
        self._integrals = self._latest = np.empty(0)
        self._time = 0.0
        self.since: float | None = None
        """When the averaging began, if it has."""

    def restore(self, checkpoint: Checkpoint) -> list[str]:
        """Go on from the checkpoint's integrals if they are of the same means, or else warn."""
        kept = checkpoint.record.get("average")
        if kept and kept["definition"] == self._definition:
            self._begin(kept["since"])
            checkpoint.fill(_ARRAY, self._integrals, self._solution.start)
            return []
        return self.too_late()

    def too_late(self) -> list[str]:
        """A warning, if averages that begin now begin after their start."""
        now = self._solution.time
        late = self._exprs and now - self._start > SAME_TIME * abs(now)
        return [f"output.average: the means begin anew, at t = {now:.9g}"] if late else []

    def _begin(self, since: float) -> None:
        self.since, self._time = since, self._solution.time
        self._integrals, self._latest = np.zeros((2, len(self._exprs), *self._solution.shape))

    def update(self) -> None:
        """Add the time since the last call. Call it after each step and each edit. Collective."""
        solution, now = self._solution, self._solution.time
        if not self._exprs or now + SAME_TIME * abs(now) < self._start:
            return
        if self.since is None:
            self._begin(now)
        half, self._time = 0.5 * (now - self._time), now
        with self._evaluator.of(self._exprs, solution.state, now) as in_box:
            for box in slabs(solution.shape, len(solution.state)):
                for index, values in enumerate(in_box(self._exprs, box)):
                    latest = self._latest[index][box]
                    if half:
                        self._integrals[index][box] += half * (latest + values)
                    latest[...] = values

    def mean(self, name: str, box: Box) -> Array:
        """A mean in a box of the block, once the averaging has begun."""
        assert self.since is not None
        index, duration = self._names.index(name), self._time - self.since
        mean = self._integrals[index][box] / duration if duration else self._latest[index][box]
        return np.asarray(mean)

    def arrays(self) -> dict[str, Array]:
        return {} if self.since is None else {_ARRAY: self._integrals}

    def record(self) -> dict[str, Any]:
        kept = {"definition": self._definition, "since": self.since}
        return {} if self.since is None else {"average": kept}


Reader = Callable[[Box], Array]
"""Gives a variable in a box of the block, which may have steps."""


class Quantities:
    """The equation's fields, the derived ones and the means, on this rank's block."""

    def __init__(
        self, case: Case, formulas: Formulas, equation: Equation, solution: Solution
    ) -> None:
        self.formulas, self._solution = formulas, solution
        self._evaluator = Evaluator(solution.domain, equation, formulas.gradients)
        self.averages = Averages(case, formulas, self._evaluator, solution)

    @property
    def names(self) -> list[str]:
        """The names of all quantities that have values now."""
        formulas = self.formulas
        return self.available([*formulas.fields, *formulas.derived, *formulas.means])

    def available(self, names: Sequence[str]) -> list[str]:
        """The names, without the means if the averaging has not begun."""
        begun = self.averages.since is not None
        return [name for name in names if begun or name not in self.formulas.means]

    @contextmanager
    def readers(self, names: Sequence[str]) -> Iterator[dict[str, Reader]]:
        """A reader for each name, until the block ends. Entering is collective."""
        solution, formulas = self._solution, self.formulas
        derived = {name: formulas.derived[name] for name in names if name in formulas.derived}
        with ExitStack() as scratch:
            readers: dict[str, Reader] = {n: partial(self.averages.mean, n) for n in formulas.means}
            if not set(names).isdisjoint(formulas.fields):
                fields = scratch.enter_context(solution.fields())
                readers |= {name: field.__getitem__ for name, field in fields.items()}
            if derived:
                exprs = list(derived.values())
                in_box = scratch.enter_context(
                    self._evaluator.of(exprs, solution.state, solution.time)
                )
                readers |= {name: partial(_one, in_box, expr) for name, expr in derived.items()}
            yield {name: readers[name] for name in names}

    def sums(self) -> dict[str, float]:
        """This rank's share of each of `diagnostics.integrals`. Collective."""
        solution, integrals = self._solution, self.formulas.integrals
        if not integrals:
            return {}
        exprs, totals = list(integrals.values()), np.zeros(len(integrals))
        with self._evaluator.of(exprs, solution.state, solution.time) as in_box:
            for box in slabs(solution.shape, len(solution.state)):
                first = [n + part.start for n, part in zip(solution.start, box, strict=True)]
                grid = solution.domain.grid
                found = in_box(exprs, box)
                if solids := solution.domain.solids:
                    found = tuple(np.where(solids.mask[box], 0.0, values) for values in found)
                totals += [grid.integral(values, first) for values in found]
        return dict(zip(integrals, totals.tolist(), strict=True))


def _one(in_box: InBox, expr: Expr, box: Box) -> Array:
    return in_box([expr], box)[0]
