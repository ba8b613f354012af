"""The maximum of a posterior, and how well the model fits there."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import chdtrc

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.results.analysis import fisher
from mflikeplik.results.analysis.optimum import Optimum, Problem, starts_in_chain
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file


class Goodness(NamedTuple):
    """Of some bins: ``fitted`` is the effective number of parameters that they have fixed."""

    bins: int
    chi2: float
    fitted: float
    probability: float


@dataclass(frozen=True)
class Maximum:
    """The point of highest posterior, with all values as the Boltzmann code gives them.

    ``chi2`` is by likelihood, and ``prior_chi2`` that of the priors which are not flat, from their
    own peaks. ``goodness`` is by likelihood of ours, and there by spectrum. ``error`` is in chi2.
    """

    params: dict[str, float]
    minuslogpost: float
    chi2: dict[str, float]
    prior_chi2: float
    goodness: dict[str, dict[str, Goodness]]
    error: float

    @property
    def total_chi2(self) -> float:
        """Of all likelihoods, without the priors."""
        return sum(self.chi2.values())


def find_maximum(posterior: Posterior, seed: int) -> Optimum:
    rows = np.arange(len(posterior.samples))
    starts = starts_in_chain(posterior, rows, np.random.default_rng(seed))
    if not (found := Problem(posterior).solve(starts)):
        raise InputError(
            f"The code fails at the best samples of {posterior.chain.name}. Is it the run's own?"
        )
    return found


def describe(posterior: Posterior, found: Optimum) -> Maximum:
    x, result = found.point, found.result
    values = dict(zip([*posterior.names, *posterior.derived], [*x, *result.derived], strict=True))
    own_priors = sum(p.logpdf(v) - _peak(p) for p, v in zip(posterior.priors, x, strict=True))
    chi2 = dict(zip(posterior.model.likelihood, map(float, -2 * result.loglikes), strict=True))
    return Maximum(
        params={n: float(v) for n, v in values.items() if not n.startswith("chi2__")},
        minuslogpost=-float(result.logpost),
        chi2=chi2,
        prior_chi2=-2 * float(own_priors + sum(result.logpriors[1:])) + 0.0,
        goodness=_goodness(posterior, x),
        error=float(found.error),
    )


def _peak(prior: Any) -> float:
    return float(prior.logpdf(prior.ppf(np.linspace(0.001, 0.999, 999))).max())


def _goodness(posterior: Posterior, x: Array) -> dict[str, dict[str, Goodness]]:
    """The residuals of a linear fit have the covariance C - J S J^T, with S the posterior's."""
    if not (likelihoods := fisher.dataset_likelihoods(posterior)):
        return {}
    responses = {name: fisher.response(posterior, like, x) for name, like in likelihoods.items()}
    terms = [*fisher.other_terms(posterior, x).values(), *(r.term() for r in responses.values())]
    covariance = fisher.inverse(terms, posterior.names)
    posterior.by_the_code(x)
    provider, tables = posterior.model.provider, {}
    for name, like in likelihoods.items():
        nuisance = {p: provider.get_param(p) for p in like.input_params}
        model = like.model_vector(provider.get_Cl(ell_factor=True), **nuisance)
        columns = np.column_stack([like.data.bandpowers - model, responses[name].slopes])
        tables[name] = {
            label: _of_bins(like.data.covariance[np.ix_(rows, rows)], columns[rows], covariance)
            for label, rows in _groups(like.data).items()
        }
    return tables


def _groups(data: Any) -> dict[str, IntArray]:
    rows = {key: np.r_[span] for key, span in data.slices.items()}
    groups = {str(key): own for key, own in rows.items()}
    if isinstance(data, Dataset):
        for kind in dict.fromkeys(spectrum.kind for spectrum in rows):
            groups[f"all {kind}"] = np.concatenate([r for s, r in rows.items() if s.kind == kind])
    return groups | {"all": np.arange(len(data.bandpowers))}


def _of_bins(covariance: Array, columns: Array, of_parameters: Array) -> Goodness:
    """``columns`` are the residual, and then its slopes."""
    products = columns.T @ cho_solve(cho_factor(covariance, overwrite_a=True), columns)
    chi2, fitted = float(products[0, 0]), float(np.sum(products[1:, 1:] * of_parameters))
    freedom = max(len(columns) - fitted, 1e-9)
    return Goodness(len(columns), chi2, fitted, float(chdtrc(freedom, chi2)))


def write_minimum(path: Path, posterior: Posterior, found: Optimum) -> None:
    """In the format of CosmoMC's and Cobaya's minimizers, by the run's own names."""
    parameters, result = posterior.model.parameterization, found.result
    labels, values = parameters.labels(), dict(zip(posterior.own_names, found.point, strict=True))
    chi2 = {
        f"chi2__{n}": -2 * v
        for n, v in zip(posterior.model.likelihood, result.loglikes, strict=True)
    }
    sections = [
        {name: values[name] for name in parameters.sampled_params()},
        {n: v for n, v in parameters.constant_params().items() if isinstance(v, int | float)},
        dict(zip(parameters.derived_params(), result.derived, strict=True)) | chi2,
    ]
    lines = [f" -log(Like) = {-result.logpost:.6f}", f"  chi-sq    = {-2 * result.logpost:.6f}"]
    number = 0
    for section in sections:
        lines.append("")
        for name, value in section.items():
            number += 1
            lines.append(f"{number:5d}  {value:< 20.12e} {name:<30} {labels.get(name) or name}")
    with atomic_file(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
