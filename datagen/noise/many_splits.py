"""The noise of each of three or more splits, from their differences alone.

For three different splits, (a - b) x (a - c) holds the noise of a, and no signal.
"""

import numpy as np

from datagen.noise.two_splits import SplitNoise, smoothed
from mflikeplik.support.arrays import Array

_ROUNDS = 3
_GAIN_PRIOR = 0.2  # on its logarithm
_LEAST_SHARE = 1e-3  # A split's weight is that of at least this share of its difference's noise.


def split_noise(
    measured: Array, signal: Array, beams: Array, modes: Array, ells: slice
) -> SplitNoise:
    """From the spectra (n, n, lmax + 1) under one mask: as ``measured``, and the model's signal.

    ``beams`` (n, lmax + 1) are over that of the first split. ``modes`` is the number of independent
    modes at each multipole, and ``ells`` are the multipoles that fix the gains.
    """
    count = len(measured)
    gains, errors, levels = np.ones(count), np.zeros(count), np.ones_like(beams)
    model = signal / beams / beams[:, None]
    for done in range(_ROUNDS):
        if done:
            matched = (measured / beams / beams[:, None])[..., ells]
            own = (levels * gains[:, None] ** 2)[:, ells]
            gains, errors = _gains(matched, model[0, 1, ells], own, modes[ells])
        response = gains[:, None] * beams
        # What the mask makes of unequal beams does not cancel, and comes from the model.
        gram = measured / response / response[:, None] - (model - model[0, 1])
        noise, variance = _from_triples(gram, levels)
        autos = np.diagonal(gram).T
        nearest = np.min(
            autos + autos[:, None] - 2 * gram + 1e300 * np.eye(count)[..., None], axis=0
        )
        levels = np.abs(nearest)
        levels[:, ells] = np.maximum(
            smoothed(noise[:, ells]), _LEAST_SHARE * smoothed(nearest[:, ells])
        )
        levels = np.maximum(levels, 1e-100)
    noise, variance = _from_triples(gram, levels)
    return SplitNoise(noise * response**2, variance / modes * response**4, gains, errors)


def _from_triples(gram: Array, levels: Array) -> tuple[Array, Array]:
    """The mean of (a - b) x (a - c) over b and c with inverse noise weights, and its variance."""
    noise, variance = np.empty((2, *levels.shape))
    for a in range(len(gram)):
        weights = levels[a] / levels
        weights[a] = 0
        pairs = weights * weights[:, None] * (1 - np.eye(len(gram)))[..., None]
        pairs /= pairs.sum(axis=(0, 1))
        each = pairs.sum(axis=0)
        noise[a] = (
            gram[a, a] - 2 * np.sum(each * gram[a], axis=0) + np.einsum("bcl,bcl->l", pairs, gram)
        )
        variance[a] = 2 * levels[a] * (levels[a] + 2 * np.sum(each**2 * levels, axis=0))
        variance[a] += 2 * np.einsum("bcl,bl,cl->l", pairs**2, levels, levels)
    return noise, variance


def _gains(gram: Array, signal: Array, levels: Array, modes: Array) -> tuple[Array, Array]:
    """Each split's spectrum with the others over the first's with the same: no noise biases it."""
    gains, errors = np.ones(len(gram)), np.zeros(len(gram))
    for a in range(1, len(gram)):
        weights = levels[0] / levels
        weights[[0, a]] = 0
        weights /= weights.sum(axis=0)
        others = smoothed(np.einsum("bl,bcl,cl->l", weights, gram, weights))
        variance = others * (levels[0] + levels[a]) / modes
        first, own = (np.sum(weights * gram[row], axis=0) @ (signal / variance) for row in (0, a))
        if first > 0 and own > 0:
            error = np.sqrt(np.sum(signal**2 / variance) / (first * own))
            trust = _GAIN_PRIOR**2 / (_GAIN_PRIOR**2 + error**2)
            gains[a], errors[a] = (own / first) ** trust, error * np.sqrt(trust)
        else:
            errors[a] = _GAIN_PRIOR
    return gains, gains * errors
