"""A test of what an unlabelled column says of the noise, against the noise itself."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from datagen.fields import MapId
from datagen.inputs.healpix_file import RealArray
from datagen.inputs.map_columns import open_map
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.maps import read_columns
from mflikeplik.support.errors import InputError

_MOST_PIXELS = 10**6
_SIGMAS = 5


def check_noise_pattern(
    settings: MapSettings, inputs: Path, splits: Sequence[MapId], mask: RealArray
) -> None:
    """Refuse weights that are taken for variances, or the reverse.

    The difference of two splits must not be smaller where their variance is said to be larger.
    """
    pixels = np.flatnonzero(mask > 0)
    pixels = pixels[:: 1 + len(pixels) // _MOST_PIXELS]
    rows, samples = np.empty((2, len(mask)), mask.dtype), []
    for map_id in splits:
        columns = open_map(settings, inputs, map_id)
        if not columns.noise:
            return
        read_columns([columns.stokes[0], columns.noise[0]], list(rows))
        samples.append(rows[:, pixels].astype(np.float64))
    both = np.array(samples)
    maps, noise = np.moveaxis(
        both[..., (both[:, 1] > 0).all(0) & np.isfinite(both).all((0, 1))], 1, 0
    )
    variance = (1 / noise if columns.are_weights else noise).sum(axis=0)
    if not variance.size:
        return
    difference = maps[0] - maps[1]
    size = np.abs(difference - np.median(difference))
    middle = np.median(variance)
    is_noisy = variance > middle if (variance > middle).any() else variance >= middle
    # Above the overall median, as half of all pixels are. This holds for any distribution.
    loud = (size > np.median(size))[is_noisy]
    if not is_noisy.all() and (0.5 - loud.mean()) * 2 * np.sqrt(loud.size) > _SIGMAS:
        file, column, _ = columns.noise[0]
        truth, cure = (
            ("variances", "variance")
            if columns.are_weights
            else ("hit counts or inverse variances", "hits or inverse_variance")
        )
        raise InputError(
            f"{file.path}: by the difference of the splits, column {column.name} holds {truth}. "
            f"Set maps.variance_kind to {cure}."
        )
