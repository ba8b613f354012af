"""Keeping a covariance positive definite against rounding and the formula's own errors.

Under one mask, spectra at different frequencies differ by their noise alone, and some combinations
have 1e-9 of the variance of one spectrum, or less.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from datagen.covariance.analytic import Parts
from datagen.spectra.bandpowers import Layout
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# Shares of a bin's variance: the least that each precision holds with some digits to spare.
SINGLE_PRECISION = 1e-4
DOUBLE_PRECISION = 1e-12
# A negative eigenvalue of the correlations that the narrow-kernel approximation cannot explain.
_IMPOSSIBLE = -0.02
# The signal's part may take away this share of the noise's before it counts as not positive.
_SLACK = 0.02


def least_share(matrix: Array) -> float:
    """The least variance that is left of a bin once those before it are known, over its own."""
    factor, failed = dpotrf(matrix)
    return 0.0 if failed else float(np.min(np.diag(factor) ** 2 / np.diag(matrix)))


def made_positive(parts: Parts, layout: Layout) -> Parts:
    """The parts, each positive as the true ones are, and their sum within double precision.

    A negative eigenvalue of a part measures the formula's error in a combination where nearly all
    cancels. Its modulus is taken for the variance there.
    """
    signal, noise = parts
    variances = np.diag(signal) + np.diag(noise)
    floor = np.diag(DOUBLE_PRECISION * variances)
    if not least_share(signal + _SLACK * noise + floor):
        errors = np.sqrt(np.abs(variances))
        scale = np.outer(errors, errors)
        signal, noise = (_reflected(part / scale, layout) * scale for part in parts)
    if least_share(signal + noise) < 100 * DOUBLE_PRECISION:
        noise = noise + floor
    return Parts(signal, noise)


def _reflected(correlations: Array, layout: Layout) -> Array:
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < _IMPOSSIBLE:
        raise _impossible(correlations, layout)
    negative = vectors[:, values < 0] * np.sqrt(-2 * values[values < 0])
    return correlations + negative @ negative.T


def _impossible(correlations: Array, layout: Layout) -> InputError:
    """Name the first bin that makes the matrix so, and the cause: frequencies, or multipoles."""
    shifted = correlations - _IMPOSSIBLE * np.eye(len(correlations))
    row = dpotrf(shifted)[1] - 1
    names = [name for name, bins in layout.bins.items() for _ in bins.ell]
    ell = np.concatenate([bins.ell for bins in layout.bins.values()])
    same_bin = np.flatnonzero(ell == ell[row])
    cause = (
        "The masks mix these multipoles more than the analytic formula can follow. Make the bins "
        "wider, start them higher, or apodize the masks with maps.apodize."
        if least_share(shifted[np.ix_(same_bin, same_bin)])
        else "The spectra of that bin are correlated by more than 1, which no sky can be. Check "
        "the foregrounds across frequencies under `fiducial`, and the beams of the cross-spectra."
    )
    return InputError(
        f"The covariance is not positive definite, first at ell = {ell[row]:g} of {names[row]}. "
        + cause
    )
