"""Spectra that someone else has measured and decoupled, as a start in place of maps."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from datagen.fields import Field, MapId, Pair
from datagen.inputs.pair_files import find_pair_files
from mflikeplik.support.arrays import Array
from mflikeplik.support.ell_tables import ell_column, read_ell_table
from mflikeplik.support.errors import InputError

# Bounds on the median D_ell^TT in muK^2 over _TEST_RANGE, wide enough for any beam and noise.
_PLAUSIBLE_DL = (20.0, 2e5)
_TEST_RANGE = (30, 100)


def read_raw_spectra(
    template: str, inputs: Path, maps: Sequence[MapId], lmax: int
) -> dict[Pair, Array]:
    """C_ell from ell = 0 to ``lmax`` for every pair of T and E fields, in both orders."""
    spectra = {}
    for (first, second), path in find_pair_files(template, inputs, maps).items():
        for kind, cl in read_pair(path, lmax).items():
            a, b = Field(first, kind[0]), Field(second, kind[1])
            spectra[a, b] = spectra[b, a] = cl
    return spectra


def read_pair(path: Path, lmax: int) -> dict[str, Array]:
    """TT, TE, ET and EE of one table, from ell = 0 to ``lmax``."""
    table = read_ell_table(path)
    position = ell_column(table)
    ell = table.integers("ell" if position is None else position)
    if ell[0] not in (0, 1, 2) or np.any(np.diff(ell) != 1):
        raise InputError(f"{path} needs one row for each multipole, in order, from 0, 1 or 2.")
    if ell[-1] < lmax:
        raise InputError(
            f"{path} ends at ell = {ell[-1]}, and is needed to {lmax}. "
            "Restore the file, or lower the highest multipole."
        )
    tested = (ell >= min(_TEST_RANGE[0], lmax)) & (ell <= _TEST_RANGE[1])
    level = np.median((ell * (ell + 1) / (2 * np.pi) * table.column("TT"))[tested])
    if not _PLAUSIBLE_DL[0] < level < _PLAUSIBLE_DL[1]:
        raise InputError(
            f"{path}: read as C_ell in muK^2, TT has D_ell = {level:.3g} below ell = "
            f"{_TEST_RANGE[1]}, where the CMB has about 1500. Convert it to C_ell in muK^2."
        )
    kinds = map("".join, product("TE", repeat=2))
    return {kind: np.pad(table.column(kind), (ell[0], 0))[: lmax + 1] for kind in kinds}
