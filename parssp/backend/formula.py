"""Expression graphs compiled to act on small arrays, such as the ghosts of one side.

Only the operations on what varies are printed as C++. Numbers, and all that follows from fixed
arrays, are the function's arguments. So formulas of the same form share one function in the cache,
whatever their values and the shapes of their arrays. kernels/cpu/formula.hpp has the loop.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import partial
from hashlib import sha256

import numpy as np
from mpi4py import MPI

from parssp.backend.library import Library, load_library
from parssp.backend.memory import LINE, Array, workspace
from parssp.backend.printer import Printer
from parssp.backend.program import Call
from parssp.expressions import Expr, apply, evaluate, number, symbol, symbols, walk
from parssp.expressions.graph import dependents
from parssp.expressions.operations import Opaque

_EVERYWHERE = np.ones(())
_SOURCE = """#include "cpu/formula.hpp"
namespace parssp {{
static void {name}_at_point(const V* in, V* out) {{
{body}
}}
EXPORT_LOOP({name})
}}
"""


class Formula:
    """Expressions as a pointwise function, in which the symbols `varying` change between calls.

    Each operation means what it does in NumPy. Pass it to `compile_formulas` before using it, or
    else each rank fetches its function alone.
    """

    def __init__(self, exprs: Sequence[Expr], varying: Set[Expr]) -> None:
        self.exprs = tuple(exprs)
        self._changing = dependents(walk(exprs), varying)
        self.varies = bool(self._changing)
        """Whether any result depends on the `varying` symbols."""
        results, meanings = _with_arguments(exprs, self._changing)
        computed = [result for result in dict.fromkeys(results) if result.args]
        # A result that is an argument passes by the function, and so leaves its text as it is.
        arguments = [node for node in walk([*computed, *results]) if not node.args]
        self._arguments = [meanings[argument] for argument in arguments]
        slots = {node: slot for slot, node in enumerate([*arguments, *computed])}
        self._result_slots = [slots[result] for result in results]
        inputs = {argument: f"in[{slots[argument]}]" for argument in arguments}
        body = "\n".join(Printer(inputs, set(), set(), as_numpy=True).assignments(computed))
        self._name = "formula_" + sha256(body.encode()).hexdigest()[:24]
        self.source = _SOURCE.format(name=self._name, body=body)
        self.library = Library([self.source], MPI.COMM_SELF)

    def on(
        self,
        inputs: Mapping[Expr, Array],
        outputs: Iterable[Array],
        fixed: dict[Expr, Array] | None = None,
        where: Array = _EVERYWHERE,
    ) -> list[Callable[[], None]]:
        """Actions that set `outputs` to the expressions, in the cells in which `where` is not 0.

        `inputs` has the arrays of the varying symbols, which each run reads afresh. `fixed` has
        those of the others, and gains the parts computed from them, for later calls to share.
        All arrays broadcast against each other, over at most four axes. An output that repeats
        along an axis is written once for each index of it, so one that is an input accumulates.
        """
        outputs, fixed = list(outputs), {} if fixed is None else fixed
        values = {**fixed, **inputs}
        actions: list[Callable[[], None]] = []
        constants: list[tuple[Array, int]] = []
        loads = [(where, 0)]
        for slot, node in enumerate(self._arguments):
            if node not in self._changing:
                if node not in fixed:
                    fixed[node] = np.array(_evaluated(node, fixed))
                array = np.asarray(fixed[node], np.float64)
            elif node.args:  # A Python function.
                array = np.zeros(shape_of([node], values))
                actions.append(partial(_evaluate_into, array, node, values))
            else:
                array = inputs[node]
            accumulates = node in inputs and any(np.may_share_memory(array, a) for a in outputs)
            (loads if array.size > 1 or accumulates else constants).append((array, slot))
        stores = list(zip(outputs, self._result_slots, strict=True))
        return [*actions, self._call(constants, loads, stores)]

    def _call(self, *groups: Sequence[tuple[Array, int]]) -> Call:
        """The loop's call, for the constants, the loads and the stores, each with its slot."""
        streams = [stream for group in groups for stream in group]
        shape = np.broadcast_shapes((1, 1, 1, 1), *{array.shape for array, _ in streams})
        order = _loop_order(shape, [_strides(array) for array, _ in groups[-1]])
        table = np.array(
            [[a.ctypes.data, *map(_strides(a).__getitem__, order), slot] for a, slot in streams],
            np.int64,
        )
        slots = workspace(LINE * (len(self._arguments) + len(self.exprs)))
        counts = [*(shape[axis] for axis in order), *map(len, groups), len(self._arguments)]
        loop = np.array([*counts, table.ctypes.data, slots.ctypes.data], np.int64)
        kernel = getattr(self.library, self._name)
        return Call(kernel, loop.ctypes.data, owner=(streams, table, slots, loop))


def compile_formulas(formulas: Sequence[Formula], comm: MPI.Comm) -> None:
    """Give the formulas their functions, with one build for all that the cache lacks.

    Collective: each rank passes the same formulas, also those that it will not use.
    """
    if formulas:
        library = load_library(list(dict.fromkeys(f.source for f in formulas)), comm)
        for formula in formulas:
            formula.library = library


def shape_of(exprs: Sequence[Expr], values: Mapping[Expr, Array]) -> tuple[int, ...]:
    """The least shape that holds the expressions, given the arrays of their symbols."""
    return np.broadcast_shapes((), *{values[name].shape for name in symbols(exprs)})


def _with_arguments(
    exprs: Sequence[Expr], changing: Set[Expr]
) -> tuple[list[Expr], dict[Expr, Expr]]:
    """The expressions with a new symbol for each part that C++ does not compute, and those parts.

    Such parts are the symbols, all that is not `changing`, and calls of Python functions.
    """
    new: dict[Expr, Expr] = {}
    meanings: dict[Expr, Expr] = {}

    def operand(node: Expr) -> Expr:
        # Each use of a number gets a symbol, so that it does not matter which numbers are equal.
        if node not in new or node.op == "number":
            new[node] = symbol(f"argument{len(meanings)}")
            meanings[new[node]] = node
        return new[node]

    for node in walk(exprs):
        if node.op == "pow" and node in changing and node.args[1] is number(2):
            new[node] = operand(node.args[0]) * operand(node.args[0])
        elif node.args and node in changing and not isinstance(node.op, Opaque):
            new[node] = apply(node.op, *map(operand, node.args))
    return [operand(expr) for expr in exprs], meanings


def _evaluated(node: Expr, values: Mapping[Expr, Array]) -> Array:
    return evaluate([node], {name: values[name] for name in symbols([node])})[0]


def _evaluate_into(out: Array, node: Expr, values: Mapping[Expr, Array]) -> None:
    out[...] = _evaluated(node, values)


def _strides(array: Array) -> list[int]:
    """An array's strides in doubles along four axes; 0 along those on which it repeats."""
    axes = zip(array.shape, array.strides, strict=True)
    return [0] * (4 - array.ndim) + [stride // 8 if count > 1 else 0 for count, stride in axes]


def _loop_order(shape: Sequence[int], output_strides: Sequence[Sequence[int]]) -> list[int]:
    """The axes, innermost first: the last one if it fills a vector, or else the longest.

    Vectors cannot run along an axis on which an output accumulates.
    """
    axes = [3, 2, 1, 0]
    free = [a for a in axes if shape[a] == 1 or all(strides[a] for strides in output_strides)]
    inner = max(free, key=lambda a: math.inf if a == 3 and shape[a] >= LINE else shape[a])
    return [inner, *(axis for axis in axes if axis != inner)]
