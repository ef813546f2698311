import numpy as np
import pytest

from parssp.backend.memory import Layout, StateArray
from parssp.grid.slabs import slabs


@pytest.mark.parametrize("cells", [(1,), (10,), (2, 3), (26, 5), (7, 1, 4)])
@pytest.mark.parametrize("ghost", [1, 3, 4])
def test_rows_are_aligned_and_no_two_cells_share_memory(cells, ghost):
    layout = Layout(cells, ghost)
    for serial in range(70):
        register = StateArray(layout, 3, serial)
        assert register.values.shape == (3, *cells[::-1])
        assert register.address == register.values.ctypes.data
        assert all(n % 64 == 0 for n in (register.address, *register.values.strides[:-1]))
        register.padded[...] = 1
        written = np.flatnonzero(register.memory)
        assert len(written) == register.padded.size
        assert written[0] >= 16 and written[-1] < len(register.memory) - 16


@pytest.mark.parametrize("shape", [(5,), (200_001,), (3, 70_000), (700, 300), (3, 300, 301)])
def test_slabs_are_small_and_cover_an_array_in_order(shape):
    index = np.arange(np.prod(shape)).reshape(shape)
    parts = [index[box].ravel() for box in slabs(shape, 4)]
    assert np.array_equal(np.concatenate(parts), index.ravel())
    assert 4 * 8 * max(map(len, parts)) <= 2**20
