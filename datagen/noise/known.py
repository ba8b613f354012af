"""Noise that the config states, as a white level or as a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from datagen.fields import Field, MapId
from datagen.noise.fit import NoiseModel, TabulatedNoise
from datagen.noise.red import is_red
from datagen.noise.result import Noise
from datagen.noise.settings import NoiseSettings
from datagen.settings import fill, per_map
from datagen.spectra.masking import Masking
from mflikeplik.support.arrays import Array
from mflikeplik.support.ell_tables import ell_column, plain_name, read_ell_table, value_columns
from mflikeplik.support.errors import InputError

_NAMES = {"T": ("tt", "t", "temperature"), "E": ("ee", "e", "pp", "p", "gradient", "polarization")}
_PREFIXES = ("", "n", "nl", "nell", "cl", "cell", "noise")
_FORM = "Give the columns ell, TT and EE, with N_ell in muK^2 sr, not divided by the beam."


def noise_file(settings: NoiseSettings, map_id: MapId) -> str:
    assert settings.file is not None
    return fill(per_map(settings.file, map_id), map_id)


def white_noise(muk_arcmin: float | tuple[float, float], channel: str) -> float:
    """N_ell in muK^2 sr. One level is that of I, and Q and U have sqrt(2) times as much."""
    t, p = muk_arcmin if isinstance(muk_arcmin, tuple) else (muk_arcmin, 2**0.5 * muk_arcmin)
    return float(np.radians((t if channel == "T" else p) / 60) ** 2)


def read_known(settings: NoiseSettings, inputs: Path, field: Field, lmax: int, last: int) -> Array:
    """N_ell from 0 to ``lmax``. A table must reach ``last``, and is constant beyond its end."""
    if settings.muk_arcmin is not None:
        level: Any = per_map(settings.muk_arcmin, field.map)
        return np.full(lmax + 1, white_noise(level, field.channel))
    path = inputs / noise_file(settings, field.map)
    table = read_ell_table(path)
    position = ell_column(table)
    columns, names = value_columns(table, position), list(map(plain_name, table.names))
    text = " ".join([table.title, *table.names]).lower()
    if any(word in plain_name(text) for word in ("dell", "2pi")) or any(
        n.startswith("dl") for n in names
    ):
        raise InputError(f"{path} seems to hold D_ell. {_FORM}")
    if any(
        unit in text.replace("muk", "").replace("uk", "").replace("\u03bck", "")
        for unit in ("k^2", "k2")
    ):
        raise InputError(f"{path} seems not to be in muK^2. {_FORM}")
    wanted = {start + name for start in _PREFIXES for name in _NAMES[field.channel]}
    named = [index for index in columns if names and names[index] in wanted]
    if not named and (len(columns) == 1 or (not names and len(columns) == 2)):
        named = columns[field.channel != "T" :][:1]
        if names and named and names[named[0]] in {s + n for s in _PREFIXES for n in _NAMES["E"]}:
            named = []
    if len(named) != 1:
        raise InputError(f"{path} has no one column for {2 * field.channel}. {_FORM}")
    values = table.column(named[0])
    ell = np.arange(len(values)) if position is None else table.integers(position)
    if ell[0] > 2 or ell[-1] < last or np.any(np.diff(ell) != 1):
        raise InputError(
            f"{path} needs one row for each multipole, in order, from 2 or less to {last} or more."
        )
    if not np.all(values[ell >= 2] > 0):
        bad = ell[(ell >= 2) & ~(values > 0)][0]
        raise InputError(f"{path}: the noise is not positive at ell = {bad}. Give a smooth model.")
    return np.interp(np.arange(lmax + 1), ell[ell >= 2], values[ell >= 2])


def from_known(
    spectra: Mapping[Field, Array], masking: Masking, used: tuple[int, int]
) -> dict[str, Any]:
    """The arrays of a `Noise` with these spectra. ``used`` are the ends of the bins."""
    ells, noise = slice(used[0], used[1] + 1), Noise()
    for field, cl in spectra.items():
        level = float(cl[used[1]])
        curve = NoiseModel(level, 0, 0, 0, len(cl), 0, 0, 2, len(cl) - 1)
        noise.fits[field] = TabulatedNoise.create(curve, cl)
        fraction = masking.mean_product((field, field))
        if field.channel not in noise.red and is_red(cl, masking, field, ells, fraction):
            noise.red.append(field.channel)
    return noise.arrays
