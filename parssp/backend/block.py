"""The arguments that describe a block to its kernels."""

import ctypes
from collections.abc import Sequence

import numpy as np

from parssp.backend import abi
from parssp.backend.memory import Array, Layout, Register


class BlockArguments:
    """A `Block` struct, with the arrays that it points to, for the caller to fill.

    `constants` has axes (velocity, constant). `given` holds the fields of position alone.
    """

    def __init__(
        self,
        layout: Layout,
        inverse_spacing: Sequence[float],
        velocity_count: int,
        constant_count: int,
        given_count: int,
        span_count: int,
    ) -> None:
        self.layout = layout
        self.constants: Array = np.zeros((velocity_count, constant_count))
        self.given = Register(layout, given_count)
        self.suspect = np.zeros(layout.cells[:0:-1], bool)
        """With axes (z, y), the rows in which a check has failed."""
        self.spans: Array = np.ones(span_count)
        """The width of the range of each tracer's fraction, or of a scalar."""
        self.linked = np.ones(span_count, bool)
        """Per tracer, whether it may be in a linear relation with others."""
        self.block = abi.Block(
            cells=(*layout.cells, *[1] * (3 - len(layout.cells))),
            stride=layout.strides[:-1],
            component_stride=layout.strides[-1],
            velocity_count=velocity_count,
            parameter_count=constant_count,
            parameters=self.constants.ctypes.data,
            given=self.given.address,
            speed_limit=(np.inf,) * 3,
            inverse_spacing=tuple(inverse_spacing),
            spans=self.spans.ctypes.data,
            linked=self.linked.ctypes.data,
            suspect=self.suspect.ctypes.data,
        )
        self.pointer = ctypes.byref(self.block)

    def set_surface(self, table: Array) -> None:
        """Give the kernels the table of the bodies' surface."""
        self._surface = np.ascontiguousarray(table)
        self.block.surface = self._surface.ctypes.data
