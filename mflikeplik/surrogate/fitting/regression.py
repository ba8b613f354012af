"""Gaussian-process regression of many outputs at once, which share one kernel.

The linear terms are free. All others have the kernel's Gaussian prior, so the fit works with fewer
points than it has terms. The kernel is learnt from the outputs, by restricted maximum likelihood.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.fitting.kernel import Hyperprior, Kernel, KernelGeometry

# Neighbouring outputs move together, and are worth about this many independent ones.
_INDEPENDENT_OUTPUTS = 2
# What the stationary kernel must gain in -2 ln(evidence), which its many lengths would overstate.
_WORTHWHILE = 20.0
_WIDE = 10.0  # sigma. Calls this far out may have a structure that the posterior knows nothing of.
# With more calls than this, only the principal components of the outputs are fitted. What is left
# out is at most this share of each output's usual spread.
_COMPRESSED_ABOVE, _LEFT_OUT = 100, 1e-4


def _trend(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def learn(
    x: Array,
    y: Array,
    geometry: KernelGeometry,
    start: Array | None = None,
    *,
    stationary: bool = False,
) -> Array:
    """The hyperparameters for outputs ``y`` (points, outputs), in which all errors count alike.

    With ``stationary``, the kernel gets that part too if the outputs call for it.
    """
    dimension = x.shape[1]
    plain, full = (Hyperprior.of(dimension, stationary=flag) for flag in (False, True))
    free = np.linalg.qr(_trend(x), mode="complete").Q[:, dimension + 1 :]
    curved = free.T @ y
    scatter = curved @ curved.T
    if len(scatter) < 3 or not np.trace(scatter) > 1e-24:
        return plain.mean

    def cost(hyper: Array, prior: Hyperprior) -> tuple[float, Array]:
        """-2 ln of the posterior with the outputs' unit marginalized, and its gradient."""
        kernel = Kernel(hyper, geometry)
        points = kernel.prepare(x)
        try:
            factor = cho_factor(free.T @ kernel.gram(points) @ free, check_finite=False)
        except np.linalg.LinAlgError:
            return 1e9, np.zeros(len(hyper))
        inverse = cho_solve(factor, np.eye(len(scatter)), check_finite=False)
        weighted = inverse @ scatter
        size = abs(np.trace(weighted))
        misfit = len(scatter) * np.log(size) + 2 * np.log(np.diag(factor[0])).sum()
        slope = free @ (inverse - len(scatter) / size * weighted @ inverse) @ free.T
        pull = (hyper - prior.mean) / prior.width
        return (
            float(_INDEPENDENT_OUTPUTS * misfit + pull @ pull),
            _INDEPENDENT_OUTPUTS * kernel.gradient(points, slope) + 2 * pull / prior.width,
        )

    def descend(first: Array, prior: Hyperprior, steps: int) -> tuple[float, Array]:
        bounds = np.column_stack([prior.lowest, prior.highest])
        options = {"maxiter": steps, "ftol": 1e-5}
        result = minimize(cost, first, (prior,), jac=True, bounds=bounds, options=options)
        return float(result.fun), result.x

    first = plain.mean
    if start is not None:
        first = min(first, start[: len(first)], key=lambda hyper: cost(hyper, plain)[0])
    found = [descend(first, plain, 25)]
    if stationary:
        starts = [full.mean, *([start] if start is not None and len(start) > len(first) else [])]
        if np.abs(x).max() > _WIDE:
            starts.append(full.without_polynomial(np.ptp(x, axis=0) / 6))
        for value, hyper in (descend(each, full, 50) for each in starts):
            found.append((value + _WORTHWHILE, hyper))
    return min(found, key=lambda pair: pair[0])[1]


def _principal_components(y: Array) -> tuple[Array, Array]:
    """The matrices that take outputs to their leading components, and those back to outputs."""
    spread = np.abs(y - np.median(y, axis=0))
    spread = np.median(spread, axis=0) + 1e-3 * spread.max(axis=0) + 1e-300
    variances, vectors = np.linalg.eigh((y / spread) @ (y / spread).T)
    kept = np.cumsum(variances) > _LEFT_OUT**2 * y.size
    components = (vectors[:, kept] / np.sqrt(variances[kept])).T @ (y / spread)
    return (components / spread).T, components * spread


class Regression:
    """The fit to ``y`` at ``x``. Variances are in one unknown unit: only their ratios count."""

    def __init__(self, x: Array, y: Array, geometry: KernelGeometry, hyper: Array) -> None:
        self.hyper, self._kernel = hyper, Kernel(hyper, geometry)
        self._points = self._kernel.prepare(x)
        count, trend, gram = len(x), _trend(x), self._kernel.gram(self._points)
        system = np.block([[gram, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
        scale = np.r_[np.diag(gram) + 1, np.ones(trend.shape[1])] ** -0.5
        # The inverse is root * signs @ root.T. Multiplied out, it would lose half of the digits.
        values, vectors = np.linalg.eigh(system * np.outer(scale, scale))
        kept = np.abs(values) > 1e-15 * np.abs(values).max()
        self._root = scale[:, None] * vectors[:, kept] / np.sqrt(np.abs(values[kept]))
        self._signs = np.sign(values[kept])
        self._basis = _principal_components(y) if count > _COMPRESSED_ABOVE else None
        if self._basis is not None:
            y = y @ self._basis[0]
        # Taking the linear part out first keeps the digits of the rest.
        linear = np.linalg.lstsq(trend * scale[:count, None], y * scale[:count, None])[0]
        projected = self._root[:count].T @ (y - trend @ linear)
        self._coefficients = self._root * self._signs @ projected
        self._coefficients[count:] += linear
        #: The variance of the prediction at each point from all the others.
        self.left_out_variance = 1 / np.maximum(self._root[:count] ** 2 @ self._signs, 1e-300)

    def left_out_residual(self, row: int) -> Array:
        """The outputs at one point, less their prediction from all the other points."""
        return self._outputs(self._coefficients[row] * self.left_out_variance[row])

    def __call__(self, x: Array) -> tuple[Array, float]:
        """The outputs at one point, and their variance."""
        point = self._kernel.prepare(x)
        variance, nugget = self._kernel.variances(point)
        features = np.concatenate([self._kernel.between(point, self._points), (1.0,), x])
        unexplained = variance - (features @ self._root) ** 2 @ self._signs
        return self._outputs(features @ self._coefficients), float(max(unexplained, 0) + nugget)

    def _outputs(self, values: Array) -> Array:
        return values if self._basis is None else values @ self._basis[1]

    def covariance(self, x: Array) -> tuple[Array, Array]:
        """That of the fit among some points, and the nugget that each has beside it."""
        kernel = self._kernel
        points = kernel.prepare(x)
        features = np.hstack([kernel.between(points, self._points), _trend(x)])
        whitened = features @ self._root
        explained = whitened * self._signs @ whitened.T
        return kernel.between(points, points) - explained, kernel.variances(points)[1]

    @property
    def noise(self) -> float:
        """The variance that no further point would remove."""
        return float(self._kernel.noise)
