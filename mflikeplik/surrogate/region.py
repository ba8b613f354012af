"""The part of parameter space that a surrogate covers, and the points on which it is trained."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.forecast import whiten

#: The region's radius in standard deviations. A chain stays within 6, but Cobaya's proposals have
#: an exponential tail, and each one that leaves the region costs a CAMB call.
RADIUS = 16.0

# Training points take these radii in turn: the inner ones set the accuracy on the posterior.
_SHELLS = (2.5, 5.0, 10.0, RADIUS)


@dataclass(frozen=True)
class Axis:
    """One parameter's rough posterior mean and standard deviation, and where training stops."""

    mean: float
    sigma: float
    min: float | None = None
    max: float | None = None

    @property
    def step(self) -> float:
        """One sigma up, or down if there is no room for that."""
        return (
            -self.sigma
            if self.max is not None and self.mean + self.sigma > self.max
            else self.sigma
        )


@dataclass(frozen=True)
class Region:
    """An ellipsoid of ``RADIUS`` standard deviations, cut by the limits of its axes."""

    axes: Mapping[str, Axis]
    correlation: Array

    @cached_property
    def centre(self) -> Array:
        return np.array([axis.mean for axis in self.axes.values()])

    @cached_property
    def steps(self) -> Array:
        return np.array([axis.step for axis in self.axes.values()])

    @cached_property
    def _factor(self) -> Array:
        """The matrix that turns whitened coordinates into offsets from the centre."""
        sigma = np.array([axis.sigma for axis in self.axes.values()])
        return sigma[:, None] * np.linalg.cholesky(self.correlation)

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self._factor), dtype=float)

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        axes = self.axes.values()
        lower = [-np.inf if axis.min is None else axis.min for axis in axes]
        upper = [np.inf if axis.max is None else axis.max for axis in axes]
        return np.array(lower), np.array(upper)

    def radius(self, point: Array) -> float:
        """The distance of a point from the centre in sigma; infinite beyond an axis's limits."""
        lower, upper = self._limits
        if (point < lower).any() or (point > upper).any():
            return np.inf
        whitened = self._inverse @ (point - self.centre)
        return float(whitened @ whitened) ** 0.5

    def _points(self, whitened: Array) -> Array:
        return np.clip(self.centre + whitened @ self._factor.T, *self._limits)

    def training_points(self, count: int) -> Array:
        """Each parameter's two extremes, then points on shells: shape (count, parameters)."""
        extremes = RADIUS * _unit(self._factor)
        directions = _unit(_normal(count - 2 * len(extremes), len(extremes), seed=0))
        shells = directions * np.resize(_SHELLS, len(directions))[:, None]
        return self._points(np.vstack([extremes, -extremes, shells]))

    def posterior_points(self, count: int) -> Array:
        """Fresh points, spread as a Gaussian posterior would be."""
        return self._points(_normal(count, len(self.axes), seed=1))

    def edge_points(self, count: int) -> Array:
        """Fresh points on the surface."""
        return self._points(RADIUS * _unit(_normal(count, len(self.axes), seed=2)))


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _normal(count: int, dimension: int, *, seed: int) -> Array:
    """The first points of a scrambled Sobol sequence, as standard normal vectors."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    uniform = qmc.Sobol(dimension, seed=seed).random_base2(int(count).bit_length())
    return ndtri(uniform[:count])


def forecast_correlation(
    axes: Mapping[str, Axis], centre: Array, stepped: Sequence[Array]
) -> Array:
    """The parameters' correlations in a Fisher forecast for Planck.

    ``centre`` holds the spectra at the mean, ``stepped`` those with each parameter in turn moved
    by its axis's ``step``.
    """
    slopes = np.array([whiten(dls - centre, centre, lmin=30) for dls in stepped])
    slopes *= np.sign([[axis.step] for axis in axes.values()])
    # The low multipoles fix tau. The weak prior on the others only stops a runaway degeneracy.
    prior = np.diag([1.0 if name in ("tau", "zrei") else 0.1 for name in axes])
    covariance = np.linalg.inv(slopes @ slopes.T + prior)
    sigma = np.sqrt(np.diag(covariance))
    # Widen the thinnest directions, which is where a real posterior differs most from a forecast.
    correlation = 0.95 * covariance / np.outer(sigma, sigma) + 0.05 * np.eye(len(axes))
    return correlation.round(3)
