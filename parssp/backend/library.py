"""Getting a compiled library into every rank."""

import ctypes
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from hashlib import sha256
from typing import Any

from mpi4py import MPI

from parssp.backend.cache import fetch_all, is_cached
from parssp.backend.toolchain import instruction_set
from parssp.errors import InputError, ParsspError
from parssp.runtime.parallel import on_root, together


class Library:
    """Compiled kernels, as attributes. Only the back end calls into one.

    A rank that asks for a kernel before the library is loaded fetches it alone.
    """

    def __init__(self, sources: Sequence[str], comm: MPI.Comm) -> None:
        self._sources, self._comm = sources, comm
        self._loaded: list[ctypes.CDLL] = []

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._loaded = self._loaded or _load(self._sources, MPI.COMM_SELF)
        part = next((part for part in self._loaded if hasattr(part, name)), self._loaded[0])
        setattr(self, name, kernel := getattr(part, name))
        return kernel

    def _load(self) -> None:
        self._loaded = _load(self._sources, self._comm)


_WAITING: ContextVar[list[Library] | None] = ContextVar("waiting", default=None)


def load_library(sources: str | Sequence[str], comm: MPI.Comm) -> Library:
    """Compile C++, or find it in the cache, and load it, unless `postponed`. Collective.

    Several sources are each cached on their own.
    """
    sources = [sources] if isinstance(sources, str) else sources
    library, waiting = Library(sources, comm), _WAITING.get()
    if waiting is None:
        library._load()
    else:
        waiting.append(library)
    return library


@contextmanager
def postponed() -> Iterator[list[Library]]:
    """Collect the libraries that the block asks for, and leave them to `load_all`."""
    waiting: list[Library] = []
    token = _WAITING.set(waiting)
    try:
        yield waiting
    finally:
        _WAITING.reset(token)


def need_compiling(libraries: Iterable[Library]) -> bool:
    """Whether the cache lacks any of these for this rank's CPU. Not collective."""
    return not all(is_cached(source) for library in libraries for source in library._sources)


def load_all(libraries: Iterable[Library]) -> None:
    """Load libraries that were `postponed`. Collective."""
    for library in libraries:
        library._load()


def _load(sources: Sequence[str], comm: MPI.Comm) -> list[ctypes.CDLL]:
    """One rank per kind of CPU touches the cache; the others get the library or error from it."""
    with together(comm):
        kind = int.from_bytes(sha256(" ".join(instruction_set()).encode()).digest()[:3])
    alike = comm.Split(kind)
    outcome: list[bytes] | ParsspError
    try:
        outcome = on_root(alike, lambda: fetch_all(sources))
    except ParsspError as error:
        outcome = error
    finally:
        alike.Free()
    with together(comm):
        if isinstance(outcome, ParsspError):
            raise outcome
        parts = list(map(_open, outcome))
    return parts


@cache
def _open(image: bytes) -> ctypes.CDLL:
    try:
        if hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
            # Needs no writable disk. The descriptor stays open because the loader knows a library
            # by its path, which the next one would otherwise reuse.
            descriptor = os.memfd_create("parssp-kernels")
            with open(descriptor, "wb", closefd=False) as memory:
                memory.write(image)
            return ctypes.CDLL(f"/proc/self/fd/{descriptor}")
        with tempfile.NamedTemporaryFile(suffix=".so") as file:
            file.write(image)
            file.flush()
            return ctypes.CDLL(file.name)
    except OSError as error:
        raise InputError(f"cannot load the compiled kernels: {error}") from None
