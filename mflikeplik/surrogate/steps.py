"""Sets up MCMC steps on the emulator, and checks uncertain ones with CAMB or CLASS itself.

The proposals themselves are in `mflikeplik.jumps`. The check is by delayed acceptance.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from cobaya import mpi

from mflikeplik.jumps.independence import samples_needed
from mflikeplik.jumps.mixture import MixtureJumps
from mflikeplik.jumps.stepper import Stepper, frozen_proposer, recent_mean, usual_shares
from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.load_or_train import Training
from mflikeplik.surrogate.search.cobaya_posterior import Target
from mflikeplik.surrogate.search.gaussian import Gaussian

_SLOW_SHARE = 0.22  # of the steps, at least, for the parameters that reach the code
_RECENTRE_EVERY = 500  # steps
_FEWEST_FOR_A_MEAN, _FEWEST_FOR_A_COVARIANCE = 500, 3000  # samples
_MOST_THINNING = 3  # of a chain with too many parameters for independence proposals


def start_in_posterior(target: Target, gaussian: Gaussian, samples: Array) -> None:
    """Put the model's reference point on a sample, a different one for each process."""
    sample = samples[-1 - 7 * mpi.rank() % len(samples)]
    correlation = gaussian.covariance / np.outer(gaussian.sigma, gaussian.sigma)
    widths = 0.1 * gaussian.sigma / np.sqrt(np.diag(np.linalg.inv(correlation)))
    pairs = np.column_stack([sample, widths]).tolist()
    target.model.prior.set_reference(dict(zip(target.names, pairs, strict=True)))


def _set_covariance(proposer: Any, covariance: Array) -> None:
    """Through the correlation: Cobaya's test of the eigenvalues fails if As stands beside H0."""
    sigma = np.sqrt(np.diag(covariance))
    proposer.set_covariance(covariance / np.outer(sigma, sigma))
    proposer.propose_matrix = covariance.copy()
    for start, transform in zip(proposer.j_start, proposer.transform, strict=True):
        transform *= sigma[proposer.i_of_j][start:, None]


class DelayedAcceptance(Stepper):
    """Long jumps, with delayed acceptance (Christen and Fox 2005) of points far from the fit.

    A trial is judged by the fit first. Only if it passes and is far is the Boltzmann code called,
    and its correction judged in turn, so the many far trials that fail cost no call. This corrects
    a fit that is too kind to a region. One that is too harsh is for the search to prevent.
    """

    def __init__(self, sampler: Any, training: Training) -> None:
        target, emulator, self._steps = training.target, training.emulator, 0
        self._target, self._emulator, emulator.cache = target, emulator, training.cache
        back = np.argsort(target.order)
        posterior = emulator.trained.posterior.part(back)
        covariance = sampler.temperature * posterior.covariance
        given = sampler.proposer.get_covariance()
        if sampler.drag:  # No parameter is slow enough now for that to pay.
            sampler.drag = False
            sampler.set_proposer_blocking()
            sampler.proposer.set_covariance(given)
        first_proposer = frozen_proposer(sampler)
        if len(sampler.collection) <= _FEWEST_FOR_A_COVARIANCE:
            _set_covariance(sampler.proposer, covariance)
        # Cobaya thins for a random walk with its own oversampling, and would check too seldom.
        most = 1 if samples_needed(len(covariance)) < np.inf else _MOST_THINNING
        sampler.current_point.output_thin = min(sampler.current_point.output_thin, most)
        slow = np.array([block[0] in target.names[: target.slow] for block in sampler.blocks])
        shares = np.array(usual_shares(sampler), dtype=float)
        if 0 < shares[slow].sum() < _SLOW_SHARE * shares.sum():
            shares[slow] *= (
                _SLOW_SHARE / (1 - _SLOW_SHARE) * shares[~slow].sum() / shares[slow].sum()
            )
        if jumps := training.landscape.jumps:
            jumps = MixtureJumps(jumps.mixture, target.order[jumps.active], jumps.lift[:, back])
        super().__init__(sampler, posterior.mean, shares.tolist(), jumps, first_proposer)

        target.use(emulator.by_the_fit)  # which makes the model forget what the code gave
        target.use(emulator.with_fallback)
        current, self._correction = sampler.current_point, 0.0
        with self._by_the_fit():
            result = sampler.model.logposterior(current.values)
            if result.logpost > -np.inf:
                current.results, self._correction = self._corrected(current.values, result)

    @contextmanager
    def _by_the_fit(self) -> Iterator[None]:
        """Whoever else uses the model, between steps or afterwards, must not get far answers."""
        self._emulator.in_a_step = True
        try:
            yield
        finally:
            self._emulator.in_a_step = False

    def __call__(self) -> bool:
        self._steps += 1
        if self._steps % _RECENTRE_EVERY == 0 and len(self.sampler.collection) > _FEWEST_FOR_A_MEAN:
            self.centre_on(recent_mean(self.sampler))
        with self._by_the_fit():
            return super().__call__()

    def _judge(self, trial: Array, bonus: float) -> tuple[bool, Any]:
        accept, result = super()._judge(trial, bonus + self._correction)
        if not accept:
            return False, result
        result, correction = self._corrected(trial, result)
        if correction != self._correction:
            accept = self.sampler.metropolis_accept(correction, self._correction)
        if accept:
            self._correction = correction
        return accept, result

    def _corrected(self, trial: Array, result: Any) -> tuple[Any, float]:
        """The result to keep for the point that was evaluated last, and its gain over the fit's."""
        state = self._target.theory.current_state
        if "is_far" not in state:
            state["is_far"] = self._emulator.is_far(state["inputs"])
        if not state["is_far"]:
            return result, 0.0
        self._target.use(self._emulator.by_the_code)
        try:
            true = self.sampler.model.logposterior(trial)
        finally:
            self._target.use(self._emulator.with_fallback)
        return true, true.logpost - result.logpost
