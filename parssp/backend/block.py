"""The kernels of one library on a block, and the structs that they take.

Callers name a kernel, a struct and its fields as kernels/abi.hpp does, and give registers and
arrays where it has pointers.
"""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from parssp.backend import abi
from parssp.backend.library import Library
from parssp.backend.memory import Array, Layout, StateArray, workspace
from parssp.backend.program import Call, address

_RESULTS: dict[type, Any] = {bool: ctypes.c_bool, int: ctypes.c_long, float: ctypes.c_double}


def struct(name: str, **fields: Any) -> Any:
    """A new struct with these `fields`, as `assign` takes them. All others are zero."""
    made = getattr(abi, name)()
    assign(made, **fields)
    return made


def assign(target: Any, **fields: Any) -> None:
    """Set fields of a struct. It points to the registers and arrays, and keeps them alive."""
    for name, value in fields.items():
        if isinstance(value, (StateArray, np.ndarray)):
            vars(target)[name], value = value, address(value)
        setattr(target, name, value)


def point(target: Any, name: str, register: StateArray) -> None:
    """Point a struct's field to a register that the caller keeps alive. Quicker than `assign`."""
    setattr(target, name, register.address)


def assign_terms(
    target: Any,
    base: Sequence[tuple[float, StateArray]],
    evaluations: Sequence[tuple[StateArray, StateArray | None, float, float, float]],
) -> None:
    """Tell a struct what a stage is made of: weighted registers, and F and Fdot of earlier stages.

    An evaluation has the stage, its F if Fdot is used, its time, and the weights of F and of Fdot.
    """
    terms = [abi.Term(weight, values.address) for weight, values in base]
    rows = [
        abi.Evaluation((state.address, rhs and rhs.address, time), *weights)
        for state, rhs, time, *weights in evaluations
    ]
    target.base_count, target.base = len(terms), (abi.Term * len(terms))(*terms)
    target.evaluation_count, target.evaluations = len(rows), (abi.Evaluation * len(rows))(*rows)


class BlockKernels:
    """A library, with the `Block` struct that its kernels take first. Nothing here is collective.

    The caller fills `constants`, with axes (velocity, constant), and `auxiliary`, which holds the
    fields of position alone.
    """

    def __init__(
        self,
        library: Library,
        layout: Layout,
        inverse_spacing: Sequence[float],
        velocity_count: int,
        constant_count: int,
        auxiliary_count: int,
        span_count: int,
    ) -> None:
        self._library, self.layout = library, layout
        self.constants: Array = np.zeros((velocity_count, constant_count))
        self.auxiliary = StateArray(layout, auxiliary_count)
        self.suspect = np.zeros(layout.cells[:0:-1], bool)
        """With axes (z, y), the rows in which a check has failed."""
        self.spans: Array = np.ones(span_count)
        """The width of the range of each tracer's fraction, or of a scalar."""
        self.linked = np.ones(span_count, bool)
        """Per tracer, whether it may be in a linear relation with others."""
        # The equation's `Flow` keeps this struct alive, so the struct must not own the arrays.
        self.block = abi.Block(
            cells=(*layout.cells, *[1] * (3 - len(layout.cells))),
            stride=layout.strides[:-1],
            component_stride=layout.strides[-1],
            velocity_count=velocity_count,
            parameter_count=constant_count,
            parameters=address(self.constants),
            auxiliary=address(self.auxiliary),
            speed_limit=(np.inf,) * 3,
            inverse_spacing=tuple(inverse_spacing),
            spans=address(self.spans),
            linked=address(self.linked),
            suspect=address(self.suspect),
        )
        self._workspaces: dict[int, Array] = {}

    def call(self, name: str, *arguments: Any, gives: type | None = None) -> Call:
        """A kernel, ready to run on the block and these arguments. It `gives` that type, if any."""
        kernel = getattr(self._library, name)
        kernel.restype = _RESULTS[gives] if gives else None
        return Call(kernel, self.block, *arguments, owner=self)

    def workspace(self, thread: int = 0) -> Array:
        """A thread's scratch memory, for the kernels of cpu/operator.hpp."""
        if thread not in self._workspaces:
            self._workspaces[thread] = workspace(self.call("workspace_size", gives=int)())
        return self._workspaces[thread]
