"""F and Fdot on one rank's block."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from parssp.backend.block import assign, struct
from parssp.backend.memory import Array, StateArray
from parssp.backend.program import Action, Program, Setting, Timed, doubles
from parssp.backend.sweeps import Work
from parssp.spatial.code import Code
from parssp.spatial.domain import Domain
from parssp.spatial.overlap import overlap
from parssp.spatial.scheme import Scheme
from parssp.stepping.system import Check, Moment, Stage, Sum, Sweep


class Operator:
    """The terms of an equation, discretised.

    Checks leave what they find, for this rank, in `report`: failures add up until it is cleared,
    and speeds are those of the last check that measured them. `reported` is the same memory as an
    array.
    """

    def __init__(self, code: Code, scheme: Scheme, domain: Domain) -> None:
        self.equation, self.scheme, self.domain = code.equation, scheme, domain
        self.kernels = kernels = code.on(domain)
        self.report, self._inspected = struct("Report"), struct("Update")
        self.reported = doubles(self.report)
        self.evaluations = 0
        """How often F has been evaluated."""
        self._inspect = kernels.call("inspect_state", self._inspected, self.report)
        self._tile_rows = kernels.call("tile_rows", gives=int)()
        self._prepared: dict[object, tuple[Array, Program]] = {}
        kernels.workspace()  # Allocated now, with the rest of the run's memory.
        kernels.block.dissipation = scheme.dissipation
        kernels.block.epsilon = tuple(map(scheme.epsilon, domain.grid.cells))

    def inspect(self, values: StateArray, check: Check, time: float) -> None:
        """Check a state, and change nothing."""
        if check == Check.SPEEDS:
            self.reported[1:] = 0
        assign(self._inspected, out=values, check=check, time=time)
        self._inspect()

    def evaluate(
        self,
        stage: Stage[StateArray],
        out: StateArray,
        weight: float = 1.0,
        terms: Sequence[tuple[float, StateArray]] = (),
        *,
        rhs: StateArray | None = None,
        downwind: bool = False,
    ) -> None:
        """Set `out` to the weighted terms plus weight * F(stage), by a sweep that is prepared once.

        With `downwind`, F has the opposite bias. If `rhs` holds F from the call before, Fdot takes
        the place of F. Collective.
        """
        (state, when), registers = stage, [values for _, values in terms]
        key = state, rhs, out, when.series, *registers
        if key not in self._prepared:
            numbers = np.zeros(4 + len(terms))
            time, start, dt, own, *others = numbers[:, None]
            parts = [((1.0, w), values) for w, values in zip(others, registers, strict=True)]
            moment = Moment(time, start, dt, when.series)
            sweep = Sweep([Sum(out, (1.0, own), parts)], moment, state, rhs)
            self._prepared[key] = numbers, Program(self.domain.filler.library, self._actions(sweep))
        numbers, program = self._prepared[key]
        numbers[:] = *when[:3], weight, *(factor for factor, _ in terms)
        block, upwind = self.kernels.block, self.scheme.dissipation
        block.dissipation = -upwind if downwind else upwind
        try:
            self._run(program, rhs is None)
        finally:
            block.dissipation = upwind

    def prepare(self, sweeps: Sequence[Sweep[StateArray]]) -> Callable[[], None]:
        """A function that makes the sweeps, at the times and with the step that they have then.

        Calling it is collective. On a block that exchanges no ghosts and has one thread, it is
        one call into C++, but for boundary data that Python computes.
        """
        actions = [action for sweep in sweeps for action in self._actions(sweep)]
        evaluations = sum(bool(sweep.state and not sweep.rhs) for sweep in sweeps)
        return partial(self._run, Program(self.domain.filler.library, actions), evaluations)

    def _run(self, program: Program, evaluations: int) -> None:
        self.evaluations += evaluations
        filling = program()
        self.domain.seconds["ghosts"] += filling

    def _actions(self, sweep: Sweep[StateArray]) -> list[Action | Timed]:
        (sums, moment, state, rhs), domain = sweep, self.domain
        work = Work(self.kernels, self.report, state, rhs, (1.0, moment.time), sums)
        actions: list[Action | Timed] = [*work.settings]
        if any(total.check == Check.SPEEDS for total in sums):
            actions += [Setting(value, 0.0) for value in self.reported[1:, None]]
        if state is None:
            return [*actions, work.whole]
        layout, threads, rows = domain.layout, domain.threads, self._tile_rows
        in_box = partial(work.sweep, threads=threads, tile_rows=rows)
        whole = work.whole if threads == 1 else partial(in_box, [*map(range, layout.cells)], None)
        if self._reads_ghosts(of_rhs=rhs is not None):
            exchange = domain.filler.exchange(state, rhs, moment)
            if exchange.actions is None:
                return [*actions, partial(overlap, exchange, layout, rows * threads, whole, in_box)]
            actions.append(Timed(exchange.actions))
        return [*actions, whole]

    def _reads_ghosts(self, *, of_rhs: bool) -> bool:
        """Whether Fdot reads the ghosts of F, or else whether F reads those of the state."""
        equation = self.equation
        if of_rhs:
            return bool(equation.viscous or (equation.flux and not self.scheme.is_compact))
        return equation.couples_cells
