"""Everything that a run can write or show, by name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from parssp.backend.memory import Array
from parssp.case import Case
from parssp.expressions import Expr
from parssp.grid.slabs import slabs
from parssp.io.tiles import Box
from parssp.output.averages import Averages
from parssp.output.evaluator import Evaluator, InBox
from parssp.output.formulas import Formulas
from parssp.output.observer import Solution
from parssp.physics.model import Equation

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
        """This rank's weighted sum of each of `diagnostics.integrals`. Collective."""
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
