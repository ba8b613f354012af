"""The covariance function of the Gaussian process that emulates a Boltzmann code.

It is a polynomial kernel, and for outputs that no polynomial follows a stationary kernel as well.
Points x (points, parameters) are in units of the posterior's widths from its centre.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from mflikeplik.support.arrays import Array

# A parameter may be an amplitude, or a scale, if 0 is within so many sigma of the posterior.
_NEAR_ZERO = 6.0
_SMALLEST_RATIO = 1e-6  # of a scale to its central value: the logarithm ends there


class Geometry(NamedTuple):
    """What a kernel knows of the parameters.

    ``whitening`` is the inverse of the posterior's correlation matrix. ``zero`` is the coordinate
    at which each parameter vanishes, and ``positive`` says which are above it at all calls.
    """

    whitening: Array
    zero: Array
    positive: NDArray[np.bool_]


class Hyperprior(NamedTuple):
    """The Gaussian prior and the limits of each hyperparameter. All are logarithms."""

    mean: Array
    width: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, dimension: int, *, stationary: bool) -> "Hyperprior":
        rows = [
            *[(0.0, 2.0, -7.0, 6.0)] * dimension,  # each coordinate's weight in the inner product
            (-2.0, 2.0, -8.0, 3.0),  # that of the whitened inner product
            (-3.5, 2.0, -9.0, 1.0),  # the ratio of each degree's variance to the one below
            (-7.0, 4.0, -15.0, 6.0),  # the noise
        ]
        if stationary:
            rows += [
                *[(-5.0, 3.0, -16.0, 4.0)] * 2 * dimension,  # 1 / length^2: linear, logarithmic
                *[(0.0, 6.0, -15.0, 18.0)] * (dimension + 1),  # the variance that each adds
            ]
        return cls(*np.transpose(rows))


class Kernel:
    """The sum of two kernels, with the hyperparameters in the order of `Hyperprior`.

    The polynomial has degrees 2 to 5. Degree 6 counts as noise, which gives far calls little say.

    The stationary part is a squared exponential in the parameters, and in the logarithms of those
    that may be scales. It is multiplied by a constant plus a term in each parameter that may be an
    amplitude, so that it can learn that the others stop mattering as that one goes to 0.
    """

    def __init__(self, hyper: Array, geometry: Geometry) -> None:
        size = len(geometry.zero)
        values, self._whitening = np.exp(hyper), geometry.whitening
        self._weights, (self._whitened, self._ratio, self.noise) = np.split(
            values[: size + 3], [size]
        )
        self._metric = (np.diag(self._weights) + self._whitened * self._whitening) / size
        self.is_polynomial = len(hyper) == size + 3
        near = np.abs(geometry.zero) < _NEAR_ZERO
        self._zero = np.where(near, geometry.zero, 0)
        scales = near & geometry.positive & (self._zero < 0)
        self._per_centre = np.divide(-1, self._zero, out=np.zeros(size), where=scales)
        if not self.is_polynomial:
            sharpness, variances = np.split(values[size + 3 :], [2 * size])
            self._inverse_lengths = np.sqrt(sharpness)
            self._sizes = np.sqrt(variances * np.r_[near / (1 + self._zero**2), 1])

    def prepare(self, x: Array) -> tuple[Array, ...]:
        """The form in which the other methods take points."""
        if self.is_polynomial:
            return x, x @ self._metric
        return x, x @ self._metric, *self._stationary(x)

    def between(self, first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
        """The covariance of two sets of points, without the nugget."""
        covariance = self._polynomial(first[0] @ second[1].T)
        if not self.is_polynomial:
            covariance += first[3] @ second[3].T * _correlation(first[2], second[2])
        return covariance

    def at(self, x: Array, points: tuple[Array, ...]) -> tuple[Array, float, float]:
        """For one point, faster: its covariance with ``points``, its variance and its nugget."""
        square = x @ self._metric @ x
        covariance, variance = self._polynomial(points[1] @ x), self._polynomial(square)
        if not self.is_polynomial:
            place, amplitudes = self._stationary(x)
            distances = points[2] - place
            squares = np.einsum("ij,ij->i", distances, distances)
            covariance += points[3] @ amplitudes * np.exp(-0.5 * squares)
            variance += amplitudes @ amplitudes
        return covariance, float(variance), float(self._nugget(square))

    def variances(self, points: tuple[Array, ...]) -> tuple[Array, Array]:
        """The variance at each point, and its nugget: what no call elsewhere says anything of."""
        square = (points[0] * points[1]).sum(axis=1)
        variance = self._polynomial(square)
        if not self.is_polynomial:
            variance += (points[3] ** 2).sum(axis=1)
        return variance, self._nugget(square)

    def gram(self, points: tuple[Array, ...]) -> Array:
        return self.between(points, points) + np.diag(self.variances(points)[1])

    def gradient(self, points: tuple[Array, ...], slope: Array) -> Array:
        """That of a function by the hyperparameters, from its ``slope`` by the Gram matrix."""
        x, inner = points[0], points[0] @ points[1].T
        scaled, square, own = self._ratio * inner, np.diag(inner), np.diag(slope)
        beyond = own * square * np.diag(scaled) ** 4
        by_inner = slope * inner * (2 + scaled * (3 + scaled * (4 + 5 * scaled)))
        by_metric = x.T @ (by_inner + np.diag(6 * beyond)) @ x / x.shape[1]
        by_ratio = np.sum(slope * inner**2 * scaled * (1 + scaled * (2 + 3 * scaled)))
        parts = [
            self._weights * np.diag(by_metric),
            [self._whitened * np.sum(by_metric * self._whitening)],
            [by_ratio + 4 * beyond @ square, self.noise * own.sum()],
        ]
        if not self.is_polynomial:
            places, amplitudes = points[2:]
            by_product = slope * _correlation(places, places)
            by_distance = by_product * (amplitudes @ amplitudes.T)
            parts.append((places * (by_distance @ places)).sum(0) - by_distance.sum(0) @ places**2)
            parts.append((amplitudes * (by_product @ amplitudes)).sum(axis=0))
        return np.concatenate(parts)

    def _stationary(self, x: Array) -> tuple[Array, Array]:
        """Points in units of the kernel's lengths, and their amplitudes."""
        logarithms = np.log(np.maximum(1 + x * self._per_centre, _SMALLEST_RATIO))
        places = np.concatenate([x, logarithms], axis=-1)
        amplitudes = np.concatenate([x - self._zero, np.ones((*x.shape[:-1], 1))], axis=-1)
        return places * self._inverse_lengths, amplitudes * self._sizes

    def _nugget(self, square: Array) -> Array:
        return self.noise + square**2 * (self._ratio * square) ** 4

    def _polynomial(self, inner: Array) -> Array:
        scaled = self._ratio * inner
        return inner * inner * (1 + scaled * (1 + scaled * (1 + scaled)))


def _correlation(first: Array, second: Array) -> Array:
    return np.exp(-0.5 * cdist(first, second, "sqeuclidean"))
