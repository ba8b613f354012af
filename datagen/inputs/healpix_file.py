"""Reading full-sky HEALPix FITS tables, a block of rows at a time.

A Planck map is a 2 GB big-endian table in NESTED order. Streaming it gives RING arrays of the
wanted columns in one pass, and never holds the table, compressed or not.
"""

import gzip
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import ducc0
import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from mflikeplik.support.arrays import BoolArray
from mflikeplik.support.errors import InputError

_HUGE = 1e17  # UNSEEN, -1.6375e30, stays beyond this even when rescaled from muK^2 to K^2
_BLOCK_PIXELS = 1 << 16
_FITS_RECORD = 2880
_FORMATS = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_WIDTHS = {"A": 1, "C": 8, "M": 16, "P": 8, "Q": 16}
_ORDERINGS = {"RING": "RING", "NEST": "NESTED", "NESTED": "NESTED"}
_COORDINATES = {"G": "Galactic", "E": "ecliptic", "C": "equatorial", "Q": "equatorial"}

RealArray = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Column:
    """One column of a table. A row holds ``repeat`` pixels of it, from byte ``offset``."""

    name: str
    unit: str
    code: str
    repeat: int
    offset: int
    scale: float
    zero: float
    null: int | None

    def values(self, rows: NDArray[np.uint8]) -> RealArray:
        """This column of a block of rows, flat and in native byte order."""
        stored = np.dtype(_FORMATS[self.code])
        raw = rows[:, self.offset : self.offset + self.repeat * stored.itemsize].view(stored)
        if self.code == "L":
            return (raw == b"T").astype(np.float32).ravel()
        values: RealArray = np.asarray(raw, "f4" if self.code == "E" else "f8", copy=True).ravel()
        if self.null is not None:
            values[values == self.null] = np.nan
        if (self.scale, self.zero) != (1, 0):
            values = values * self.scale + self.zero
        return values


@dataclass(frozen=True)
class HealpixFile:
    """What the header of a HEALPix file says. Open one with `open_healpix`."""

    path: Path
    nside: int
    ordering: str
    coordinates: str | None
    header: fits.Header
    columns: tuple[Column, ...]
    data_start: int

    def column(self, *choices: str | int) -> Column | None:
        """The first of these columns that exists: by name in any case, or by number from 1."""
        for choice in choices:
            for number, column in enumerate(self.columns, start=1):
                if choice == number or str(choice).upper() == column.name.upper():
                    return column
        return None

    @property
    def column_names(self) -> str:
        return ", ".join(column.name for column in self.columns)

    def check_column(self, column: Column) -> None:
        """Refuse a column that does not hold one number for each pixel."""
        pixels = column.repeat * self.header["NAXIS2"]
        if column.code not in _FORMATS:
            raise InputError(f"{self.path}: column {column.name} does not hold real numbers.")
        if pixels != 12 * self.nside**2:
            raise InputError(
                f"{self.path}: column {column.name} has {pixels} values, but NSIDE = {self.nside} "
                f"needs {12 * self.nside**2}. Write the map again as a full-sky map."
            )

    def check_whole(self) -> None:
        """Refuse a file that is cut short. This unpacks a compressed file, to test its checksum."""
        needed = self.data_start + self.header["NAXIS1"] * self.header["NAXIS2"]
        with _stream(self.path) as stream:
            size = stream.seek(0, 2)
        if size < needed:
            raise _truncated(self.path, f"it holds {size} of {needed} bytes")

    def read(self, columns: Sequence[Column], outputs: Sequence[RealArray]) -> None:
        """Fill each output with its column, in RING order and with NaN at missing pixels."""
        width, length = self.header["NAXIS1"], self.header["NAXIS2"]
        repeat = columns[0].repeat
        step = max(1, _BLOCK_PIXELS // repeat)
        buffer = np.empty((min(step, length), width), np.uint8)
        with _stream(self.path) as stream:
            stream.seek(self.data_start)
            for start in range(0, length, step):
                rows = buffer[: length - start]
                if stream.readinto(rows.data.cast("B")) != rows.nbytes:
                    raise _truncated(self.path, f"it ends before row {start + len(rows)}")
                span = slice(start * repeat, (start + len(rows)) * repeat)
                nested = self.ordering == "NESTED"
                pixels = _ring_indices(self.nside)[span].astype(np.intp) if nested else span
                for column, output in zip(columns, outputs, strict=True):
                    values = column.values(rows)
                    values[self._missing(values)] = np.nan
                    output[pixels] = values

    def _missing(self, values: RealArray) -> BoolArray:
        """Where values are not finite, UNSEEN (even after a change of units) or BAD_DATA."""
        missing = ~(np.abs(values) < _HUGE)
        marker = self.header.get("BAD_DATA")
        if isinstance(marker, int | float) and abs(marker) < _HUGE:
            missing |= values == marker
        return missing


def open_healpix(path: Path, *, ordering: str | None = None) -> HealpixFile:
    """Read and check the header. ``ordering`` serves for a file whose header has none."""
    with _stream(path) as stream:
        header = _table_header(stream, path)
        data_start = stream.tell()
    if str(header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT":
        raise InputError(
            f"{path} is a partial-sky file (INDXSCHM = EXPLICIT). Write it again as a full-sky "
            "map, with healpy.write_map(..., partial=False)."
        )
    columns = _columns(header, path)
    nside = header.get("NSIDE", math.isqrt(columns[0].repeat * header["NAXIS2"] // 12))
    if not isinstance(nside, int) or nside < 1:
        raise InputError(f"{path}: NSIDE = {nside!r} is not a positive whole number.")
    order = _ordering(header, ordering, path)
    if order == "NESTED" and nside & (nside - 1):
        raise InputError(f"{path}: NESTED order needs a power of two, but NSIDE = {nside}.")
    return HealpixFile(path, nside, order, _coordinates(header), header, columns, data_start)


def _truncated(path: Path, detail: object) -> InputError:
    return InputError(f"{path} is truncated or damaged: {detail}. Copy or download it again.")


@contextmanager
def _stream(path: Path) -> Iterator[BufferedIOBase]:
    """The bytes of a file, unpacked if its content is gzip."""
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                yield file
            else:
                with gzip.GzipFile(fileobj=file) as unpacked:
                    yield unpacked
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise _truncated(path, error) from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _table_header(stream: BufferedIOBase, path: Path) -> fits.Header:
    """The header of the first binary table, leaving the stream at its data."""
    if stream.read(6) != b"SIMPLE":
        raise InputError(f"{path} is not a FITS file. If it was downloaded, download it again.")
    stream.seek(0)
    while stream.read(1):
        stream.seek(-1, 1)
        try:
            with warnings.catch_warnings(action="ignore"):
                header = fits.Header.fromfile(stream)
        except (OSError, ValueError) as error:
            raise _truncated(path, "its header is incomplete") from error
        if str(header.get("XTENSION", "")).strip() == "BINTABLE" and header.get("TFIELDS"):
            return header
        axes = [header[f"NAXIS{axis + 1}"] for axis in range(header.get("NAXIS", 0))]
        size = abs(header.get("BITPIX", 8)) // 8 * math.prod(axes) if axes else 0
        stream.seek(-(-size // _FITS_RECORD) * _FITS_RECORD, 1)
    raise InputError(f"{path} holds no binary table: it is truncated, or not a HEALPix map.")


def _columns(header: fits.Header, path: Path) -> tuple[Column, ...]:
    columns, offset = [], 0
    for n in range(1, header["TFIELDS"] + 1):
        form = re.match(r"\s*(\d*)([LBIJKEDACMPQX])", str(header.get(f"TFORM{n}")))
        if not form:
            raise InputError(f"{path}: TFORM{n} is missing or is not a FITS column format.")
        repeat, code = int(form[1] or 1), form[2]
        columns.append(
            Column(
                name=str(header.get(f"TTYPE{n}", n)).strip(),
                unit=str(header.get(f"TUNIT{n}") or "").strip(),
                code=code,
                repeat=repeat,
                offset=offset,
                scale=header.get(f"TSCAL{n}", 1),
                zero=header.get(f"TZERO{n}", 0),
                null=header.get(f"TNULL{n}") if code in "BIJK" else None,
            )
        )
        if code == "X":
            offset += -(-repeat // 8)
        else:
            offset += repeat * (_OTHER_WIDTHS.get(code) or np.dtype(_FORMATS[code]).itemsize)
    return tuple(columns)


def _ordering(header: fits.Header, given: str | None, path: Path) -> str:
    stated = str(header.get("ORDERING") or "").strip().upper()
    if stated and stated not in _ORDERINGS:
        raise InputError(f"{path}: ORDERING = '{stated}' is neither RING nor NESTED.")
    if stated:
        return _ORDERINGS[stated]
    if given is None:
        raise InputError(
            f"{path} has no ORDERING in its header. Add it there, or set maps.assume.ordering "
            "to RING or NESTED."
        )
    return given


def _coordinates(header: fits.Header) -> str | None:
    stated = str(header.get("COORDSYS") or "").strip().upper()
    if stated in ("", "UNKNOWN", "NONE"):
        return None
    if stated.startswith(("EQ", "ICRS", "FK5")):
        return "equatorial"
    return _COORDINATES.get(stated[0], stated)


@lru_cache(maxsize=1)
def _ring_indices(nside: int) -> NDArray[np.integer[Any]]:
    """The RING index of each NESTED pixel."""
    base = ducc0.healpix.Healpix_Base(nside, "NEST")
    indices = np.empty(base.npix(), np.int32 if nside <= 8192 else np.int64)
    for start in range(0, len(indices), _BLOCK_PIXELS):
        block = indices[start : start + _BLOCK_PIXELS]
        block[:] = base.nest2ring(np.arange(start, start + len(block)))
    return indices
