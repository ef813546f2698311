"""Boundaries whose ghosts the user writes in terms of the cells inside."""

from collections.abc import Mapping
from typing import Any

from parssp.boundaries.condition import Condition, Symptom, by_name
from parssp.boundaries.equilibrium import into_ghost
from parssp.boundaries.face import CENTRE, DEEPEST, IMAGE, LAYER, BoundaryFace, Cell, either
from parssp.errors import InputError
from parssp.expressions import (
    ONE,
    ZERO,
    Expr,
    apply,
    derivative,
    parse,
    substitute,
    symbol,
    symbols,
)
from parssp.expressions.jumps import discontinuities
from parssp.grid.halo import Copying
from parssp.physics.model import POSITION, TIME, Array
from parssp.physics.rotation import dot

_COPY = symbol("copy")
"""In place of a datum: the ghost repeats a cell."""


class Custom(Condition):
    """Each given primitive is an expression in the ghost's mirror cell; the rest copy that cell.

    `inside(expression, n)` is its value in the n-th cell from the boundary. `layer` numbers the
    ghosts outward from 1, and `distance` is theirs from the boundary.
    """

    copying = Copying.MIRROR
    makes_waves = watches_all_layers = takes_keys = True
    without_keys = 'a custom side needs its ghosts, as in { kind = "custom", q = "-q" }'

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        self._refuse_kinetic("custom")
        equation, image, last = face.equation, face.inside(IMAGE), face.inside(1)
        quantities = face.at(tuple(equation.quantities.values()), image)
        distance = face.outward * dot(face.normal, face.way(face.place, CENTRE))
        names = {"layer": LAYER, "distance": distance}
        names |= equation.data_names() | dict(zip(equation.quantities, quantities, strict=True))
        primitives = dict(zip(equation.fields, face.primitives(image), strict=True))
        for name, text in by_name(values, equation.fields, face.key).items():
            key = f"{face.key}.{name}"
            primitives[name] = parse(text, names, key, {"inside": (2, self._inside)})
        data = {m: self._datum(m, ghost) for m, ghost in enumerate(primitives.values())}
        self.imposed = {m: datum for m, datum in data.items() if datum is not _COPY}
        written = Cell(face.conserved(list(primitives.values()), image.place), image.place)

        sound = face.admissible(written)
        self.ghost = either(sound, written.state, into_ghost(face, last))
        self.watched = (sound,)
        self._count_speed(Cell(self.ghost, image.place))

    def _datum(self, index: int, ghost: Expr) -> Expr | None:
        """The value that a ghost's primitive is set to, or is reflected about.

        It is `_COPY` if the ghost repeats a cell, and None if the formula is of any other form.
        """
        face, own = self.face, symbol("own")
        known = {*POSITION, TIME, *face.point(CENTRE), *face.equation.parameter_values()}
        cells = [face.primitives(face.inside(depth))[index] for depth in range(DEEPEST + 1)]
        if ghost in cells:
            return _COPY
        if ghost.op == "where" and not symbols([ghost]) <= known:
            test, *branches = ghost.args
            a, b = (self._datum(index, branch) for branch in branches)
            if a is _COPY or b is _COPY:
                return b if a is _COPY else a
            return apply("where", test, a, b) if a and b and symbols([test]) <= known else None
        (ghost,) = substitute([ghost], {cells[IMAGE]: own})
        (slope,), (rest,) = derivative([ghost], {own: ONE}), substitute([ghost], {own: ZERO})
        switches = discontinuities([ghost], {own})
        if switches or slope.op != "number" or slope.value > 0 or not symbols([rest]) <= known:
            return None
        return rest / (1 - slope.value)

    def _inside(self, expr: Expr, depth: Expr) -> Expr:
        if depth.op != "number" or depth.value not in range(1, DEEPEST + 1):
            raise InputError(
                f"{self.face.key}: in inside(expression, n), n must be a whole number "
                f"from 1 to {DEEPEST}"
            )
        image, cell = self.face.inside(IMAGE), self.face.inside(int(depth.value))
        old, new = ((*c.state, *self.face.point(c.place)) for c in (image, cell))
        return substitute([expr], dict(zip(old, new, strict=True)))[0]

    def symptoms(self, watched: Array, *, settled: bool) -> list[Symptom]:
        text = "the custom ghosts are not an admissible state, so the last cell is copied there"
        return [Symptom(text, watched[0] == 0, share=0)]
