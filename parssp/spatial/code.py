"""Compiled code for an equation, and its kernels on a block."""

from collections.abc import Iterable, Sequence

import numpy as np
from mpi4py import MPI

from parssp.backend.block import BlockKernels, assign
from parssp.backend.library import load_library
from parssp.expressions import evaluate, symbols
from parssp.grid.slabs import slabs, tiles
from parssp.physics.model import Equation
from parssp.physics.ranges import ranged_variables
from parssp.spatial.domain import Domain
from parssp.spatial.equation_struct import BODY, CENTRES, IMAGES, MARKS, WALL_KIND, EquationStruct
from parssp.spatial.interfaces import marks
from parssp.spatial.kernel_source import KernelSource
from parssp.spatial.metric import METRIC, metric_fields
from parssp.spatial.scheme import Scheme

_ALWAYS = ("cpu/simd.hpp", "pointwise/equation.hpp")


class Code:
    """A library made of `headers`, `struct`, `definitions` and the header `exports`. Collective."""

    def __init__(
        self,
        struct: EquationStruct,
        definitions: str,
        exports: str,
        comm: MPI.Comm,
        headers: Iterable[str] = (),
    ) -> None:
        self.equation = struct.equation
        self.constants, self.auxiliary = struct.printer.constants, struct.printer.auxiliary
        lines = [f'#include "{header}"' for header in dict.fromkeys([*_ALWAYS, *headers])]
        lines += ["namespace parssp {", struct.source(), definitions, "}", f'#include "{exports}"']
        self.library = load_library("\n".join(lines) + "\n", comm)

    def on(self, domain: Domain) -> BlockKernels:
        """The kernels on a block, with this code's constants and auxiliary fields evaluated."""
        equation, filler, spacing = self.equation, domain.filler, domain.grid.face_per_volume
        counts = equation.velocity_count, len(self.constants), len(self.auxiliary)
        spans = len(ranged_variables(equation))
        kernels = BlockKernels(self.library, domain.layout, spacing, *counts, spans)
        block, flow = kernels.block, equation.flow
        block.fastest, block.narrowest = flow.fastest, flow.narrowest
        flow.followers.append(block)
        for index, values in enumerate(evaluate(self.constants, equation.parameter_values())):
            kernels.constants[:, index] = values
        for box in _boxes(kernels.auxiliary.padded.shape[1:], domain) if self.auxiliary else ():
            scope = equation.scope(filler.position(box), 0.0)
            scope |= dict(zip(IMAGES, filler.images(box), strict=False))
            if not symbols(self.auxiliary).isdisjoint(METRIC):
                scope |= metric_fields(domain, box)
            if WALL_KIND in self.auxiliary:
                scope[WALL_KIND] = filler.wall_kinds(box)
            if domain.solids:
                scope[BODY] = domain.solids.marks[box]
            if CENTRES[0] in self.auxiliary:
                scope |= dict(zip(CENTRES, domain.grid.position(filler.indices(box)), strict=False))
            for axis, mark in enumerate(MARKS):
                if mark in self.auxiliary:
                    scope[mark] = marks(equation, domain, axis, box)
            kernels.auxiliary.padded[:, *box] = evaluate(self.auxiliary, scope)
        if domain.solids:
            assign(block, surface=np.ascontiguousarray(domain.solids.surface))
        return kernels


def _boxes(shape: Sequence[int], domain: Domain) -> Iterable[tuple[slice, ...]]:
    """Pieces of a padded array. The stencils of a curvilinear grid's metric need stout ones."""
    if not domain.grid.curvilinear:
        return slabs(shape)
    return (tuple(slice(r.start, r.stop) for r in box) for box in tiles(list(map(range, shape))))


def operator_code(
    equation: Equation, scheme: Scheme, comm: MPI.Comm, *, frozen_time: bool = False
) -> Code:
    """F and Fdot for all the terms of `equation`, stiff or not. Collective."""
    source = KernelSource(equation, scheme, frozen_time=frozen_time)
    return Code(source.struct, source.definitions(), "cpu/operator.hpp", comm, source.headers)
