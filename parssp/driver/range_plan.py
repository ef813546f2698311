"""Which bounds a case keeps, as far as that is known before its grid is allocated."""

from mpi4py import MPI

from parssp.boundaries.sides import Boundaries
from parssp.expressions import symbols, walk
from parssp.expressions.calculus import STEPWISE
from parssp.expressions.operations import Opaque
from parssp.grid.geometry import Grid
from parssp.physics.model import POSITION, TIME, Equation, state, vanishes
from parssp.physics.ranges import RangedQuantities, ranged_variables
from parssp.spatial.range_limiter import range_code
from parssp.spatial.scheme import Scheme


class RangePlan:
    """The quantities whose ranges a run follows, and their kernels. Creating it is collective.

    `kept` says for each quantity whether the limiter holds it in its range. `has_jumps` says that a
    scalar's flux may jump in space, so that only its `still_levels` bound it; a run sets it too if
    it finds a jump on the grid.
    """

    def __init__(
        self,
        equation: Equation,
        grid: Grid,
        boundaries: Boundaries,
        comm: MPI.Comm,
        *,
        limiter: bool,
    ) -> None:
        self.quantities = quantities = RangedQuantities(equation, grid.radial_power)
        self.code = range_code(quantities, comm)
        sides = [patch.condition.entering for patch in boundaries.patches()]
        untold = {m for imposed in sides for m, value in imposed.items() if value is None}
        self.kept = [limiter and m not in untold for m in quantities.variables]
        self.has_jumps = not quantities.carried and bool(equation.flux)
        self.has_jumps &= boundaries.sealed or _hides_jumps(equation)

    @staticmethod
    def is_needed(equation: Equation, scheme: Scheme, *, limiter: bool) -> bool:
        """Tracers always need their ranges, as scales. The schemes below WENO are left as the
        textbooks have them, so that they show what a method does by itself."""
        scalar = bool(ranged_variables(equation)) and limiter and scheme.is_weno
        return equation.tracers > 0 or scalar

    def clauses(self) -> list[str]:
        """What is kept, in words."""
        quantities, sources = self.quantities, self.quantities.equation.total_source
        if self.has_jumps:
            levels = " or ".join(f"{level:g}" for level in quantities.still_levels)
            crossed = f"{quantities.names[0]} does not cross {levels}"
            fed = not vanishes(sources)
            return [crossed + " but by its source" * fed] if levels and self.kept[0] else []
        by_cause: dict[str, list[str]] = {}
        for k, m in enumerate(quantities.variables):
            fed = not vanishes([sources[m], sources[0]])
            cause = "sources" if fed else "a converging or diverging flux"
            widened = f", widened only by {cause}" * (not vanishes([quantities.pushes[k]]))
            if self.kept[k]:
                by_cause.setdefault(widened, []).append(quantities.names[k])
        return [
            f"{', '.join(names)} within the range of the data{widened}"
            for widened, names in by_cause.items()
        ]


def _hides_jumps(equation: Equation) -> bool:
    """Whether the flux has a part that varies along its own axis in a way that neither its
    derivative nor its values at the start can show: data, or a jump that moves."""
    for flux, x in zip(equation.flux, POSITION, strict=False):
        for node in walk(flux):
            used = (
                symbols([node])
                if node.op in (*STEPWISE, "mod") or isinstance(node.op, Opaque)
                else set()
            )
            if x in used and (isinstance(node.op, Opaque) or used & {TIME, state(0)}):
                return True
    return False
