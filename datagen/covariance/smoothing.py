"""Gaussian-process smoothing of the ratio of simulated to analytic variance."""

from collections.abc import Sequence

import numpy as np

from mflikeplik.support.arrays import Array

# The grid of hyperparameters: lengths in units of the range of x, and variances of the process
# in units of that of the noise.
_LENGTHS = np.geomspace(0.02, 4, 16)
_VARIANCES = np.geomspace(1e-3, 1e6, 64)
_NOISE_FACTORS = np.geomspace(1, 4, 9)


def smoothing_matrix(x: Array, curves: Sequence[tuple[slice, Array]], noise: float) -> Array:
    """The matrix that turns noisy values at ``x`` into the mean of a Gaussian process.

    The process has zero mean and a Matern-3/2 kernel, the member of the exponential family of
    kernels whose curves have a slope. Its hyperparameters maximise the marginal likelihood of
    ``curves``, each given as a part of ``x`` and its values there. ``noise`` is the variance of
    one value; the fit may raise it, for noise with heavy tails.
    """
    distance = np.sqrt(3) * np.abs(x[:, None] - x) / (np.ptp(x) or 1.0)
    best = np.inf
    for length in _LENGTHS:
        kernel = (1 + distance / length) * np.exp(-distance / length)
        cost = np.zeros((len(_VARIANCES), len(_NOISE_FACTORS)))
        for part, values in curves:
            power, modes = np.linalg.eigh(kernel[part, part])
            total = _VARIANCES[:, None, None] * np.maximum(power, 0) + _NOISE_FACTORS[:, None]
            cost += np.sum((values @ modes) ** 2 / (noise * total) + np.log(total), axis=-1)
        if cost.min() < best:
            best = cost.min()
            i, j = np.unravel_index(cost.argmin(), cost.shape)
            prior = _VARIANCES[i] / _NOISE_FACTORS[j] * kernel
    return np.linalg.solve(prior + np.eye(len(x)), prior).T
