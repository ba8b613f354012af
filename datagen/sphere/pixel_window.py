"""The HEALPix pixel window, computed so that no table has to be downloaded.

The square of the window is the mean of P_ell(cos gamma) over pairs of points in one pixel, and
over pixels; in polarization the Wigner function d_22 takes the place of P_ell. Both are power
series in sin^2(gamma / 2), so a few moments of that quantity give every multipole.
"""

from functools import cache

import ducc0
import numpy as np

from datagen.sphere.harmonics import Map, nside_of
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

MAX_ELL_PER_NSIDE = 6  # The series keeps eight digits up to here.
_TERMS = 36
_NODES = 6  # Gauss-Legendre nodes along each side of a pixel.
_SAMPLES = 32  # Pixels sampled along each side of a base pixel.
_SPREAD_NSIDE, _SPREAD_POINTS = 64, 8  # The grid on which pixels are measured, and points a side.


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
    ell = np.arange(lmax + 1.0)
    coefficient = np.ones(lmax + 1)
    square = np.zeros(lmax + 1)
    for k, moment in enumerate(_moments(nside, spin)):
        square += coefficient * moment
        coefficient *= (k + spin - ell) * (k + spin + ell + 1) / ((k + 1) * nside) ** 2
    square[:spin] = 0
    return np.sqrt(square)


def masked_factor(weights: Map, nside: int, lmax: int) -> Array:
    """The square of the window of the pixels under some weights, over that of the whole sky.

    Pixels are more elongated towards the poles. To first order the square of a pixel's window is
    exp(-ell (ell + 1) d^2 / 2), where d^2 is the mean squared distance of its points from their
    centroid. ``weights`` is the product of two masks, on a grid of any nside.
    """
    spread = _spread(nside_of(weights)) / nside**2
    excess = np.average(spread, weights=weights) - spread.mean()
    ell = np.arange(lmax + 1.0)
    return np.exp(-ell * (ell + 1) * excess / 2)


@cache
def _spread(nside: int) -> Array:
    """d^2 times nside^2, which depends on the direction alone, at each pixel of a RING map."""
    fine = ducc0.healpix.Healpix_Base(_SPREAD_NSIDE * _SPREAD_POINTS, "NEST")
    coarse = ducc0.healpix.Healpix_Base(_SPREAD_NSIDE, "NEST")
    count, face = _SPREAD_POINTS**2, _SPREAD_NSIDE**2
    faces = []
    for number in (0, 4, 8):  # The others are these, turned about the axis.
        points = fine.pix2vec(np.arange(face * count) + number * face * count)
        variance = points.reshape(face, count, 3).var(axis=1, ddof=1).sum(axis=1)
        faces += 4 * [variance * _SPREAD_NSIDE**2]
    grid = ducc0.healpix.Healpix_Base(nside, "RING")
    return np.concatenate(faces)[coarse.ang2pix(grid.pix2ang(np.arange(grid.npix())))]


@cache
def _moments(nside: int, spin: int) -> Array:
    """Means of (1 - s)^spin (nside^2 s)^k over pairs of points, with s = sin^2(gamma / 2)."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    weights = np.outer(weights, weights).ravel() / 4
    # Unequal counts keep the sample off the diagonal of a polar face, where pixels change shape.
    rows, columns = (nside, nside) if nside <= _SAMPLES else (_SAMPLES, _SAMPLES + 1)
    centres = [(np.arange(count) + 0.5) / count for count in (rows, columns)]
    x, y, dx, dy = np.meshgrid(*centres, *[nodes / (2 * nside)] * 2, indexing="ij")
    x, y = (x + dx).reshape(rows * columns, -1), (y + dy).reshape(rows * columns, -1)
    first, second = np.triu_indices(_NODES**2)
    pair_weights = weights[first] * weights[second] * np.where(first == second, 1, 2)

    moments = np.zeros(_TERMS)
    for polar, share in ((True, 8 / 12), (False, 4 / 12)):
        chords = [axis[:, first] - axis[:, second] for axis in _directions(x, y, polar)]
        s = np.sum(np.square(chords), axis=0) / 4
        term = (1 - s) ** spin * pair_weights * share / len(s)
        s *= nside**2
        for k in range(_TERMS):
            moments[k] += np.sum(term)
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
