"""Taking the steps of Cobaya's sampler: redraws, jumps and a random walk, as each succeeds."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mflikeplik.jumps.blocks import PARAMETERS_PER_JUMP, Jumps, Tally, walk_share
from mflikeplik.jumps.redraws import Redraws, samples_needed
from mflikeplik.support.arrays import Array

# The share of steps that are redraws. The others explore where their likeness is poor.
_FEWEST_REDRAWS, _MOST_REDRAWS = 0.05, 0.8
_LEAST_WALK = 0.1  # of all steps: nothing else leaves a tail beyond the likeness
_BURN_IN = 0.25
_GROWTH = 1.5  # of the chain from one likeness to the next, so that the adaptation dies away


class Stepper:
    """Takes the steps of a Cobaya ``mcmc`` sampler, in the place of its ``get_new_sample``."""

    def __init__(self, sampler: Any, mean: Array, shares: Sequence[float]) -> None:
        self.sampler, self._shares, self._rng = sampler, shares, sampler.random_state
        self._names = names = list(sampler.model.parameterization.sampled_params())
        self._blocks = [[names.index(name) for name in block] for block in sampler.blocks]
        self._jumped, self._redrawn = Tally(), Tally()
        self._redraws: Redraws | None = None
        self._next_likeness = samples_needed(len(names)) / (1 - _BURN_IN)
        self.centre_on(mean)
        # Jumps fail for long in a tail that the Gaussian misses. That chain is not stuck.
        sampler.max_tries.value *= 10

    def centre_on(self, mean: Array) -> None:
        """Jump around this mean from now on, with the sampler's current proposal covariance.

        The shares of the three kinds of step are set anew, and the likeness too if that is due.
        """
        self._jumps = Jumps(
            mean, self.sampler.proposer.get_covariance(), self._blocks, self._shares
        )
        share = min(max(2 * self._redrawn.acceptance, _FEWEST_REDRAWS), _MOST_REDRAWS)
        if (length := len(self.sampler.collection)) >= self._next_likeness:
            recent = self.sampler.collection.data[int(_BURN_IN * length) :]
            with suppress(np.linalg.LinAlgError):  # The other steps go on until the next try.
                self._redraws = Redraws(
                    recent[self._names].to_numpy(float),
                    -recent["minuslogpost"].to_numpy(float),
                    self.sampler.model.prior.bounds(),
                )
            self._redrawn, self._next_likeness = Tally(), _GROWTH * length
        self._redraw = share if self._redraws else 0.0
        self._walk = max(walk_share(self._jumped.acceptance), _LEAST_WALK / (1 - self._redraw))

    def __call__(self) -> bool:
        sampler, rng = self.sampler, self._rng
        point, tally = sampler.current_point.values, None
        if self._redraws and rng.random() < self._redraw:
            (trial, log_ratio), tally = self._redraws.propose(point, rng), self._redrawn
        elif rng.random() >= self._walk:
            (trial, log_ratio), tally = self._jumps.propose(point, rng), self._jumped
        else:
            trial, log_ratio = self._jumps.walk(point, rng)
            trial = sampler.model.prior.reduce_periodic(trial, copy=False)
        accept, result = self._judge(trial, sampler.temperature * log_ratio)
        if tally:
            tally.count(accept)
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
    return [times * math.ceil(len(block) / PARAMETERS_PER_JUMP) for block, times in pairs]


def add_jumps(sampler: Any) -> None:
    """A ``callback_function`` for Cobaya's ``mcmc`` that makes most of its steps long jumps.

    Each call centres the jumps on the last half of the chain, with the sampler's current proposal
    covariance. A sampler that drags is left alone. The surrogate adds the jumps by itself.
    """
    if isinstance(sampler.get_new_sample, Stepper):
        sampler.get_new_sample.centre_on(recent_mean(sampler))
    elif not sampler.drag:
        sampler.get_new_sample = Stepper(sampler, recent_mean(sampler), usual_shares(sampler))
