"""Kernel regression of many outputs at once, with a polynomial kernel.

The linear terms are free. Those of degree 2 to 5 have a Gaussian prior, so the fit works with fewer
points than it has terms. The next degree counts as noise, which gives distant points little say.
How curved the outputs are in each parameter is learnt from them, by restricted maximum likelihood.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from mflikeplik.support.arrays import Array

# The hyperparameters are logarithms: of each coordinate's weight in the inner product, and then
# of that of the whitened inner product, of the ratio between degrees, and of the noise.
_PRIOR_MEAN, _PRIOR_WIDTH = (0.0, -2.0, -3.5, -7.0), (2.0, 2.0, 2.0, 4.0)
_LIMITS = ((-7.0, 6.0), (-8.0, 3.0), (-9.0, 1.0), (-15.0, 6.0))
# Neighbouring outputs move together, and are worth about this many independent ones.
_INDEPENDENT_OUTPUTS = 2


def _expand(four: tuple[object, ...], dimension: int) -> Array:
    return np.array([four[0]] * dimension + list(four[1:]))


class _Kernel:
    def __init__(self, hyper: Array, whitening: Array) -> None:
        *weights, whitened, self._ratio, self.noise = np.exp(hyper)
        self.metric = (np.diag(weights) + whitened * whitening) / len(weights)

    def of(self, inner: Array) -> Array:
        scaled = self._ratio * inner
        return inner * inner * (1 + scaled * (1 + scaled * (1 + scaled)))

    def nugget(self, square: Array) -> Array:
        """The variance of what the polynomial leaves out, at a point of this squared length."""
        return self.noise + square**2 * (self._ratio * square) ** 4

    def gram(self, x: Array) -> Array:
        inner = x @ self.metric @ x.T
        return self.of(inner) + np.diag(self.nugget(np.diag(inner)))


def _trend(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def learn(x: Array, y: Array, whitening: Array, start: Array | None = None) -> Array:
    """The hyperparameters for outputs ``y`` (points, outputs), in which all errors count alike.

    ``x`` (points, parameters) is in units of the posterior's widths from its centre, and
    ``whitening`` is the inverse of the posterior's correlation matrix.
    """
    dimension = x.shape[1]
    mean, width = _expand(_PRIOR_MEAN, dimension), _expand(_PRIOR_WIDTH, dimension)
    free = np.linalg.qr(_trend(x), mode="complete").Q[:, dimension + 1 :]
    curved = free.T @ y
    scatter = curved @ curved.T
    if len(scatter) < 3 or not np.trace(scatter) > 1e-24:
        return mean

    def cost(hyper: Array) -> float:
        try:
            factor = cho_factor(
                free.T @ _Kernel(hyper, whitening).gram(x) @ free, check_finite=False
            )
        except np.linalg.LinAlgError:
            return 1e9
        size = np.trace(cho_solve(factor, scatter, check_finite=False))
        misfit = len(scatter) * np.log(abs(size)) + 2 * np.log(np.diag(factor[0])).sum()
        return float(_INDEPENDENT_OUTPUTS * misfit + np.sum(((hyper - mean) / width) ** 2))

    options = {"maxiter": 25, "eps": 1e-4, "ftol": 1e-5}
    first = mean if start is None else min(mean, start, key=cost)
    return minimize(cost, first, bounds=_expand(_LIMITS, dimension), options=options).x


class Regression:
    """The fit to ``y`` at ``x``. Variances are in one unknown unit: only their ratios count."""

    def __init__(self, x: Array, y: Array, whitening: Array, hyper: Array) -> None:
        self.hyper, self._kernel = hyper, _Kernel(hyper, whitening)
        self._weighted = x @ self._kernel.metric
        count, trend, gram = len(x), _trend(x), self._kernel.gram(x)
        system = np.block([[gram, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
        scale = np.r_[np.diag(gram) + 1, np.ones(trend.shape[1])] ** -0.5
        scales = np.outer(scale, scale)
        self._inverse = np.linalg.pinv(system * scales, 1e-15, hermitian=True) * scales
        # Taking the linear part out first keeps the digits of the rest.
        linear = np.linalg.lstsq(trend * scale[:count, None], y * scale[:count, None])[0]
        self._coefficients = self._inverse[:, :count] @ (y - trend @ linear)
        self._coefficients[count:] += linear
        #: The variance of the prediction at each point from all the others.
        self.left_out_variance = 1 / np.maximum(np.diag(self._inverse)[:count], 1e-300)

    def left_out_residual(self, row: int) -> Array:
        """The outputs at one point, less their prediction from all the other points."""
        return self._coefficients[row] * self.left_out_variance[row]

    def __call__(self, x: Array) -> tuple[Array, float]:
        """The outputs at one point, and their variance."""
        kernel = self._kernel
        features = np.concatenate([kernel.of(self._weighted @ x), (1.0,), x])
        square = x @ kernel.metric @ x
        unexplained = kernel.of(square) - features @ self._inverse @ features
        return features @ self._coefficients, max(unexplained, 0) + float(kernel.nugget(square))

    def covariance(self, x: Array) -> tuple[Array, Array]:
        """That of the polynomial among some points, and the variance that each has beside it."""
        kernel = self._kernel
        features = np.hstack([kernel.of(x @ self._weighted.T), _trend(x)])
        inner = x @ kernel.metric @ x.T
        explained = features @ self._inverse @ features.T
        return kernel.of(inner) - explained, kernel.nugget(np.diag(inner))

    @property
    def noise(self) -> float:
        """The variance that no further point would remove."""
        return float(self._kernel.noise)
