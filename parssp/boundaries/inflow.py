"""Boundaries whose ghost cells hold a given state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from parssp.boundaries.condition import Condition, Symptom, as_graph, by_name
from parssp.boundaries.equilibrium import into_ghost
from parssp.boundaries.face import CENTRE, BoundaryFace, Cell, given
from parssp.boundaries.waves import entering, outward_jacobian, waves
from parssp.errors import InputError
from parssp.expressions import apply, substitute
from parssp.expressions.operations import Opaque
from parssp.fields.states import fallbacks_for, state_data
from parssp.physics.model import POSITION, TIME, Array, Vector, datum
from parssp.physics.waves import state_sizes

_IGNORED = 0.05
"""How far the settled flow may depart from the data, as a share of them, without a warning."""
_NOISE = 1e-6
"""The share of the largest component below which another is zero but for noise."""


class Inflow(Condition):
    """Ghosts hold a given state, at their own centres. The numerical flux decides what enters."""

    makes_waves = lies_outside = takes_keys = True
    without_keys = 'an inflow needs its values, as in { kind = "inflow", q = 1 }'

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        super().__init__(values, face)
        equation, indices = face.equation, range(len(face.equation.variables))
        values = self._read_sponge(values)
        self._source = state_data(values, face.cartesian or equation, face.key, timed=True)
        state = self._as_graphs(values)
        if self.thickness and equation.velocity_count > 1:
            raise InputError(f"{face.key}.sponge: a kinetic equation cannot have one")
        self.sponge = state if self.thickness else None
        cell = Cell(tuple(map(given, indices)), CENTRE)
        self.data = face.moved(state, CENTRE)
        self.data_bounds = tuple(
            replace(bound, value=face.at([bound.value], cell)[0]) for bound in equation.bounds
        )
        self.ghost = into_ghost(face, cell)
        self.speeds = face.at(equation.wave_speed, cell)
        if self._source.steady and equation.flux and len(indices) > 1:
            last = face.inside(1)
            self.watched = (
                *last.state,
                *face.moved(state, last.place),
                *face.at([*state_sizes(equation), *chain(*outward_jacobian(face))], last),
            )

    def _as_graphs(self, values: Mapping[str, Any]) -> Vector:
        """The conserved state, in position and time."""
        face, equation = self.face, self.face.equation
        if equation.velocity_count == 1:
            entries = by_name(values, (*equation.fields, *equation.reported), face.key)
            data = {datum(name): as_graph(value, face, name) for name, value in entries.items()}
            fallbacks = fallbacks_for(entries, equation)
            primitives = substitute([fallbacks.get(n, datum(n)) for n in equation.fields], data)
            self.imposed = dict(enumerate(face.moved(primitives, CENTRE)))
            return face.conserved(primitives, face.place)
        # The parameters differ between the velocities, and so give the result its first axis.
        time = 0.0 if self._source.steady else TIME
        arguments = time, *POSITION[: equation.dimensions], *equation.parameter_values()
        return tuple(
            apply(Opaque(face.key, partial(self._distribution, index)), *arguments)
            for index in range(len(equation.variables))
        )

    def _distribution(self, index: int, time: Array, *rest: Array) -> Array:
        equation = self.face.equation
        state = self._source.state(rest[: equation.dimensions], float(time))
        return state[index :: len(equation.variables)]

    def check(self, position: Sequence[Array], time: float) -> None:
        self._source.checked(position, time)

    def symptoms(self, watched: Array, *, settled: bool) -> list[Symptom]:
        if not settled:
            return []
        count = len(self.data)
        inside, data, size, jacobian = np.split(watched, [count, 2 * count, 3 * count])
        size = np.maximum(size / 2, np.abs(data))
        departs = (np.abs(inside - data) > _IGNORED * size + _NOISE * size.max(axis=0)).any(axis=0)
        most = entering(jacobian)[1]
        return [
            Symptom(
                f"the inflow imposes too many variables: it gives {count} where {waves(number)}, "
                f"and the flow next to it departs from them by over {_IGNORED:.0%}. That suits a "
                'far field; to hold chosen variables, give only those, with kind = "open"',
                departs & (most == number),
            )
            for number in range(1, count)
        ]
