"""The HEALPix pixel window, computed so that no table has to be downloaded.

The square of the window is the mean of P_ell(cos gamma) over pairs of points in one pixel, and
over pixels; in polarization the Wigner function d_22 takes the place of P_ell. Both are power
series in sin^2(gamma / 2), so a few moments of that quantity give every multipole.
"""

from functools import cache, lru_cache

import ducc0
import numpy as np

from datagen.sphere.harmonics import Map, nside_of
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError

MAX_ELL_PER_NSIDE = 6  # The series keeps eight digits up to here.
_TERMS = 36
_NODES = 6  # Gauss-Legendre nodes along each side of a pixel.
_SAMPLES = 32  # Pixels sampled along each side of a base pixel.
_SHARES = 8, 4  # The numbers of polar and of equatorial base pixels.


def pixel_window(nside: int, lmax: int, *, polarization: bool = False) -> Array:
    """The window w_ell of one map, from ell = 0. A spectrum takes the product of two.

    In polarization it is zero below ell = 2, as in HEALPix's tables.
    """
    if lmax > MAX_ELL_PER_NSIDE * nside:
        raise InputError(
            f"Pixels of nside {nside} say nothing about ell = {lmax}. "
            f"Lower the highest multipole to {3 * nside - 1} or less."
        )
    spin = 2 if polarization else 0
    square = _squared(np.average(_moments(nside, spin), 0, _SHARES).mean(axis=0), nside, lmax, spin)
    square[:spin] = 0
    return np.sqrt(square)


def masked_factor(weights: Map, nside: int, lmax: int) -> Array:
    """The square of the window of the pixels under some weights, over that of the whole sky.

    Pixels are more elongated towards the poles. ``weights`` is the product of two masks, as a RING
    map of any nside.
    """
    moments, samples = _moments(nside, 0).reshape(-1, _TERMS), _samples(nside_of(weights), nside)
    masked, whole = (
        _squared(np.average(moments, 0, np.bincount(samples, each, len(moments))), nside, lmax, 0)
        for each in (weights, None)
    )
    return masked / whole


@lru_cache(maxsize=1)
def _samples(own: int, nside: int) -> IntArray:
    """For each RING pixel of nside ``own``, the nearest of the pixels that `_moments` samples."""
    x, y, face = ducc0.healpix.Healpix_Base(own, "RING").pix2xyf(np.arange(12 * own**2)).T
    place = (np.array([x, y]) + 0.5) / own
    place = np.where(face >= 8, 1 - place, place)  # The southern faces mirror the northern ones.
    rows, columns = _sampled(nside)
    row, column = (place * [[rows], [columns]]).astype(int)
    return ((face // 4 == 1) * rows + row) * columns + column


def _squared(moments: Array, nside: int, lmax: int, spin: int) -> Array:
    ell = np.arange(lmax + 1.0)
    coefficient, square = np.ones(lmax + 1), np.zeros(lmax + 1)
    for k, moment in enumerate(moments):
        square += coefficient * moment
        coefficient *= (k + spin - ell) * (k + spin + ell + 1) / ((k + 1) * nside) ** 2
    return square


def _sampled(nside: int) -> tuple[int, int]:
    """Unequal counts keep the sample off a polar face's diagonal, where pixels change shape."""
    return (nside, nside) if nside <= _SAMPLES else (_SAMPLES, _SAMPLES + 1)


@cache
def _moments(nside: int, spin: int) -> Array:
    """Means of (1 - s)^spin (nside^2 s)^k over pairs of points, with s = sin^2(gamma / 2).

    The shape is (2, pixels, terms), for a sample of a polar and of an equatorial base pixel.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    weights = np.outer(weights, weights).ravel() / 4
    rows, columns = _sampled(nside)
    centres = [(np.arange(count) + 0.5) / count for count in (rows, columns)]
    x, y, dx, dy = np.meshgrid(*centres, *[nodes / (2 * nside)] * 2, indexing="ij")
    x, y = (x + dx).reshape(rows * columns, -1), (y + dy).reshape(rows * columns, -1)
    first, second = np.triu_indices(_NODES**2)
    pair_weights = weights[first] * weights[second] * np.where(first == second, 1, 2)

    moments = np.zeros((2, rows * columns, _TERMS))
    for own, polar in zip(moments, (True, False), strict=True):
        chords = [axis[:, first] - axis[:, second] for axis in _directions(x, y, polar)]
        s = np.sum(np.square(chords), axis=0) / 4
        term = (1 - s) ** spin * pair_weights
        s *= nside**2
        for k in range(_TERMS):
            own[:, k] = term.sum(axis=1)
            term *= s
    return moments


def _directions(x: Array, y: Array, polar: bool) -> tuple[Array, Array, Array]:
    """Unit vectors at coordinates in [0, 1] of a base pixel (Gorski et al. 2005, section 4)."""
    height = x + y - (0 if polar else 1)
    in_cap = height > 1
    width = np.where(in_cap, 2 - height, 1)
    z = np.where(in_cap, 1 - width**2 / 3, 2 / 3 * height)
    longitude = np.pi / 4 * (x - y) / width
    radius = np.sqrt((1 - z) * (1 + z))
    return radius * np.cos(longitude), radius * np.sin(longitude), z
