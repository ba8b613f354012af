"""Spectra that someone else has measured and decoupled, as a start in place of maps."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from pydantic import Field as Option

from datagen.fields import Field, MapId, Pair
from datagen.pair_files import find_pair_files, pair_names
from datagen.settings import Settings
from datagen.simulate import SurveySettings
from mflikeplik.arrays import Array
from mflikeplik.errors import InputError
from mflikeplik.text import read_table

# Bounds on the median D_ell^TT in muK^2 over _TEST_RANGE, wide enough for any beam and noise.
_PLAUSIBLE_DL = (20.0, 2e5)
_TEST_RANGE = (30, 100)


class RawSpectraSettings(Settings):
    """One table for each pair of maps, autos included, named with {map1} and {map2}.

    Its columns ell, TT, TE, ET and EE hold mask-decoupled C_ell in muK^2, with the beam and the
    pixel window of ``nside`` still in. In TE, T is of the first map. The masks and pixel variances
    behind the spectra are not known, so the covariance takes those of the model ``survey``.
    """

    file: str
    nside: int = Option(ge=1)
    survey: SurveySettings = SurveySettings(nside=512)


def raw_spectra_names(settings: RawSpectraSettings, maps: Sequence[MapId]) -> list[tuple[str, ...]]:
    """For each pair of maps, the names that its table may have."""
    return pair_names(settings.file, maps)


def raw_spectra_files(
    settings: RawSpectraSettings, inputs: Path, maps: Sequence[MapId]
) -> list[Path]:
    """The tables that the spectra are read from."""
    return list(find_pair_files(settings.file, inputs, maps).values())


def read_raw_spectra(
    settings: RawSpectraSettings, inputs: Path, maps: Sequence[MapId], lmax: int
) -> dict[Pair, Array]:
    """C_ell from ell = 0 to ``lmax`` for every pair of T and E fields, in both orders."""
    spectra = {}
    for (first, second), path in find_pair_files(settings.file, inputs, maps).items():
        for kind, cl in read_pair(path, lmax).items():
            a, b = Field(first, kind[0]), Field(second, kind[1])
            spectra[a, b] = spectra[b, a] = cl
    return spectra


def read_pair(path: Path, lmax: int) -> dict[str, Array]:
    """TT, TE, ET and EE of one table, from ell = 0 to ``lmax``."""
    table = read_table(path)
    ell = table.integers("ell")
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
