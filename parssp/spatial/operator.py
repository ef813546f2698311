"""F and Fdot on one rank's block."""

from collections.abc import Callable, Sequence
from functools import partial

from parssp.backend.memory import Register
from parssp.backend.program import Action, Program, Setting, Timed, field
from parssp.backend.sweeps import SweepKernels, Work
from parssp.grid.exchange import Exchange
from parssp.spatial.code import Code
from parssp.spatial.domain import Domain
from parssp.spatial.overlap import overlapped
from parssp.spatial.scheme import Scheme
from parssp.stepping.system import Stage, Sum, Sweep


class Operator:
    """The terms of an equation, discretised. `Sum(out)` asks for the plain value in `out`.

    Checks leave what they find, for this rank, in `report`: failures add up until it is cleared,
    and speeds are those of the last check that measured them.
    """

    def __init__(self, code: Code, scheme: Scheme, domain: Domain) -> None:
        self.equation, self.scheme, self.domain = code.equation, scheme, domain
        self.kernels = SweepKernels(code.library, code.arguments(domain))
        self.report = self.kernels.report
        self.combine, self.inspect = self.kernels.combine, self.kernels.inspect
        self.evaluations = 0
        """How often F has been evaluated."""
        self._dissipation, equation = scheme.dissipation, self.equation
        self._wide_fdot = bool(equation.viscous or (equation.flux and not scheme.is_compact))
        self._block = self.kernels.arguments.block
        for axis, cells in enumerate(domain.grid.cells):
            self._block.epsilon[axis] = scheme.epsilon(cells)

    @property
    def least_speeds(self) -> Sequence[float]:
        """The flux is split with at least these speeds along each axis."""
        return list(self._block.least_speed)

    def set_least_speeds(self, speeds: Sequence[float]) -> None:
        self._block.least_speed[: len(speeds)] = speeds

    def set_speed_limits(self, speeds: Sequence[float]) -> None:
        """Give the largest speed along each axis at the start of the step."""
        self._block.speed_limit[: len(speeds)] = speeds

    def set_per_speed(self, weights: Sequence[float]) -> None:
        """Say what a unit speed along each axis adds to `report.crossings`."""
        self._block.per_speed[: len(weights)] = weights

    def rhs(
        self, stage: Stage[Register], sums: Sequence[Sum[Register]], *, downwind: bool = False
    ) -> None:
        """Fill the stage's ghosts and form sums with F, or with its opposite bias. Collective."""
        self.evaluations += 1
        exchange = self.domain.filler.exchange_at(stage) if self._reads_ghosts(None) else None
        self._sweep(Work(stage.values, None, stage.when.time, sums), exchange, downwind)

    def rhs_dot(self, stage: Stage[Register], rhs: Register, sums: Sequence[Sum[Register]]) -> None:
        """Form sums with Fdot, given F of this stage in the register `rhs`. Collective."""
        exchange = self.domain.filler.exchange_at(stage, rhs) if self._reads_ghosts(rhs) else None
        self._sweep(Work(stage.values, rhs, stage.when.time, sums), exchange)

    def prepare(self, sweeps: Sequence[Sweep[Register]]) -> Callable[[], None]:
        """A function that makes the sweeps, at the times and with the step that they have then.

        Calling it is collective. On a block that exchanges no ghosts and has one thread, it is
        one call into C++, but for boundary data that Python computes.
        """
        works = [Work(s.state, s.rhs, (1.0, s.moment.time), s.sums) for s in sweeps]
        actions: list[Action | Timed] = [setting for work in works for setting in work.settings]
        for sweep, work in zip(sweeps, works, strict=True):
            actions += self._actions(sweep, work)
        program, seconds = Program(self.domain.filler.library, actions), self.domain.seconds
        evaluations = sum(bool(sweep.state and not sweep.rhs) for sweep in sweeps)

        def run() -> None:
            self.evaluations += evaluations
            filling = program()
            seconds["ghosts"] += filling

        return run

    def _actions(self, sweep: Sweep[Register], work: Work) -> Sequence[Action | Timed]:
        (_, moment, state, rhs), domain = sweep, self.domain
        if state is None:
            return self.kernels.actions(work)
        exchange = domain.filler.exchange(state, rhs, moment) if self._reads_ghosts(rhs) else None
        ghosts = exchange.actions if exchange else []
        if ghosts is None or domain.threads > 1:
            return [partial(self._sweep, work, exchange)]
        upwind = Setting(field(self._block, "dissipation"), self._dissipation)
        return [Timed(ghosts), upwind, *self.kernels.actions(work)]

    def _reads_ghosts(self, rhs: Register | None) -> bool:
        """Whether Fdot reads those of `rhs`; or without it, whether F reads those of the state."""
        return self._wide_fdot if rhs else self.equation.couples_cells

    def _sweep(self, work: Work, exchange: Exchange | None, downwind: bool = False) -> None:
        """Sweep from Python, on the domain's threads and while the exchange is under way."""
        domain, kernels, pieces = self.domain, self.kernels, None
        self._block.dissipation = -self._dissipation if downwind else self._dissipation
        running = domain.start(exchange) if exchange else None
        if running and not running.arrived:
            rows = kernels.tile_rows * domain.threads
            pieces = overlapped(domain.layout, running, rows, domain.seconds)
        kernels.sweep(work, pieces, domain.threads)
        if running:
            domain.finish(running)
