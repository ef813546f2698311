"""All ranks write their blocks into one ordinary HDF5 file, which appears whole or not at all."""

import io
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parssp.io import disk
from parssp.io.aggregation import Aggregation, Windows, choose_aggregators, window_bytes
from parssp.io.checksum import block_checksum
from parssp.io.tiles import FLOAT, Values
from parssp.io.transport import PlainFile, SharedFile, mpi_file, stripe_bytes
from parssp.runtime.nodes import nodes_of
from parssp.runtime.parallel import on_root, together
from parssp.runtime.resources import host

_PAGE = 4096


@dataclass(frozen=True)
class Options:
    """How files are written: `mode` is "mpi-io", with these `hints`, or "serial"."""

    mode: str = "mpi-io"
    hints: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Hyperslab:
    """This rank's `values`, from index `start` on, of a dataset of the global `shape`."""

    shape: tuple[int, ...]
    start: tuple[int, ...]
    values: Values
    dtype: np.dtype[np.floating] = FLOAT
    """In the file: little-endian, of 4 or 8 bytes. Only 8 can have a checksum."""


def write_file(
    path: Path,
    comm: MPI.Comm,
    blocks: Mapping[str, Hyperslab],
    describe: Callable[[h5py.File, dict[str, int]], None],
    options: Options,
    *,
    checksums: bool = False,
) -> None:
    """Write a dataset for each block. Collective; a failure is a `RunError` on all ranks.

    Rank 0 calls `describe` with the file and the datasets' checksums, to add the attributes.
    """
    temporary = on_root(comm, lambda: disk.temporary_name(path))
    serial = options.mode == "serial"
    hints = {} if serial else options.hints
    aggregators = [0] if serial else choose_aggregators(comm, hints)
    where = f" on the host {host()}" if nodes_of(comm).count > 1 else ""
    descriptor = -1
    with ExitStack() as cleanup:
        with together(comm), disk.writing(path, where):
            if comm.rank == 0:
                cleanup.callback(disk.discard, temporary)
                if hints:
                    # Striping hints count only when the file is created.
                    mode = MPI.MODE_CREATE | MPI.MODE_WRONLY
                    with mpi_file(MPI.COMM_SELF, temporary, mode, hints):
                        pass
                descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT, 0o666)
                cleanup.callback(os.close, descriptor)
                image = _SparseFile()
                skeleton = cleanup.enter_context(_skeleton(image, blocks))
                offsets = {name: skeleton[name].id.get_offset() for name in blocks}
                disk.reserve(descriptor, max(offsets[n] + skeleton[n].nbytes for n in blocks))
                stripe = stripe_bytes(temporary, shared=len(aggregators) > 1)
                size = window_bytes(comm.size, stripe, hints)
        offsets, size = on_root(comm, lambda: (offsets, size))
        with together(comm), disk.writing(path, where):
            if comm.rank in aggregators[1:]:
                descriptor = os.open(temporary, os.O_WRONLY)
                cleanup.callback(os.close, descriptor)

        file = PlainFile(descriptor)
        if hints or len(aggregators) > 1:
            writers = comm.Split(int(comm.rank in aggregators))
            cleanup.callback(writers.Free)
            if comm.rank in aggregators:
                file = SharedFile(writers, descriptor, temporary, hints)
        private = comm.Dup()  # It keeps these messages apart from the caller's.
        cleanup.callback(private.Free)
        totals = np.zeros(len(blocks), np.uint64)
        # A sum takes about as long as the write, and both only read the block.
        with ThreadPoolExecutor(1) as summer:
            for number, (name, block) in enumerate(blocks.items()):
                windows = Windows(block.shape, offsets[name], block.dtype.itemsize, size)
                route = Aggregation(private, aggregators, windows, block.start, block.values.shape)
                if checksums:
                    share = summer.submit(block_checksum, block.values, block.start, block.shape)
                route.write(block.values, file.write)
                totals[number] = share.result() if checksums else 0
        file.finish()
        comm.Allreduce(MPI.IN_PLACE, totals)
        with together(comm), disk.writing(path, where):
            if file.failures:
                raise file.failures[0]

        with together(comm), disk.writing(path):
            if comm.rank == 0:
                describe(skeleton, dict(zip(blocks, totals.tolist(), strict=True)))
                skeleton.close()
                for offset, piece in image.pieces:
                    disk.write_at(descriptor, memoryview(piece), offset)
                os.ftruncate(descriptor, image.size)
                os.fsync(descriptor)
                disk.publish(temporary, path)


class _SparseFile(io.RawIOBase):
    """An in-memory file that stores each write with its offset, and nothing for the gaps."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.position = 0
        self.size = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self.pieces.append((self.position, piece))
        self.size = max(self.size, self.seek(len(piece), io.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        image = bytearray(len(buffer))
        for offset, piece in self.pieces:
            shift = offset - self.position
            low, high = max(shift, 0), min(shift + len(piece), len(image))
            if low < high:
                image[low:high] = piece[low - shift : high - shift]
        memoryview(buffer).cast("B")[:] = image
        self.position += len(image)
        return len(image)


def _skeleton(image: _SparseFile, blocks: Mapping[str, Hyperslab]) -> h5py.File:
    """An open HDF5 file in `image`, with room for the values of each block's contiguous dataset.

    HDF5 decides where each array lies and never touches the disk: the library does not recover well
    from a failed write, and takes file locks that some cluster file systems refuse.
    """
    # From its 1.8 format on, HDF5 checksums its own structures. Virtual datasets need 1.10.
    file = h5py.File(
        image,
        "w",
        libver=("v108", "v110"),
        track_order=True,
        alignment_threshold=16 * _PAGE,
        alignment_interval=_PAGE,
    )
    for name, block in blocks.items():
        creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        file.create_dataset(
            name, block.shape, block.dtype, dcpl=creation, fill_time="never", track_times=False
        )
    return file
