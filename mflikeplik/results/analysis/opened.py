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
    """A finished chain with its model. Make one with `open_chain`.

    ``warnings`` say why its results should not be published yet, and are printed when it is opened.
    Parameters go by Cobaya's names for CAMB, whichever code made the chain.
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
        """GetDist's `MCSamples`, without the burn-in."""
        return self._chain.samples

    def logpost(self, params: Mapping[str, float]) -> tuple[float, float]:
        """ln of the posterior by the chain's own fit, and the rms error to expect of it there.

        Sampled parameters that are left out take their means. No Boltzmann code is called.
        """
        posterior = self._fresh()
        given = {n if n in posterior.names else standard_name(n): v for n, v in params.items()}
        if unknown := sorted(given.keys() - set(posterior.names)):
            raise InputError(f"{self.root} samples {', '.join(posterior.names)}: not {unknown[0]}.")
        means = zip(posterior.names, posterior.moments.mean, strict=True)
        x = np.array([given.get(name, mean) for name, mean in means], dtype=float)
        return float(posterior(x).logpost), posterior.error_at(x) / 2

    def best_fit(self, *, seed: int = 0) -> Maximum:
        """The maximum of the posterior. ``seed`` chooses the samples from which it is climbed."""
        found = self._optimum(seed)
        return best_fit.describe(self._posterior, found)

    def profile(
        self, parameter: str, *, values: Sequence[float] | None = None, all_priors: bool = False
    ) -> ProfileLikelihood:
        """Of a sampled or a derived parameter: at ``values``, or by default to Delta chi2 = 9.

        The priors of nuisance parameters are constraints. Others count only with ``all_priors``.
        """
        return profile(self._fresh(), parameter, values, all_priors)

    def evidence(self, *, seed: int = 0) -> Evidence:
        """ln Z. If the model is a script's and was not given, it comes from the samples alone."""
        if not self._stored:
            raise InputError(
                f"{self.root} is not a run of Cobaya's. Other samplers do not normalize their "
                "priors, so their chains give no evidence."
            )
        return evidence(self._chain, None if script_part(self._info) else self._fresh(), seed)

    def tension(
        self, other: "OpenChain", *, params: Sequence[str] | None = None, assume: str | None = None
    ) -> Tension:
        """With another chain. ``assume`` may say that the data are "independent" or "nested"."""
        first, second = (Side(each._chain, each._data, each._fresh) for each in (self, other))
        return tension(first, second, params, assume)

    def robustness(self, *, split: int = 800) -> dict[str, Part]:
        """The best fit of each spectrum, each side of ell = ``split``, and without each band."""
        best = self._optimum(0)
        return robustness(self._fresh(), best, split)

    def mock(self, *, seed: int | None = None) -> Dataset:
        """The chain's dataset with its best fit as the bandpowers, and noise if given a seed."""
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
        """Fisher errors at the best fit, for the chain's own data or for others under its cuts."""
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
    """Open a chain by its output root, such as "chains/lcdm".

    Its model is built when first needed, as `cobaya-run` builds it, so the lambdas of its
    ROOT.updated.yaml are run. If the model holds a script's functions or objects, give as ``info``
    what was given to `cobaya.run`. ``packages_path`` defaults to the run's.
    """
    opened = OpenChain(root, burn_in, packages_path, info)
    for warning in opened.warnings:
        say(f"WARNING: {warning}")
    return opened
