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
_JITTER = 1e-11  # the stationary part's own nugget, which keeps the Gram matrix regular
_ROUGH, _WHITE = 4.5, 1e-6  # of degree 6: it varies over a third of the lengths; its own nugget


class KernelGeometry(NamedTuple):
    """What a kernel knows of the parameters.

    ``whitening`` is the inverse of the posterior's correlation matrix. ``zero`` is the coordinate
    at which each parameter vanishes, and ``positive`` says which are above it at all calls.
    """

    whitening: Array
    zero: Array
    positive: NDArray[np.bool_]


class Points(NamedTuple):
    """Points with what a kernel needs of them. The last three are for its stationary part."""

    x: Array
    scaled: Array  # by the polynomial's metric
    squares: Array  # their lengths in it, squared
    places: Array = np.empty(0)  # in units of the kernel's lengths
    amplitudes: Array = np.empty(0)
    rest: Array = np.empty(0)  # the size of the terms of degree 6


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

    def without_polynomial(self, lengths: Array) -> Array:
        """Hyperparameters for a stationary kernel of these lengths, with little else."""
        hyper, size = self.mean.copy(), len(lengths)
        hyper[: size + 3] = self.lowest[: size + 3]
        hyper[size + 3 : 2 * size + 3] = -2 * np.log(lengths + 1)
        hyper[-1] = 10.0
        return np.clip(hyper, self.lowest, self.highest)


class Kernel:
    """The sum of two kernels, with the hyperparameters in the order of `Hyperprior`.

    The polynomial has degrees 2 to 5. Degree 6 stands for all that it lacks, and gives far calls
    little say near the posterior. Without a stationary part it counts as noise; with one it is
    correlated, so that a far call settles its own surroundings.

    The stationary part is a squared exponential in the parameters, and in the logarithms of those
    that may be scales. It is multiplied by a constant plus a term in each parameter that may be an
    amplitude, so that it can learn that the others stop mattering as that one goes to 0.
    """

    def __init__(self, hyper: Array, geometry: KernelGeometry) -> None:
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

    def prepare(self, x: Array) -> Points:
        """The form in which the other methods take points."""
        scaled = x @ self._metric
        squares = np.sum(x * scaled, axis=-1)
        if self.is_polynomial:
            return Points(x, scaled, squares)
        return Points(x, scaled, squares, *self._stationary(x), squares**3 * self._ratio**2)

    def between(self, first: Points, second: Points) -> Array:
        """The covariance of two sets of points, or of one point and a set, without the nugget."""
        covariance = self._polynomial(first.x @ second.scaled.T)
        if not self.is_polynomial:
            squares = _squared_distances(first.places, second.places)
            covariance += first.amplitudes @ second.amplitudes.T * np.exp(-0.5 * squares)
            covariance += np.multiply.outer(first.rest, second.rest) * np.exp(-_ROUGH * squares)
        return covariance

    def variances(self, points: Points) -> tuple[Array, Array]:
        """The variance at each point, and its nugget: what no call elsewhere says anything of."""
        variance, rest = self._polynomial(points.squares), points.squares**6 * self._ratio**4
        if self.is_polynomial:
            return variance, self.noise + rest
        smooth = np.sum(points.amplitudes**2, axis=-1)
        return variance + smooth + rest, self.noise + _JITTER * smooth + _WHITE * rest

    def gram(self, points: Points) -> Array:
        return self.between(points, points) + np.diag(self.variances(points)[1])

    def gradient(self, points: Points, slope: Array) -> Array:
        """That of a function by the hyperparameters, from its ``slope`` by the Gram matrix."""
        x, inner, own = points.x, points.x @ points.scaled.T, np.diag(slope)
        by_rest, parts = np.diag(own), []
        if not self.is_polynomial:
            places, amplitudes = points.places, points.amplitudes
            squares = _squared_distances(places, places)
            by_product = slope * np.exp(-0.5 * squares) + _JITTER * by_rest
            by_rest = slope * np.exp(-_ROUGH * squares) + _WHITE * by_rest
            by_distance = by_product * (amplitudes @ amplitudes.T)
            by_distance += 2 * _ROUGH * by_rest * np.outer(points.rest, points.rest)
            np.fill_diagonal(by_distance, 0)
            parts.append((places * (by_distance @ places)).sum(0) - by_distance.sum(0) @ places**2)
            parts.append((amplitudes * (by_product @ amplitudes)).sum(axis=0))
        scaled, lower = self._ratio * inner, (self._ratio * points.squares) ** 2
        beyond = lower * (by_rest @ (lower * points.squares))
        by_inner = slope * inner * (2 + scaled * (3 + scaled * (4 + 5 * scaled)))
        by_metric = x.T @ (by_inner + np.diag(6 * beyond)) @ x / x.shape[1]
        by_ratio = np.sum(slope * inner**2 * scaled * (1 + scaled * (2 + 3 * scaled)))
        return np.r_[
            self._weights * np.diag(by_metric),
            self._whitened * np.sum(by_metric * self._whitening),
            by_ratio + 4 * beyond @ points.squares,
            self.noise * own.sum(),
            *parts,
        ]

    def _stationary(self, x: Array) -> tuple[Array, Array]:
        """Points in units of the kernel's lengths, and their amplitudes."""
        logarithms = np.log(np.maximum(1 + x * self._per_centre, _SMALLEST_RATIO))
        places = np.concatenate([x, logarithms], axis=-1)
        amplitudes = np.concatenate([x - self._zero, np.ones((*x.shape[:-1], 1))], axis=-1)
        return places * self._inverse_lengths, amplitudes * self._sizes

    def _polynomial(self, inner: Array) -> Array:
        scaled = self._ratio * inner
        return inner * inner * (1 + scaled * (1 + scaled * (1 + scaled)))


def _squared_distances(first: Array, second: Array) -> Array:
    if first.ndim == 1:
        return np.einsum("ij,ij->i", offsets := second - first, offsets)
    return cdist(first, second, "sqeuclidean")
