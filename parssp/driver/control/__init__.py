"""The policies of the step: how long it is, when it is taken again, and what is checked after it.

Each policy is a subclass of `Controller`, and a line in `integrator.CONTROLLERS`.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from parssp.driver.solution import Solution, Step

if TYPE_CHECKING:
    from parssp.driver.preparing.setup import Setup

Record = Mapping[str, Any]
"""The numbers that a checkpoint keeps of the integrator."""


class Rejected(Exception):
    """The result of an attempt is not to be kept. Raised on all ranks."""


class Controller:
    """One policy of the step. It overrides the calls that it needs, and the others cost nothing.

    All calls but `record` are collective. A controller must not keep the `Solution`: the cycle
    would delay freeing a run's arrays.
    """

    def __init__(self, setup: "Setup", solution: Solution) -> None:
        self.setup = setup
        self.counters: dict[str, int] = {}
        """Totals since t = 0, which the summary shows and checkpoints keep."""

    @staticmethod
    def applies(setup: "Setup") -> bool:
        """Whether a case needs this policy."""
        return True

    def start(self, solution: Solution, record: Record | None) -> None:
        """Take up a checkpoint's state and `record`, or without one the initial data."""

    def plan(self, solution: Solution, step: Step) -> None:
        """Before the first attempt: shorten the step, or change how it is taken."""

    def correct(self, solution: Solution, step: Step) -> None:
        """Change the result of an attempt, before its speeds are measured."""

    def review(self, solution: Solution, step: Step) -> None:
        """Judge an admissible result, and raise `Rejected` or a `RunError` if it will not do."""

    def retry(self, solution: Solution, step: Step, cause: Exception) -> bool:
        """Amend a step whose attempt has failed; False leaves that to the next controller."""
        return False

    def accept(self, solution: Solution, step: Step) -> None:
        """Take note of a step whose result has become the solution."""

    def before_edit(self, solution: Solution) -> None:
        """A script is about to write to the state."""

    def after_edit(self, solution: Solution) -> None:
        """A script has written to the state, which is admissible."""

    def record(self) -> dict[str, Any]:
        """The entries of the `Record` that a bit-identical continuation needs."""
        return {}

    def concerns(self, solution: Solution) -> list[str]:
        """Warnings about the run so far."""
        return []
