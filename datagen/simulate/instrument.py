"""The simulated instrument: beams that leak temperature into polarization, and its noise."""

from dataclasses import dataclass

import healpy as hp
import numpy as np

from datagen.inputs.beam_formats import SOURCES, TARGETS, BeamMatrix
from datagen.inputs.beams import gaussian_beam
from datagen.sphere.harmonics import Map, alm_size, scale_alm, synthesize
from mflikeplik.support.arrays import Array

KNEE = 100.0  # The multipole at which the slow drifts of the noise equal its white part.
_FLAT_BELOW = 10


@dataclass(frozen=True, eq=False)
class Response:
    """How one map sees the sky, by multipole: it holds t T, e (E + leakage T) and e B."""

    t: Array
    e: Array
    leakage: Array

    @classmethod
    def gaussian(cls, fwhm_arcmin: float, leakage: float, lmax: int) -> "Response":
        """A Gaussian whose leakage grows as ell^2, as that of two unlike ellipses does.

        ``leakage`` is its value at the multipole where B_ell is exp(-1/2).
        """
        beam = gaussian_beam(fwhm_arcmin, lmax)
        return cls(beam["T"], beam["E"], -2 * leakage * np.log(np.maximum(beam["E"], 1e-30)))

    def up_to(self, lmax: int) -> "Response":
        return Response(self.t[: lmax + 1], self.e[: lmax + 1], self.leakage[: lmax + 1])


def beam_matrix(first: Response, second: Response) -> BeamMatrix:
    """The QuickPol matrix of two maps."""
    te, et, ee = first.t * second.e, first.e * second.t, first.e * second.e
    zeros = {(source, target): np.zeros(len(ee)) for source in SOURCES for target in TARGETS}
    return zeros | {
        ("TT", "TT"): first.t * second.t,
        ("TE", "TE"): te,
        ("TE", "ET"): et,
        ("EE", "EE"): ee,
        ("TT", "TE"): te * second.leakage,
        ("TT", "ET"): et * first.leakage,
        ("TT", "EE"): ee * first.leakage * second.leakage,
        ("TE", "EE"): ee * (first.leakage + second.leakage),
    }


def noise_ratio(lmax: int, knee: float = KNEE) -> Array:
    """N_ell over its white level, from ell = 0."""
    return 1 + knee / np.maximum(np.arange(lmax + 1.0), _FLAT_BELOW)


def draw_noise(
    variance: Map, lmax: int, spin: int, rng: np.random.Generator, knee: float = KNEE
) -> Map:
    """Noise of shape (1, npix) for spin 0, or Q and U for 2, with drifts up to ``lmax``.

    It is a statistically isotropic field, times each pixel's standard deviation.
    """
    nside, count = hp.npix2nside(len(variance)), 2 if spin else 1
    alm = rng.standard_normal((count, 2 * alm_size(lmax)), dtype=np.float32).view(np.complex64)
    alm[:, : lmax + 1] = np.sqrt(2) * alm[:, : lmax + 1].real
    drifts = (noise_ratio(lmax, knee) - 1) * hp.nside2pixarea(nside)
    noise = synthesize(scale_alm(alm, np.sqrt(drifts / 2)), nside, spin=spin)
    deviation = np.sqrt(variance)
    for row in noise:
        row += rng.standard_normal(len(row), dtype=np.float32)
        row *= deviation
    return noise
