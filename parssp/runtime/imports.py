"""Letting rank 0 read the modules that all ranks import.

Each module costs a shared file system an open and several look-ups, times the number of ranks.
"""

import marshal
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from types import CodeType, ModuleType
from typing import TYPE_CHECKING, NamedTuple

from parssp.runtime.launcher import is_parallel_launch

if TYPE_CHECKING:
    from mpi4py import MPI

_BATCH = 32
"""Modules to a message. The other ranks run one batch while rank 0 reads the next."""


class _Module(NamedTuple):
    """Where rank 0 found a module. A compiled extension has no `code`, and each rank loads it."""

    path: str
    folders: list[str] | None
    code: bytes | None

    def spec(self, name: str) -> ModuleSpec:
        loader = (
            ExtensionFileLoader(name, self.path)
            if self.code is None
            else _Loader(name, self.path, self.code)
        )
        spec = ModuleSpec(name, loader, origin=self.path)
        spec.submodule_search_locations, spec.has_location = self.folders, True
        return spec


class _Loader(SourceFileLoader):
    """Loads a module from the code that rank 0 sent. Tracebacks and data still use the disk."""

    def __init__(self, name: str, path: str, code: bytes) -> None:
        super().__init__(name, path)
        self._code: bytes | None = code

    def get_code(self, name: str) -> CodeType | None:
        code, self._code = self._code, None
        return marshal.loads(code) if code else super().get_code(name)


class _Sender:
    """Rank 0's finder, which passes on what the other finders find."""

    def __init__(self, comm: "MPI.Comm") -> None:
        self._comm = comm
        self._batch: dict[str, _Module | None] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        # Python itself goes on to a finder without `find_spec` if the others find nothing.
        others = (f for f in sys.meta_path if f is not self and hasattr(f, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        loader, module = spec and spec.loader, None
        if spec and spec.origin and type(loader) in (SourceFileLoader, ExtensionFileLoader):
            is_source = isinstance(loader, SourceFileLoader)
            code = marshal.dumps(loader.get_code(name)) if is_source else None  # type: ignore[union-attr]
            module = _Module(spec.origin, spec.submodule_search_locations, code)
        self._batch[name] = module
        if len(self._batch) == _BATCH:
            batch, self._batch = self._batch, {}
            self._comm.bcast((batch, False))
        return module.spec(name) if module else spec

    def close(self) -> None:
        self._comm.bcast((self._batch, True))


class _Receiver:
    """The other ranks' finder. What rank 0 did not send is left to the usual ones."""

    def __init__(self, comm: "MPI.Comm") -> None:
        self._comm, self._ended = comm, False
        self._modules: dict[str, _Module | None] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        while name not in self._modules and not self._ended:
            self._receive()
        module = self._modules.get(name)
        return module.spec(name) if module else None

    def close(self) -> None:
        while not self._ended:
            self._receive()

    def _receive(self) -> None:
        batch, self._ended = self._comm.bcast(None)
        self._modules |= batch


@contextmanager
def shared_imports() -> Iterator[None]:
    """Start MPI in a parallel job, and share the block's imports. Collective over the whole job.

    The block must not communicate. Ranks whose Pythons or paths differ import for themselves.
    """
    if not is_parallel_launch():
        yield
        return
    from mpi4py import MPI

    comm, mine = MPI.COMM_WORLD, (sys.version, sys.path, os.uname().machine)
    if comm.size == 1 or not comm.allreduce(comm.bcast(mine) == mine, op=MPI.LAND):
        yield
        return
    finder = _Receiver(comm) if comm.rank else _Sender(comm)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        finder.close()
