"""Rescales a covariance's errors, preserving combinations of bands in which the signal cancels.

Under one mask, such a combination of bands may have 1e-9 of the variance of one spectrum. Factors
that differ by a part in a thousand, as measured ones do, would turn it into another combination.
Its small variance would then be stated for one in which the signal does not cancel.
"""

import numpy as np

from mflikeplik.support.arrays import Array

_STIFF = 100.0  # the ratio of two modes' variances
_MOST_TURN = 0.25  # what one mode may add to a stiff one, in the latter's error


def scaling_matrix(factors: Array, signal: Array, total: Array) -> Array:
    """diag(factors), less whatever would move much of the ``signal`` into a stiff mode."""
    errors = np.sqrt(np.maximum(np.diag(total), 1e-300))
    values, modes = np.linalg.eigh(total / np.outer(errors, errors))
    values = np.maximum(values, 1e-15)
    moved = np.abs(np.sum(modes * ((signal / np.outer(errors, errors)) @ modes), axis=0))
    change, ratios = modes.T * factors @ modes, moved / values[:, None]
    excess = np.minimum(change**2 * ratios / _MOST_TURN**2, 1e30) ** 4 * (ratios > _STIFF)
    removed = modes @ (change * excess / (1 + excess)) @ modes.T
    return np.diag(factors) - errors[:, None] * removed / errors
