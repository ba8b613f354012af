"""The sampler `mflikeplik.MCMC`: Cobaya's ``mcmc``, with long jumps and the coverage check.

Importing this module takes Cobaya some seconds.
"""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.log import LoggedError
from cobaya.samplers import mcmc

from mflikeplik.likelihoods.shim import calling_run
from mflikeplik.support.arrays import Array
from mflikeplik.support.console import format_table, rounded
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate import coverage, record
from mflikeplik.surrogate.load_or_train import Training, resumed_fit
from mflikeplik.surrogate.stale_results import delete_results
from mflikeplik.surrogate.steps import DelayedAcceptance

_BURN_IN = 0.3
_CHECKED_SAMPLES = 40  # of a resumed chain whose own fit is not at hand
# A chain waits for its check until it is this many times as long as when R - 1 first passed,
# or has this many samples, whichever is later. It leaves room to converge before `max_samples`.
_PATIENCE, _PATIENT_SAMPLES = 5, 40_000


class MCMC(mcmc.MCMC):
    r"""Cobaya's ``mcmc`` \cite{Lewis:2002ah,Lewis:2013hha}, for a model that has `Surrogate`.

    It takes steps that reach all that the surrogate's search has found, does not stop before the
    chain has been there, writes the fit and its record beside the chain, and ends with a table and
    a check of the chain's coverage. Its options are those of ``mcmc``, and a run file that names
    plain ``mcmc`` gets this class too.

    Example:
        In a run file:

        .. code-block:: yaml

            sampler:
              mflikeplik.MCMC: {Rminus1_stop: 0.02}
    """

    Rminus1_cl_stop: float

    def initialize(self) -> None:
        super().initialize()
        self._meet_surrogate()

    def _meet_surrogate(self) -> None:
        found = (getattr(theory, "_training", None) for theory in self.model.theory.values())
        self._training: Training | None = next(filter(None, found), None)
        self._waits_until = 0
        if self.output and not self.output.is_resuming() and mpi.is_main_process():
            self._clear_earlier_results()
        if not (training := self._training):
            self.mpi_info("No surrogate has a fit in this model, so this is Cobaya's own mcmc.")
            return
        resumes = self.output.is_resuming()
        if not (resumes and training.is_the_chains_own and training.is_shared):
            try:
                training.run(resumed_fit(self.output), together=True, search=False)
            except InputError as error:
                raise LoggedError(self.log, "%s", error) from None
            if resumes and len(self.collection) and not training.is_the_chains_own:
                self._hold_fit_to_chain(training)
        training.save(self.output)
        if training.target.theory.steer:
            self.mpi_info("The chain takes long jumps, and starts from the search's covariance.")
            self.get_new_sample = DelayedAcceptance(self, training)

    def _clear_earlier_results(self) -> None:
        """What was computed from an earlier chain of this name would pass for this one's."""
        updated = Path(self.output.file_updated)
        if deleted := delete_results(updated):
            names = ", ".join(path.name for path in deleted)
            self.log.info("Deleted the results of the chain that this one replaces: %s.", names)
        start = str(updated).removesuffix("updated.yaml")
        if Path(f"{start}post.reweighted.updated.yaml").exists():
            self.log.warning(
                "%spost.reweighted is from the chain that this one replaces, and is no check of "
                "this one. `mflikeplik reweight --force` makes it again.",
                start,
            )

    def _hold_fit_to_chain(self, training: Training) -> None:
        """Compare today's chi2 with that which a resumed chain's later samples hold."""
        data, target, emulator = self.collection.data, training.target, training.emulator
        rows = np.unique(np.linspace(len(data) // 2, len(data) - 1, _CHECKED_SAMPLES).astype(int))
        points = data[self.collection.sampled_params].to_numpy(float)[rows]
        stored = data[self.collection.chi2_names].to_numpy(float)[rows].sum(axis=1)
        target.use(emulator.by_the_fit)
        now = np.array([-2 * self.model.loglike(x, return_derived=False) for x in points])
        target.use(emulator.with_fallback)
        scatter = float(np.std(now - stored)) if np.isfinite(now).all() else np.inf
        if scatter <= 2 * emulator.tolerance:
            self.mpi_info("The fit agrees with the chain's own to %.2g in chi2 (rms).", scatter)
            return
        fault = (
            f"The samples of this chain were not drawn with this theory and these data: their chi2 "
            f"now differs by {scatter:.2g} (rms)."
        )
        # `cobaya.run` hands the chain's version on to the theory, unless changes are allowed.
        if target.theory.version or not calling_run().builds_the_model:
            raise LoggedError(
                self.log, "%s Restore the code and the data, or give another `output`.", fault
            )
        self.log.warning("%s Going on, as changes are allowed.", fault)

    def check_convergence_and_learn_proposal(self) -> None:
        """As Cobaya's, but the chain has not converged while its check says to wait."""
        usual = self.Rminus1_cl_stop
        if self._training and self.Rminus1_last < self.Rminus1_stop and self._waits(self._training):
            self.Rminus1_cl_stop = -np.inf
        try:
            super().check_convergence_and_learn_proposal()
        finally:
            self.Rminus1_cl_stop = usual

    def _waits(self, training: Training) -> bool:
        if not training.target.theory.steer:
            return False
        found, length = self._coverage(training), mpi.share(len(self.collection))
        if found.is_settled:
            return False
        if not self._waits_until:
            self._waits_until = int(
                min(max(_PATIENCE * length, _PATIENT_SAMPLES), 0.9 * self.max_samples)
            )
            self.mpi_info(
                "The chain goes on until it has the tails and modes that the search found, for at "
                "most %d samples.",
                self._waits_until,
            )
        return bool(length < self._waits_until)

    def _rows(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Those columns of all chains without their burn-in, and the weights at temperature 1."""
        data = self.collection.data[round(_BURN_IN * len(self.collection)) :]
        own = data[["weight", "minuslogpost", *names]].to_numpy(float)
        table = np.vstack(mpi.allgather(own))
        energy = table[:, 1] - table[:, 1].min(initial=np.inf)
        return table[:, 2:], table[:, 0] * np.exp((1 - self.temperature) * energy)

    def _coverage(self, training: Training) -> coverage.Coverage:
        samples, weights = self._rows(training.target.names)
        if len(weights) < 2:
            return coverage.Coverage(1.0, ["the chain has no samples"], False, False)
        return mpi.share(
            coverage.check(training.landscape, training.target.names, samples, weights)
        )

    def run(self) -> None:
        if not (training := self._training):
            super().run()
            return
        try:
            super().run()
        except BaseException:
            training.save(self.output)
            raise
        found = self._coverage(training)
        # A short chain has errors so large that it could hardly fail.
        passed = record.PASSED if self.converged or found.is_precise else record.UNCHECKED
        check = record.FAILED if found.where else passed
        entry = record.coverage_entry(check, found.elsewhere, found.where)
        training.save(self.output, entry)
        if calls := sum(mpi.allgather(training.emulator.true_calls)):
            self.mpi_info("%s itself judged %d far trials.", training.cache.identity.code, calls)
        if self.converged:
            self._log_result(training)
        text, is_warning = record.verdict(entry)
        if self.output and self.converged and not is_warning:
            root = shlex.quote(str(Path(self.output.folder, self.output.prefix)))
            text += f"\nBefore you publish it: mflikeplik reweight {root}"
            text += f"\nNext: mflikeplik compare {root} planck2018"
        (self.mpi_warning if is_warning else self.mpi_info)("%s", text)

    def _log_result(self, training: Training) -> None:
        if self.temperature != 1:
            self.mpi_info(
                "The chain is tempered: `mflikeplik compare` cools it, and gives its means and "
                "errors."
            )
            return
        derived = [p for p in self.model.parameterization.derived_params() if "chi2" not in p]
        names = [*training.target.names[: training.target.slow], *derived]
        samples, weights = self._rows(names)
        table = [["parameter", "mean", "error"]]
        for name, column in zip(names, samples.T, strict=True):
            if np.isfinite(column).all():
                mean = np.average(column, weights=weights)
                error = np.average((column - mean) ** 2, weights=weights) ** 0.5
                if not np.ptp(column):  # A constant's error would be that of rounding its mean.
                    error = 0.0
                table.append([name, *rounded(mean, error, digits=2)])
        title = f"The result, without the first {_BURN_IN:.0%} of the chain:"
        self.mpi_info("%s\n%s", title, format_table(table))


def adopt(sampler: Any) -> None:
    """Make a sampler of Cobaya's class, or of a user's subclass of it, one of ours too."""
    if not isinstance(sampler, MCMC):
        own = type(sampler)
        sampler.__class__ = MCMC if own is mcmc.MCMC else type(own.__name__, (MCMC, own), {})
        sampler._meet_surrogate()
