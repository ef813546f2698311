"""Kernel calls that are prepared once and made many times: the kernel of program.cpp.

On a small block, building a kernel's arguments in Python takes longer than the kernel.
"""

import ctypes
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from struct import Struct
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from parssp.backend.library import Library, load_library
from parssp.backend.memory import Array, StateArray
from parssp.backend.toolchain import SOURCES

_ONE = np.ones(())
_MOST_ARGUMENTS = 8
_ACTION = Struct(f"P{_MOST_ARGUMENTS}qPPPd")
"""The layout of `Action` in program.cpp."""


def program_library(comm: MPI.Comm) -> Library:
    """The kernels of program.cpp and copy.cpp, which every run needs. Collective."""
    files = "copy.cpp", "program.cpp"
    return load_library("".join((SOURCES / "cpu" / file).read_text() for file in files), comm)


def address(value: Any) -> int:
    """Where the values of a register or an array begin, or where a ctypes object lies."""
    if isinstance(value, StateArray):
        return value.address
    return int(value.ctypes.data) if isinstance(value, np.ndarray) else ctypes.addressof(value)


class Call:
    """A kernel with its arguments. All but integers go by `address`.

    It keeps them alive, and with `owner` whatever else they point to.
    """

    def __init__(self, kernel: Any, *arguments: Any, owner: object = None) -> None:
        self.kernel, self._owners = kernel, (arguments, owner)
        self.words = [a if isinstance(a, int) else address(a) for a in arguments]
        self._pointers = tuple(map(ctypes.c_void_p, self.words))

    def __call__(self) -> Any:
        return self.kernel(*self._pointers)


class Setting(NamedTuple):
    """target = coefficient * number, for arrays of one value each."""

    target: Array
    coefficient: float
    number: Array = _ONE


def doubles(struct: ctypes.Structure) -> Array:
    """The memory of a struct, as an array."""
    return np.frombuffer(memoryview(struct).cast("B"))


def field(struct: ctypes.Structure, name: str) -> Array:
    """The memory of a struct's field of type double."""
    return doubles(struct)[getattr(type(struct), name).offset // 8 :][:1]


Action = Callable[[], None] | Setting
"""One entry of a program: a `Call`, a `Setting` or a Python function."""


def is_compiled(action: Action) -> bool:
    """Whether an action runs without Python."""
    return isinstance(action, Call | Setting)


class Timed(NamedTuple):
    """Actions whose time a program counts."""

    actions: Sequence[Action]


class Program:
    """Actions to run in order. Each run of `Call`s and `Setting`s is one call into C++."""

    def __init__(self, library: Library, actions: Iterable[Action | Timed]) -> None:
        self._seconds = ctypes.c_double()
        flat: list[tuple[Action, bool]] = []
        for entry in actions:
            timed = isinstance(entry, Timed)
            flat += [(a, timed) for a in (entry.actions if isinstance(entry, Timed) else [entry])]
        self._parts: list[tuple[Any, bool]] = []
        for compiled, group in groupby(flat, lambda pair: is_compiled(pair[0])):
            run = list(group)
            if compiled and (len(run) > 1 or isinstance(run[0][0], Setting)):
                seconds = ctypes.addressof(self._seconds)
                table = _table([(action, seconds if timed else 0) for action, timed in run])
                run = [(Call(library.run_actions, table, owner=run), False)]
            self._parts += run

    def __call__(self) -> float:
        """Run the actions, and give the seconds that the `Timed` ones took."""
        self._seconds.value = seconds = 0.0
        for action, timed in self._parts:
            if timed:
                began = perf_counter()
                action()
                seconds += perf_counter() - began
            else:
                action()
        return seconds + self._seconds.value


def _table(actions: Sequence[tuple[Action, int]]) -> ctypes.Array[ctypes.c_char]:
    """The `Action` structs of program.cpp, for compiled actions and the addresses of timers."""
    rows = []
    for action, seconds in actions:
        if isinstance(action, Call):
            words = [*action.words, *[0] * (_MOST_ARGUMENTS - len(action.words))]
            kernel = ctypes.cast(action.kernel, ctypes.c_void_p).value
            rows.append(_ACTION.pack(kernel, *words, seconds, 0, 0, 0.0))
        elif isinstance(action, Setting):
            target, number = action.target.ctypes.data, action.number.ctypes.data
            rows.append(
                _ACTION.pack(0, *[0] * _MOST_ARGUMENTS, 0, target, number, action.coefficient)
            )
    return ctypes.create_string_buffer(b"".join(rows) + bytes(_ACTION.size))


class Memo:
    """Remembers for which `count` numbers a result was last computed, so that it is not again."""

    def __init__(self, library: Library, count: int) -> None:
        self._library = library
        self._wanted, self._held = np.full((2, count), np.nan)

    def unless_held(self, key: Sequence[Array | float], actions: Sequence[Action]) -> list[Action]:
        """Actions that run `actions`, unless the numbers in `key` are those of the last time."""
        wanted, held = self._wanted, self._held
        settings: list[Action] = [
            Setting(slot, 1.0, value) if isinstance(value, np.ndarray) else Setting(slot, value)
            for slot, value in zip(wanted[:, None], key, strict=True)
        ]
        if all(map(is_compiled, actions)):
            table = _table([(action, 0) for action in actions])
            words = table, wanted, held, len(held)
            return [*settings, Call(self._library.run_unless_held, *words, owner=actions)]
        program = Program(self._library, actions)

        def run() -> None:
            if wanted.tolist() != held.tolist():
                held.fill(np.nan)
                program()
                held[:] = wanted

        return [*settings, run]
