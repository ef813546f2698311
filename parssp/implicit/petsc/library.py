"""Starting PETSc, and its options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.runtime.parallel import together

OLDEST = (3, 23)
"""Earlier bindings cannot tell whether an option was used."""
_ADVICE = (
    "load your site's petsc4py, install conda-forge's, or run `make install` in a clone of parssp, "
    "with PETSC_DIR set if you have a PETSc"
)


def load_petsc(comm: MPI.Comm, purpose: str) -> Any:
    """The module `petsc4py.PETSc`. Collective."""
    with together(comm):
        try:
            petsc4py = import_module("petsc4py")
            import_module("petsc4py.lib").ImportPETSc()
        except ImportError as error:
            raise InputError(
                f"{purpose} needs PETSc, and petsc4py cannot be imported ({error}); {_ADVICE}"
            ) from None
    # Starting is collective over PETSc's world, and ranks outside `comm` may never come here.
    world = MPI.COMM_WORLD if comm.size == MPI.COMM_WORLD.size else MPI.COMM_SELF
    try:
        petsc4py.init(["parssp", "-no_signal_handler"], comm=world)
    except RuntimeError as error:
        raise InputError(f"PETSc could not start; check PETSC_OPTIONS ({error})") from None
    petsc = import_module("petsc4py.PETSc")
    require_suitable(petsc, purpose)
    return petsc


def require_suitable(petsc: Any, purpose: str) -> None:
    """Refuse a PETSc that is too old, or built for other numbers."""
    version, scalar = tuple(petsc.Sys.getVersion()), np.dtype(petsc.ScalarType)
    found = f"PETSc {'.'.join(map(str, version))} ({scalar.name})"
    if version < OLDEST or scalar != np.float64:
        raise InputError(
            f"{purpose} needs PETSc {OLDEST[0]}.{OLDEST[1]} or newer, built for real numbers in "
            f"double precision, and this is {found}; {_ADVICE}"
        )


class Options:
    """The PETSc options of one solver.

    PETSC_OPTIONS overrides the [solver] table, which overrides the `defaults`.

    PETSc has one database per process and reads it as late as it can, so the options are put there
    for each call and taken out after it, where no other simulation will find them.
    """

    def __init__(self, petsc: Any, table: Mapping[str, Any], defaults: Mapping[str, str]) -> None:
        self._petsc, self._database = petsc, petsc.Options()
        self._table = {key.lstrip("-").lower(): _text(value) for key, value in table.items()}
        self._unread = set(self._table)
        self.defaults = dict(defaults)

    def get(self, name: str) -> str | None:
        """The value that the user gave."""
        return str(self._database[name]) if name in self._database else self._table.get(name)

    def given(self) -> list[str]:
        """The names of the options that the user gave."""
        return [*self._table, *(n for n in self._database.getAll() if n != "no_signal_handler")]

    def tunes_solvers(self) -> bool:
        """Whether the user gave options for SNES or for anything that it uses."""
        words = {word for name in self.given() for word in name.split("_")}
        return bool(self._table) or not words.isdisjoint(("snes", "ksp", "pc", "mat"))

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Put the options in PETSc's database for the duration of the block.

        An error of PETSc's in the block becomes an `InputError` if the user gave options.
        """
        database, added, given = self._database, [], self.given()
        try:
            for name, value in (self.defaults | self._table).items():
                if name not in database:
                    database[name] = value
                    added.append(name)
            yield
            self._unread = {n for n in self._unread if n in added and not database.used(n)}
        except self._petsc.Error as error:
            if not given:
                raise
            raise InputError(
                f"solver.options or PETSC_OPTIONS ({', '.join(given)}): PETSc says: {_gist(error)}"
            ) from None
        finally:
            for name in added:
                del database[name]

    def require_read(self, comm: MPI.Comm) -> None:
        """Refuse a [solver] option that no rank has read. Collective."""
        for name in sorted(self._table):
            if comm.allreduce(name in self._unread, op=MPI.LAND):
                raise InputError(
                    f"solver.options.{name}: PETSc did not use it; it is misspelt, or belongs to "
                    "a solver that is not in use (snes_view = true shows those that are)"
                )


def _text(value: object) -> str:
    """A bare flag is true. The word would not do: a monitor takes it for a file name."""
    return "" if value is True else "false" if value is False else str(value)


def _gist(error: Exception) -> str:
    """The message without PETSc's call stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()]
    return "; ".join(line for line in lines if line and "() at " not in line) or str(error)


def reason_name(reasons: type, value: int) -> str:
    """The name of a value in one of PETSc's enumerations."""
    names = (name for name in dir(reasons) if name.isupper() and getattr(reasons, name) == value)
    return next(names, str(value))
