import numpy as np
import pytest

from mflikeplik.support.files import atomic_file, atomic_folder
from support.full_disk import files_limited_to


@pytest.mark.parametrize(
    ("place", "write"),
    [
        (atomic_file, lambda path: path.write_bytes(bytes(10**5))),
        (atomic_file, lambda path: np.save(path, np.ones(10**5))),
        (atomic_folder, lambda path: np.savetxt(path / "a.txt", np.ones(10**4))),
    ],
)
def test_a_write_that_finds_no_room_names_its_target(tmp_path, place, write):
    target = tmp_path / "target.npy"
    with (
        pytest.raises(OSError, match=r"target\.npy") as error,
        files_limited_to(1000),
        place(target) as scratch,
    ):
        write(scratch)
    assert error.value.filename == str(target)
    assert not list(tmp_path.iterdir())
