"""From the files of one map to clean RING arrays in muK: stage 1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import ducc0
import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field, MapId
from datagen.inputs.healpix_file import RealArray
from datagen.inputs.map_columns import ScaledColumn, open_map
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.masks import MASK_ROUNDING
from datagen.settings import per_map
from mflikeplik.support.arrays import Array, BoolArray, IntArray
from mflikeplik.support.errors import InputError

LEAST_DIPOLE_SHARE = 0.01  # of the unmasked pixels
_LEAST_WEIGHT = 1e-6  # of the typical one. A pixel with less counts as missing.


@dataclass(frozen=True)
class CleanMap:
    """One map in RING order and the COSMO convention. Missing pixels hold zeros.

    iqu: (3, npix), in muK, calibrated, less the monopole and dipole of I; not yet masked.
        Q and U are zero in a run with no polarization.
    missing: the pixels that lack a value in any column, or have a wild variance.
    dipole: the monopole and the dipole's x, y and z that were removed, in muK.
    """

    iqu: RealArray
    missing: IntArray
    dipole: Array


def read_map(settings: MapSettings, inputs: Path, map_id: MapId, mask_t: RealArray) -> CleanMap:
    """Read and clean one map, in the precision of ``mask_t``, which guides the dipole fit."""
    columns = open_map(settings, inputs, map_id)
    iqu = np.zeros((3, len(mask_t)), mask_t.dtype)
    stokes, noise = (
        iqu[: len(columns.stokes)],
        np.empty((len(columns.noise), len(mask_t)), iqu.dtype),
    )
    read_columns(columns.stokes + columns.noise, [*stokes, *noise])
    if columns.qu_weight:
        _marginalize_weights(noise[1], noise[2], columns.qu_weight)
    limit = per_map(settings.max_variance, map_id)
    good = np.ones(len(mask_t), np.bool_)
    for row in stokes:
        good &= ~np.isnan(row)
    if not columns.noise:  # Nothing else marks the sky that a map-maker has left at zero.
        good &= stokes.any(axis=0)
    for row in noise:
        if columns.are_weights:
            good &= row > _LEAST_WEIGHT * _typical(row)
        else:
            good &= row > 0
            good &= row <= limit
    iqu[1:] *= per_map(settings.polarization_calibration, map_id)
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
    dipole = remove_dipole(iqu[0], good & dipole_region(mask_t, settings))
    iqu[0, missing] = 0
    return CleanMap(iqu, missing, dipole)


def read_variance(
    settings: MapSettings, inputs: Path, field: Field, missing: IntArray, *, dtype: DTypeLike
) -> RealArray:
    """II, or the calibrated (QQ + UU) / 2, in muK^2 and RING order. It is 0 where missing.

    From hit counts, or from no column at all, it has the right pattern and any scale.
    """
    columns = open_map(settings, inputs, field.map)
    sources = columns.noise[:1] if field.channel == "T" else columns.noise[-2:]
    npix = 12 * columns.stokes[0].file.nside ** 2
    rows = [np.empty(npix, dtype) for _ in sources] or [np.ones(npix, dtype)]
    if sources:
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


def dipole_threshold(mask_t: RealArray, settings: MapSettings) -> float:
    """The config's threshold; but for 1, in weights that hardly reach it, their typical value."""
    if settings.dipole_threshold < 1:
        return settings.dipole_threshold
    full = np.count_nonzero(mask_t > 1 - MASK_ROUNDING)
    if full >= LEAST_DIPOLE_SHARE * np.count_nonzero(mask_t > 0):
        return 1.0
    return float(np.sum(mask_t**2, dtype=np.float64) / mask_t.sum(dtype=np.float64))


def dipole_region(mask_t: RealArray, settings: MapSettings) -> BoolArray:
    """The pixels on which the monopole and dipole are fitted."""
    return mask_t > max(dipole_threshold(mask_t, settings) - MASK_ROUNDING, 0)


def remove_dipole(values: RealArray, region: BoolArray) -> Array:
    """Fit a monopole and dipole on ``region`` and subtract them everywhere, in place.

    Returns the monopole and the dipole's x, y and z components.
    """
    normal, projection = np.zeros((4, 4)), np.zeros(4)
    for ring, shapes, mixing in _rings(len(values)):
        kept = shapes * region[ring]
        normal += mixing @ (kept @ shapes.T) @ mixing.T
        projection += mixing @ (kept @ values[ring].astype(np.float64))
    if np.linalg.matrix_rank(normal) < 4:
        raise InputError(
            "Too few pixels have a temperature mask of 1 to fit a monopole and dipole. "
            "Lower maps.dipole_threshold."
        )
    fit = np.asarray(np.linalg.solve(normal, projection), np.float64)
    for ring, shapes, mixing in _rings(len(values)):
        values[ring] -= fit @ mixing @ shapes
    return fit


def _rings(npix: int) -> Iterator[tuple[slice, Array, Array]]:
    """Each ring's pixels, with matrices such that mixing @ shapes is 1, x, y, z on the ring.

    A ring is followed by the others of its length, which share ``shapes``.
    """
    info = ducc0.healpix.Healpix_Base(round((npix / 12) ** 0.5), "RING").sht_info()
    shapes = np.empty((3, 0))
    for ring in np.argsort(info["nphi"], kind="stable"):
        start, length = int(info["ringstart"][ring]), int(info["nphi"][ring])
        if shapes.shape[1] != length:
            phi = 2 * np.pi / length * np.arange(length)
            shapes = np.array([np.ones(length), np.cos(phi), np.sin(phi)])
        theta, phi0 = info["theta"][ring], info["phi0"][ring]
        x, y = np.sin(theta) * np.cos(phi0), np.sin(theta) * np.sin(phi0)
        mixing = np.array([[1, 0, 0], [0, x, -y], [0, y, x], [np.cos(theta), 0, 0]])
        yield slice(start, start + length), shapes, mixing
