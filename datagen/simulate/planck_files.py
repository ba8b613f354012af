"""Writing maps and masks in the layout of Planck's files, piece by piece."""

import gzip
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from datagen.sphere.harmonics import Map, nside_of
from mflikeplik.model.spectrum import Band
from mflikeplik.support.arrays import IntArray
from mflikeplik.support.files import atomic_file

MARK = {"ORIGIN": "datagen simulate"}
_MAP_COLUMNS = [
    *(fits.Column(f"{stokes}_STOKES", "E", unit="Kcmb") for stokes in "IQU"),
    fits.Column("HITS", "J"),
    *(
        fits.Column(f"{two}_COV", "E", unit="Kcmb^2")
        for two in ("II", "IQ", "IU", "QQ", "QU", "UU")
    ),
]
_MEAN_HITS = 300
_ROWS = 2**18
_FITS_BLOCK = 2880


def is_simulated(path: Path) -> bool:
    """Whether a FITS file was written by the simulator."""
    try:
        return all(fits.getheader(path).get(key) == value for key, value in MARK.items())
    except (OSError, EOFError):
        return False


def write_map(path: Path, iqu: Sequence[Map], variance_t: Map, variance_p: Map, freq: Band) -> None:
    """Write RING maps in muK, and their variances. A pixel whose I is NaN is missing."""
    typical = np.float32(_MEAN_HITS * variance_t.mean(dtype=np.float64))

    def fill(rows: NDArray[Any], pixels: IntArray) -> None:
        for stokes, values in zip("IQU", iqu, strict=True):
            rows[f"{stokes}_STOKES"] = values[pixels] * 1e-6
        variance = variance_t[pixels]
        rows["HITS"] = np.rint(typical / variance)
        rows["II_COV"] = variance * 1e-12
        rows["QQ_COV"] = rows["UU_COV"] = variance_p[pixels] * 1e-12
        missing = np.isnan(rows["I_STOKES"])
        for column in _MAP_COLUMNS:
            rows[column.name][missing] = 0 if column.name == "HITS" else hp.UNSEEN

    header = {"EXTNAME": "FREQ-MAP", "POLCCONV": "COSMO", "BAD_DATA": hp.UNSEEN, "FREQ": str(freq)}
    _write_table(path, nside_of(iqu[0]), _MAP_COLUMNS, header, fill)


def write_mask(path: Path, mask: Map) -> None:
    """Write a RING mask."""

    def fill(rows: NDArray[Any], pixels: IntArray) -> None:
        rows["MASK"] = mask[pixels]

    _write_table(path, nside_of(mask), [fits.Column("MASK", "E")], {"EXTNAME": "MASK"}, fill)


def _write_table(
    path: Path,
    nside: int,
    columns: Sequence[fits.Column],
    cards: Mapping[str, Any],
    fill: Callable[[NDArray[Any], IntArray], None],
) -> None:
    """Write one row for each pixel: in NESTED order, which needs a power of two, or else RING."""
    npix, nested = hp.nside2npix(nside), hp.isnsideok(nside, nest=True)
    table = fits.BinTableHDU.from_columns(columns, nrows=0)
    table.header.update(
        cards,
        NAXIS2=npix,
        PIXTYPE="HEALPIX",
        COORDSYS="GALACTIC",
        ORDERING="NESTED" if nested else "RING",
        NSIDE=nside,
        FIRSTPIX=0,
        LASTPIX=npix - 1,
    )
    primary = fits.PrimaryHDU()
    primary.header.update(MARK)
    row = table.columns.dtype.newbyteorder(">")
    opener: Callable[..., Any] = gzip.open if path.suffix == ".gz" else open
    with atomic_file(path) as scratch, opener(scratch, "wb") as file:
        file.write((primary.header.tostring() + table.header.tostring()).encode("ascii"))
        for start in range(0, npix, _ROWS):
            pixels = np.arange(start, min(start + _ROWS, npix))
            rows = np.zeros(len(pixels), row)
            fill(rows, hp.nest2ring(nside, pixels) if nested else pixels)
            file.write(rows.tobytes())
        file.write(bytes(-npix * row.itemsize % _FITS_BLOCK))
