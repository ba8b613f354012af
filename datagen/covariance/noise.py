"""The noise spectrum of a map as auto minus cross, and the smooth curve that is fitted to it."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field as Option
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares, nnls
from scipy.stats import qmc

from datagen.fields import Field, Pair
from datagen.inputs.beams import Beams
from datagen.settings import MAX_ELL, Settings
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_FAINT_BEAM = 1e-6  # Below this a measured beam is mostly round-off, and the signal is gone.
_MIN_WIDTH = 8
_MAX_BINS = 150
_TRIALS = 256
_POLISHED = 6
_WORTH_A_PARAMETER = 6.0  # in chi2
# Bounds on alpha, beta, ln(ell_c / lmax), gamma and delta.
_LOWER = np.array([0.0, -3.0, -5.0, 0.0, -8.0])
_UPPER = np.array([6.0, 4.0, 1.5, 8.0, 8.0])


class NoiseSettings(Settings):
    """The multipoles of the noise fit (by default up to the last one given), and its seed.

    ``method`` is by default ``differences`` for maps. Raw spectra allow only ``auto_minus_cross``.
    """

    method: Literal["differences", "auto_minus_cross"] | None = None
    lmin: int = Option(default=30, ge=2, le=MAX_ELL)
    lmax: int | None = Option(default=None, ge=2, le=MAX_ELL)
    seed: int = Option(default=0, ge=0)

    def ells(self, lmax: int) -> slice:
        """The multipoles to fit, of spectra that end at ``lmax``."""
        lmax = min(self.lmax or lmax, lmax)
        if lmax - self.lmin + 1 < 2 * _MIN_WIDTH:
            raise InputError(
                f"The noise fit has too few multipoles, from {self.lmin} to {lmax}. "
                "Lower `lmin` or raise `lmax` under `noise`."
            )
        return slice(self.lmin, lmax + 1)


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

    @property
    def white(self) -> float:
        """The mean over the upper half of the multipoles that were fitted."""
        lmax = int(self.lmax)
        return float(self.cl(lmax)[int(self.lmin + lmax) // 2 :].mean())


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
    signals = [cl * beam_ratio(beams, (field, other), len(cl) - 1) for other, cl in crosses.items()]
    return auto - np.mean(signals, axis=0)


def beam_ratio(beams: Beams, pair: Pair, lmax: int) -> Array:
    """The beam of the first field's auto-spectrum over the pair's, held where it grows faint."""
    transfer = beams.transfer((pair[0], pair[0]))[: lmax + 1]
    held = np.minimum(np.arange(lmax + 1), np.flatnonzero(transfer > _FAINT_BEAM)[-1])
    return transfer[held] / beams.transfer(pair)[held]


def fit_noise(nl: Array, settings: NoiseSettings, variance: Array | None = None) -> NoiseModel:
    """Fit the model to a measured N_ell, which starts at ell = 0. The result is positive.

    Without the ``variance`` of each multipole, each bin is weighted by its scatter, so that those
    where the signal's variance swamps the measurement count for little. With it, white noise, or
    that and a power law, is taken wherever the whole model fits no better than chance allows.

    The two amplitudes are solved for, and the other five parameters searched from quasi-random
    points.
    """
    ells = settings.ells(len(nl) - 1)
    lmin, lmax = ells.start, ells.stop - 1
    ell, mean, error = _binned(nl, lmin, lmax, variance)

    def solve(x: Array) -> tuple[Array, Array]:
        shapes = _shapes(ell, x[0], x[1], lmax * np.exp(x[2]), x[3], x[4]) / error[:, None]
        norms = np.linalg.norm(shapes, axis=0)
        amplitudes = nnls(shapes / norms, mean / error)[0] / norms
        return amplitudes, shapes @ amplitudes - mean / error

    def chi2(x: Array) -> float:
        return float(np.sum(solve(x)[1] ** 2))

    trials = qmc.scale(qmc.Sobol(len(_LOWER), seed=settings.seed).random(_TRIALS), _LOWER, _UPPER)
    fits = [
        least_squares(lambda x: solve(x)[1], x, bounds=(_LOWER, _UPPER), ftol=1e-5, max_nfev=60)
        for x in sorted(trials, key=chi2)[:_POLISHED]
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    if variance is not None:
        drifts = min(np.outer(np.linspace(0.1, _UPPER[0], 60), np.eye(5)[0]), key=chi2)
        choices = [(np.zeros(5), 1), (drifts, 3), (best, 6)]
        best = min(choices, key=lambda choice: chi2(choice[0]) + _WORTH_A_PARAMETER * choice[1])[0]
    (a, b), (alpha, beta, knee, gamma, delta) = solve(best)[0], best
    if a == b == 0:
        raise InputError(
            "The measured noise is not positive. "
            "Check that the splits are different maps with the same calibration."
        )
    return NoiseModel(
        *map(float, (a, alpha, b, beta, lmax * np.exp(knee), gamma, delta, lmin, lmax))
    )


def _binned(nl: Array, lmin: int, lmax: int, variance: Array | None) -> tuple[Array, Array, Array]:
    """Centres, means and errors of bins that widen with ell."""
    count = min(_MAX_BINS, (lmax - lmin + 1) // _MIN_WIDTH)
    spare = lmax - lmin + 1 - count * _MIN_WIDTH
    steps = np.arange(count + 1)
    edges = lmin + _MIN_WIDTH * steps + np.rint(spare * (steps / count) ** 2).astype(int)
    pieces = np.split(nl[lmin : lmax + 1], edges[1:-1] - lmin)
    mean = np.array([piece.mean() for piece in pieces])
    if not np.isfinite(mean).all() or not mean.any():
        raise InputError(
            "The measured noise is zero or not finite. Check that the splits are different maps."
        )
    if variance is None:
        # The floor serves a spectrum that is already smooth.
        scatter = [np.var(piece, ddof=1) + (1e-6 * np.abs(mean).max()) ** 2 for piece in pieces]
        variance = np.exp(gaussian_filter1d(np.log(scatter), 2, mode="nearest"))
    else:
        variance = np.add.reduceat(variance[: lmax + 1], edges[:-1]) / np.diff(edges)
    return (edges[:-1] + edges[1:] - 1) / 2, mean, np.sqrt(variance / np.diff(edges))
