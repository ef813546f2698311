"""Expression graphs evaluated over small arrays in one call: the kernel of formula.cpp."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial

import numpy as np
from mpi4py import MPI

from parssp.backend.library import Library, load_library
from parssp.backend.memory import LINE, Array, workspace
from parssp.backend.program import Call
from parssp.backend.toolchain import SOURCES
from parssp.expressions import ONE, Expr, evaluate, substitute, symbol, symbols, walk
from parssp.expressions.operations import OPERATIONS, Opaque
from parssp.expressions.parts import dependents

_CHUNK = 128
_CODES = {name: code for code, name in enumerate(("load", "store", "store_where", *OPERATIONS))}


def formula_library(comm: MPI.Comm) -> Library:
    """The compiled kernel. Collective."""
    codes = ", ".join(f"op_{name}" for name in _CODES)
    header = f"constexpr long CHUNK = {_CHUNK};\nenum Op : long {{{codes}}};\n"
    return load_library(header + (SOURCES / "cpu/formula.cpp").read_text(), comm)


class Formula:
    """A call sets each of `outputs` to its expression, in the cells where `where` is true.

    Each symbol has an array in `inputs`, which every call reads afresh, or in `fixed`, whose
    sub-expressions are computed once. All arrays broadcast against each other, over at most four
    axes. An output that is repeated along an axis is written once for each index of it, so one
    that is also an input can accumulate.
    """

    def __init__(
        self,
        library: Library,
        fixed: Mapping[Expr, Array],
        inputs: Mapping[Expr, Array],
        outputs: Sequence[tuple[Array, Expr]],
        where: Expr = ONE,
    ) -> None:
        exprs = [*(expr for _, expr in outputs), where]
        values = {**fixed, **inputs}
        self.actions: list[Callable[[], None]] = []
        """What a call does."""
        stand_ins: dict[Expr, Expr] = {}
        for node in _off_the_tape(exprs, inputs.keys()):
            used = {name: values[name] for name in symbols([node])}
            stand_ins[node] = name = symbol(f"<{len(stand_ins)}>")
            values[name] = np.zeros(shape_of([node], used))
            if used.keys().isdisjoint(inputs):
                values[name][...] = evaluate([node], used)[0]
            else:
                self.actions.append(partial(_evaluate_into, values[name], node, used))
        *results, where = substitute(exprs, stand_ins)
        varying = {
            name
            for name in symbols([*results, where])
            if values[name].size > 1
            or any(np.may_share_memory(values[name], a) for a, _ in outputs)
        }
        tape = _Tape(values, varying, results, where)
        arrays = [*(array for array, _ in outputs), *tape.loaded]
        shape = np.broadcast_shapes((1, 1, 1, 1), *{array.shape for array in arrays})
        views = [np.broadcast_to(array, shape) for array in arrays]
        order = _loop_order(shape, views[: len(outputs)])
        streams = np.array(
            [[view.ctypes.data, *(view.strides[axis] // 8 for axis in order)] for view in views],
            np.int64,
        )
        steps = np.array(tape.steps, np.int64)
        slots = workspace(tape.slots * _CHUNK)
        for slot, value in tape.constants.items():
            slots[slot * _CHUNK : (slot + 1) * _CHUNK] = value
        pointers = (table.ctypes.data for table in (steps, streams, slots))
        call = np.array([*(shape[a] for a in order), tape.uniform, len(steps), *pointers], np.int64)
        owner = arrays, streams, steps, slots, call
        self.actions.append(Call(library.run_formula, call.ctypes.data, owner=owner))

    def __call__(self) -> None:
        for action in self.actions:
            action()


def _evaluate_into(out: Array, node: Expr, values: Mapping[Expr, Array]) -> None:
    out[...] = evaluate([node], values)[0]


def shape_of(exprs: Sequence[Expr], values: Mapping[Expr, Array]) -> tuple[int, ...]:
    """The least shape that holds the expressions, given the arrays of their symbols."""
    return np.broadcast_shapes((), *{values[name].shape for name in symbols(exprs)})


def _off_the_tape(exprs: Sequence[Expr], changing: Set[Expr]) -> list[Expr]:
    """What NumPy computes: the largest parts that never change, and calls of Python functions."""
    nodes, needed = walk(exprs), dict.fromkeys(exprs)
    changes = dependents(nodes, changing)
    for node in nodes:
        if node in changes:
            needed |= dict.fromkeys([node] if isinstance(node.op, Opaque) else node.args)
    return [n for n in needed if n.args and (n not in changes or isinstance(n.op, Opaque))]


def _loop_order(shape: Sequence[int], outputs: Sequence[Array]) -> list[int]:
    """The axes, innermost first: the last one if it fills a vector, or else the longest."""
    axes = [3, 2, 1, 0]
    free = [a for a in axes if shape[a] == 1 or all(output.strides[a] for output in outputs)]
    inner = max(free, key=lambda a: math.inf if a == 3 and shape[a] >= LINE else shape[a])
    return [inner, *(axis for axis in axes if axis != inner)]


class _Tape:
    """Instructions (op, out, a, b, c). The outputs are the first streams, and `loaded` the rest.

    `varying` has the symbols that must be loaded for each cell.
    """

    def __init__(
        self, inputs: Mapping[Expr, Array], varying: set[Expr], results: Sequence[Expr], where: Expr
    ) -> None:
        self.steps: list[list[int]] = []
        self.loaded: list[Array] = []
        self.constants: dict[int, float] = {}
        self.slots = 0
        nodes = walk([*results, where])
        varying = dependents(nodes, varying)
        uses = Counter([*results, where, *(arg for node in nodes for arg in node.args)])
        slot: dict[Expr, int] = {}
        free: list[int] = []
        self.uniform = sum(node not in varying and node.op != "number" for node in nodes)
        for node in sorted(nodes, key=varying.__contains__):
            for arg in node.args:
                uses[arg] -= 1
                if arg in varying and not uses[arg]:
                    free.append(slot[arg])
            slot[node] = free.pop() if free else self._new_slot()
            if node.args:
                self._add(node.op, slot[node], *(slot[arg] for arg in node.args))
            elif node.name:
                self._add("load", slot[node], len(results) + len(self.loaded))
                self.loaded.append(inputs[node])
            else:
                self.constants[slot[node]] = node.value
        for stream, result in enumerate(results):
            self._add("store" if where is ONE else "store_where", stream, slot[result], slot[where])

    def _new_slot(self) -> int:
        self.slots += 1
        return self.slots - 1

    def _add(self, op: str, *operands: int) -> None:
        self.steps.append([_CODES[op], *operands, *[0] * (4 - len(operands))])
