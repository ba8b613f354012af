"""The probability of a difference between two estimates, given its covariance."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri_exp
from scipy.stats import chi2

from mflikeplik.support.arrays import Array


class Significance(NamedTuple):
    """``chi2`` in so many ``directions``. ``sigma`` is the probability's two-sided equal."""

    chi2: float
    directions: int
    probability: float
    sigma: float


def significance(difference: Array, covariance: Array, scale: Array, least: float) -> Significance:
    """In those directions in which the covariance is over ``least`` times the covariance ``scale``.

    In the others the two estimates can hardly differ, and what is seen is their numerical error
    (Raveri and Hu 2019).
    """
    unit = np.sqrt(np.diag(scale))
    units = np.outer(unit, unit)
    variances, axes = eigh(covariance / units, scale / units + 1e-9 * np.eye(len(unit)))
    kept = variances > least
    if not kept.any():
        return Significance(0.0, 0, 1.0, 0.0)
    value = float(np.sum((difference / unit @ axes[:, kept]) ** 2 / variances[kept]))
    log = max(chi2.logsf(value, kept.sum()), -value / 2 - 50)
    return Significance(
        value, int(kept.sum()), float(np.exp(log)), abs(float(ndtri_exp(log - np.log(2))))
    )
