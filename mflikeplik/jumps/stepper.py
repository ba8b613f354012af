"""Taking the steps of Cobaya's sampler: a mixture of proposals, each as often as it succeeds."""

import math
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from mflikeplik.jumps.blocks import PARAMETERS_PER_JUMP, Jumps, Tally, walk_share
from mflikeplik.jumps.independence import IndependenceProposal, samples_needed
from mflikeplik.jumps.mixture import MixtureJumps
from mflikeplik.support.arrays import Array

# The share of independence proposals. The other steps explore where their polynomial is poor.
_FEWEST_INDEPENDENT, _MOST_INDEPENDENT = 0.05, 0.8
_LEAST_WALK = 0.1  # of the steps: nothing else leaves a tail beyond the polynomial
_FEWEST_MIXTURE, _MOST_MIXTURE = 0.2, 0.6  # of all steps, where there is a mixture
# Of the random steps: those of Cobaya's own proposal, and those in a single parameter.
_COBAYAS_SHARE, _SINGLE_SHARE = 0.25, 0.25
_BURN_IN = 0.25
_GROWTH = 1.5  # of the chain from one polynomial to the next, so that the adaptation dies away


class Stepper:
    """Takes the steps of a Cobaya ``mcmc`` sampler, in the place of its ``get_new_sample``.

    ``shares`` are those of its blocks, and ``mixture`` reaches the posterior beyond one peak.
    ``first_proposer`` has the covariance that the run file gave, if another has replaced that.
    """

    def __init__(
        self,
        sampler: Any,
        mean: Array,
        shares: Sequence[float],
        mixture: MixtureJumps | None = None,
        first_proposer: Any = None,
    ) -> None:
        self.sampler, self._shares, self._rng = sampler, shares, sampler.random_state
        self._mixture, self._first_proposer = mixture, first_proposer or sampler.proposer
        parameters, prior = sampler.model.parameterization, sampler.model.prior
        self._names = names = list(parameters.sampled_params())
        self._blocks = [[names.index(name) for name in block] for block in sampler.blocks]
        self._proposals = [parameters.get_sampled_params_proposals()[name] for name in names]
        self._prior_widths = np.ptp(prior.bounds(confidence_for_unbounded=0.9999), axis=1)
        self._jumped, self._redrawn = Tally(), Tally()
        self._independence: IndependenceProposal | None = None
        self._next_fit = samples_needed(len(names)) / (1 - _BURN_IN)
        self.centre_on(mean)
        # Jumps fail for long in a tail that the Gaussian misses. That chain is not stuck.
        sampler.max_tries.value *= 10

    def centre_on(self, mean: Array) -> None:
        """Jump around this mean from now on, with the sampler's current proposal covariance.

        The shares of the kinds of step are set anew, and the polynomial too if that is due.
        """
        covariance = self.sampler.proposer.get_covariance()
        self._jumps = Jumps(mean, covariance, self._blocks, self._shares)
        self._sigma = np.sqrt(np.diag(covariance))
        share = min(max(2 * self._redrawn.acceptance, _FEWEST_INDEPENDENT), _MOST_INDEPENDENT)
        if (length := len(self.sampler.collection)) >= self._next_fit:
            recent = self.sampler.collection.data[int(_BURN_IN * length) :]
            with suppress(np.linalg.LinAlgError):  # The other steps go on until the next try.
                self._independence = IndependenceProposal(
                    recent[self._names].to_numpy(float),
                    -recent["minuslogpost"].to_numpy(float),
                    self.sampler.model.prior.bounds(),
                )
            self._redrawn, self._next_fit = Tally(), _GROWTH * length
        self._redraw = share if self._independence else 0.0
        self._walk = max(walk_share(self._jumped.acceptance), _LEAST_WALK / (1 - self._redraw))
        active = len(self._mixture.active) / len(self._names) if self._mixture else 0.0
        self._mixture_share = mixture_share(active, self._redraw)

    def __call__(self) -> bool:
        sampler, rng = self.sampler, self._rng
        point, tally = sampler.current_point.values, None
        if self._mixture and rng.random() < self._mixture_share:
            trial, log_ratio = self._mixture.propose(point, rng)
        elif self._independence and rng.random() < self._redraw:
            (trial, log_ratio), tally = self._independence.propose(point, rng), self._redrawn
        elif rng.random() >= self._walk:
            (trial, log_ratio), tally = self._jumps.propose(point, rng), self._jumped
        else:
            trial = sampler.model.prior.reduce_periodic(self._random_step(point), copy=False)
            log_ratio = 0.0
        accept, result = self._judge(trial, sampler.temperature * log_ratio)
        if tally:
            tally.count(accept)
        sampler.process_accept_or_reject(accept, trial, result)
        return accept

    def _random_step(self, point: Array) -> Array:
        """A symmetric step. Some go wherever plain Cobaya's would, and some across the prior."""
        rng, trial = self._rng, point.copy()
        if (choice := rng.random()) < _COBAYAS_SHARE:
            self._first_proposer.get_proposal(trial)
        elif choice < _COBAYAS_SHARE + _SINGLE_SHARE:
            index = rng.integers(len(point))
            if self._proposals[index] and rng.random() < 0.5:
                length = self.sampler.proposal_scale * self._proposals[index]
            else:
                sigma = self._sigma[index]
                length = sigma * (self._prior_widths[index] / sigma) ** rng.random()
            trial[index] += length * rng.standard_normal()
        else:
            trial = self._jumps.walk(point, rng)[0]
        return trial

    def _judge(self, trial: Array, bonus: float) -> tuple[bool, Any]:
        result = self.sampler.model.logposterior(trial)
        current = self.sampler.current_point.logpost
        return self.sampler.metropolis_accept(result.logpost + bonus, current), result


def mixture_share(active: float, independent: float) -> float:
    """The share of steps for a mixture that covers the share ``active`` of the parameters.

    The other parameters depend on the remaining steps, of which the share ``independent`` are
    independence proposals. While those fail, the mixture gives way: otherwise the other parameters
    move so seldom that the next polynomial is as poor as the last.
    """
    return max(_MOST_MIXTURE * max(active, independent / _MOST_INDEPENDENT), _FEWEST_MIXTURE)


def frozen_proposer(sampler: Any) -> Any:
    """A copy of the sampler's proposer that keeps its covariance, and shares its random numbers."""
    return deepcopy(sampler.proposer, {id(sampler.random_state): sampler.random_state})


def recent_mean(sampler: Any) -> Array:
    """The mean of the last half of a sampler's chain."""
    return sampler.collection.mean(first=len(sampler.collection) // 2, tempered=True)


def usual_shares(sampler: Any) -> list[float]:
    """How often to visit each of a sampler's blocks, by its size and its oversampling."""
    pairs = zip(sampler.blocks, sampler.oversampling_factors, strict=True)
    return [times * math.ceil(len(block) / PARAMETERS_PER_JUMP) for block, times in pairs]


def add_jumps(sampler: Any) -> None:
    """A ``callback_function`` for Cobaya's ``mcmc`` that makes most of its steps long jumps.

    Use it with a fast theory of your own: `Surrogate` adds the jumps by itself. Each call centres
    the jumps on the last half of the chain, with the sampler's current proposal covariance.

    Args:
        sampler: The running sampler, which Cobaya passes. One that drags is left alone.

    Example:
        In a run file:

        .. code-block:: yaml

            sampler:
              mcmc:
                callback_function: import_module('mflikeplik').add_jumps
                callback_every: 10d
    """
    if isinstance(sampler.get_new_sample, Stepper):
        sampler.get_new_sample.centre_on(recent_mean(sampler))
    elif not sampler.drag:
        sampler.get_new_sample = Stepper(sampler, recent_mean(sampler), usual_shares(sampler))
