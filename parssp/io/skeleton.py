"""An HDF5 file without its arrays' values, built in memory.

HDF5 decides where each array lies and never touches the disk: the library does not recover well
from a failed write, and takes file locks that some cluster file systems refuse.
"""

import io
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

_PAGE = 4096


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


class Skeleton:
    """The metadata of an HDF5 file with contiguous datasets of the given shapes and types.

    `offsets` gives the byte at which each dataset's values belong, and `end` the byte after the
    last. Attributes may be added to `file` until `close`. Nothing here communicates.
    """

    def __init__(self, datasets: Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]]) -> None:
        self._image = _SparseFile()
        # From its 1.8 format on, HDF5 checksums its own structures. Virtual datasets need 1.10.
        self.file = h5py.File(
            self._image,
            "w",
            libver=("v108", "v110"),
            track_order=True,
            alignment_threshold=16 * _PAGE,
            alignment_interval=_PAGE,
        )
        self.offsets: dict[str, int] = {}
        self.end = 0
        for name, (shape, dtype) in datasets.items():
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = self.file.create_dataset(
                name, shape, dtype, dcpl=creation, fill_time="never", track_times=False
            )
            self.offsets[name] = dataset.id.get_offset()
            self.end = max(self.end, self.offsets[name] + dataset.nbytes)

    def close(self) -> tuple[int, list[tuple[int, bytes]]]:
        """The file's size, and the (offset, bytes) to write, in order, around the values."""
        self.file.close()
        return self._image.size, self._image.pieces
