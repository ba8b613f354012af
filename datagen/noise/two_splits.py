"""The noise of two splits from their difference, in which the signal cancels mode by mode.

Auto minus cross holds the product of signal and noise, and any difference of gain. The spectrum of
the difference holds neither, but gives only the sum of the two noises. Where the signal dominates,
that sum is shared out in one ratio; elsewhere auto minus cross does it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mflikeplik.support.arrays import Array

_STEPS = 8
_SMOOTHING = 12  # multipoles
_PRIOR = np.array([0.2, 1.0])  # on the logarithms of the gain and of the ratio of the noises
_SIGNIFICANT = 3.0
# The share of the difference's spectrum that the model may take out as signal.
_MOST_SIGNAL = 0.1
# A gain fits if the mean chi2 over so many ranges of ell is below this, as all but 1e-4 are.
_PIECES, _GOOD_FIT = 8, 4.0


class SplitNoise(NamedTuple):
    """Each split's masked noise spectrum and its variance, (n, lmax + 1), and its gain.

    The gains (n,) are over that of the first split. ``gains_fit`` says whether they account for
    how the splits differ, as far as that is tested here.
    """

    cl: Array
    variance: Array
    gains: Array
    gain_errors: Array
    gains_fit: bool = True


@dataclass(frozen=True, eq=False)
class Splits:
    """The masked spectra of two splits, (2, 2, lmax + 1): as ``measured``, and the model's signal.

    ``beam_ratio`` is the first's beam over the second's, ``modes`` the number of independent modes
    at each multipole, and ``ells`` the multipoles to fit.
    """

    measured: Array
    signal: Array
    beam_ratio: Array
    modes: Array
    ells: slice

    @property
    def signal_cancels(self) -> bool:
        """Whether the masks and beams are so alike that the difference is nearly all noise."""
        scale = np.array([np.ones_like(self.beam_ratio), -self.beam_ratio])
        left = np.einsum("il,ijl,jl->l", scale, self.signal, scale)
        noise = self._parts(self._fit(0.0, free_ratio=True)[0][0]).sum(axis=0)
        return bool(np.all(smoothed(left[self.ells]) < _MOST_SIGNAL * smoothed(noise[self.ells])))

    def noise(self, ratio: float) -> SplitNoise:
        """``ratio``, the second noise over the first, is taken unless the data contradict it."""
        (log_gain, log_ratio), errors = self._fit(np.log(ratio), free_ratio=True)
        if abs(log_ratio - np.log(ratio)) < _SIGNIFICANT * errors[1]:
            (log_gain, log_ratio), errors = self._fit(np.log(ratio), free_ratio=False)
        parts, scale = self._parts(log_gain), self.beam_ratio / np.exp(log_gain)
        share = 1 / (1 + scale**2 * np.exp(log_ratio))
        shares, total = np.array([share, 1 - share]), parts.sum(axis=0)
        level = np.abs(total)
        level[self.ells] = smoothed(total[self.ells])
        own = level**2 / (level**2 + self._common**2 + np.finfo(float).tiny)
        cl = own * parts + (1 - own) * shares * total
        variance = 2 * (shares * level) ** 2 + own**2 * (self._common + level / 4) * level
        units = np.array([np.ones_like(scale), scale**2])
        gains = np.exp([0, log_gain])
        misfit = (parts[1] - parts[0] - (1 - 2 * share) * total)[self.ells]
        spread = ((4 * self._common + level) * level / self.modes)[self.ells]
        pulls = [p.sum() / len(p) ** 0.5 for p in np.array_split(misfit / spread**0.5, _PIECES)]
        return SplitNoise(
            cl / units,
            variance / self.modes / units**2,
            gains,
            gains * [0, errors[0]],
            bool(np.mean(np.square(pulls)) < _GOOD_FIT),
        )

    @cached_property
    def _common(self) -> Array:
        """The model's signal, scaled to the cross-spectrum in case the maps have more or less."""
        ells, autos, model = self.ells, np.diagonal(self.measured).T, self.signal[0, 1]
        weights = (self.modes * model)[ells] / (smoothed(autos[0, ells]) * smoothed(autos[1, ells]))
        expected = weights @ model[ells]
        scale = max(weights @ self.measured[0, 1, ells], 0) / expected if expected else 0
        return np.abs(scale * model * self.beam_ratio)

    def _parts(self, log_gain: float) -> Array:
        """Auto minus cross of each split, on the scale of the first. They sum to the difference."""

        def parts(cl: Array, scale: Array) -> Array:
            return np.array([cl[0, 0] - scale * cl[0, 1], scale**2 * cl[1, 1] - scale * cl[0, 1]])

        own = parts(self.measured, self.beam_ratio / np.exp(log_gain))
        return own - parts(self.signal, self.beam_ratio)

    def _fit(self, log_ratio: float, *, free_ratio: bool) -> tuple[Array, Array]:
        """The gain and the ratio that the difference of the auto-spectra asks for, with errors."""
        ells, centre = self.ells, np.array([0, log_ratio])
        prior = np.diag((_PRIOR * [1, 1 if free_ratio else 1e-6]) ** -2.0)
        x, common = centre.copy(), self._common[ells]
        for _ in range(_STEPS):
            parts, scale = self._parts(x[0])[:, ells], self.beam_ratio[ells] / np.exp(x[0])
            level, share = smoothed(parts.sum(axis=0)), 1 / (1 + scale**2 * np.exp(x[1]))
            misfit = parts[1] - parts[0] - (1 - 2 * share) * parts.sum(axis=0)
            by_ratio = 2 * share * (1 - share) * level
            # The model's signal sets the weights, as the measured one shares the misfit's noise.
            weights = self.modes[ells] / ((4 * common + level) * level) * [2 * common, by_ratio]
            slopes = np.array([2 * scale * self.measured[0, 1, ells], by_ratio])
            slopes[0] = np.where(common > level, slopes[0], 2 * common)
            covariance = np.linalg.inv(weights @ slopes.T + prior)
            x = x + np.clip(covariance @ (weights @ misfit - prior @ (x - centre)), -1, 1)
        return x, np.sqrt(np.abs(np.diag(covariance)))


def smoothed(cl: Array) -> Array:
    """A positive level for a noisy spectrum, to take weights from."""
    return np.maximum(np.abs(gaussian_filter1d(cl, _SMOOTHING)), 1e-100)
