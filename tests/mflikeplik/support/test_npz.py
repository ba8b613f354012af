import os

import numpy as np
import pytest

from mflikeplik.support.errors import DamagedFile
from mflikeplik.support.npz import read_npz

# zipfile reads 4096 bytes ahead, so only a longer array can end before its checksum is tested.
ARRAYS = {"a1": np.arange(3.0), "long": np.arange(990.0), "a0": np.array("text")}


def as_lists(arrays):
    return {name: array.tolist() for name, array in arrays.items()}


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_no_flipped_bit_in_a_header_changes_what_is_read(tmp_path, save):
    path = tmp_path / "a.npz"
    save(path, **ARRAYS)
    assert as_lists(read_npz(path)) == as_lists(ARRAYS)
    whole, refused = path.read_bytes(), 0
    with path.open("r+b") as file:
        for place in [*range(420), *range(len(whole) - 400, len(whole))]:
            for bit in range(8):
                os.pwrite(file.fileno(), bytes([whole[place] ^ 1 << bit]), place)
                try:
                    assert as_lists(read_npz(path)) == as_lists(ARRAYS), (place, bit)
                except DamagedFile:
                    refused += 1
            os.pwrite(file.fileno(), whole[place : place + 1], place)
    assert refused > 3000


def test_names_choose_and_an_absent_one_is_damage(tmp_path):
    np.savez(tmp_path / "a.npz", **ARRAYS)
    assert as_lists(read_npz(tmp_path / "a.npz", "a1")) == {"a1": [0, 1, 2]}
    with pytest.raises(DamagedFile, match=r"a\.npz .* no array b"):
        read_npz(tmp_path / "a.npz", "b")
    with pytest.raises(FileNotFoundError):
        read_npz(tmp_path / "none.npz")


def test_objects_are_not_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", a=np.array([{}]))
    with pytest.raises(DamagedFile, match="Object arrays"):
        read_npz(tmp_path / "a.npz")
