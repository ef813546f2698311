"""Arrays that are read a box at a time, so that nothing of a block's size is ever copied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from parssp.grid.geometry import Array, Box

Floats = NDArray[np.floating]

FLOAT = np.dtype("<f8")


class Values(Protocol):
    """An array, or something that computes any box of one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, box: Box, /) -> Floats: ...


@dataclass(frozen=True)
class Computed:
    """`Values` at the `indices` along each dimension, of which `compute` gives any part."""

    indices: Sequence[range]
    compute: Callable[[Sequence[range]], Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indices))

    def __getitem__(self, box: Box, /) -> Array:
        if 0 in extent(box):
            return np.empty(extent(box))
        return self.compute([span[part] for span, part in zip(self.indices, box, strict=True)])


def shifted(box: Box, start: Sequence[int]) -> Box:
    """A box of a block that begins at `start`, in global indices."""
    return tuple(
        slice(part.start + first, part.stop + first) for part, first in zip(box, start, strict=True)
    )


def corner(box: Box) -> tuple[int, ...]:
    """The first index of a box along each dimension."""
    return tuple(part.start for part in box)


def extent(box: Box) -> tuple[int, ...]:
    """The shape of a box without steps."""
    return tuple(part.stop - part.start for part in box)
