"""Tables with a row for each multipole, such as beams and spectra, as text or FITS."""

import gzip
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mflikeplik.support.errors import InputError
from mflikeplik.support.table_header import ELL_NAMES
from mflikeplik.support.text import Table, parse_table, read_bytes

# What healpy.write_cl calls its columns, whatever they hold.
HEALPY_NAMES = ("TEMPERATURE", "GRADIENT", "CURL", "G-T", "C-T", "C-G")
_MOST_COLUMNS = 12  # A table with so few rows, and more columns, lies on its side.
_ROW_NAMES = ("", "index", "row", "unnamed0")
_MOST_BYTES = 200_000_000


def plain_name(name: str) -> str:
    """A column's name in lower case, with letters and digits alone: ``B_ell^2`` is ``bell2``."""
    return re.sub(r"[^a-z0-9]", "", name.lower().replace("\u2113", "l").replace("\u00b2", "2"))


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """The HDUs of a FITS file. Any damage is an InputError."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyUserWarning

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", AstropyUserWarning)
            with fits.open(path, memmap=False, lazy_load_hdus=False) as hdus:
                yield hdus
    except (OSError, EOFError, ValueError, TypeError, AstropyUserWarning) as error:
        raise InputError(
            f"{path} is not a whole FITS file ({error}). Copy or download it again."
        ) from error


def read_ell_table(path: Path, *, table: str | int | None = None, key: str = "") -> Table:
    """A table as text or FITS, gzipped or not, with multipoles along its rows or its columns.

    ``table`` chooses among those of a FITS file, by name or from 1; ``key`` is the setting that
    gives it. Names that cannot be those of the columns are dropped.
    """
    if _content(path, 6) == b"SIMPLE" or path.name.lower().endswith((".fits", ".fits.gz")):
        found = _fits_table(path, table, key)
    elif len(raw := _content(path, _MOST_BYTES + 1)) > _MOST_BYTES:
        raise InputError(
            f"{path} is larger than the limit for a table, {_MOST_BYTES // 10**6} MB. "
            "Check that it is the right file."
        )
    else:
        found = parse_table(raw, path, lenient=True)
    rows, columns = found.values.shape
    if rows <= _MOST_COLUMNS < columns:
        values = np.array([found.column(index) for index in range(columns)])
        return Table(path, (), values, title=found.title)
    if found.names[:1] == HEALPY_NAMES[:1] and _counts_up(found, 0):
        return replace(found, names=())
    return found


def ell_column(table: Table) -> int | None:
    """The position of the multipoles: the column so named, or a first one that counts up.

    R numbers its rows from 1 whatever they hold, so its row names are never multipoles from 1.
    """
    for index, name in enumerate(table.names):
        # In a title such as "beam against ell", the word is no name.
        if plain_name(name) in ELL_NAMES and (index == 0 or _counts_up(table, index)):
            return index
    if has_row_names(table):
        if _counts_up(table, 1):
            return 1
        first, is_from_r = table.values[0, 0], table.title.rstrip().endswith('"')
        if first == 1 and is_from_r:
            return None
        if first == 1 or (first and is_from_r):
            raise InputError(
                f"{table.path}: the first column may hold multipoles, or only the numbers of the "
                "rows. Give the multipoles in a column named ell."
            )
    return 0 if _counts_up(table, 0) else None


def has_row_names(table: Table) -> bool:
    """Whether the first column is the row names of R, or the index of pandas."""
    if len(table.names) < 2 or plain_name(table.names[0]) not in _ROW_NAMES:
        return False
    return 0 in table.faults or _counts_up(table, 0)


def value_columns(table: Table, ell: int | None) -> list[int]:
    """The positions of all columns but the multipoles, at ``ell``, and any row names."""
    first = 1 if has_row_names(table) else 0
    return [index for index in range(first, table.values.shape[1]) if index != ell]


def _counts_up(table: Table, index: int) -> bool:
    """Whether a column is mostly whole numbers that differ. Its readers find a faulty row."""
    values = table.values[:, index]
    whole = values[values == np.round(values)]
    return len(np.unique(whole)) > max(2, 0.9 * len(values)) and whole.max() < 1e6


def _content(path: Path, most: int) -> bytes:
    if read_bytes(path, 2) != b"\x1f\x8b":
        return read_bytes(path, most)
    try:
        with gzip.open(path) as file:
            return file.read(most)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or damaged: {error}. Copy it again.") from None


def _fits_table(path: Path, choice: str | int | None, key: str) -> Table:
    with open_fits(path) as hdus:
        tables = dict(enumerate((hdu for hdu in hdus if hasattr(hdu, "columns")), start=1))
        if not tables:
            raise InputError(f"{path} holds no table. Write it with healpy.write_cl.")
        if any("_2_" in name for name in tables[1].columns.names):
            raise InputError(f"{path} is a QuickPol matrix. Use `quickpol` under `beams`.")
        if choice is None:  # Planck's CMB maps have their beam in a second table.
            found = [hdu for hdu in tables.values() if not _is_map(hdu)] or [tables[1]]
        else:
            found = [
                hdu
                for n, hdu in tables.items()
                if str(choice).upper() in (str(n), hdu.name.upper())
            ]
        if len(found) != 1:
            listed = ", ".join(f"{n} ({hdu.name or 'no name'})" for n, hdu in tables.items())
            cure = f"Choose one with {key}" if key else "Write the right one to a file of its own"
            raise InputError(f"{path} has the tables {listed}. {cure}.")
        hdu = found[0]
        numeric = [c for c in hdu.columns if hdu.data[c.name].dtype.kind in "fiu"]
        arrays = [np.array(hdu.data[column.name], np.float64).ravel() for column in numeric]
    # A table of one row may hold single numbers beside its arrays.
    length = max(map(len, arrays), default=0)
    kept = {c.name: a for c, a in zip(numeric, arrays, strict=True) if len(a) == length}
    if not length:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    faults = {
        index: f"{path}: column {name} has values that are not finite. Mend the file."
        for index, (name, values) in enumerate(kept.items())
        if not np.isfinite(values).all()
    }
    units = " ".join(column.unit or "" for column in numeric)
    return Table(path, tuple(kept), np.column_stack(list(kept.values())), (), units, faults)


def _is_map(hdu: Any) -> bool:
    return "ORDERING" in hdu.header and "NSIDE" in hdu.header
