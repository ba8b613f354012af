"""The posterior to second order about a point: the Fisher matrix of each likelihood and prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.likelihoods.lite import Lite
from mflikeplik.likelihoods.marginalizing import fit_nuisance, prior_of
from mflikeplik.likelihoods.options import DatasetOptions
from mflikeplik.model.parameters import Nuisance
from mflikeplik.results.analysis.maximum import jacobian
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.support.arrays import Array, BoolArray, Dls
from mflikeplik.surrogate.search.gaussian import Gaussian

_STEP = 0.5  # sigma. Taken twice for a curvature, it smooths over a tabulated likelihood.


@dataclass(frozen=True, eq=False)
class Term:
    """A Fisher matrix in some parameters, by their names."""

    names: Sequence[str]
    matrix: Array

    def within(self, rows: Sequence[str], columns: Sequence[str]) -> Array:
        """Its entries for other lists of parameters: zero for any that it does not have."""
        left, right = (np.equal.outer(np.array(of), self.names) for of in (rows, columns))
        return np.asarray(left @ self.matrix @ right.T, float)


@dataclass(frozen=True, eq=False)
class BandpowerSlopes:
    """The ``slopes`` (bandpowers, parameters) of a model of ``data``, by the parameters' names."""

    data: Dataset | CmbOnly
    names: Sequence[str]
    slopes: Array

    def weighted(self, keep: BoolArray | None = None) -> Array:
        """C^-1 times the slopes, for the bandpowers that are kept, and zero for the others."""
        keep = np.ones(len(self.slopes), bool) if keep is None else keep
        weighted, factor = 0 * self.slopes, cho_factor(self.data.covariance[np.ix_(keep, keep)])
        weighted[keep] = cho_solve(factor, self.slopes[keep])
        return weighted

    def term(self, keep: BoolArray | None = None) -> Term:
        return Term(self.names, self.slopes.T @ self.weighted(keep))


def inverse(terms: Sequence[Term], names: Sequence[str]) -> Array:
    """The covariance of those parameters, from the sum of some terms."""
    total = np.sum([term.within(names, names) for term in terms], axis=0)
    scale = np.outer(np.diag(total), np.diag(total)) ** -0.5
    return np.asarray(np.linalg.inv(total * scale) * scale, float)


def dataset_likelihoods(posterior: Posterior) -> dict[str, Any]:
    """Those of a model that compare bandpowers of ours with a `model_vector`."""
    likelihoods = posterior.model.likelihood.items()
    return {name: like for name, like in likelihoods if isinstance(like, DatasetOptions)}


def spectra_and_nuisance(posterior: Posterior, like: Any, x: Array) -> tuple[Dls, Nuisance] | None:
    """What a likelihood is given at a point, or None if the point is rejected."""
    if not np.isfinite(posterior(x).logpost):
        return None
    provider = posterior.model.provider
    return provider.get_Cl(ell_factor=True), {p: provider.get_param(p) for p in like.input_params}


def response(posterior: Posterior, like: Any, x: Array) -> BandpowerSlopes:
    """Of the bandpowers that a likelihood holds."""

    def predicted(point: Array) -> Array:
        given = spectra_and_nuisance(posterior, like, point)
        return like.model_vector(given[0], **given[1]) if given else np.nan * like.data.bandpowers

    at = Gaussian(x, posterior.moments.covariance)
    return BandpowerSlopes(
        like.data, posterior.names, jacobian(predicted, at, posterior.bounds, _STEP)
    )


def whole_response(
    posterior: Posterior, like: Any, x: Array
) -> tuple[BandpowerSlopes, dict[str, Term]]:
    """Of the bandpowers before any foregrounds were marginalized, with the priors of those."""
    data = like.before_marginalizing() if isinstance(like, Lite) else None
    given = spectra_and_nuisance(posterior, like, x)
    if data is None or given is None:
        return response(posterior, like, x), {}
    model, values = model_of(data), fit_nuisance(data, given[0], given[1])

    def predicted(point: Array) -> Array:
        here = spectra_and_nuisance(posterior, like, point)
        return model.vector(here[0], {**values, **here[1]}) if here else np.nan * data.bandpowers

    own = jacobian(predicted, Gaussian(x, posterior.moments.covariance), posterior.bounds, _STEP)
    others, priors = nuisance_response(data, given[0], values)
    names = [*posterior.names, *others.names]
    return BandpowerSlopes(data, names, np.hstack([own, others.slopes])), priors


def nuisance_response(
    data: Dataset, dls: Dls, values: Nuisance
) -> tuple[BandpowerSlopes, dict[str, Term]]:
    """To the parameters that the model samples but its overall calibration, with their priors."""
    model = model_of(data)
    prior, centre = prior_of(model), model.vector(dls, values)
    steps = dict(zip(prior.names, 1e-3 * prior.scale, strict=True))
    slopes = [
        (model.vector(dls, {**values, n: values[n] + s}) - centre) / s for n, s in steps.items()
    ]
    priors = {
        n: Term([n], np.array([[s**-2]])) for n, s in zip(prior.names, prior.scale, strict=True)
    }
    joint = (prior.precision - np.diag(np.isinf(prior.upper))) / np.outer(prior.scale, prior.scale)
    columns = np.reshape(slopes, (len(steps), len(centre))).T
    priors |= (
        {" + ".join(model.declared.joint_priors): Term(prior.names, joint)} if joint.any() else {}
    )
    return BandpowerSlopes(data, prior.names, columns), priors


def other_terms(posterior: Posterior, x: Array) -> dict[str, Term]:
    """Those of all priors, and of the likelihoods that are not `dataset_likelihoods`, by name.

    A parameter's own prior counts as the Gaussian of the same variance.
    """
    model, names, moments = posterior.model, posterior.names, posterior.moments
    labels = [*model.likelihood, *model.prior.external]
    kept = [row for row, label in enumerate(labels) if label not in dataset_likelihoods(posterior)]

    def logs(point: Array) -> Array:
        result = posterior(point)
        if not np.isfinite(result.logpost):
            return np.full(len(kept), np.nan)
        return np.r_[result.loglikes, result.logpriors[1:]][kept]

    def slopes(point: Array) -> Array:
        return jacobian(logs, Gaussian(point, moments.covariance), posterior.bounds, _STEP).ravel()

    terms = {
        name: Term([name], np.array([[np.nan_to_num(1 / prior.var())]]))
        for name, prior in zip(names, posterior.priors, strict=True)
    }
    if kept:
        curvatures = jacobian(slopes, Gaussian(x, moments.covariance), posterior.bounds, _STEP)
        for row, curvature in zip(kept, np.split(curvatures, len(kept)), strict=True):
            terms[labels[row]] = Term(names, _positive(-curvature, moments.factor))
    return terms


def _positive(matrix: Array, factor: Array) -> Array:
    """Without any negative part, in the coordinates that ``factor`` whitens."""
    values, vectors = np.linalg.eigh(factor.T @ (matrix + matrix.T) / 2 @ factor)
    root = np.linalg.solve(factor.T, vectors * np.sqrt(np.maximum(values, 0)))
    return np.asarray(root @ root.T, float)
