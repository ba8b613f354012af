"""Draws weighted samples of the whole posterior, by adaptive multiple importance sampling.

The method is that of Cornuet et al. (2012). The samples give each mode and plateau its weight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mflikeplik.jumps.mixture import Mixture, clusters
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.surrogate.search.emulated_posterior import DRAWS, Draws, Evaluation
from mflikeplik.surrogate.search.gaussian import Gaussian

_GENERATION = 1500  # draws
_FEW, _MOST_OF = 100, 0.7  # effective samples; the share of the weight that truncation must keep
_DEFENSIVE = 0.3  # the share of them that stays with the first mixture, which has the tails
_MOST_COMPONENTS, _SAMPLES_PER_PARAMETER = 12, 10
# The most sigma of error that a sample is forgiven. Without a limit, all the prior would be in
# play; with it the search moves outwards, as far as its calls keep finding weight.
_MOST_OPTIMISM = 4.0


@dataclass(frozen=True, eq=False)
class Subspace:
    """The parameters ``active``, which the others follow as they do in the Gaussian ``whole``."""

    whole: Gaussian
    active: IntArray
    bounds: Array

    @cached_property
    def peak(self) -> Gaussian:
        return self.whole.part(self.active)

    @cached_property
    def lift(self) -> Array:
        """The change in all parameters for a change in each active one."""
        return self.whole.slopes(self.active)

    @cached_property
    def _passive(self) -> IntArray:
        return np.setdiff1d(np.arange(len(self.whole.mean)), self.active)

    @cached_property
    def _scatter(self) -> Gaussian:
        """Of all parameters, at the mean of the active ones."""
        return self.whole.given(self.active, self.peak.mean)

    def embed(self, values: Array) -> Array:
        """All parameters, with the passive ones at their means but inside their priors."""
        margin = 0.1 * self.whole.sigma
        sample = self.whole.mean + (values - self.peak.mean) @ self.lift
        sample = np.clip(sample, self.bounds[:, 0] + margin, self.bounds[:, 1] - margin)
        sample[self.active] = values
        return sample

    def draw(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """All parameters for rows of the active ones, and the log density of the passive ones."""
        samples = self.whole.mean + (values - self.peak.mean) @ self.lift
        if not len(self._passive):
            return values, np.zeros(len(values))
        whitened = rng.standard_normal((len(values), len(self._passive)))
        samples[:, self._passive] += whitened @ self._scatter.part(self._passive).factor.T
        return samples, -np.sum(whitened**2, axis=1) / 2

    def widened(self, active: Gaussian) -> Gaussian:
        """The whole Gaussian, with other moments of the active parameters."""
        covariance = self._scatter.covariance + self.lift.T @ active.covariance @ self.lift
        return Gaussian(self.embed(active.mean), covariance)


@dataclass(frozen=True, eq=False)
class Weighted:
    """``samples`` with their ``evaluations``, from a proposal of log density ``log_proposal``."""

    samples: Array
    evaluations: list[Evaluation]
    log_proposal: Array

    def weights(self, *, optimistic: bool, temperature: float = 1) -> Array:
        """They add up to 1."""
        most = _MOST_OPTIMISM if optimistic else 0
        logs = np.array([each.optimistic(most) for each in self.evaluations])
        logs = logs / temperature - self.log_proposal
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def draws(self, weights: Array, rng: np.random.Generator) -> Draws:
        weights = _capped(weights)
        rows = rng.choice(len(weights), DRAWS, p=weights / weights.sum())
        return Draws(self.samples[rows], np.array([self.evaluations[row].point for row in rows]))


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def _capped(weights: Array) -> Array:
    """With the largest made equal, so that a few cannot take all (Koblents and Miguez 2015)."""
    positive = np.sort(weights[weights > 0])
    return np.minimum(weights, positive[-round(len(positive) ** 0.5)])


def truncated(weights: Array, space: Subspace) -> Array:
    """With none over the mean times the root of their number (Ionides 2008), if a few take all.

    That is for passive parameters, to which no proposal is adapted: one draw on a curved ridge of
    theirs can outweigh thousands. Without such parameters the weights are left as they are.
    """
    if len(space.active) == len(space.whole.mean) or effective_size(weights) > _FEW:
        return weights
    limited = np.minimum(weights, weights.mean() * len(weights) ** 0.5)
    # Many such draws are no accident, but a region that the proposal has missed.
    return limited / limited.sum() if limited.sum() > _MOST_OF * weights.sum() else weights


def weigh(
    evaluate: Callable[[Array], Evaluation],
    space: Subspace,
    first: Mixture,
    earlier: Mixture | None,
    grouped_by: IntArray,
    wanted: float,
    rng: np.random.Generator,
) -> tuple[Weighted, Mixture, Mixture]:
    """Samples of the optimistic posterior, until they are worth about ``wanted`` independent ones.

    The draws start from the mixture ``first``, with one that was fitted ``earlier``. Each later
    generation has a new fit, whose components are spread over the active parameters
    ``grouped_by``. Returns the samples, the last fit, and the proposal that includes it.
    """
    size, fitted = len(space.active), earlier or first
    proposals: list[Mixture] = []
    samples, passive, evaluations = np.empty((0, len(space.whole.mean))), np.empty(0), []
    densities: list[Array] = []
    proposal = Mixture.joined([(0.5, first), (0.5, earlier)]) if earlier else first
    while len(proposals) < 2 + wanted / 200:
        drawn, logs = space.draw(proposal.draw(_GENERATION, rng), rng)
        kept = [(row, e) for row, e in enumerate(map(evaluate, drawn)) if e.logp > -np.inf]
        if not kept:  # The peak's mean is allowed, and stands in for what could not be drawn.
            drawn, logs = space.whole.mean[None], np.zeros(1)
            kept = [(0, evaluate(drawn[0]))]
        rows = [row for row, _ in kept]
        samples, passive = np.vstack([samples, drawn[rows]]), np.r_[passive, logs[rows]]
        evaluations += [each for _, each in kept]
        x, new = samples[:, space.active], drawn[rows][:, space.active]
        densities = [
            np.r_[d, p.log_density(new)] for d, p in zip(densities, proposals, strict=True)
        ]
        densities.append(proposal.log_density(x))
        proposals.append(proposal)
        result = Weighted(samples, evaluations, np.logaddexp.reduce(densities) + passive)
        weights = result.weights(optimistic=True)
        capped = _capped(weights)
        if effective_size(capped) > 2 * size + 2:
            count = effective_size(capped) / (_SAMPLES_PER_PARAMETER * size)
            count = np.clip(count, 1, _MOST_COMPONENTS if len(grouped_by) else 1)
            groups = clusters(x[:, grouped_by] if len(grouped_by) else x, capped, int(count), rng)
            fitted = Mixture.fit(x, capped, groups)
            proposal = Mixture.joined([(_DEFENSIVE, first), (1 - _DEFENSIVE, fitted)])
        if effective_size(weights) > wanted:
            break
    return result, fitted, proposal
