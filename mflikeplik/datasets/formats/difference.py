"""The covariance of the difference of two datasets from the same maps, as datagen stores it.

It lies in the folder `differences` beside one of the two, under a name that the numbers of both
fix. So it is never found for any other pair.
"""

import hashlib
from pathlib import Path

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import DamagedFile, InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.npz import read_npz

VERSION = 1
FOLDER = "differences"


def _path(folder: Path, a: Dataset, b: Dataset) -> Path:
    digests = sorted(
        hashlib.sha256(own.bandpowers.astype("<f8").tobytes()).hexdigest()[:16] for own in (a, b)
    )
    return folder.resolve().parent / FOLDER / f"{'-'.join(digests)}.npz"


def write(covariance: Array, folder: Path, a: Dataset, b: Dataset) -> Path:
    """Store it beside the ``folder`` of one of the datasets, as they were read from their files."""
    path = _path(folder, a, b)
    with atomic_file(path) as scratch:
        np.savez(scratch, version=VERSION, covariance=covariance)
    return path


def find(folders: tuple[Path, Path], a: Dataset, b: Dataset) -> Array | None:
    """The covariance in muK^4 of all bandpowers of one less those of the other, if it is stored."""
    for path in (_path(folder, a, b) for folder in folders):
        if path.is_file():
            try:
                arrays = read_npz(path, "version", "covariance")
            except DamagedFile as error:
                raise InputError(f"{error} Make it again with `datagen run --against`.") from None
            if arrays["version"] > VERSION:
                raise InputError(f"{path} is of a later version. Upgrade mflikeplik.")
            return arrays["covariance"]
    return None
