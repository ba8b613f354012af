"""Spherical harmonic transforms of HEALPix maps, through ducc0.

Maps are in RING order, with Q and U in the COSMO convention. Coefficients are in healpy's order,
with mmax = lmax. Single precision in gives single precision out. The number of threads is that of
ducc0's pool: ``OMP_NUM_THREADS``, or ``ducc0.misc.resize_thread_pool``.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from math import isqrt
from typing import Any

import ducc0
import numpy as np
from numpy.typing import DTypeLike, NDArray

from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.compiling import compiled

Map = NDArray[np.floating[Any]]
Alm = NDArray[np.complexfloating[Any, Any]]

# All threads of the pool. Interpolation in theta keeps the working precision, and ducc0 uses it
# only where it saves time.
_OPTIONS = {"nthreads": 0, "theta_interpol": True}
# The multipoles whose coefficients are gathered at one time, to stay in the processor's cache.
_BLOCK = 16


def nside_of(maps: Map) -> int:
    """The nside of maps whose last axis runs over pixels."""
    nside = isqrt(maps.shape[-1] // 12)
    if nside == 0 or 12 * nside**2 != maps.shape[-1]:
        raise ValueError(f"{maps.shape[-1]} is not the number of pixels of a HEALPix map")
    return nside


def lmax_of(alm: Alm) -> int:
    """The lmax of coefficients whose last axis runs over (ell, m)."""
    lmax = (isqrt(8 * alm.shape[-1] + 1) - 3) // 2
    if alm_size(lmax) != alm.shape[-1]:
        raise ValueError(f"{alm.shape[-1]} is not the number of coefficients for any lmax")
    return lmax


def alm_size(lmax: int) -> int:
    """The number of coefficients with 0 <= m <= ell <= lmax."""
    return (lmax + 1) * (lmax + 2) // 2


def synthesize(alm: Alm, nside: int, *, spin: int = 0, out: Map | None = None) -> Map:
    """A map (npix,) from (nalm,) for spin 0; Q and U (2, npix) from E and B (2, nalm) for 2."""
    maps = ducc0.sht.synthesis(
        alm=np.atleast_2d(alm),
        map=None if out is None else np.atleast_2d(out),
        lmax=lmax_of(alm),
        spin=spin,
        **_OPTIONS,
        **rings_of(nside),
    )
    return maps.reshape(*alm.shape[:-1], -1)


def analyze(maps: Map, lmax: int, *, spin: int = 0, iterations: int = 0) -> Alm:
    """Coefficients (nalm,) of a map (npix,) for spin 0; E and B (2, nalm) of Q and U for 2.

    With no iterations this is the plain sum over pixels, for which mode coupling is exact.
    """
    rings = rings_of(nside_of(maps))
    stack = np.atleast_2d(maps)
    used = _used_rings(stack, rings)
    alm = ducc0.sht.adjoint_synthesis(
        map=stack, lmax=lmax, spin=spin, **_OPTIONS, **{key: rings[key][used] for key in rings}
    ).reshape(*maps.shape[:-1], -1)
    alm *= 4 * np.pi / maps.shape[-1]
    for _ in range(iterations):
        alm += analyze(maps - synthesize(alm, nside_of(maps), spin=spin), lmax, spin=spin)
    return alm


def cross_spectra(alms: Sequence[Alm] | Alm) -> Array:
    """The spectrum of each of n sets of coefficients with each other: shape (n, n, lmax + 1)."""
    cl = np.empty((lmax_of(alms[0]) + 1, len(alms), len(alms)))
    for ells, modes in real_modes(alms):
        np.matmul(modes, modes.swapaxes(1, 2), out=cl[ells])
    return np.moveaxis(cl, 0, -1) * (2 / (2 * np.arange(len(cl)) + 1))


def real_modes(alms: Sequence[Alm] | Alm) -> Iterator[tuple[slice, Array]]:
    """For each block of multipoles, real rows whose products are half the sums over m.

    Their shape is (multipoles, n, modes), and the next block overwrites them. The coefficients
    may end at different multipoles, in falling order: those that have ended are left out.
    """
    ends = [lmax_of(alm) for alm in alms]
    scratch = np.empty(_BLOCK * len(alms) * (ends[0] + 1), np.complex128)
    for start in range(0, ends[0] + 1, _BLOCK):
        stop, count = min(start + _BLOCK, ends[0] + 1), sum(end >= start for end in ends)
        modes = scratch[: (stop - start) * count * stop].reshape(stop - start, count, stop)
        for row in range(count):
            _gather(alms[row], ends[row], start, modes, row)
        yield slice(start, stop), modes.view(np.float64)


@compiled
def _gather(alm: Alm, lmax: int, start: int, modes: Alm, row: int) -> None:
    for i in range(len(modes)):
        modes[i, row, start + i + 1 if start + i <= lmax else 0 :] = 0
    for m in range(min(modes.shape[2], lmax + 1)):
        offset = m * (2 * lmax + 1 - m) // 2
        weight = 1.0 if m else 0.5**0.5  # every m but 0 stands for -m as well
        for ell in range(max(start, m), min(start + len(modes), lmax + 1)):
            modes[ell - start, row, m] = weight * alm[offset + ell]


def add_scaled(total: Alm, alm: Alm, factor: Array) -> None:
    """Add ``alm`` times a function of ell to ``total``, which may end at a lower multipole."""
    _add_scaled(total, lmax_of(total), alm, lmax_of(alm), factor.astype(total.real.dtype))


@compiled
def _add_scaled(total: Alm, lmax: int, alm: Alm, longer: int, factor: Array) -> None:
    for m in range(lmax + 1):
        into = total[m * (2 * lmax + 3 - m) // 2 :][: lmax + 1 - m]
        source, scale = alm[m * (2 * longer + 3 - m) // 2 :], factor[m:]
        for i in range(len(into)):
            into[i] += complex(scale[i] * source[i].real, scale[i] * source[i].imag)


def gaussian_alm(cl: Array, rng: np.random.Generator, *, dtype: DTypeLike = np.float64) -> Alm:
    """Draw n correlated fields (n, nalm) with the spectra ``cl`` of shape (n, n, lmax + 1).

    The matrix may be singular; negative eigenvalues count as zero. ``dtype`` is that of the maps
    to be made, and does not change the realisation.
    """
    count, lmax = len(cl), cl.shape[-1] - 1
    root = _roots(cl / 2)
    alm = np.empty((count, alm_size(lmax)), np.result_type(dtype, np.complex64))
    offsets = _offsets(lmax)
    for ell in range(lmax + 1):
        modes = (root[ell] @ rng.standard_normal((count, 2 * ell + 2))).view(np.complex128)
        modes[:, 0] = np.sqrt(2) * modes[:, 0].real
        alm[:, offsets[: ell + 1] + ell] = modes
    return alm


def random_phase_alm(cl: Array, rng: np.random.Generator, *, dtype: DTypeLike) -> Alm:
    """As `gaussian_alm`, but from modes of modulus 1, so that the spectra are nearly exact."""
    count, lmax = len(cl), cl.shape[-1] - 1
    root = np.moveaxis(_roots(cl), 0, -1)
    is_seen = np.asarray((root**2 > 1e-14 * np.diagonal(cl).T[:, None]).any(axis=-1))
    alm = np.zeros((count, alm_size(lmax)), np.result_type(dtype, np.complex64))
    modes = np.empty_like(alm[0])
    for j in range(count):
        phases = np.float32(2 * np.pi) * rng.random(len(modes), np.float32)
        modes.real, modes.imag = np.cos(phases), np.sin(phases)
        modes[: lmax + 1] = np.sign(modes[: lmax + 1].real)  # m = 0
        for i in np.flatnonzero(is_seen[:, j]):
            add_scaled(alm[i], modes, root[i, j])
    return alm


def _roots(cl: Array) -> Array:
    """The root of the matrix at each ell: (lmax + 1, n, n).

    The symmetric root is unique, so a seed gives one sky whatever signs LAPACK picks.
    """
    values, vectors = np.linalg.eigh(np.moveaxis(cl, -1, 0))
    return vectors * np.sqrt(np.maximum(values, 0))[:, None, :] @ vectors.swapaxes(1, 2)


def resized_alm(alm: Alm, lmax: int) -> Alm:
    """The coefficients up to another lmax: cut short, or filled up with zeros."""
    if lmax == (own := lmax_of(alm)):
        return alm
    result, top = np.zeros((*alm.shape[:-1], alm_size(lmax)), alm.dtype), min(own, lmax)
    for m, source, target in zip(range(top + 1), _offsets(own), _offsets(lmax), strict=False):
        result[..., target + m : target + top + 1] = alm[..., source + m : source + top + 1]
    return result


def scale_alm(alm: Alm, factor: Array) -> Alm:
    """The coefficients times a function of ell, such as a beam, that starts at ell = 0."""
    lmax = lmax_of(alm)
    if len(factor) <= lmax:
        raise ValueError(f"the factor ends at ell = {len(factor) - 1}, before lmax = {lmax}")
    factor = factor.astype(alm.real.dtype)
    return alm * np.concatenate([factor[m : lmax + 1] for m in range(lmax + 1)])


@cache
def rings_of(nside: int) -> dict[str, NDArray[Any]]:
    """Each ring's ``theta``, its ``nphi`` pixels from ``phi0`` on, and its ``ringstart``."""
    return ducc0.healpix.Healpix_Base(nside, "RING").sht_info()


def _used_rings(maps: Map, rings: dict[str, NDArray[Any]]) -> list[int]:
    """The rings that are not zero throughout; the first one in any case, as ducc0 needs one."""
    limits = zip(rings["ringstart"].tolist(), rings["nphi"].tolist(), strict=True)
    return [
        ring
        for ring, (start, size) in enumerate(limits)
        if ring == 0 or maps[0, start + size // 2] or maps[:, start : start + size].any()
    ]


def _offsets(lmax: int) -> IntArray:
    """For each m, the index of (ell, m) less ell."""
    m = np.arange(lmax + 1)
    return m * (2 * lmax + 1 - m) // 2
