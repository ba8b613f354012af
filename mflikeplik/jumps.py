"""Long Metropolis-Hastings jumps for Cobaya's ``mcmc`` sampler.

A random walk needs about four steps per parameter for each independent sample. Where the posterior
is close to a Gaussian, several parameters can instead be drawn afresh from that Gaussian, and most
such jumps are accepted. The Hastings ratio keeps the chain exact for any posterior.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mflikeplik.support.arrays import Array

# The share of steps left to the random walk, which takes over where the Gaussian is a poor guide.
_WALK = 0.25
_PARAMETERS_PER_JUMP = 7
# Jumps follow Student's t, whose tails are heavier than the posterior's, so that none is a trap.
_DEGREES = 10


class Jumps:
    """Proposals that redraw a few whitened coordinates of one block.

    ``blocks`` hold parameter indices, slowest first. A jump in one block leaves all slower
    parameters exactly as they are. ``oversampling`` says how often each block is visited.
    """

    def __init__(
        self,
        mean: Array,
        covariance: Array,
        blocks: Sequence[Sequence[int]],
        oversampling: Sequence[int],
    ) -> None:
        order = np.concatenate(blocks)
        factor = np.empty_like(covariance)
        factor[order] = np.linalg.cholesky(covariance[np.ix_(order, order)])
        self._mean, self._directions, self._whiten = mean, factor.T, np.linalg.inv(factor)
        coordinates = np.split(np.arange(len(order)), np.cumsum([len(b) for b in blocks])[:-1])
        self._choices = [
            block
            for block, times in zip(coordinates, oversampling, strict=True)
            for _ in range(int(times) * math.ceil(len(block) / _PARAMETERS_PER_JUMP))
        ]

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A trial point, and ln q(point | trial) - ln q(trial | point)."""
        block = self._choices[int(rng.random() * len(self._choices))]
        chosen = rng.permutation(block)[:_PARAMETERS_PER_JUMP]
        old = self._whiten[chosen] @ (point - self._mean)
        new = rng.standard_t(_DEGREES, len(chosen))
        log_ratio = np.log((_DEGREES + new**2) / (_DEGREES + old**2)).sum() * (_DEGREES + 1) / 2
        return point + (new - old) @ self._directions[chosen], float(log_ratio)


def add_jumps(sampler: Any) -> None:
    """A ``callback_function`` for Cobaya's ``mcmc`` that makes most of its steps long jumps.

    Each call centres the jumps on the last half of the chain, with the sampler's current proposal
    covariance. A sampler that drags is left alone.
    """
    if sampler.drag:
        return
    names = list(sampler.model.parameterization.sampled_params())
    jumps = Jumps(
        sampler.collection.mean(first=len(sampler.collection) // 2, tempered=True),
        sampler.proposer.get_covariance(),
        [[names.index(name) for name in block] for block in sampler.blocks],
        sampler.oversampling_factors,
    )
    rng = sampler._rng  # so that the sampler's seed covers the jumps

    def step() -> bool:
        if rng.random() < _WALK:
            return sampler.get_new_sample_metropolis()
        current = sampler.current_point
        trial, log_ratio = jumps.propose(current.values, rng)
        result = sampler.model.logposterior(trial)
        accept = sampler.metropolis_accept(
            result.logpost + sampler.temperature * log_ratio, current.logpost
        )
        sampler.process_accept_or_reject(accept, trial, result)
        return accept

    sampler.get_new_sample = step
