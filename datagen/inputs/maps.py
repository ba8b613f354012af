"""From the files of one map to RING arrays in muK."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field, MapId
from datagen.inputs.healpix_file import RealArray
from datagen.inputs.map_columns import ScaledColumn, open_map
from datagen.inputs.map_settings import MapSettings
from datagen.settings import per_map
from mflikeplik.support.arrays import IntArray
from mflikeplik.support.errors import InputError

_LEAST_WEIGHT = 1e-6  # of the typical one. A pixel with less counts as missing.


class RawMap(NamedTuple):
    """One map in muK, in RING order and the COSMO convention. Missing pixels hold zeros.

    iqu: (3, npix), or (1, npix) in a run with no polarization.
    missing: the pixels that lack a value in any column, or have a wild variance.
    """

    iqu: RealArray
    missing: IntArray


@dataclass(frozen=True)
class MapFile:
    """One map's files, and the settings with which they are read."""

    settings: MapSettings
    inputs: Path
    map_id: MapId

    @property
    def path(self) -> Path:
        return self.inputs / self.settings.map_name(self.map_id)


def read_map(settings: MapSettings, inputs: Path, map_id: MapId, mask_t: RealArray) -> RawMap:
    """Read one map in the precision of ``mask_t``. Most of what that keeps must have data."""
    columns = open_map(settings, inputs, map_id)
    iqu = np.empty((len(columns.stokes), len(mask_t)), mask_t.dtype)
    noise = np.empty((len(columns.noise), len(mask_t)), iqu.dtype)
    read_columns(columns.stokes + columns.noise, [*iqu, *noise])
    if columns.qu_weight:
        _marginalize_weights(noise[1], noise[2], columns.qu_weight)
    limit = per_map(settings.max_variance, map_id)
    good = np.ones(len(mask_t), np.bool_)
    for row in iqu:
        good &= ~np.isnan(row)
    if not columns.noise:  # Nothing else marks the sky that a map-maker has left at zero.
        good &= iqu.any(axis=0)
    for row in noise:
        if columns.are_weights:
            good &= row > _LEAST_WEIGHT * _typical(row)
        else:
            good &= row > 0
            good &= row <= limit
    missing = np.flatnonzero(~good)
    if mask_t[missing].sum() > mask_t.sum() / 2:
        if not columns.noise or mask_t[np.isnan(iqu[0])].sum() > mask_t.sum() / 2:
            fault = "are missing. Give masks that are zero where the map has no data, or none"
        elif columns.are_weights:
            fault = "have no weight. Give masks that are zero where the map has no data"
        else:
            fault = (
                f"are missing, or have a variance that is not between 0 and {limit:g} muK^2. Check "
                "the units in the header, maps.variance_kind and maps.max_variance"
            )
        raise InputError(f"{columns.stokes[0].file.path}: most unmasked pixels {fault}.")
    iqu[:, missing] = 0
    return RawMap(iqu, missing)


def read_variance(
    settings: MapSettings, inputs: Path, field: Field, missing: IntArray, *, dtype: DTypeLike
) -> RealArray | None:
    """II, or the calibrated (QQ + UU) / 2, in muK^2 and RING order. It is 0 where missing.

    From hit counts it has the right pattern and any scale. With no column for it, it is None.
    """
    columns = open_map(settings, inputs, field.map)
    sources = columns.noise[:1] if field.channel == "T" else columns.noise[-2:]
    if not sources:
        return None
    rows = [np.empty(columns.stokes[0].file.grid.npix, dtype) for _ in sources]
    read_columns(sources, rows)
    if columns.qu_weight and field.channel != "T":
        _marginalize_weights(rows[0], rows[1], columns.qu_weight)
    if columns.are_weights:
        typical = _typical(rows[0])
        for row in rows:
            np.divide(typical, row, out=row, where=row > _LEAST_WEIGHT * _typical(row))
    if field.channel != "T":
        rows[0] += rows[-1]
        rows[0] *= per_map(settings.polarization_calibration, field.map) ** 2 / 2
    rows[0][missing] = 0
    return rows[0]


def read_columns(sources: Sequence[ScaledColumn], rows: Sequence[RealArray]) -> None:
    """Fill each row from its source, in one pass over each table."""
    for file in {source.file.place: source.file for source in sources}.values():
        chosen = [i for i, source in enumerate(sources) if source.file.place == file.place]
        file.read([sources[i].column for i in chosen], [rows[i] for i in chosen])
    for source, row in zip(sources, rows, strict=True):
        if source.factor != 1:
            row *= source.factor


def _marginalize_weights(qq: RealArray, uu: RealArray, qu_weight: ScaledColumn) -> None:
    """Turn the diagonal of each pixel's weight matrix into one over the variances, in place.

    The covariance of Q and U is the inverse of [[QQ, QU], [QU, UU]], so that both QQ and UU are
    multiplied by 1 - QU^2 / (QQ UU). A singular matrix leaves no weight.
    """
    qu = np.empty_like(qq)
    read_columns([qu_weight], [qu])
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where((qq > 0) & (uu > 0), 1 - (qu / qq) * (qu / uu), 0)
    qq *= factor
    uu *= factor


def _typical(weights: RealArray) -> float:
    positive = weights[weights > 0]
    return float(np.median(positive[:: 1 + len(positive) // 10**5])) if positive.size else 1.0
