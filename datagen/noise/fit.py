"""The smooth curve that is fitted to a measured noise spectrum."""

from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares, minimize_scalar, nnls

from datagen.noise.settings import LEAST_FIT_WIDTH, NoiseSettings
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_MAX_BINS = 150
_TRIALS = 256
_POLISHED = 6
_WORTH_A_PARAMETER = 6.0  # in chi2
# Bounds on alpha, beta, ln(ell_c / lmax), gamma and delta.
_LOWER = np.array([0.0, -3.0, -5.0, 0.0, -8.0])
_UPPER = np.array([6.0, 4.0, 1.5, 8.0, 8.0])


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


class TabulatedNoise(NoiseModel):
    """Noise that the curve cannot describe at all multipoles, so that `cl` comes from a table."""

    table: Array

    @classmethod
    def create(cls, curve: NoiseModel, table: Array) -> Self:
        noise = cls(*curve)
        noise.table = table
        return noise

    def cl(self, lmax: int) -> Array:
        return self.table[np.minimum(np.arange(lmax + 1), len(self.table) - 1)]


def _shapes(
    ell: Array, alpha: float, beta: float, ell_c: float, gamma: float, delta: float
) -> Array:
    """The two terms of the model without their amplitudes, as columns."""
    second = (ell / 1000) ** beta * (1 + (ell / ell_c) ** gamma) ** -delta
    return np.column_stack([(100 / ell) ** alpha, second])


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

    def searched() -> Array:
        from scipy.stats import qmc  # It takes half a second to import.

        points = qmc.Sobol(len(_LOWER), seed=settings.seed).random(_TRIALS)
        fits = [
            least_squares(lambda x: solve(x)[1], x, bounds=(_LOWER, _UPPER), ftol=1e-5, max_nfev=60)
            for x in sorted(qmc.scale(points, _LOWER, _UPPER), key=chi2)[:_POLISHED]
        ]
        return min(fits, key=lambda fit: fit.cost).x

    def power_law() -> Array:
        """White noise and one power of ell. Over a decade, 0.05 in its slope is 12% in power."""
        slopes, along = np.linspace(0, _UPPER[0], 61), np.eye(5)[0]
        near = min(slopes[1:], key=lambda slope: chi2(slope * along))
        bounds = near - slopes[1], min(near + slopes[1], slopes[-1])
        return minimize_scalar(lambda slope: chi2(slope * along), bounds=bounds).x * along

    def cost(choice: tuple[Array, int]) -> float:
        return chi2(choice[0]) + _WORTH_A_PARAMETER * choice[1]

    if variance is None:
        best = searched()
    else:
        choice = min([(np.zeros(5), 1), (power_law(), 3)], key=cost)
        # The search is slow. It is spared if twice its parameters in a polynomial gain too little.
        shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(ell)), 11)
        explained = np.linalg.qr(shapes)[0].T @ solve(choice[0])[1]
        if explained @ explained > _WORTH_A_PARAMETER * (6 - choice[1]):
            choice = min([choice, (searched(), 6)], key=cost)
        best = choice[0]
    (a, b), (alpha, beta, knee, gamma, delta) = solve(best)[0], best
    if a == b == 0:
        raise InputError(
            "The measured noise is not positive. Check that the splits are different maps with the "
            "same calibration. In very deep maps whose splits have unlike beams, what the masks "
            "leak can also hide the noise: taper the masks, or smooth the splits to one beam."
        )
    return NoiseModel(
        *map(float, (a, alpha, b, beta, lmax * np.exp(knee), gamma, delta, lmin, lmax))
    )


def _binned(nl: Array, lmin: int, lmax: int, variance: Array | None) -> tuple[Array, Array, Array]:
    """Centres, means and errors of bins that widen with ell."""
    count = min(_MAX_BINS, (lmax - lmin + 1) // LEAST_FIT_WIDTH)
    spare = lmax - lmin + 1 - count * LEAST_FIT_WIDTH
    steps = np.arange(count + 1)
    edges = lmin + LEAST_FIT_WIDTH * steps + np.rint(spare * (steps / count) ** 2).astype(int)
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
