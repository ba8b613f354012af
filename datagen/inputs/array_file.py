"""HEALPix maps that were saved as bare arrays, by numpy.savetxt or numpy.save."""

import gzip
import io
import math
import warnings
import zlib
from functools import lru_cache
from pathlib import Path

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import parse_table

_NUMPY_MARK = b"\x93NUMPY"
_HEAD = 1 << 16
_MOST_MAPS = 11  # With fewer than 12 maps, their axis cannot be taken for that of the pixels.


def read_arrays(path: Path) -> tuple[Array, tuple[str, ...]]:
    """The maps in a file, shape (maps, npix), and their names if it has a header."""
    status = path.stat()
    return _read_arrays(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=8)
def _read_arrays(path: Path, *_version: int) -> tuple[Array, tuple[str, ...]]:
    try:
        with path.open("rb") as file:
            head = file.read(len(_NUMPY_MARK))
        if head == _NUMPY_MARK:
            values, names = np.load(path, mmap_mode="r", allow_pickle=False), tuple[str, ...]()
        else:
            raw = path.read_bytes()
            values, names = _text(gzip.decompress(raw) if head[:2] == b"\x1f\x8b" else raw, path)
    except (InputError, ValueError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} is not a FITS file, nor an array of numbers. If it was downloaded, download "
            f"it again. Read as an array: {error}"
        ) from None
    values = np.atleast_2d(values)
    if len(values) > _MOST_MAPS:
        values = values.T
    npix = values.shape[-1]
    is_map = values.ndim == 2 and npix and npix == 12 * math.isqrt(npix // 12) ** 2
    if not is_map or len(values) > _MOST_MAPS or values.dtype.kind not in "fiub":
        raise InputError(
            f"{path} is not a FITS file, and its array of shape {values.shape} is no HEALPix map, "
            "which has 12 nside^2 real values. Check that it is whole, and the right file."
        )
    return values, names if len(names) == len(values) else ()


def _text(raw: bytes, path: Path) -> tuple[Array, tuple[str, ...]]:
    """numpy reads a plain table ten times as fast as `parse_table`, which reads any."""
    try:
        with warnings.catch_warnings(action="error"):
            values = np.loadtxt(io.BytesIO(raw), ndmin=2)
        start = raw[: raw.find(b"\n", _HEAD) + 1 or None]
        return values, parse_table(start, path, lenient=True).names
    except (ValueError, UserWarning):
        table = parse_table(raw, path, lenient=True)
    for fault in table.faults.values():
        if not any(f"'{word}'" in fault.lower() for word in ("nan", "inf", "-inf")):
            raise InputError(fault)
    return table.values, table.names
