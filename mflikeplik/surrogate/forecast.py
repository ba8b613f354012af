"""How far apart two sets of spectra are for an experiment like Planck.

This yardstick shapes the surrogate's region and measures its error. It enters no likelihood.
"""

import numpy as np

from mflikeplik.support.arrays import Array, dl_factor

# Round figures for the 100, 143 and 217 GHz channels: beam FWHM in arcmin, and white noise in
# muK arcmin for temperature and for polarization.
_CHANNELS = ((9.7, 77.0, 118.0), (7.3, 33.0, 70.0), (5.0, 47.0, 105.0))
_KNEE = 30  # the multipole below which the polarization noise rises
_SKY_FRACTION = 0.6
_LENSING_SIGNIFICANCE = 40
_LENSING_RANGE = slice(8, 401)
_ARCMIN = np.pi / 10800


def _noise(ell: Array, *, polarized: bool) -> Array:
    """D_ell of the noise of all channels together, in muK^2."""
    weight = sum(
        np.exp(-ell * (ell + 1) * (fwhm * _ARCMIN) ** 2 / np.log(256))
        / ((p if polarized else t) * _ARCMIN) ** 2
        for fwhm, t, p in _CHANNELS
    )
    excess = np.maximum(_KNEE / ell, 1) ** 2 if polarized else 1
    return excess * dl_factor(ell) / np.maximum(weight, 1e-100)


def whiten(difference: Array, fiducial: Array, *, lmin: int = 2) -> Array:
    """A change of TT, EE and TE as a vector of independent numbers in units of their errors.

    Both arguments are ``Prediction.dls``. The vector's length is the change in sigma: no
    parameter can move by more standard deviations than that.
    """
    ell = np.arange(lmin, fiducial.shape[1], dtype=float)
    tt = fiducial[0, lmin:] + _noise(ell, polarized=False)
    ee = fiducial[1, lmin:] + _noise(ell, polarized=True)
    slope = fiducial[2, lmin:] / tt  # E - slope T is independent of T
    rest = ee - slope**2 * tt
    d_tt, d_ee, d_te = difference[:3, lmin:]
    parts = [
        d_tt / tt,
        (d_ee - 2 * slope * d_te + slope**2 * d_tt) / rest,
        (d_te - slope * d_tt) * np.sqrt(2 / (tt * rest)),
    ]
    return (np.array(parts) * np.sqrt(_SKY_FRACTION * (ell + 0.5))).ravel()


def distance(dls: Array, truth: Array) -> float:
    """How far ``dls`` is from ``truth`` in sigma, for TT, EE, TE and the lensing potential."""
    lensing = _LENSING_SIGNIFICANCE * (dls[3, _LENSING_RANGE] / truth[3, _LENSING_RANGE] - 1)
    return float(np.sqrt(np.sum(whiten(dls - truth, truth) ** 2) + np.mean(lensing**2)))
