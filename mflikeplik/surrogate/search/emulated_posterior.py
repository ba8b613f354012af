"""Evaluates and samples the posterior with the fit in the place of the Boltzmann code."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mflikeplik.jumps.blocks import Jumps, Tally, walk_share
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.boltzmann.calls import Outputs
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.search.cobaya_posterior import Target
from mflikeplik.surrogate.search.gaussian import Gaussian, approximate

DRAWS = 150
_STEPS = 1000
_GOOD_ACCEPTANCE, _LONGEST = 0.45, 4
# While the fit is poor, leaving the range of its calls by this many such ranges costs one sigma.
_TRUST_RADIUS = 3.0
_OPTIMISM = 1.5  # times the fit's expected error is taken off a point's distance from the data


@dataclass(frozen=True, eq=False)
class Draws:
    """Samples of the sampled parameters, and the code's varied parameters at each."""

    samples: Array
    points: Array


class Evaluation(NamedTuple):
    """The fit's log posterior at a sample, and how far that may be wrong.

    An error in the outputs adds its square to chi2, so a poor fit makes nearly any point look
    worse than it is. ``error`` is the size to expect of it, and ``distance`` the root of the rise
    in chi2 from the peak: both in units of the data's errors.
    """

    logp: float
    distance: float
    error: float
    point: Array  # the code's varied parameters

    def optimistic(self, most: float = math.inf) -> float:
        """The log posterior if the fit errs against this point, but by no more than ``most``."""
        nearer = max(self.distance - min(_OPTIMISM * self.error, most), 0)
        return self.logp + (self.distance - nearer) * (self.distance + nearer) / 2


class Explorer:
    """The posterior with ``fit`` for the code. ``names`` are the run's for the fit's parameters.

    With ``trust_region``, points far beyond the calls are held back.
    """

    def __init__(
        self, target: Target, fit: Fit, names: Sequence[str], *, trust_region: bool
    ) -> None:
        self.target, self.fit, self._names, self._trust_region = target, fit, names, trust_region
        self._low, self._high = fit.points.min(axis=0), fit.points.max(axis=0)
        self._rejected = Evaluation(-np.inf, 0, 0, np.full(len(names), np.nan))
        self._scales, self._best, self._most = np.zeros(len(fit.regressions)), -np.inf, np.inf

    def _answer(self, params: Mapping[str, float]) -> Outputs:
        point = np.array([params[name] for name in self._names])
        if self.fit.towards_failure(point) > 0.5:
            return {}
        outputs, variances = self.fit.predict(point)
        # These two travel with the outputs, so that Cobaya's cache of states keeps them too.
        return outputs and outputs | {"point": point, "variances": variances}

    def allow_for_errors(self, scales: Array, peak: Array, most: float) -> None:
        """``scales`` turn the fit's variances into its squared error, in the data's errors.

        No error is taken to be over ``most``.
        """
        self._most = most
        self.target.use(self._answer)
        self._scales, self._best = scales, self.target.logp_and_loglike(peak)[1]

    def evaluate(self, sample: Array) -> Evaluation:
        self.target.use(self._answer)
        value, loglike = self.target.logp_and_loglike(sample)
        if value == -np.inf:
            return self._rejected
        outputs = self.target.theory.current_state["outputs"]
        point = outputs["point"]
        if self._trust_region:
            beyond = np.maximum(np.maximum(self._low - point, point - self._high), 0)
            value -= np.sum((beyond / (_TRUST_RADIUS * (self._high - self._low) + 1e-300)) ** 2) / 2
        distance = math.sqrt(2 * max(self._best - loglike, 0))
        error = min(math.sqrt(outputs["variances"] @ self._scales), self._most)
        return Evaluation(value, distance, error, point)

    def logp(self, sample: Array) -> float:
        return self.evaluate(sample).logp

    def gaussian(self, starts: Sequence[Gaussian]) -> Gaussian:
        """The mean and covariance of a peak, from the first start that the fit allows."""
        for start in starts:
            if self.logp(start.mean) > -np.inf:
                return approximate(self.logp, start, self.target.bounds, iterations=12)
        raise InputError(
            "A likelihood is zero at the `ref` point, or the code fails beside it. Move `ref` to "
            "where the run starts with the code itself."
        )

    def draws(self, gaussian: Gaussian, temperature: float, rng: np.random.Generator) -> Draws:
        """A short chain of random steps and long jumps, around one peak.

        It goes on for longer, and walks more, if the jumps show that the shape is not Gaussian.
        """
        slow, size = self.target.slow, len(gaussian.mean)
        blocks = [block for block in (range(slow), range(slow, size)) if block]
        shares = [0.6, 0.4][: len(blocks)]
        jumps = Jumps(gaussian.mean, temperature * gaussian.covariance, blocks, shares)
        sample, current = gaussian.mean, self.evaluate(gaussian.mean)
        chain: list[tuple[Array, Array]] = []
        jumped = Tally()
        while len(chain) < _STEPS * min(max(_GOOD_ACCEPTANCE / jumped.acceptance, 1), _LONGEST):
            walks = rng.random() < walk_share(jumped.acceptance)
            trial, log_ratio = (jumps.walk if walks else jumps.propose)(sample, rng)
            found = self.evaluate(trial)
            accept = (found.logp - current.logp) / temperature + log_ratio > -rng.exponential()
            if accept:
                sample, current = trial, found
            if not walks:
                jumped.count(accept)
            chain.append((sample, current.point))
        rows = np.linspace(len(chain) // 10, len(chain) - 1, DRAWS).astype(int)
        return Draws(*(np.array([chain[row][part] for row in rows]) for part in (0, 1)))
