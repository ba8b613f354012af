"""Reading HEALPix FITS tables, of the whole sky or a part, a block of rows at a time.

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
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import Any

import ducc0
import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from datagen.inputs.array_file import read_arrays
from datagen.settings import MAX_NSIDE
from datagen.sphere.grids import Grid, Healpix
from mflikeplik.support.arrays import Array, BoolArray
from mflikeplik.support.errors import InputError

_HUGE = 1e17  # UNSEEN, -1.6375e30, stays beyond this even when rescaled from muK^2 to K^2
_BLOCK_PIXELS = 1 << 16
_FITS_RECORD = 2880
_FORMATS = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_WIDTHS = {"A": 1, "C": 8, "M": 16, "P": 8, "Q": 16}
_ORDERINGS = {"RING": "RING", "NEST": "NESTED", "NESTED": "NESTED"}
_COORDINATES = {"G": "Galactic", "E": "ecliptic", "C": "equatorial", "Q": "equatorial"}
_INHERITED = ("ORDERING", "COORDSYS", "POLCCONV", "POL_CONV", "WEIGHTED")  # from the primary header
_BARE_NAMES = {1: "I", 3: "IQU"}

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


@dataclass(frozen=True, eq=False)
class HealpixFile:
    """What the header of one table says: the ``number``-th of its file. See `open_tables`.

    ``index`` is the column of pixel numbers, in a table of part of the sky. ``inherited`` lists
    the cards that only the primary header has. ``array`` holds the maps of a file that is not FITS.
    """

    path: Path
    nside: int
    ordering: str
    coordinates: str | None
    header: fits.Header
    columns: tuple[Column, ...]
    data_start: int
    number: int = 1
    index: Column | None = None
    inherited: tuple[str, ...] = ()
    array: Array | None = None

    @property
    def place(self) -> tuple[Path, int]:
        return self.path, self.number

    @property
    def grid(self) -> Grid:
        return Healpix(self.nside)

    @property
    def needs_convention(self) -> bool:
        """Whether the convention of Q and U is too much in doubt for a default to serve."""
        return False

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME") or "").strip()

    @property
    def convention(self) -> str:
        """That of Q and U, if the header gives it."""
        return str(self.header.get("POLCCONV") or self.header.get("POL_CONV") or "").strip().upper()

    @property
    def is_weighted(self) -> bool:
        """Whether the header says that the maps are multiplied by their weights, as SPT's may."""
        return str(self.header.get("WEIGHTED", "")).strip().upper() in ("T", "TRUE", "1")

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
        if self.index and column.repeat != self.index.repeat:
            raise InputError(
                f"{self.path}: column {column.name} is not as long as {self.index.name}. "
                "Write the map again."
            )
        if not self.index and pixels != 12 * self.nside**2:
            raise InputError(
                f"{self.path}: column {column.name} has {pixels} values, but NSIDE = {self.nside} "
                f"needs {12 * self.nside**2}. Write the map again as a full-sky map."
            )

    def check_whole(self) -> None:
        """Refuse a file that is cut short. This unpacks a compressed file, to test its checksum."""
        if self.array is not None:
            return
        needed = self.data_start + self.header["NAXIS1"] * self.header["NAXIS2"]
        with _stream(self.path) as stream:
            size = stream.seek(0, 2)
        if size < needed:
            raise _truncated(self.path, f"it holds {size} of {needed} bytes")

    def read(self, columns: Sequence[Column], outputs: Sequence[RealArray]) -> None:
        """Fill each output with its column, in RING order and with NaN at missing pixels."""
        if self.array is not None:
            order = _ring_indices(self.nside) if self.ordering == "NESTED" else slice(None)
            for column, output in zip(columns, outputs, strict=True):
                output[order] = self.array[column.offset]
                output[self._missing(output)] = np.nan
            return
        for output in outputs if self.index else ():
            output.fill(np.nan)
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
                pixels = self._pixels(rows, slice(start * repeat, (start + len(rows)) * repeat))
                for column, output in zip(columns, outputs, strict=True):
                    values = column.values(rows)
                    values[self._missing(values)] = np.nan
                    output[pixels] = values

    def _pixels(self, rows: NDArray[np.uint8], span: slice) -> slice | NDArray[np.intp]:
        """The RING pixels of a block of rows, which holds the values ``span`` of each column."""
        pixels: slice | NDArray[np.intp] = span
        if self.index:
            numbers = self.index.values(rows)
            if not np.all((numbers >= 0) & (numbers < 12 * self.nside**2)):
                raise InputError(
                    f"{self.path}: column {self.index.name} has pixels that NSIDE = {self.nside} "
                    "has not. Write the map again."
                )
            pixels = numbers.astype(np.intp)
        if self.ordering == "NESTED":
            return _ring_indices(self.nside)[pixels].astype(np.intp)
        return pixels

    def _missing(self, values: RealArray) -> BoolArray:
        """Where values are not finite, UNSEEN (even after a change of units) or BAD_DATA."""
        missing = ~(np.abs(values) < _HUGE)
        marker = self.header.get("BAD_DATA")
        if isinstance(marker, int | float) and abs(marker) < _HUGE:
            missing |= values == marker
        return missing


def open_tables(path: Path, *, ordering: str | None = None) -> list[HealpixFile]:
    """The tables of a file that hold maps. ``ordering`` serves where a header has none."""
    with _stream(path) as stream:
        is_fits, is_packed = stream.read(6) == b"SIMPLE", isinstance(stream, gzip.GzipFile)
    if not is_fits:
        return [_bare_table(path, ordering)]
    status = path.stat()
    # Finding the end of a compressed file takes as long as reading it.
    headers = (_packed_headers if is_packed else _headers)(path, status.st_mtime_ns, status.st_size)
    maps = [entry for entry in enumerate(headers, start=1) if _holds_maps(entry[1][0], path)]
    return [_table(path, n, *found, ordering) for n, found in maps or [(1, headers[0])]]


def choose_table(
    tables: Sequence[HealpixFile],
    choice: str | int | None,
    key: str,
    fitting: Sequence[HealpixFile],
) -> HealpixFile:
    """The table that the setting ``key`` chooses, or else the only one that there is, or fits."""
    found = list(fitting or tables)
    if choice is not None:
        found = [t for t in tables if str(choice).upper() in (str(t.number), t.name.upper())]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{table.number} ({table.name or 'no name'})" for table in tables)
    problem = "several tables" if found else f"no table {choice}, only"
    raise InputError(
        f"{tables[0].path} has {problem}: {listed}. Choose one with {key}, by name or number."
    )


def _is_partial(header: fits.Header) -> bool:
    return str(header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT"


def _holds_maps(header: fits.Header, path: Path) -> bool:
    """Whether a table has as many values as a map, unlike a beam or a bandpass."""
    pixels = _columns(header, path)[0].repeat * header["NAXIS2"]
    if "NSIDE" in header:
        nside = header["NSIDE"]
        return _is_partial(header) or not isinstance(nside, int) or pixels == 12 * nside**2
    nside = math.isqrt(pixels // 12)
    return pixels == 12 * nside**2 > 0 and ("ORDERING" in header or not nside & (nside - 1))


def _table(
    path: Path,
    number: int,
    header: fits.Header,
    data_start: int,
    inherited: tuple[str, ...],
    ordering: str | None,
) -> HealpixFile:
    columns, index = _columns(header, path), None
    nside = header.get("NSIDE", math.isqrt(columns[0].repeat * header["NAXIS2"] // 12))
    if not isinstance(nside, int) or not 1 <= nside <= MAX_NSIDE:
        raise InputError(f"{path}: NSIDE = {nside!r} is not a whole number from 1 to {MAX_NSIDE}.")
    is_short = columns[0].repeat * header["NAXIS2"] < 12 * nside**2
    if _is_partial(header) or (is_short and columns[0].name.upper() == "PIXEL"):
        index, columns = columns[0], columns[1:]
        if "NSIDE" not in header or not columns or index.code not in "BIJK":
            raise InputError(
                f"{path} holds part of the sky, and needs NSIDE in its header, a first column of "
                "pixel numbers, and the maps after it. Write it with healpy.write_map."
            )
    order = _ordering(header, ordering, nside, path)
    frame = _coordinates(header)
    return HealpixFile(
        path, nside, order, frame, header, columns, data_start, number, index, inherited
    )


def _bare_table(path: Path, ordering: str | None) -> HealpixFile:
    """One map is I, and three are I, Q and U, as for healpy."""
    array, names = read_arrays(path)
    usual = _BARE_NAMES.get(len(array)) or [f"COLUMN_{n + 1}" for n in range(len(array))]
    columns = [Column(name, "", "D", 1, n, 1, 0, None) for n, name in enumerate(names or usual)]
    header, nside = fits.Header({"NAXIS2": array.shape[1]}), math.isqrt(array.shape[1] // 12)
    order = _ordering(header, ordering, nside, path)
    return HealpixFile(path, nside, order, None, header, tuple(columns), 0, array=array)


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


def _headers(path: Path, *_version: int) -> list[tuple[fits.Header, int, tuple[str, ...]]]:
    """For each binary table: its header, where its data start, and the cards that it inherits."""
    tables, primary = [], None
    with _stream(path) as stream:
        while _at_header(stream):
            try:
                with warnings.catch_warnings(action="ignore"):
                    header = fits.Header.fromfile(stream)
            except (OSError, ValueError) as error:
                raise _truncated(path, "its header is incomplete") from error
            primary = header if primary is None else primary
            if str(header.get("XTENSION", "")).strip() == "BINTABLE" and header.get("TFIELDS"):
                inherited = tuple(key for key in _INHERITED if key in primary and key not in header)
                header.update({key: primary[key] for key in inherited})
                tables.append((header, stream.tell(), inherited))
            axes = [header[f"NAXIS{axis + 1}"] for axis in range(header.get("NAXIS", 0))]
            size = abs(header.get("BITPIX", 8)) // 8 * math.prod(axes) if axes else 0
            size = max(size + header.get("PCOUNT", 0), 0)
            stream.seek(-(-size // _FITS_RECORD) * _FITS_RECORD, 1)
    if not tables:
        raise InputError(f"{path} holds no binary table: it is truncated, or not a map.")
    return tables


_packed_headers = lru_cache(maxsize=1024)(_headers)


def _at_header(stream: BufferedIOBase) -> bool:
    # Looking ahead spares a compressed stream from being unpacked again from its start.
    assert isinstance(stream, BufferedReader | gzip.GzipFile)
    return stream.peek(1)[:1] in (b"S", b"X")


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


def _ordering(header: fits.Header, given: str | None, nside: int, path: Path) -> str:
    stated = str(header.get("ORDERING") or "").strip().upper()
    if stated and stated not in _ORDERINGS:
        raise InputError(f"{path}: ORDERING = '{stated}' is neither RING nor NESTED.")
    order = _ORDERINGS.get(stated, given)
    if order is None:
        raise InputError(
            f"{path} has no ORDERING in a header. Add it there, or set maps.assume.ordering "
            "to RING or NESTED."
        )
    if order == "NESTED" and nside & (nside - 1):
        raise InputError(f"{path}: NESTED order needs a power of two, but NSIDE = {nside}.")
    return order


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
