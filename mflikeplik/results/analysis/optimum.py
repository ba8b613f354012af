"""A maximum that is found on the fit, and checked with the Boltzmann code until the two agree."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mflikeplik.results.analysis.maximum import maximize
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.support.arrays import Array, BoolArray, IntArray
from mflikeplik.surrogate.search.gaussian import Gaussian

# In chi2. A fit that is right to the first needs nothing. Beyond the second its slopes are in doubt
# too, and calls are made around the point. A gain below the third is not worth another call.
_AGREES, _IS_FAR, _NO_GAIN = 0.05, 0.3, 0.02
_LEAST_ERROR = 0.01  # The fit and the code may agree by chance.
_MOST_ROUNDS = 6


class Optimum(NamedTuple):
    """``result`` is the code's own, and ``chi2`` is -2 ln of what was maximized, in that result.

    ``error`` is how far above the code's true minimum that may be.
    """

    point: Array
    result: Any
    chi2: float
    error: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The posterior without some priors, and with a parameter ``held`` at a value, if one is.

    The bounds of a dropped prior stay. ``dropped`` names sampled parameters and external priors.
    """

    posterior: Posterior
    dropped: Collection[str] = ()
    held: tuple[str, float] | None = None
    covariance: Array | None = field(default=None, repr=False)  # by default the chain's

    def log_density(self, x: Array, result: Any) -> float:
        if not np.isfinite(result.logpost):
            return -np.inf
        value, posterior = result.logpost, self.posterior
        for name in self.dropped:
            if name in posterior.names:
                index = posterior.names.index(name)
                value -= posterior.priors[index].logpdf(x[index])
            else:
                value -= result.logpriors[1 + list(posterior.model.prior.external).index(name)]
        return float(value)

    def solve(self, starts: Sequence[Array]) -> Optimum | None:
        """None if no allowed point is found."""
        posterior, rng = self.posterior, np.random.default_rng(0)
        found, x = None, self.on_the_fit(starts)
        for _ in range(_MOST_ROUNDS):
            if x is None:
                break
            expected, result = self.chi2(x), posterior.by_the_code(x)
            chi2 = -2 * self.log_density(x, result)
            error, better = abs(chi2 - expected), None
            if error > _AGREES:
                posterior.refine(self._around(x, rng) if _IS_FAR < error < np.inf else ())
                better = self.on_the_fit([x, *starts[:1]])
                if better is not None and np.isfinite(chi2):
                    error = max(self.chi2(x) - self.chi2(better), 0)
            if chi2 < (found.chi2 if found else np.inf):
                found = Optimum(x, result, chi2, max(error, _LEAST_ERROR))
            if better is None or error < _NO_GAIN:
                break
            x = better
        return found

    def chi2(self, x: Array) -> float:
        """By the fit."""
        return -2 * self.log_density(x, self.posterior(x))

    def on_the_fit(self, starts: Sequence[Array]) -> Array | None:
        posterior, free = self.posterior, self._free
        name, value = self.held or ("", 0.0)
        is_derived = name in posterior.derived and name not in posterior.names
        unit = estimate.error if (estimate := posterior.chain.estimate(name)) else 1.0

        def whole(values: Array) -> Array:
            x = np.full(len(free), value)
            x[free] = values
            return x

        def objective(values: Array) -> Array:
            result = posterior(x := whole(values), derived=is_derived)
            height = self.log_density(x, result)
            if not is_derived:
                return np.array([height])
            reached = result.derived[posterior.derived.index(name)] if height > -np.inf else np.nan
            return np.array([height, (reached - value) / unit])

        def moved(x: Array) -> Array:
            along = np.clip(self._near(x).mean, *posterior.bounds[free].T)
            return max(along, x[free], key=lambda values: objective(values)[0])

        covariance = self._near(starts[0]).covariance
        best = maximize(objective, list(map(moved, starts)), covariance, posterior.bounds[free])
        return None if best is None else whole(best)

    @property
    def _free(self) -> BoolArray:
        return np.array([not self.held or name != self.held[0] for name in self.posterior.names])

    def _near(self, x: Array) -> Gaussian:
        """A Gaussian in the free parameters, about where ``x`` leads if a held one is set."""
        own = self.posterior.moments.covariance if self.covariance is None else self.covariance
        gaussian, fixed = Gaussian(x, own), np.flatnonzero(~self._free)
        if self.held and len(fixed):
            gaussian = gaussian.given(fixed, np.array([self.held[1]]))
        return gaussian.part(self._free)

    def _around(self, x: Array, rng: np.random.Generator) -> list[Array]:
        near, points = self._near(x), np.tile(x, (60, 1))
        points[:, self._free] += 0.6 * rng.standard_normal((60, len(near.mean))) @ near.factor.T
        return list(np.clip(points, *self.posterior.bounds.T))


def starts_in_chain(posterior: Posterior, rows: IntArray, rng: np.random.Generator) -> list[Array]:
    """The best of those samples, and unless there is one peak, others of the best tenth."""
    ranked = rows[np.argsort(posterior.chain.minuslogpost[rows])]
    good = ranked[: max(len(ranked) // 10, 1)]
    others = rng.choice(good, min(1 if posterior.is_single_peak else 6, len(good)), replace=False)
    return list(posterior.samples[[ranked[0], *others]])
