"""Checkpoints: writing, reading and verifying them, and removing those that are superseded.

A checkpoint holds arrays, the case and the run's record as JSON, and checksums of all of these.
"""

import hashlib
import json
import math
import os
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.geometry import Array, Mesh
from parssp.io import disk, migrate
from parssp.io.aggregation import (
    Aggregation,
    Windows,
    boxes_between,
    choose_aggregators,
    window_bytes,
)
from parssp.io.checksum import MODULUS, block_checksum
from parssp.io.folder import checkpoint_path, checkpoints, number_of
from parssp.io.hdf5 import NODES, DamagedFile, check_format, opened, own_dataset, text
from parssp.io.stored_grid import common_attributes, file_nodes, stored_grid
from parssp.io.tiles import FLOAT, corner
from parssp.io.transport import PlainFile, stripe_bytes
from parssp.io.writer import Hyperslab, Options, write_file
from parssp.runtime.nodes import nodes_of
from parssp.runtime.parallel import on_root, together

_SIGNED = ("format", "format_version", "time", "step", "cells", "lower", "upper", "case", "record")
"""The attributes that the digest covers."""

_verdicts: dict[object, bool] = {}
"""On rank 0: whether each file that this process wrote or verified was sound, by its `_stamp`."""


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint file whose metadata is verified. Its arrays are verified as they are read.

    Arrays have axes (component, z, y, x). `fill` and `verify` are collective over `comm`.
    """

    path: Path
    comm: MPI.Comm = field(repr=False)
    version: int
    """The format of the file. `case` and `record` are in today's, whatever that is."""
    case: str
    record: dict[str, Any]
    time: float
    step: int
    grid: Mesh
    shapes: dict[str, tuple[int, ...]]
    checksums: dict[str, int]
    offsets: dict[str, int]
    digest: str

    def fill(self, name: str, view: Array, start: Sequence[int]) -> None:
        """Read a block into `view`, (components, *shape), from the cell `start` on. Collective.

        The ranks' blocks must cover the grid once. After `DamagedFile`, `view` holds rubbish.
        """
        if name not in self.shapes:
            raise InputError(f"{self.path} holds no array {name!r}, which this case needs")
        shape = self.shapes[name]
        wanted = self.comm.allreduce(view.size)
        if (view.ndim, len(view), wanted) != (len(shape), shape[0], math.prod(shape)):
            raise InputError(
                f"{self.path} does not fit this case: it holds {shape[0]} components on "
                f"{' x '.join(map(str, self.grid.cells))} cells"
            )
        first = (0, *start)
        with self._reading(name) as (file, readers, windows):
            private = self.comm.Dup()  # It keeps these messages apart from the caller's.
            Aggregation(private, readers, windows, first, view.shape).read(view, file.read)
            private.Free()
        self._compare(name, block_checksum(view, first, shape))

    def verify(self) -> None:
        """Read every array without keeping it; raise `DamagedFile` if one is wrong. Collective."""
        for name, shape in self.shapes.items():
            total = 0
            with self._reading(name) as (file, readers, windows):
                for number in range(windows.count):
                    if readers[windows.owner(number, len(readers))] != self.comm.rank:
                        continue
                    low, high = windows.bounds(number, number + 1).tolist()
                    window = np.empty(high - low, FLOAT)
                    file.read(window.data.cast("B"), windows.offset + low * FLOAT.itemsize)
                    for box in boxes_between(shape, low, high):
                        total += block_checksum(windows.view(window, low, box), corner(box), shape)
            self._compare(name, total)

    def _compare(self, name: str, share: int) -> None:
        if self.comm.allreduce(share) % MODULUS != self.checksums[name]:
            raise DamagedFile.because(self.path, f"the values of {name!r} fail their checksum")

    @contextmanager
    def _reading(self, name: str) -> Iterator[tuple[PlainFile, list[int], Windows]]:
        """The open file, the ranks that read it, and an array's windows. Collective.

        A node that lacks the file, or has another of its name, gets its values from those that
        have rank 0's.
        """
        comm, file, size = self.comm, PlainFile(-1), 0
        aggregators = choose_aggregators(comm, {})
        reads = comm.rank in aggregators and self._is_here()
        with ExitStack() as cleanup:
            with together(comm):
                try:
                    if reads:
                        file = PlainFile(os.open(self.path, os.O_RDONLY))
                        cleanup.callback(os.close, file.descriptor)
                    if comm.rank == 0:
                        stripe = stripe_bytes(self.path, shared=len(aggregators) > 1)
                        size = window_bytes(comm.size, stripe, {})
                except OSError as error:
                    raise InputError(f"cannot read {self.path}: {error.strerror}") from None
            readers = comm.allreduce([comm.rank] if reads else [])
            windows = Windows(
                self.shapes[name], self.offsets[name], FLOAT.itemsize, comm.bcast(size)
            )
            yield file, readers, windows
        with together(comm):
            if file.failures:
                raise DamagedFile.because(self.path, file.failures[0].strerror)

    def _is_here(self) -> bool:
        """Whether this node has the very file that rank 0 opened."""
        if 0 in nodes_of(self.comm).members:
            return True
        try:
            here = _metadata(self.path)
        except InputError:
            return False
        return bool((here["digest"], here["offsets"]) == (self.digest, self.offsets))


def open_checkpoint(path: Path, comm: MPI.Comm) -> Checkpoint:
    """Open a checkpoint, and verify its metadata. Collective.

    Raises `DamagedFile` if it is unsound, and a plain `InputError` if the file cannot be opened or
    comes from a newer parssp.
    """
    path = Path(path)
    return Checkpoint(path, comm, **on_root(comm, lambda: _metadata(path)))


def write_checkpoint(
    directory: Path,
    comm: MPI.Comm,
    grid: Mesh,
    start: Sequence[int],
    arrays: Mapping[str, Array],
    *,
    time: float,
    step: int,
    case: str,
    record: Mapping[str, Any],
    keep: int = 2,
    options: Options | None = None,
) -> Path:
    """Write `arrays`, each (components, *block shape) from the cell `start` on. Collective.

    Once the file is on disk, checkpoints older than the `keep` newest sound ones are removed. Those
    of later steps are neither counted nor removed.
    """
    path = checkpoint_path(directory, step)
    blocks = {
        name: Hyperslab((len(view), *grid.shape), (0, *start), view)
        for name, view in arrays.items()
    }
    if nodes := file_nodes(grid, start, next(iter(arrays.values())).shape[1:]):
        blocks[NODES] = Hyperslab(
            (grid.dimensions, *(n + 1 for n in grid.shape)), (0, *start), nodes
        )

    def describe(file: h5py.File, checksums: Mapping[str, int]) -> None:
        file.attrs["format"] = _fixed("parssp checkpoint")
        file.attrs.update(common_attributes(grid, time, step))
        file.attrs["case"] = _fixed(case)
        file.attrs["record"] = _fixed(json.dumps(record))
        for name, value in checksums.items():
            file[name].attrs["checksum"] = np.uint64(value)
        file.attrs["digest"] = _fixed(_digest(file))

    write_file(path, comm, blocks, describe, options or Options(), checksums=True)
    if comm.rank == 0:
        _verdicts[_stamp(path)] = True

    older = on_root(comm, lambda: [old for old in checkpoints(directory) if number_of(old) < step])
    missing = keep - 1
    while 0 < missing < len(older):
        if _is_sound(older.pop(0), comm):
            missing -= 1
    if missing <= 0:
        on_root(comm, lambda: _remove(older))
    return path


def _is_sound(path: Path, comm: MPI.Comm) -> bool:
    """Whether a checkpoint passes its checksums. It is read only if new or changed. Collective."""
    sound = on_root(comm, lambda: _verdicts.get(_stamp(path)))
    if sound is None:
        try:
            open_checkpoint(path, comm).verify()
            sound = True
        except InputError:
            sound = False
        if comm.rank == 0:
            _verdicts[_stamp(path)] = sound
    return sound


def _stamp(path: Path) -> object:
    """What changes when a file is altered or replaced. One that is gone matches nothing."""
    try:
        status = path.stat()
    except OSError:
        return object()
    return path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _remove(paths: Sequence[Path]) -> None:
    for path in reversed(paths):
        _verdicts.pop(_stamp(path), None)
        disk.discard(path)


def _metadata(path: Path) -> dict[str, Any]:
    with opened(path) as file:
        version = check_format(file, path, "checkpoint")
        arrays = {name: _contiguous(file, name) for name in file}
        if text(file.attrs["digest"]) != _digest(file):
            raise ValueError("its metadata fails its checksum")
        grid, record = stored_grid(file), json.loads(text(file.attrs["record"]))
        shapes = {array.shape[1:] for name, array in arrays.items() if name != NODES}
        if not isinstance(record, dict) or shapes - {grid.shape}:
            raise ValueError("its parts do not fit together")
        case, record = migrate.stored_run(text(file.attrs["case"]), record, version)
        return {
            "version": version,
            "case": case,
            "record": record,
            "time": float(file.attrs["time"]),
            "step": int(file.attrs["step"]),
            "grid": grid,
            "shapes": {name: array.shape for name, array in arrays.items()},
            "checksums": {name: int(array.attrs["checksum"]) for name, array in arrays.items()},
            "offsets": {name: array.id.get_offset() for name, array in arrays.items()},
            "digest": text(file.attrs["digest"]),
        }


def _contiguous(file: h5py.File, name: str) -> h5py.Dataset:
    """A dataset, which must be contiguous: a filter would make HDF5 load a plug-in."""
    dataset = own_dataset(file, name)
    if dataset.dtype != FLOAT or dataset.id.get_offset() is None:
        raise ValueError(f"{name!r} is not a contiguous float64 array")
    return dataset


def _digest(file: h5py.File) -> str:
    """SHA-256 of the attributes, then of each array's name, shape and checksum."""
    items = [file.attrs[key] for key in _SIGNED]
    if "geometry" in file.attrs:
        items.append(file.attrs["geometry"])
    for name in sorted(file):
        items += [name, file[name].shape, file[name].attrs["checksum"]]
    digest = hashlib.sha256()
    for item in items:
        if isinstance(item, str | bytes):
            data = text(item).encode()
        else:
            numbers = np.asarray(item)
            data = numbers.astype(f"<{numbers.dtype.kind}8").tobytes()
        digest.update(struct.pack("<Q", len(data)) + data)
    return digest.hexdigest()


def _fixed(value: str) -> Any:
    """An attribute's value as a string of fixed length. Other strings lie in an unchecked heap."""
    data = value.encode()
    return np.array(data, h5py.string_dtype("utf-8", max(len(data), 1)))
