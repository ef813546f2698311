"""Open sides, which impose some variables and take the rest from inside."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from parssp.boundaries.condition import Condition, Symptom
from parssp.boundaries.equilibrium import continued, into_ghost
from parssp.boundaries.face import BoundaryFace, Cell, either
from parssp.boundaries.waves import all_leave, entering, inward_mach, outward_jacobian, waves
from parssp.errors import InputError
from parssp.expressions import ONE, ZERO, Expr, apply, derivative, number, substitute, symbols
from parssp.fields.states import stand_ins
from parssp.physics.model import Array, Vector, datum, primitive, state

_NEWTON_STEPS = 8
"""For a primitive on which a given variable depends nonlinearly. It starts from the last cell's."""
_LEAST_POWER = 0.1
"""A flow can choke only if halving its depth or density adds this much to log(Mach number)."""


class Open(Condition):
    """Ghosts repeat the last cell, but for the given variables: a back pressure, say.

    A given conserved variable takes the place of one primitive, as a discharge does of the
    velocity. A temperature takes that of the density, or of the pressure if the density is given.
    Where the outflow is supersonic nothing can be imposed, and ghosts are plain copies.
    """

    makes_waves = lets_out = takes_keys = True
    without_keys = 'an open side needs a value, as in { kind = "open", p = 1 }; else use "outflow"'

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        self._refuse_kinetic("open")
        equation, last = face.equation, face.inside(1)
        self._stand_ins = stand_ins(equation)
        names = dict.fromkeys([*equation.fields, *self._stand_ins, *equation.variables])
        strict = {b.name: b.strict for b in equation.bounds} | dict.fromkeys(self._stand_ins, True)
        data = list(self._read_data(self._read_sponge(values), names, strict).values())
        if not data:
            raise InputError(f"{face.key}: {self.without_keys}")
        self._replaced = self._choose_primitives()
        self.imposed = {
            index: self._entries[name] if name in equation.fields else None
            for name, index in self._replaced.items()
        }

        at_face = Cell(continued(face, last, face.place), last.place)
        imposed = self._imposed(self._choked(face.primitives(at_face), data), data, last.place)
        as_given = self._imposed(face.primitives(at_face), data, last.place)
        ghost = Cell(into_ghost(face, Cell(imposed, face.place)), face.coefficients)
        self.ghost, refused = self._unless_let_go(ghost, last, into_ghost(face, last))
        self.watched = (refused,)
        self._count_speed(Cell(self.ghost, face.coefficients))
        if equation.flux:
            unchoked, _ = self._unless_let_go(Cell(as_given, last.place), last, self.ghost)
            self.watched += face.at([*chain(*outward_jacobian(face))], Cell(unchoked, last.place))
        if self.thickness:
            here = Cell(tuple(map(state, range(len(imposed)))), face.place)
            target = Cell(self._imposed(face.primitives(here), self.data, face.place), face.place)
            self.sponge, _ = self._unless_let_go(target, here, here.state)

    def _choose_primitives(self) -> dict[str, int]:
        """For each given variable, the primitive that it decides."""
        equation, key = self.face.equation, self.face.key
        chosen = {name: m for m, name in enumerate(equation.fields) if name in self._entries}
        settled: set[Expr] = set()
        for name in self._entries:
            if name in chosen:
                continue
            if name in self._stand_ins:
                order = [equation.fields.index(field) for field in equation.fallbacks]
                used = frozenset(map(primitive, order))
            else:
                order = [equation.variables.index(name), *range(len(equation.variables))]
                used = frozenset(symbols([equation.conserved[order[0]]]))
            for index in order:
                if primitive(index) in used - settled and index not in chosen.values():
                    chosen[name] = index
                    break
            else:
                others = ", ".join(chosen)
                raise InputError(f"{key}.{name}: cannot be imposed together with {others}")
            settled |= used
        return chosen

    def _choked(self, primitives: Sequence[Expr], values: Sequence[Expr]) -> Sequence[Expr]:
        """The primitives, with a depth at which a given discharge enters at most critically.

        A thin or dry last cell would give it any speed. The same goes for a density and a mass
        flux. The Froude or Mach number is a power of the depth or density, so two samples fix it.
        """
        face, equation = self.face, self.face.equation
        is_amount = any(bound.value is state(0) for bound in equation.bounds)
        as_flux = self._entries.keys() - {*equation.fields, *self._stand_ins}
        is_free = 0 not in self._replaced.values()
        if not (is_amount and is_free and as_flux and equation.has_eigenvectors):
            return primitives
        place, mach = face.inside(1).place, inward_mach(face)
        samples = (self._imposed([number(n), *primitives[1:]], values, place) for n in (1, 2))
        one, two = (apply("log", *face.at([mach], Cell(q, place))) for q in samples)
        critical = apply("exp", math.log(2) * one / (one - two))
        too_thin = apply(
            "and", apply("lt", _LEAST_POWER, one - two), apply("lt", primitives[0], critical)
        )
        return [apply("where", too_thin, critical, primitives[0]), *primitives[1:]]

    def _imposed(self, inside: Sequence[Expr], values: Sequence[Expr], place: Expr) -> Vector:
        """The state with the given variables at `values`, and the other primitives as `inside`."""
        face, equation, primitives = self.face, self.face.equation, list(inside)
        formulas = face.moved(equation.conserved, place)
        conserved = dict(zip(equation.variables, formulas, strict=True))
        for name, value in zip(self._entries, values, strict=True):  # Primitives come first.
            index = self._replaced[name]
            if name in self._stand_ins:
                known = dict(zip(map(datum, equation.fields), primitives, strict=True))
                rule = equation.fallbacks[equation.fields[index]]
                (value,) = substitute([rule], known | {datum(name): value})
            elif name not in equation.fields:
                value = _root(conserved[name] - value, primitives, index)
            primitives[index] = value
        return face.conserved(primitives, place)

    def _unless_let_go(self, imposed: Cell, inside: Cell, copy: Vector) -> tuple[Vector, Expr]:
        """The imposed state or else the copy, and where that is because it is inadmissible."""
        sound = self.face.admissible(imposed)
        holds = apply("not", *self.face.at([all_leave(self.face)], inside))
        result = either(apply("and", holds, sound), imposed.state, copy)
        return result, apply("and", holds, apply("not", sound))

    def symptoms(self, watched: Array, *, settled: bool) -> list[Symptom]:
        names, count = ", ".join(self._entries), len(self._entries)
        refused = (
            f"{names} and the values from inside make no admissible state, so the open side "
            "imposes nothing there; give other variables, or all of them with an inflow"
        )
        symptoms = [Symptom(refused, watched[0] != 0, share=0)]
        if len(watched) > 1:
            least, most = entering(watched[1:])
            for needed in range(1, len(self.face.equation.variables) + 1):
                gives = f"it gives {count} ({names}) where {waves(needed)}"
                if needed < count:
                    text = f"too many variables: {gives}, so the flow cannot keep them all"
                    symptoms.append(Symptom(f"the open side imposes {text}", most == needed))
                if needed > count:
                    text = f"too few variables: {gives}, so the others may drift"
                    symptoms.append(Symptom(f"the open side imposes {text}", least == needed))
        return symptoms


def _root(residual: Expr, primitives: Sequence[Expr], index: int) -> Expr:
    """The value of one primitive at which `residual` vanishes, by Newton's method from its own."""
    unknown = primitive(index)
    (slope,) = derivative([residual], {unknown: ONE})
    linear = unknown not in symbols([slope])
    values = {primitive(m): value for m, value in enumerate(primitives)}
    guess = ZERO if linear else primitives[index]
    # No discharge into a dry cell is 0/0.
    step = apply("where", apply("eq", residual, 0), 0, residual / slope)
    for _ in range(1 if linear else _NEWTON_STEPS):
        (guess,) = substitute([unknown - step], values | {unknown: guess})
    return guess
