"""Reading a detector's scan moments, the sums of exp(i k psi) in each pixel, at chosen pixels.

A file of nside 2048 takes 2.4 GB. Only the blocks of rows that hold a chosen pixel are read, one
block at a time.
"""

import gzip
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import healpy as hp
import numpy as np

from datagen.inputs.healpix_file import Column, HealpixFile, open_tables
from datagen.quickpol.detectors import require_file
from datagen.quickpol.matrices import MAX_ORDER, MomentArray
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError

_BLOCK_PIXELS = 1 << 16
_TRIAL_NSIDE = 8  # The first look at a file's values takes 768 pixels.
_ROUNDING = 0.01  # Moments may break their bounds by this share of the hits.
_UNSEEN = 1e17  # HEALPix marks a missing value with -1.6e30.
# Sums over this many samples pass 1 somewhere, unless the angles are so even that they vanish.
_MANY_HITS = 10
_VANISHING = 0.01

_LAYOUTS = {
    "moments": (2 * MAX_ORDER, "the sums of cos(k psi) and sin(k psi) in turn, for k = 1 to 6"),
    "hits": (1, "the number of samples in each pixel"),
}


class MomentFiles(NamedTuple):
    """The two files of one detector: its moments from k = 1, and its hits, which are k = 0."""

    moments: HealpixFile
    hits: HealpixFile


def open_moments(moments: Path, hits: Path) -> MomentFiles:
    """Check the headers and sizes of a detector's files, and their values in a few pixels."""
    files = MomentFiles(_open(moments, "moments"), _open(hits, "hits"))
    nside = files.moments.nside
    if files.hits.nside != nside:
        raise InputError(
            f"{moments} has nside {nside} and {hits} has {files.hits.nside}. "
            "Use the hits that go with these moments."
        )
    trial = read_moments(files, sample_pixels(nside, min(nside, _TRIAL_NSIDE)))
    _check_are_sums(trial, files)
    return files


def sample_pixels(nside: int, sample_nside: int) -> IntArray:
    """For each pixel of a coarser grid, the RING pixel of ``nside`` at its centre.

    The moments are sampled and never summed into larger pixels, since a larger pixel is crossed at
    more angles than those of the map were.
    """
    theta, phi = hp.pix2ang(sample_nside, np.arange(hp.nside2npix(sample_nside)))
    # A coarse pixel's centre is a corner of four fine ones. This step chooses the southern one.
    return hp.ang2pix(nside, theta + hp.nside2resol(nside) / 4, phi)


def read_moments(files: MomentFiles, pixels: IntArray) -> MomentArray:
    """The moments h[k, pixel] for k from 0 to 6, at these RING pixels. They are 0 without hits."""
    (hits,) = _read_pixels(files.hits, files.hits.columns, pixels)
    sums = _read_pixels(files.moments, files.moments.columns[: 2 * MAX_ORDER], pixels)
    hits[np.isnan(hits)] = 0
    sums[np.isnan(sums) & (hits == 0)] = 0
    if hits.min() < 0:
        raise InputError(f"{files.hits.path} has negative hits. Check scan.hits.")
    moments = np.vstack([hits, sums[0::2] + 1j * sums[1::2]])
    if not np.all(np.abs(moments) <= (1 + _ROUNDING) * hits):
        raise InputError(
            f"{files.moments.path} has moments that are missing, or larger than the hits in "
            f"{files.hits.path}. Set scan.moments and scan.hits to files of the same samples, and "
            f"check that the columns are {_LAYOUTS['moments'][1]}."
        )
    return moments.astype(np.complex64)


def _open(path: Path, key: str) -> HealpixFile:
    require_file(path, key)
    # The order given here only defers the refusal below, whose cure is the right one for a scan.
    file = open_tables(path, ordering="RING")[0]
    if not file.header.get("ORDERING"):
        raise InputError(f"{path} has no ORDERING in a FITS header. Add it, as RING or NESTED.")
    count, layout = _LAYOUTS[key]
    found = len(file.columns)
    has_higher_moments = key == "moments" and found > count and found % 2 == 0
    if found != count and not has_higher_moments:
        raise InputError(f"{path} has {found} columns. scan.{key} needs {count}: {layout}.")
    if file.coordinates not in (None, "Galactic"):
        raise InputError(
            f"{path} is in {file.coordinates} coordinates. Bin the scan in Galactic coordinates, "
            "with the angles measured from the Galactic meridian."
        )
    if file.convention == "IAU" and key == "moments":
        raise InputError(
            f"{path} has the IAU convention for angles, and HEALPix's is needed. Measure psi from "
            "south towards east, and set POLCCONV to COSMO."
        )
    for column in file.columns:
        file.check_column(column)
    file.check_whole()
    return file


def _check_are_sums(moments: MomentArray, files: MomentFiles) -> None:
    """Refuse values that no set of angles can give, and means in place of sums."""
    moments = moments[:, moments[0].real > 0]
    if moments.size == 0:
        return
    hits = moments[0].real
    if _VANISHING < np.abs(moments[1:]).max() <= 1 + _ROUNDING and np.median(hits) > _MANY_HITS:
        raise InputError(
            f"{files.moments.path} seems to hold means, since no moment is above 1. Multiply them "
            f"by the hits in {files.hits.path}."
        )
    # The matrix h_(a - b) is a sum of outer products, so it has no negative eigenvalue.
    orders = np.arange(MAX_ORDER + 1)
    lower_triangles = moments.T[:, np.abs(orders[:, None] - orders)]
    smallest = np.linalg.eigvalsh(lower_triangles, UPLO="L")[:, 0]
    if np.any(smallest < -_ROUNDING * hits):
        raise InputError(
            f"No set of angles gives the moments in {files.moments.path} with the hits in "
            f"{files.hits.path}. Check that the two go together, and that the columns are "
            f"{_LAYOUTS['moments'][1]}."
        )


def _read_pixels(file: HealpixFile, columns: Sequence[Column], pixels: IntArray) -> Array:
    """The values of some columns at these RING pixels, with NaN where they are missing."""
    values = np.empty((len(columns), len(pixels)))
    if file.index is not None:  # A table of part of the sky has its pixels in no known order.
        whole = np.empty(hp.nside2npix(file.nside), np.float32)
        for row, column in zip(values, columns, strict=True):
            file.read([column], [whole])
            row[:] = whole[pixels]
        return values

    places = hp.ring2nest(file.nside, pixels) if file.ordering == "NESTED" else pixels
    rows, places_in_row = np.divmod(places, columns[0].repeat)
    blocks = rows // max(1, _BLOCK_PIXELS // columns[0].repeat)
    in_file_order = np.argsort(places)
    row_bytes = file.header["NAXIS1"]
    with file.path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        for chosen in np.split(in_file_order, np.flatnonzero(np.diff(blocks[in_file_order])) + 1):
            first, last = rows[chosen[0]], rows[chosen[-1]]
            stream.seek(file.data_start + first * row_bytes)
            content = stream.read((last + 1 - first) * row_bytes)
            block = np.frombuffer(content, np.uint8).reshape(-1, row_bytes)
            within = (rows[chosen] - first) * columns[0].repeat + places_in_row[chosen]
            for row, column in zip(values, columns, strict=True):
                row[chosen] = column.values(block)[within]
    values[~(np.abs(values) < _UNSEEN)] = np.nan
    return values
