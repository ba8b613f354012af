"""The Gaussian (Laplace) approximation to a posterior's peak, also where a prior's edge cuts it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mflikeplik.support.arrays import Array
from mflikeplik.support.truncated_gaussian import truncated_moments

LogDensity = Callable[[Array], float]

# The step of the differences, in sigma. The mean of a cut Gaussian lies at least one sigma from
# the cut, so even two steps stay inside. It also smooths over tabulated likelihoods.
_STEP = 0.7
_MAX_GROWTH = 4.0  # of a width in one iteration


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def factor(self) -> Array:
        """The Cholesky factor, which keeps its digits for parameters of very different size."""
        sigma = self.sigma
        return sigma[:, None] * np.linalg.cholesky(self.covariance / np.outer(sigma, sigma))

    @property
    def log_volume(self) -> float:
        """Half the logarithm of the covariance's determinant."""
        return float(np.log(np.diag(self.factor)).sum())

    def part(self, chosen: ArrayLike) -> "Gaussian":
        """The marginal of some parameters, by their indices or a mask."""
        rows = np.asarray(chosen)
        return Gaussian(self.mean[rows], self.covariance[np.ix_(rows, rows)])

    def slopes(self, chosen: ArrayLike) -> Array:
        """The regression (chosen, all) of all parameters on some."""
        rows = np.asarray(chosen)
        sigma = self.sigma[rows]
        correlation = self.part(rows).covariance / np.outer(sigma, sigma)
        slopes = np.linalg.solve(correlation, self.covariance[rows] / sigma[:, None])
        slopes /= sigma[:, None]
        slopes[:, rows] = np.eye(len(rows))
        return np.asarray(slopes, float)

    def given(self, chosen: ArrayLike, values: Array) -> "Gaussian":
        """The distribution of all parameters when some have these values."""
        rows = np.asarray(chosen)
        slopes = self.slopes(rows)
        covariance = self.covariance - self.covariance[:, rows] @ slopes
        covariance[rows] = covariance[:, rows] = 0
        return Gaussian(self.mean + (values - self.mean[rows]) @ slopes, covariance)

    def distance(self, point: Array) -> float:
        """From the mean, in sigma."""
        return float(np.linalg.norm(np.linalg.solve(self.factor, point - self.mean)))

    def divergence(self, other: "Gaussian") -> float:
        """Kullback and Leibler's, of ``other`` from this one."""
        spread = np.sum(np.linalg.solve(other.factor, self.factor) ** 2) - len(self.mean)
        return (spread + other.distance(self.mean) ** 2) / 2 + other.log_volume - self.log_volume


def approximate(logp: LogDensity, start: Gaussian, bounds: Array, iterations: int) -> Gaussian:
    """Newton's method, on a quadratic that is cut by ``bounds`` (parameters, 2).

    ``logp`` must be finite at the start. Most evaluations leave the first parameters as they were
    in the one before, so slow parameters should come first.
    """
    mean, covariance = start
    for _ in range(iterations):
        factor = Gaussian(mean, covariance).factor
        value, slope, curvature = _differences(logp, mean, factor)
        values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(np.abs(values), _MAX_GROWTH**-2)
        shift, whitened = _cut(slope, vectors * values @ vectors.T, factor, bounds - mean[:, None])
        # A mean lies a little below the peak, so some loss is allowed.
        while not logp(mean + factor @ shift) > value - 3:
            shift /= 2
        mean, covariance = mean + factor @ shift, factor @ whitened @ factor.T
        change = np.abs(np.log(np.linalg.eigvalsh(whitened))).max()
        if change < 1 and shift @ np.linalg.solve(whitened, shift) < 1:
            break
    return Gaussian(mean, (covariance + covariance.T) / 2)


def _differences(logp: LogDensity, centre: Array, factor: Array) -> tuple[float, Array, Array]:
    """The value, the gradient and minus the Hessian, along the columns of ``factor``."""
    size, value = len(centre), logp(centre)
    steps, sides = np.full(size, _STEP), np.full((2, size), value)
    for i in range(size):
        for _ in range(8):
            pair = [logp(centre + sign * steps[i] * factor[:, i]) for sign in (1, -1)]
            if np.isfinite(pair).all():
                sides[:, i] = pair
                break
            steps[i] /= 2
    moves = (factor * steps).T
    alone = sides.sum(axis=0) - 2 * value
    hessian = np.diag(alone)
    for i in range(size - 1):
        later = range(size - 1, i, -1)
        corners = [[logp(centre + s * moves[i] + s * moves[j]) for j in later] for s in (1, -1)]
        mixed = (np.sum(corners, axis=0)[::-1] - 2 * value - alone[i] - alone[i + 1 :]) / 2
        hessian[i, i + 1 :] = hessian[i + 1 :, i] = np.where(np.isfinite(mixed), mixed, 0)
    return value, (sides[0] - sides[1]) / (2 * steps), -hessian / np.outer(steps, steps)


def _cut(slope: Array, precision: Array, rows: Array, limits: Array) -> tuple[Array, Array]:
    """The mean and covariance of exp(slope u - u precision u / 2) where rows @ u is within limits.

    ``rows`` is square. The result only steers a search, so it is used even if it has not converged.
    """
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    to_whitened = np.linalg.inv(rows / norms)  # from the parameters, each in units of its sigma
    root = np.linalg.cholesky(precision)
    lower, upper = (limits / norms).T
    moments = truncated_moments(root.T @ to_whitened, np.linalg.solve(root, slope), lower, upper)
    spread = to_whitened @ moments.root
    return to_whitened @ moments.mean, spread @ spread.T
