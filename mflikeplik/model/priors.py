"""Priors on nuisance parameters, and the Gaussian that stands in for their limits."""

from dataclasses import dataclass

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_TOLERANCE = 1e-9
_MOST_SWEEPS = 500
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True, eq=False)
class NuisancePrior:
    """ln p = -x^T precision x / 2 + pull^T x within ``lower`` and ``upper``, both finite or not.

    x is the distance of the parameters ``names`` from ``centre``, in units of ``scale``.
    """

    names: list[str]
    centre: Array
    scale: Array
    precision: Array
    pull: Array
    lower: Array
    upper: Array

    def values(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, (self.centre + self.scale * x).tolist(), strict=True))

    def with_gaussian_limits(self, precision: Array, pull: Array) -> tuple[Array, Array]:
        """The precision and pull of a Gaussian prior that acts as this one under a likelihood.

        Each pair of limits becomes the Gaussian factor that gives its parameter the same posterior
        mean and variance: expectation propagation.
        """
        limited = np.flatnonzero(np.isfinite(self.lower))
        weight, shift = np.zeros((2, len(self.names)))
        weight[limited] = 1
        for _ in range(_MOST_SWEEPS):
            change = 0.0
            for i in limited:
                covariance = np.linalg.inv(precision + self.precision + np.diag(weight))
                mean, variance = covariance[i] @ (pull + self.pull + shift), covariance[i, i]
                # The Gaussian without this parameter's own factor.
                bare, bare_pull = 1 / variance - weight[i], mean / variance - shift[i]
                new_mean, new_variance = _truncated(bare, bare_pull, self.lower[i], self.upper[i])
                weight[i], shift[i] = 1 / new_variance - bare, new_mean / new_variance - bare_pull
                moved = abs(new_mean - mean) / variance**0.5 + abs(new_variance / variance - 1)
                change = max(change, moved)
            if change < _TOLERANCE:
                return self.precision + np.diag(weight), self.pull + shift
        raise InputError(
            "The foregrounds cannot be marginalized: the bandpowers ask for amplitudes far outside "
            "Plik's limits. Check their units and templates, or use the full likelihood."
        )


def _truncated(precision: float, pull: float, lower: float, upper: float) -> tuple[float, float]:
    """The mean and variance of a Gaussian between limits, by quadrature."""
    sigma = max(precision, 1e-8) ** -0.5  # Nothing else may constrain the parameter.
    centre = pull * sigma**2
    peak = min(max(centre, lower), upper)
    reach = np.hypot(peak - centre, 9 * sigma)  # to where the density has fallen by e^-40
    start, end = max(lower, centre - reach), min(upper, centre + reach)
    x = start + (end - start) * (_NODES + 1) / 2
    weights = _WEIGHTS * np.exp(-(x - peak) * (x + peak - 2 * centre) / (2 * sigma**2))
    mean = np.average(x, weights=weights)
    return float(mean), float(np.average((x - mean) ** 2, weights=weights))
