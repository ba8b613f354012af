"""What the readers and writers of several formats share."""

import hashlib
from collections.abc import Collection
from pathlib import Path
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_yaml


class Document(BaseModel):
    """The fields of a YAML file. Unknown ones are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


D = TypeVar("D", bound=Document)


def read_document(path: Path, kind: type[D], version: int) -> D:
    """Read a YAML file whose ``version`` field must not be later than the given one."""
    content = read_yaml(path)
    found = content.get("version")
    if isinstance(found, int | float) and found > version:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {version}. "
            "Upgrade mflikeplik."
        )
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path}: {faults_in(error)}. Mend or restore the file.") from None


def faults_in(error: ValidationError) -> str:
    """The first few, each after its keys."""
    return "; ".join(f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:4])


def checksum_of(*arrays: Array) -> str:
    """A digest of the numbers as float32, so that saving a file again does not change it."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update((np.asarray(values, dtype="<f4") + np.float32(0)).tobytes())
    return f"sha256:{digest.hexdigest()}"


def from_zero(path: Path, ell: IntArray, values: Array) -> Array:
    """A column that is tabulated at every multipole, as an array that starts at ell = 0."""
    expected = np.arange(len(ell)) + np.clip(ell[0], 0, 2)
    if (wrong := np.flatnonzero(ell != expected)).size:
        raise InputError(
            f"{path} has ell = {ell[wrong[0]]} where {expected[wrong[0]]} belongs. It needs one "
            "row for every multipole, in order from 0, 1 or 2."
        )
    return np.r_[0.0, 0.0, values[ell >= 2]]


def refuse_windows(windowed: Collection[object], layout: str, cure: str) -> None:
    """Refuse to write the bandpowers of these spectra as if they were plain bins."""
    if windowed:
        raise InputError(
            f"The format {layout} cannot hold bandpower windows, which "
            f"{', '.join(map(str, windowed))} of this dataset need. {cure}"
        )


def refuse_foreign(folder: Path, own: Collection[str]) -> None:
    """Refuse to replace a folder that holds anything but files with the given relative names."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, where a folder is to be written. Choose another.")
    for path in folder.rglob("*"):
        if not path.is_dir() and path.relative_to(folder).as_posix() not in own:
            raise InputError(
                f"{folder} holds {path.name}, which would be lost. Move it, or write elsewhere."
            )
