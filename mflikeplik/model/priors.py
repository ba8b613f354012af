"""Priors on nuisance parameters, and the Gaussian that stands in for their limits."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.truncated_gaussian import truncated_moments

_FAINT = 1e-10  # the precision of a parameter that only its limits hold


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

    def posterior(self, x: Array, slopes: Array, residual: Array) -> tuple[Array, Array]:
        """From x to the posterior's mean, and R with R R^T its covariance.

        The likelihood's chi2 at x + step is |residual - slopes @ step|^2. Each pair of limits
        becomes the Gaussian factor that gives its parameter the same posterior mean and variance:
        expectation propagation.
        """
        if not len(x):
            return x, np.zeros((0, 0))
        own = np.linalg.cholesky(self.precision + _FAINT * np.eye(len(x))).T
        pulled = solve_triangular(own.T, self.pull - self.precision @ x, lower=True)
        design, target = np.vstack([slopes, own]), np.r_[residual, pulled]
        # At first the limits stand for the mean and variance of the uniform prior between them.
        step = truncated_moments(design, target, self.lower - x, self.upper - x, guess=-x)
        if not step.converged:
            raise InputError(
                "The foregrounds cannot be marginalized: the bandpowers ask for amplitudes far "
                "outside Plik's limits. Check their units and templates, or use the full "
                "likelihood."
            )
        return step.mean, step.root
