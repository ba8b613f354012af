"""The noise spectrum of a map, measured as auto minus cross and fitted with a smooth curve."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pydantic import Field as Option
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares, nnls
from scipy.stats import qmc

from datagen.fields import Field, Pair
from datagen.inputs.beams import Beams
from datagen.settings import Settings
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_FAINT_BEAM = 1e-6  # Below this a measured beam is mostly round-off, and the signal is gone.
_MIN_WIDTH = 8
_MAX_BINS = 150
_TRIALS = 256
_POLISHED = 6
# Bounds on alpha, beta, ln(ell_c / lmax), gamma and delta.
_LOWER = np.array([0.0, -3.0, -5.0, 0.0, -8.0])
_UPPER = np.array([6.0, 4.0, 1.5, 8.0, 8.0])


class NoiseSettings(Settings):
    """The multipoles of the noise fit (by default up to the last one given), and its seed."""

    lmin: int = Option(default=30, ge=2)
    lmax: int | None = Option(default=None, ge=2)
    seed: int = Option(default=0, ge=0)


class NoiseModel(NamedTuple):
    """N_ell = a (100/ell)^alpha + b (ell/1000)^beta / (1 + (ell/ell_c)^gamma)^delta, in muK^2.

    It is held constant outside lmin <= ell <= lmax, where nothing constrains it.
    """

    a: float
    alpha: float
    b: float
    beta: float
    ell_c: float
    gamma: float
    delta: float
    lmin: float = 2
    lmax: float = np.inf

    def cl(self, lmax: int) -> Array:
        """N_ell from ell = 0. The beam does not act on it."""
        ell = np.clip(np.arange(lmax + 1.0), self.lmin, self.lmax)
        shapes = _shapes(ell, self.alpha, self.beta, self.ell_c, self.gamma, self.delta)
        return shapes @ np.array([self.a, self.b])


def _shapes(
    ell: Array, alpha: float, beta: float, ell_c: float, gamma: float, delta: float
) -> Array:
    """The two terms of the model without their amplitudes, as columns."""
    second = (ell / 1000) ** beta * (1 + (ell / ell_c) ** gamma) ** -delta
    return np.column_stack([(100 / ell) ** alpha, second])


def measure_noise(spectra: Mapping[Pair, Array], beams: Beams, field: Field) -> Array:
    """N_ell of one field: its auto-spectrum less the mean of those with its other splits.

    ``spectra`` are decoupled, with the beam still in, under either order of their fields. Each
    cross-spectrum is given the beam of the auto-spectrum first.
    """
    crosses = {
        other: cl
        for pair, cl in spectra.items()
        for one, other in (pair, pair[::-1])
        if one == field != other
        and (other.map.freq, other.channel) == (field.map.freq, field.channel)
    }
    if not crosses:
        raise InputError(f"The noise of {field} needs a second split at the same frequency.")
    auto = spectra[field, field]
    transfer = beams.transfer((field, field))[: len(auto)]
    last = np.flatnonzero(transfer > _FAINT_BEAM)[-1]
    held = np.minimum(np.arange(len(auto)), last)
    signals = [
        cl * transfer[held] / beams.transfer((field, other))[held] for other, cl in crosses.items()
    ]
    return auto - np.mean(signals, axis=0)


def fit_noise(nl: Array, settings: NoiseSettings) -> NoiseModel:
    """Fit the model to a measured N_ell, which starts at ell = 0.

    Each bin is weighted by the scatter of its multipoles, so that those where the signal's
    variance swamps the measurement count for little. The two amplitudes are solved for, and the
    other five parameters searched from quasi-random points. The result is positive everywhere.
    """
    lmin, lmax = settings.lmin, min(settings.lmax or len(nl), len(nl) - 1)
    if lmax - lmin + 1 < 2 * _MIN_WIDTH:
        raise InputError(
            f"The noise fit has too few multipoles, from {lmin} to {lmax}. "
            "Lower `lmin` or raise `lmax` under `noise`."
        )
    ell, mean, error = _binned(nl, lmin, lmax)

    def solve(x: Array) -> tuple[Array, Array]:
        shapes = _shapes(ell, x[0], x[1], lmax * np.exp(x[2]), x[3], x[4]) / error[:, None]
        norms = np.linalg.norm(shapes, axis=0)
        amplitudes = nnls(shapes / norms, mean / error)[0] / norms
        return amplitudes, shapes @ amplitudes - mean / error

    trials = qmc.scale(qmc.Sobol(len(_LOWER), seed=settings.seed).random(_TRIALS), _LOWER, _UPPER)
    starts = sorted(trials, key=lambda x: np.sum(solve(x)[1] ** 2))[:_POLISHED]
    fits = [
        least_squares(lambda x: solve(x)[1], x, bounds=(_LOWER, _UPPER), ftol=1e-5, max_nfev=60)
        for x in starts
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    (a, b), (alpha, beta, knee, gamma, delta) = solve(best)[0], best
    if a == b == 0:
        raise InputError(
            "Auto minus cross is not positive, so the maps show no noise. "
            "Check that the splits are different maps with the same calibration."
        )
    return NoiseModel(
        *map(float, (a, alpha, b, beta, lmax * np.exp(knee), gamma, delta, lmin, lmax))
    )


def _binned(nl: Array, lmin: int, lmax: int) -> tuple[Array, Array, Array]:
    """Centres, means and errors of bins that widen with ell."""
    count = min(_MAX_BINS, (lmax - lmin + 1) // _MIN_WIDTH)
    spare = lmax - lmin + 1 - count * _MIN_WIDTH
    steps = np.arange(count + 1)
    edges = lmin + _MIN_WIDTH * steps + np.rint(spare * (steps / count) ** 2).astype(int)
    pieces = np.split(nl[lmin : lmax + 1], edges[1:-1] - lmin)
    mean = np.array([piece.mean() for piece in pieces])
    if not np.isfinite(mean).all() or not mean.any():
        raise InputError(
            "Auto minus cross is zero or not finite. Check that the splits are different maps."
        )
    # The floor serves a spectrum that is already smooth.
    scatter = [np.var(piece, ddof=1) + (1e-6 * np.abs(mean).max()) ** 2 for piece in pieces]
    variance = np.exp(gaussian_filter1d(np.log(scatter), 2, mode="nearest"))
    return (edges[:-1] + edges[1:] - 1) / 2, mean, np.sqrt(variance / np.diff(edges))
