"""A text file of numbers as an array, of which any part can be read without the rest."""

import math
import re
from contextlib import suppress
from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.geometry import Array, Index
from parssp.io.datafiles.contents import reading
from parssp.io.nodes.stream import Stream
from parssp.runtime.parallel import together

_PAGE = 2**13
LONGEST = 256
"""The most bytes in a number."""
_PLAIN = bytes.maketrans(b"Dd,\x1a", b"ee  ")
_MARK = b"\xef\xbb\xbf"


def is_text(head: bytes) -> bool:
    """Whether a file is text. Binary Plot3D begins with a small integer: control characters."""
    return min(head[:16], default=32) >= ord("\t")


class Numbers:
    """The numbers of a file, in Fortran's free format. Creating it is collective.

    The ranks share the work of checking and counting them, and all keep one count for each page.
    """

    def __init__(self, stream: Stream, comm: MPI.Comm) -> None:
        self.path, self._open = stream
        with together(comm), reading(self.path), self._open() as file:
            pages = math.ceil(file.seek(0, 2) / _PAGE)
            own = range(*(pages * rank // comm.size for rank in (comm.rank, comm.rank + 1)))
            counts = np.zeros(pages + 1, np.int64)
            for page in own:
                counts[page + 1] = self._page(file, page)[1].sum()
        comm.Allreduce(MPI.IN_PLACE, counts)
        self._before = counts.cumsum()

    def __len__(self) -> int:
        return int(self._before[-1])

    def take(self, indices: Index) -> Array:
        """The numbers at ascending positions."""
        pages = np.searchsorted(self._before, indices, side="right") - 1
        values = np.empty(len(indices))
        starts = np.flatnonzero(np.diff(pages, prepend=-1)).tolist()
        with self._open() as file:
            for start, stop in zip(starts, [*starts[1:], len(pages)], strict=False):
                page = int(pages[start])
                values[start:stop] = self._some(
                    file, page, indices[start:stop] - self._before[page]
                )
        return values

    def _some(self, file: BinaryIO, page: int, wanted: Index) -> Array:
        """The `wanted` numbers of a page. Only they are converted, since that is slow."""
        words, _, data = self._words(file, page)
        if b"*" not in data:
            with suppress(ValueError):
                return np.array([float(words[n]) for n in wanted.tolist()])
        numbers, repeats = self._page(file, page)
        return numbers[np.searchsorted(repeats.cumsum(), wanted, "right")]

    def _words(self, file: BinaryIO, page: int) -> tuple[list[bytes], bytes, bytes]:
        """The words that begin in a page, then its bytes as typed and in Python's notation."""
        file.seek(max(page * _PAGE - 1, 0))
        raw = file.read(_PAGE + bool(page) + LONGEST)
        data = (raw if page else b" " + raw.replace(_MARK, b"   ", 1)).translate(_PLAIN)
        own, rest = data[: _PAGE + 1], data[_PAGE + 1 :]
        if rest and not (own[-1:].isspace() or rest[:1].isspace()):
            own += rest.split(maxsplit=1)[0]
        return own.split()[not own[:1].isspace() :], raw, data

    def _page(self, file: BinaryIO, page: int) -> tuple[Array, Index]:
        """The numbers that begin in a page, and how often each stands: "3*0.5" is three."""
        words, raw, data = self._words(file, page)
        try:
            return np.array(list(map(float, words))), np.ones(len(words), np.intp)
        except ValueError:
            pairs = [self._fortran(word, raw, data, page) for word in words]
            return np.array([value for value, _ in pairs]), np.array([n for _, n in pairs], np.intp)

    def _fortran(self, word: bytes, raw: bytes, data: bytes, page: int) -> tuple[float, int]:
        """A value and its count, from Fortran's forms "3*0.5" and "1.0-100" (for 1.0e-100)."""
        count, star, number = word.rpartition(b"*")
        try:
            if not star or (count.isdigit() and len(count) < 12):
                return float(re.sub(rb"(?<=\d)(?=[+-]\d{3}$)", b"e", number)), int(count or 1)
        except ValueError:
            pass
        at = re.search(rb"(?<=\s)" + re.escape(word) + rb"(?!\S)", data)
        start = (at.start() if at else 1) - (not page)
        typed = raw[start : start + len(word)][:30].decode(errors="replace")
        byte = start + max(page * _PAGE - 1, 0)
        raise InputError(
            f"{self.path} is not a Plot3D grid: {typed!r}, at byte {byte}, is no number"
        )
