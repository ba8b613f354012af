"""Long Metropolis-Hastings jumps for Cobaya's ``mcmc`` sampler.

A random walk needs about four steps per parameter for each independent sample. Where the posterior
is close to a Gaussian, several parameters can instead be drawn afresh from that Gaussian, and most
such jumps are accepted. The Hastings ratio keeps the chain exact for any posterior.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mflikeplik.support.arrays import Array, IntArray

# The share of steps left to the random walk. It grows as jumps fail, where the Gaussian is poor.
_LEAST_WALK, _MOST_WALK = 0.15, 0.7
_PARAMETERS_PER_JUMP = 7
# Jumps follow Student's t, whose tails are heavier than the posterior's, so that none is a trap.
_DEGREES = 10


class Jumps:
    """Proposals that change a few whitened coordinates of one block.

    ``blocks`` hold parameter indices, slowest first. A move in one block leaves all slower
    parameters exactly as they are. ``shares`` say how often each block is visited.
    """

    def __init__(
        self,
        mean: Array,
        covariance: Array,
        blocks: Sequence[Sequence[int]],
        shares: Sequence[float],
    ) -> None:
        order = np.concatenate(blocks)
        sigma = np.sqrt(np.diag(covariance))
        factor = np.empty_like(covariance)
        correlation = covariance / np.outer(sigma, sigma)
        factor[order] = np.linalg.cholesky(correlation[np.ix_(order, order)])
        self._mean, self._directions = mean, factor.T * sigma
        self._whiten = np.linalg.inv(factor) / sigma
        self._blocks = np.split(np.arange(len(order)), np.cumsum([len(b) for b in blocks])[:-1])
        self._thresholds = np.cumsum(shares) / np.sum(shares)

    def _choose(self, rng: np.random.Generator) -> IntArray:
        block = self._blocks[self._thresholds[:-1].searchsorted(rng.random())]
        return rng.permutation(block)[:_PARAMETERS_PER_JUMP]

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A trial point, and ln q(point | trial) - ln q(trial | point)."""
        chosen = self._choose(rng)
        old = self._whiten[chosen] @ (point - self._mean)
        new = rng.standard_t(_DEGREES, len(chosen))
        log_ratio = np.log((_DEGREES + new**2) / (_DEGREES + old**2)).sum() * (_DEGREES + 1) / 2
        return point + (new - old) @ self._directions[chosen], float(log_ratio)

    def walk(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The same for a step of a random walk, of any length up to a few sigma."""
        chosen = self._choose(rng)
        length = 3.2 * rng.random() ** 1.5
        step = rng.standard_normal(len(chosen)) * (length / math.sqrt(len(chosen)))
        return point + step @ self._directions[chosen], 0.0


def walk_share(acceptance: float) -> float:
    """The share of random steps that suits this acceptance rate of the jumps."""
    return min(max(1 - 2.5 * acceptance, _LEAST_WALK), _MOST_WALK)


class Stepper:
    """Takes the steps of a Cobaya ``mcmc`` sampler, in the place of its ``get_new_sample``."""

    def __init__(self, sampler: Any, mean: Array, shares: Sequence[float]) -> None:
        self.sampler, self._shares, self._rng = sampler, shares, sampler.random_state
        names = list(sampler.model.parameterization.sampled_params())
        self._blocks = [[names.index(name) for name in block] for block in sampler.blocks]
        self._tried = self._accepted = 0
        self.centre_on(mean)
        # Jumps fail for long in a tail that the Gaussian misses. That chain is not stuck.
        sampler.max_tries.value *= 10

    def centre_on(self, mean: Array) -> None:
        """Jump around this mean from now on, with the sampler's current proposal covariance."""
        self._walk = walk_share((self._accepted + 1) / (self._tried + 1))
        self._jumps = Jumps(
            mean, self.sampler.proposer.get_covariance(), self._blocks, self._shares
        )

    def __call__(self) -> bool:
        sampler, rng = self.sampler, self._rng
        move = self._jumps.walk if rng.random() < self._walk else self._jumps.propose
        trial, log_ratio = move(sampler.current_point.values, rng)
        if not log_ratio:
            trial = sampler.model.prior.reduce_periodic(trial, copy=False)
        accept, result = self._judge(trial, sampler.temperature * log_ratio)
        if log_ratio:
            self._tried, self._accepted = self._tried + 1, self._accepted + accept
        sampler.process_accept_or_reject(accept, trial, result)
        return accept

    def _judge(self, trial: Array, bonus: float) -> tuple[bool, Any]:
        result = self.sampler.model.logposterior(trial)
        current = self.sampler.current_point.logpost
        return self.sampler.metropolis_accept(result.logpost + bonus, current), result


def recent_mean(sampler: Any) -> Array:
    """The mean of the last half of a sampler's chain."""
    return sampler.collection.mean(first=len(sampler.collection) // 2, tempered=True)


def usual_shares(sampler: Any) -> list[float]:
    """How often to visit each of a sampler's blocks, by its size and its oversampling."""
    pairs = zip(sampler.blocks, sampler.oversampling_factors, strict=True)
    return [times * math.ceil(len(block) / _PARAMETERS_PER_JUMP) for block, times in pairs]


def add_jumps(sampler: Any) -> None:
    """A ``callback_function`` for Cobaya's ``mcmc`` that makes most of its steps long jumps.

    Each call centres the jumps on the last half of the chain, with the sampler's current proposal
    covariance. A sampler that drags is left alone. The surrogate adds the jumps by itself.
    """
    if isinstance(sampler.get_new_sample, Stepper):
        sampler.get_new_sample.centre_on(recent_mean(sampler))
    elif not sampler.drag:
        sampler.get_new_sample = Stepper(sampler, recent_mean(sampler), usual_shares(sampler))
