"""Beam files: QuickPol matrices, and plain B_ell as text or FITS."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.text import read_table

SOURCES = ("TT", "EE", "BB", "TE")
TARGETS = ("TT", "EE", "TE", "ET")
FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.gz")

# W_ell by (spectrum of the sky, spectrum of the maps). The source TE stands for TE and ET together.
BeamMatrix = dict[tuple[str, str], Array]


@contextmanager
def _open_fits(path: Path) -> Iterator[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", AstropyUserWarning)
            with fits.open(path, memmap=False, lazy_load_hdus=False) as hdus:
                yield hdus
    except (OSError, EOFError, ValueError, TypeError, AstropyUserWarning) as error:
        raise InputError(
            f"{path} is not a whole FITS file ({error}). Copy or download it again."
        ) from error


def _column(hdu: Any, name: str, path: Path) -> Array:
    values = np.array(hdu.data[name], dtype=np.float64).ravel()
    if not np.isfinite(values).all():
        raise InputError(f"{path}: column {name} has values that are not finite. Mend the file.")
    return values


def read_quickpol(path: Path) -> BeamMatrix:
    """A QuickPol matrix: extension XY has columns XY_2_ZW, from ell = 0."""
    matrix = {}
    with _open_fits(path) as hdus:
        for source in SOURCES:
            for target in TARGETS:
                name = f"{source}_2_{target}"
                if source not in hdus or name not in hdus[source].columns.names:
                    raise InputError(
                        f"{path} has no column {name} in an extension {source}, so it is not a "
                        "QuickPol matrix. For a plain B_ell, use `file` under `beams`."
                    )
                matrix[source, target] = _column(hdus[source], name, path)
    if len({len(column) for column in matrix.values()}) > 1:
        raise InputError(f"{path}: the columns differ in length. Mend the file.")
    return matrix


def write_quickpol(path: Path, matrix: BeamMatrix, header: Mapping[str, Any]) -> None:
    """Write a matrix in the layout of Planck's files."""
    hdus = fits.HDUList([fits.PrimaryHDU(header=fits.Header(header))])
    for source in SOURCES:
        columns = [
            fits.Column(f"{source}_2_{target}", f"{len(window)}D", array=window[None])
            for (origin, target), window in matrix.items()
            if origin == source
        ]
        hdus.append(fits.BinTableHDU.from_columns(columns, name=source))
    with atomic_file(path) as scratch:
        hdus.writeto(scratch)


def read_profile(path: Path) -> dict[str, Array]:
    """B_ell of one map from ell = 0, by channel. With one column, E has the beam of T.

    The columns are T, then optionally E and B, in a text table or in the first FITS table, as
    HEALPix writes them. They start at ell = 0, unless a first column gives ell.
    """
    if not path.is_file():
        raise InputError(f"The beam {path} does not exist. Check --inputs and `beams`.")
    is_fits = path.name.lower().endswith(FITS_SUFFIXES)
    table = _first_fits_table(path) if is_fits else read_table(path).values
    table = _without_ell(table, path)
    if not 1 <= table.shape[1] <= 3 or len(table) < 3:
        raise InputError(
            f"{path} has {len(table)} rows of {table.shape[1]} beam columns. "
            "Give one row for each multipole: ell, B_ell of T and, if it differs, that of E."
        )
    return {"T": table[:, 0], "E": table[:, min(1, table.shape[1] - 1)]}


def _first_fits_table(path: Path) -> Array:
    with _open_fits(path) as hdus:
        if len(hdus) < 2 or not hasattr(hdus[1], "columns"):
            raise InputError(f"{path} has no table in its first extension. Give B_ell as a column.")
        names = hdus[1].columns.names
        if any("_2_" in name for name in names):
            raise InputError(f"{path} is a QuickPol matrix. Use `quickpol` under `beams`.")
        return np.column_stack([_column(hdus[1], name, path) for name in names])


def _without_ell(table: Array, path: Path) -> Array:
    """The table from ell = 0, less its column of multipoles if it has one."""
    ell = table[:, 0]
    if ell.max() <= 2:  # No beam is so large.
        return table
    if ell[0] not in (0, 1, 2) or not np.array_equal(ell, ell[0] + np.arange(len(ell))):
        raise InputError(
            f"{path}: the first column is neither a beam that is 1 at low multipoles, nor ell "
            "in steps of one from 0, 1 or 2. Give one row for each multipole, in order."
        )
    return np.pad(table[:, 1:], ((int(ell[0]), 0), (0, 0)), mode="edge")
