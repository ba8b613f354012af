"""The yardsticks of the benchmarks: a plain ducc0 transform, and a plain CAMB call."""

from time import perf_counter

import ducc0
import numpy as np

from datagen.inputs.fiducial import FiducialSettings, cmb_spectra
from datagen.sphere.harmonics import alm_size
from mflikeplik.support.resources import DATA


def transform_seconds(nside: int, lmax: int, *, spin: int = 0, synthesis: bool = False) -> float:
    """One float32 transform on all cores: the best of three."""
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    count = 2 if spin else 1
    alm = np.ones((count, alm_size(lmax)), np.complex64)
    maps = np.ones((count, 12 * nside**2), np.float32)
    transform = ducc0.sht.synthesis if synthesis else ducc0.sht.adjoint_synthesis
    seconds = []
    for _ in range(3):
        start = perf_counter()
        transform(alm=alm, map=maps, lmax=lmax, spin=spin, nthreads=0, **rings)
        seconds.append(perf_counter() - start)
    return min(seconds)


def camb_seconds() -> float:
    """Lensed spectra to ell = 2508 with Planck's settings, on all cores: the best of five."""
    seconds = []
    for _ in range(5):
        start = perf_counter()
        cmb_spectra(FiducialSettings(), DATA, 2508)
        seconds.append(perf_counter() - start)
    return min(seconds)
