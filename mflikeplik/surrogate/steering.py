"""What the surrogate does for Cobaya's ``mcmc``: a first proposal, long jumps and a last word."""

import logging
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi

from mflikeplik.jumps.redraws import samples_needed
from mflikeplik.jumps.stepper import Stepper, recent_mean, usual_shares
from mflikeplik.support.arrays import Array
from mflikeplik.support.console import format_table, rounded
from mflikeplik.surrogate.answers import Answers
from mflikeplik.surrogate.search.gaussian import Gaussian
from mflikeplik.surrogate.search.target import Target

_SLOW_SHARE = 0.22  # of the steps, at least, for the parameters that reach the code
_RECENTRE_EVERY = 500  # steps
_FEWEST_FOR_A_MEAN, _FEWEST_FOR_A_COVARIANCE = 500, 3000  # samples
_MOST_THINNING = 3  # of a chain with too many parameters for redraws
_BURN_IN = 0.3


def is_mcmc(sampler: object) -> bool:
    """Without importing Cobaya's ``mcmc``, which takes seconds to compile its proposals."""
    module = sys.modules.get("cobaya.samplers.mcmc.mcmc")
    return module is not None and isinstance(sampler, module.MCMC)


def in_model_order(target: Target, gaussian: Gaussian) -> Gaussian:
    back = np.argsort(target.order)
    return Gaussian(gaussian.mean[back], gaussian.covariance[np.ix_(back, back)])


def start_in_posterior(target: Target, gaussian: Gaussian, samples: Array) -> None:
    """Put the model's reference point on a sample, a different one for each process."""
    sample = samples[-1 - 7 * mpi.rank() % len(samples)]
    correlation = gaussian.covariance / np.outer(gaussian.sigma, gaussian.sigma)
    widths = 0.3 * gaussian.sigma / np.sqrt(np.diag(np.linalg.inv(correlation)))
    pairs = np.column_stack([sample, widths]).tolist()
    target.model.prior.set_reference(dict(zip(target.names, pairs, strict=True)))


class Steering(Stepper):
    """Long jumps, with delayed acceptance (Christen and Fox 2005) of points far from the fit.

    A trial is judged by the fit first. Only if it passes and is far is the true code called, and
    its correction judged in turn. The chain then samples the true posterior wherever the fit is
    in doubt, and the many far trials that fail cost no call.
    """

    def __init__(self, sampler: Any, target: Target, answers: Answers) -> None:
        self._target, self._answers, self._steps = target, answers, 0
        posterior = in_model_order(target, answers.trained.posterior)
        covariance = sampler.temperature * posterior.covariance
        if len(sampler.collection) > _FEWEST_FOR_A_COVARIANCE:
            covariance = sampler.proposer.get_covariance()
        if sampler.drag:  # No parameter is slow enough now for that to pay.
            sampler.drag = False
            sampler.set_proposer_blocking()
        sampler.proposer.set_covariance(covariance)
        # Cobaya thins for a random walk with its own oversampling, and would check too seldom.
        most = 1 if samples_needed(len(covariance)) < np.inf else _MOST_THINNING
        sampler.current_point.output_thin = min(sampler.current_point.output_thin, most)
        slow = np.array([block[0] in target.names[: target.slow] for block in sampler.blocks])
        shares = np.array(usual_shares(sampler), dtype=float)
        if 0 < shares[slow].sum() < _SLOW_SHARE * shares.sum():
            shares[slow] *= (
                _SLOW_SHARE / (1 - _SLOW_SHARE) * shares[~slow].sum() / shares[slow].sum()
            )
        super().__init__(sampler, posterior.mean, shares.tolist())

        target.use(answers.careful)
        current, self._correction = sampler.current_point, 0.0
        with self._by_the_fit():
            result = sampler.model.logposterior(current.values)
            if result.logpost > -np.inf:
                current.results, self._correction = self._corrected(current.values, result)

    @contextmanager
    def _by_the_fit(self) -> Iterator[None]:
        """Whoever else uses the model, between steps or afterwards, must not get far answers."""
        self._answers.in_a_step = True
        try:
            yield
        finally:
            self._answers.in_a_step = False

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
            state["is_far"] = self._answers.is_far(state["params"])
        if not state["is_far"]:
            return result, 0.0
        self._target.use(self._answers.true)
        try:
            true = self.sampler.model.logposterior(trial)
        finally:
            self._target.use(self._answers.careful)
        return true, true.logpost - result.logpost


def report(sampler: Any, names: Sequence[str], log: logging.Logger) -> None:
    """Log the means and errors of a chain that has converged. Every process must call this."""
    collection = sampler.collection
    rows = collection.data[["weight", *names]].to_numpy(float)[round(_BURN_IN * len(collection)) :]
    tables = mpi.gather(rows)
    if not mpi.is_main_process():
        return
    text = "The chain is tempered: `mflikeplik compare` cools it, and gives its means and errors."
    if sampler.temperature == 1:
        text = f"The result, without the first {_BURN_IN:.0%} of the chain:\n"
        text += _means_and_errors(names, np.vstack(tables))
    if output := sampler.output:
        root = shlex.quote(str(Path(output.folder, output.prefix)))
        text += f"\nBefore you publish it: mflikeplik reweight {root}"
        text += f"\nNext: mflikeplik compare {root} planck2018"
    log.info("%s", text)


def _means_and_errors(names: Sequence[str], rows: Array) -> str:
    weights, *columns = rows.T
    table = [["parameter", "mean", "error"]]
    for name, column in zip(names, columns, strict=True):
        if np.isfinite(column).all():
            mean = np.average(column, weights=weights)
            error = np.average((column - mean) ** 2, weights=weights) ** 0.5
            table.append([name, *rounded(mean, error, digits=2)])
    return format_table(table)
