"""Fisher forecasts: the errors that data would give, with the priors and their bounds."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.model.parameters import Nuisance
from mflikeplik.results.analysis import fisher
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.results.analysis.robustness import holding
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError
from mflikeplik.support.truncated_gaussian import truncated_moments


@dataclass(frozen=True, eq=False)
class Forecast:
    """The ``covariance`` of some parameters about their true ``values``, in the order of those."""

    values: dict[str, float]
    covariance: Array

    @property
    def errors(self) -> dict[str, float]:
        return dict(zip(self.values, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))


def forecast(posterior: Posterior, at: Mapping[str, float], data: Dataset | None) -> Forecast:
    """For a run's model at a point, with ``data`` under the run's cuts in the place of its own."""
    x, names = np.array([at[name] for name in posterior.names]), posterior.names
    if not np.isfinite(posterior(x).logpost):
        raise InputError(f"The model of {posterior.chain.name} rejects the point of the forecast.")
    terms = fisher.other_terms(posterior, x)
    for name, prior in zip(names, posterior.priors, strict=True):
        if (
            prior.dist.name == "uniform"
        ):  # Its bounds act below. What is left keeps the sum regular.
            terms[name] = fisher.Term([name], 1e-3 * terms[name].matrix)
    with ExitStack() as stack:
        for name, like in fisher.dataset_likelihoods(posterior).items():
            if data:
                stack.enter_context(holding(like, like.cut_alike(data)))
            terms[name] = fisher.response(posterior, like, x).term()
    sigma = posterior.moments.sigma
    whitened = np.sum([term.within(names, names) for term in terms.values()], axis=0) * np.outer(
        sigma, sigma
    )
    limits = (posterior.bounds - x[:, None]) / sigma[:, None]
    moments = truncated_moments(np.linalg.cholesky(whitened).T, 0 * x, limits[:, 0], limits[:, 1])
    root = sigma[:, None] * moments.root
    return Forecast(dict(zip(names, x.tolist(), strict=True)), root @ root.T)


def forecast_for_spectra(data: Dataset, dls: Dls, nuisance: Nuisance) -> Forecast:
    """Without a theory: for an amplitude of each spectrum, and the nuisance parameters."""
    model, (others, priors) = model_of(data), fisher.nuisance_response(data, dls, nuisance)
    centre = model.vector(dls, nuisance)
    slopes = [model.vector({**dls, k: 2 * dls[k]}, nuisance) - centre for k in model.lmax]
    values = {f"amplitude_{kind.upper()}": 1.0 for kind in model.lmax}
    values |= {name: float(nuisance[name]) for name in others.names}
    response = fisher.BandpowerSlopes(data, list(values), np.column_stack([*slopes, others.slopes]))
    return Forecast(values, fisher.inverse([response.term(), *priors.values()], list(values)))
