"""What a run does about damage to its own files."""

import numpy as np
import pytest

from datagen.runtime.store import Store
from mflikeplik import InputError


def test_a_record_whose_directory_hides_an_array_is_computed_again(tmp_path):
    store, arrays = Store(tmp_path), {"first": np.ones(2), "last": np.zeros(2)}
    record = store.record("stage/item")
    record.save(arrays)
    content = bytearray(record.path.read_bytes())
    content[content.rindex(b"first.npy") - 13] ^= 1  # The entry's comment now holds the next one.
    record.path.write_bytes(content)
    with pytest.raises(InputError, match=r"item\.npz is damaged .* Delete it"):
        record.load()
    assert store.cached(record, lambda: arrays).keys() == arrays.keys()
