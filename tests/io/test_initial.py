import h5py
import numpy as np
import pytest

from parssp import io
from parssp.errors import InputError
from parssp.io import tiles
from tests.support import files

GRID = files.box(17, 13)
VALUES = np.arange(2 * 13 * 17).reshape(2, 13, 17)


def block(path, name="b", index=1, **more):
    out = files.strided(np.zeros((6, 9)))
    io.read_block(path, name, index, GRID, (7, 3), out, **more)
    return out


def test_every_kind_of_file_gives_the_block(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_VALUES", 20)
    np.save(tmp_path / "stack.npy", np.asfortranarray(VALUES, ">f4"))
    np.save(tmp_path / "one.npy", VALUES[1])
    with h5py.File(tmp_path / "own.h5", "w") as file:
        file.create_dataset("B", data=VALUES[1], compression="gzip")
    snapshot = files.snapshot(tmp_path, GRID, fields={"B": VALUES[0] * 1.0, "b": VALUES[1] * 1.0})
    for path in tmp_path / "stack.npy", tmp_path / "own.h5", snapshot:
        assert np.array_equal(block(path), VALUES[1, 7:, 3:12])
    assert np.array_equal(block(tmp_path / "one.npy", index=0), VALUES[1, 7:, 3:12])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (VALUES.transpose(0, 2, 1), r"shape \(17, 13\).*\(13, 17\), with axes \(y, x\)"),
        (VALUES[0], "stacks 1 variable"),
        (np.zeros((3, 13, 17)), "stacks 3 variable"),
        (VALUES * 1j, "not real numbers"),
        (VALUES.astype(object), "not a .npy array of numbers"),
    ],
)
def test_a_wrong_array_is_named(tmp_path, values, cause):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=cause):
        block(tmp_path / "a.npy", count=2)


def test_a_wrong_file_is_named(tmp_path):
    with pytest.raises(InputError, match="no dataset 'qq'; did you mean 'q'"):
        block(files.snapshot(tmp_path, GRID), "qq")
    for path in tmp_path / "a.h5", tmp_path / "a.npy":
        with pytest.raises(InputError, match="No such file"):
            block(path)
        path.write_text("1 2 3")
        with pytest.raises(InputError, match=path.name):
            block(path)
