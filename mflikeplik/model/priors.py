"""The nuisance parameters' priors as one Gaussian, so that they can be marginalized analytically.

Hard limits are replaced by Gaussians of the same effect, by expectation propagation.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from mflikeplik.model.parameters import Parameters, distribution
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.truncated_gaussian import TruncatedMoments, truncated_moments

_FAINT = 1e-10  # the precision of a parameter that only its limits hold
_LOOSE = 1e-3


def _mean_and_width(name: str, prior: object) -> tuple[float, float, float]:
    """A prior's mean and standard deviation, and how many of those away its limits are."""
    frozen = distribution(prior)
    if frozen.dist.name not in ("norm", "uniform"):
        raise InputError(
            f"The prior of {name} is {frozen.dist.name}. To be marginalized over it must be "
            "uniform or normal: change it, or use the full likelihood."
        )
    return frozen.mean(), frozen.std(), np.inf if frozen.dist.name == "norm" else 3**0.5


@dataclass(frozen=True, eq=False)
class NuisancePrior:
    """ln p = -x^T precision x / 2 + pull^T x within ``lower`` and ``upper``, both finite or not.

    x is the distance of the parameters ``names`` from ``centre``, in units of ``scale``. A fit
    begins at x = ``start``.
    """

    names: list[str]
    centre: Array
    scale: Array
    precision: Array
    pull: Array
    lower: Array
    upper: Array
    start: Array

    @classmethod
    def declared(
        cls, parameters: Parameters, used: Collection[str], without: object = None
    ) -> "NuisancePrior":
        """That of the sampled ones among those that are ``used``, and ``without`` one."""
        if unset := [n for n in used if n not in {*parameters.priors, *parameters.fixed, without}]:
            raise InputError(
                f"To marginalize over {', '.join(unset)}, the model must give each a prior or a "
                "number under its own `params`. A lambda will not do."
            )
        names = [name for name in parameters.priors if name in used and name != without]
        rows = [_mean_and_width(name, parameters.priors[name]) for name in names]
        centre, scale, limit = np.reshape(rows, (-1, 3)).T
        precision, pull = np.diag(np.isinf(limit) * 1.0), np.zeros(len(names))
        for joint in parameters.joint_priors.values():
            weights = {name: float(weight) for name, weight in joint["sum"].items()}
            if weights.keys() <= set(used):
                free = np.array([weights.get(name, 0.0) for name in names])
                still = sum(w * parameters.typical[n] for n, w in weights.items() if n not in names)
                row, sigma = free * scale / float(joint["sigma"]), float(joint["sigma"])
                precision += np.outer(row, row)
                pull += row * (float(joint["mean"]) - still - free @ centre) / sigma
        start = (np.array([parameters.typical[name] for name in names]) - centre) / scale
        return cls(names, centre, scale, precision, pull, -limit, limit, start)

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
        step = self._moments(x, slopes, residual)
        return step.mean, step.root

    def as_gaussian(self, x: Array, slopes: Array, residual: Array) -> "NuisancePrior":
        """The prior with those Gaussian factors for its limits, as this likelihood makes them."""
        if not len(x):
            return self
        factors, unlimited = self._moments(x, slopes, residual).factors, np.full(len(x), np.inf)
        # Limits that are far from the posterior leave no factor, and another fit may need one.
        added = factors[:, :-1].T @ factors[:, :-1] + _LOOSE * np.diag(np.isfinite(self.upper))
        pull = self.pull + added @ x + factors[:, :-1].T @ factors[:, -1]
        precision = self.precision + added
        return replace(self, precision=precision, pull=pull, lower=-unlimited, upper=unlimited)

    def _moments(self, x: Array, slopes: Array, residual: Array) -> TruncatedMoments:
        own = np.linalg.cholesky(self.precision + _FAINT * np.eye(len(x))).T
        pulled = solve_triangular(own.T, self.pull - self.precision @ x, lower=True)
        design, target = np.vstack([slopes, own]), np.r_[residual, pulled]
        # At first the limits stand for the mean and variance of the uniform prior between them.
        step = truncated_moments(design, target, self.lower - x, self.upper - x, guess=-x)
        if not step.converged:
            raise InputError(
                "The foregrounds cannot be marginalized: the bandpowers ask for amplitudes far "
                "outside their priors' limits. Check their units and templates, or use the full "
                "likelihood."
            )
        return step
