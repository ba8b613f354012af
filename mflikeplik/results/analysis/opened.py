"""The entry point for questions about a finished chain."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.mock import mock_dataset
from mflikeplik.likelihoods.lite import Lite
from mflikeplik.likelihoods.marginalizing import fit_nuisance
from mflikeplik.results.analysis import best_fit, comparing, fisher
from mflikeplik.results.analysis.best_fit import Maximum
from mflikeplik.results.analysis.evidence import Evidence, evidence
from mflikeplik.results.analysis.forecast import Forecast, forecast
from mflikeplik.results.analysis.optimum import Optimum
from mflikeplik.results.analysis.posterior import Posterior, say
from mflikeplik.results.analysis.profile import ProfileLikelihood, profile
from mflikeplik.results.analysis.robustness import Part, robustness
from mflikeplik.results.analysis.tension import Side, Tension, tension
from mflikeplik.results.chains import cobaya_files
from mflikeplik.results.chains.load import DEFAULT_BURN_IN, load_chain
from mflikeplik.results.chains.names import standard_name
from mflikeplik.results.run_model import run_settings, script_part
from mflikeplik.support.errors import InputError


class OpenChain:
    """A finished chain with its model, as `open_chain` returns it.

    Parameters go by Cobaya's names for CAMB, whichever Boltzmann code made the chain.

    Attributes:
        root: The chain's output root.
        warnings: Reasons not to publish its results yet, such as a failed coverage check. They are
            printed when the chain is opened.
    """

    def __init__(
        self,
        root: str | PathLike[str],
        burn_in: float,
        packages_path: str | PathLike[str] | None,
        info: Mapping[str, Any] | None,
    ) -> None:
        self._chain = load_chain(Path(root), burn_in=burn_in)
        if self._chain.setup.sampler in ("evaluate", "minimize"):
            raise InputError(f"{root} holds no samples of a posterior. Run it with mcmc.")
        self._stored = run_settings(self._chain)
        self._info = self._stored if info is None else info
        self._packages = Path(packages_path) if packages_path else None
        self._optima: dict[int, Optimum] = {}
        self.root = self._chain.name
        self.warnings = comparing.doubts(self._chain)

    def __repr__(self) -> str:
        return f"<The chain {self.root}, of {len(self._chain.weights)} samples>"

    @property
    def samples(self) -> Any:
        """GetDist's ``MCSamples`` of the chain, without the burn-in."""
        return self._chain.samples

    def logpost(self, params: Mapping[str, float]) -> tuple[float, float]:
        """Evaluate the log posterior on the chain's own fit, without calling the Boltzmann code.

        Args:
            params: Values of sampled parameters. Those that are left out take their means.

        Returns:
            ln of the posterior, and the rms error to expect of it at that point.

        Example:
            >>> value, error = chain.logpost({"Alens": 1.1})
        """
        posterior = self._fresh()
        given = {n if n in posterior.names else standard_name(n): v for n, v in params.items()}
        if unknown := sorted(given.keys() - set(posterior.names)):
            raise InputError(f"{self.root} samples {', '.join(posterior.names)}: not {unknown[0]}.")
        means = zip(posterior.names, posterior.moments.mean, strict=True)
        x = np.array([given.get(name, mean) for name, mean in means], dtype=float)
        return float(posterior(x).logpost), posterior.error_at(x) / 2

    def best_fit(self, *, seed: int = 0) -> Maximum:
        """Find the maximum of the posterior on the fit, and check it with the Boltzmann code.

        Args:
            seed: Chooses the samples from which the maximum is climbed.

        Returns:
            An object with ``params`` by name, ``minuslogpost``, ``chi2`` by likelihood, their sum
            ``total_chi2``, ``prior_chi2``, ``goodness`` by likelihood and spectrum, and the
            maximum's ``error`` in chi2.

        Example:
            >>> h0 = chain.best_fit().params["H0"]
        """
        found = self._optimum(seed)
        return best_fit.describe(self._posterior, found)

    def profile(
        self, parameter: str, *, values: Sequence[float] | None = None, all_priors: bool = False
    ) -> ProfileLikelihood:
        """Compute the profile likelihood of one parameter.

        Args:
            parameter: A sampled or a derived parameter.
            values: Where to compute it. By default, out to Delta chi2 = 9 or to a bound.
            all_priors: Keep the priors of cosmological parameters as constraints too. Those of
                nuisance parameters are always kept.

        Returns:
            An object with ``values``, ``delta_chi2`` and its ``errors``, each of shape (points,);
            the other parameters at each of the ``points``; and ``intervals`` and the separate
            ranges that are ``allowed``, under ``"68%"``, ``"90%"`` and ``"95%"``.

        Example:
            >>> interval = chain.profile("Alens").intervals["95%"]
        """
        return profile(self._fresh(), parameter, values, all_priors)

    def evidence(self, *, seed: int = 0) -> Evidence:
        """Compute the Bayesian evidence by bridge sampling.

        If the model holds a script's functions and `open_chain` was given no ``info``, the evidence
        comes from the samples alone, and is less precise.

        Args:
            seed: Of the random draws.

        Returns:
            An object with ``log_z``, its ``error``, the ``method``, and ``log_prior_volume``: ln of
            the priors' integral, which is not 0 if the run has external priors.

        Example:
            >>> base = mflikeplik.open_chain("chains/lcdm")
            >>> log_bayes_factor = chain.evidence().log_z - base.evidence().log_z
        """
        if not self._stored:
            raise InputError(
                f"{self.root} is not a run of Cobaya's. Other samplers do not normalize their "
                "priors, so their chains give no evidence."
            )
        return evidence(self._chain, None if script_part(self._info) else self._fresh(), seed)

    def tension(
        self, other: "OpenChain", *, params: Sequence[str] | None = None, assume: str | None = None
    ) -> Tension:
        """Test whether the means of two chains differ by more than chance allows.

        Args:
            other: The second chain, from `open_chain`.
            params: The parameters to compare. By default, the cosmological ones that both vary.
            assume: ``"independent"`` or ``"nested"``. By default the relation between the two
                chains' data is read from their runs.

        Returns:
            An object with the ``difference`` of the means (this chain's less the other's) and the
            rms that is ``allowed`` by chance, both by parameter; the relation that was ``assumed``;
            and ``significance``, which has ``chi2``, ``directions``, ``probability`` and ``sigma``.

        Example:
            >>> sigma = chain.tension(mflikeplik.open_chain("chains/lcdm")).significance.sigma
        """
        first, second = (Side(each._chain, each._data, each._fresh) for each in (self, other))
        return tension(first, second, params, assume)

    def robustness(self, *, split: int = 800) -> dict[str, Part]:
        """Fit parts of the data: each kind of spectrum, two ranges of ell, and all but each band.

        Args:
            split: The multipole between the two ranges.

        Returns:
            For each part by name, an object with the best-fit ``values``, their ``errors`` and the
            rms shift that is ``allowed`` by chance, all by parameter; and the ``significance`` of
            the shifts together, as for `tension`.

        Example:
            >>> probability = chain.robustness()["TT alone"].significance.probability
        """
        best = self._optimum(0)
        return robustness(self._fresh(), best, split)

    def mock(self, *, seed: int | None = None) -> Dataset:
        """Make a mock of the chain's dataset, with the chain's best fit as the true model.

        Args:
            seed: If given, noise is drawn from the covariance.

        Returns:
            A `Dataset`, which serves as a likelihood's option ``dataset``.

        Example:
            >>> like = mflikeplik.TTTEEE({"dataset": chain.mock(seed=1)})
        """
        x, posterior = self._optimum(0).point, self._posterior
        likelihoods = list(fisher.dataset_likelihoods(posterior).values())
        like = likelihoods[0] if len(likelihoods) == 1 else None
        data = like and (like.before_marginalizing() if isinstance(like, Lite) else like.data)
        if not (like and data):
            raise InputError(
                f"{self.root} needs one likelihood of a multi-frequency dataset for that."
            )
        posterior.by_the_code(x)
        provider = posterior.model.provider
        dls = provider.get_Cl(ell_factor=True)
        nuisance = {name: provider.get_param(name) for name in like.input_params}
        if isinstance(like, Lite):
            nuisance = fit_nuisance(data, dls, nuisance)
        return mock_dataset(data, dls, nuisance, seed=seed)

    def forecast(self, data: Dataset | None = None) -> Forecast:
        """Forecast the parameters' errors from the Fisher matrix at the best fit.

        Args:
            data: A dataset to take the place of the chain's own, under the same cuts.

        Returns:
            An object with ``values`` and ``errors`` by parameter, and their ``covariance``, of
            shape (parameters, parameters), in the same order.

        Example:
            >>> errors = chain.forecast(chain.mock()).errors
        """
        at = dict(zip(self._posterior.names, self._optimum(0).point, strict=True))
        return forecast(self._fresh(), at, data)

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._chain, self._info, self._packages)

    @property
    def _data(self) -> dict[str, str]:
        return comparing.data_of(self._chain, self._stored)

    def _fresh(self) -> Posterior:
        self._posterior.reset()
        return self._posterior

    def _optimum(self, seed: int) -> Optimum:
        if seed not in self._optima:
            self._optima[seed] = best_fit.find_maximum(self._fresh(), seed)
        return self._optima[seed]

    def _file(self, ending: str) -> Path:
        return cobaya_files.companion(Path(self.root), ending)


def open_chain(
    root: str | PathLike[str],
    *,
    burn_in: float = DEFAULT_BURN_IN,
    packages_path: str | PathLike[str] | None = None,
    info: Mapping[str, Any] | None = None,
) -> OpenChain:
    """Open a finished chain, to ask for its best fit, profiles, evidence or tension.

    The chain's model is built when first needed, as ``cobaya-run`` builds it, so the lambdas in
    ROOT.updated.yaml are executed. Call this in the folder where the chain was run.

    Args:
        root: The run's ``output``, such as ``"chains/lcdm"``.
        burn_in: The fraction of the chain to leave out at its start.
        packages_path: Cobaya's packages, if they have moved since the run.
        info: What was given to ``cobaya.run``. It is needed only if the model holds a script's
            functions or objects.

    Returns:
        An `OpenChain`.

    Example:
        >>> chain = mflikeplik.open_chain("chains/alens")
        >>> amplitude, chi2 = chain.samples.mean("Alens"), chain.best_fit().total_chi2
    """
    opened = OpenChain(root, burn_in, packages_path, info)
    for warning in opened.warnings:
        say(f"WARNING: {warning}")
    return opened
