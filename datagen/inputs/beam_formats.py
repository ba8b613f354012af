"""QuickPol's files: the beam matrix of a pair of maps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from mflikeplik.support.arrays import Array
from mflikeplik.support.ell_tables import open_fits
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file

SOURCES = ("TT", "EE", "BB", "TE")
TARGETS = ("TT", "EE", "TE", "ET")
B_TARGETS = ("BB", "TB", "EB", "BT", "BE")  # A file may lack these.

# W_ell by (spectrum of the sky, spectrum of the maps). The source TE stands for TE and ET together.
BeamMatrix = dict[tuple[str, str], Array]


def _column(hdu: Any, name: str, path: Path) -> Array:
    values = np.array(hdu.data[name], dtype=np.float64).ravel()
    if not np.isfinite(values).all():
        raise InputError(f"{path}: column {name} has values that are not finite. Mend the file.")
    return values


def read_quickpol(path: Path) -> BeamMatrix:
    """A QuickPol matrix: extension XY has columns XY_2_ZW, from ell = 0."""
    matrix = {}
    with open_fits(path) as hdus:
        for source in SOURCES:
            for target in TARGETS:
                name = f"{source}_2_{target}"
                if source not in hdus or name not in hdus[source].columns.names:
                    raise InputError(
                        f"{path} has no column {name} in an extension {source}, so it is not a "
                        "QuickPol matrix. For a plain B_ell, use `file` under `beams`."
                    )
                matrix[source, target] = _column(hdus[source], name, path)
            for target in B_TARGETS:
                if (name := f"{source}_2_{target}") in hdus[source].columns.names:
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
