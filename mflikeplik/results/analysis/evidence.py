"""The evidence of a chain, by bridge sampling (Meng and Wong 1996).

A mixture is fitted to one half of the chain, and bridged to the other half. Then the halves change
places. No library does this from weighted samples and a fast function; a nested sampler would need
the posterior all over the prior, where a fit does not hold.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp
from scipy.stats import chi2, t
from tqdm import tqdm

from mflikeplik.jumps.blocks import DEGREES
from mflikeplik.jumps.mixture import Mixture, clusters
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.results.chains.chain import Chain
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.search.gaussian import Gaussian

_DRAWS, _FITTED_ROWS, _BATCHES = 4000, 4000, 15  # for each half
_FEWEST_PER_PARAMETER = 40  # samples, for each component of a mixture
_CORE = 0.75  # the share of each Gaussian that the harmonic mean uses: its tails would ruin it
_PRIOR_DRAWS = 20_000
_LEAST_ERROR = 0.01  # in ln Z: a few batches can agree by chance


@dataclass(frozen=True)
class Evidence:
    """``log_z`` is ln of the integral of the likelihood times the priors, as Cobaya has them.

    Cobaya does not normalize external priors. ``log_prior_volume`` is ln of the priors' own
    integral, or None if it is not known. ``priors`` are in words.
    """

    log_z: float
    error: float
    method: str
    log_prior_volume: float | None
    volume_error: float
    priors: dict[str, str]


@dataclass(frozen=True, eq=False)
class _Half:
    x: Array
    weights: Array
    logp: Array

    def mean_and_error(self, values: Array) -> tuple[float, float]:
        """The weighted mean, and its relative error from the scatter of batches."""
        starts = np.unique(np.linspace(0, len(values), _BATCHES, endpoint=False).astype(int))
        mean = float(np.average(values, weights=self.weights))
        sums = np.add.reduceat(self.weights * (values / mean - 1), starts) / self.weights.sum()
        return mean, float(np.sqrt(np.sum(sums**2) * len(sums) / (len(sums) - 1)))


def evidence(chain: Chain, posterior: Posterior | None, seed: int) -> Evidence:
    """Without the ``posterior``, by a learnt harmonic mean of the samples (McEwen et al. 2021)."""
    names, rng = posterior.names if posterior else chain.sampled, np.random.default_rng(seed)
    if len(chain.weights) < 2 * _FEWEST_PER_PARAMETER * len(names):
        raise InputError(f"{chain.name} has too few samples for an evidence. Let it run longer.")
    x, logp = np.column_stack([chain.varied[n] for n in names]), chain.logpost
    # Nested samples are sorted, and alternate ones then make two alike halves.
    rows = np.arange(len(x))
    parts = (
        np.array_split(rows, 2)
        if chain.setup.markov
        else [rng.permutation(rows[i::2]) for i in (0, 1)]
    )
    halves = [_Half(x[part], chain.weights[part], logp[part]) for part in parts]
    limits = np.array([chain.setup.limits.get(name, (None, None)) for name in names], dtype=float)
    bounds = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    found = []
    for fitted, held_out in (halves, halves[::-1]):
        mixture = fit_mixture(fitted.x, fitted.weights, rng)
        if posterior:
            found.append(_bridge(mixture, held_out, lambda point: posterior(point).logpost, rng))
        else:
            found.append(_harmonic_mean(mixture, held_out, bounds, rng))
    (first, second), errors = np.transpose(found)
    error = max(np.hypot(*errors), abs(first - second)) / 2
    of_fit = posterior.fit.error / 2 if posterior and posterior.fit else 0.0
    unknown = (None if chain.setup.joint_priors else 0.0, 0.0)
    return Evidence(
        float(first + second) / 2,
        math.hypot(error, of_fit, _LEAST_ERROR),
        "bridge sampling" if posterior else "a learnt harmonic mean",
        *(_prior_volume(posterior, rng) if posterior else unknown),
        {name: _in_words(chain.setup.priors[name]) for name in names if name in chain.setup.priors},
    )


def fit_mixture(x: Array, weights: Array, rng: np.random.Generator) -> Mixture:
    """Of several that are fitted to two thirds of the samples, that which best predicts the rest.

    The components start as clusters in all parameters, or in those that are furthest from Gaussian.
    """
    step = -(-len(x) // _FITTED_ROWS)
    (x, rest), (weights, of_rest) = (
        np.split(a[::step], [2 * len(a[::step]) // 3]) for a in (x, weights)
    )
    centred = x - np.average(x, 0, weights)
    second, third, fourth = (np.average(centred**n, 0, weights) for n in (2, 3, 4))
    oddness = np.abs(third) / second**1.5 + np.abs(fourth / second**2 - 3) / 2
    groupings = [np.zeros(len(x), np.int64)]
    for count in (2, 4, 8, 16):
        if len(x) > count * _FEWEST_PER_PARAMETER * x.shape[1] / 2:
            for odd in (oddness > 0.5 * oddness.max(), oddness >= 0):
                groupings.append(clusters(x[:, odd], weights, count, rng))
    fits = (Mixture.fit(x, weights, groups) for groups in groupings)
    # Student's t is wider than its scale.
    mixtures = [Mixture(m.weights, m.means, m.covariances * (DEGREES - 2) / DEGREES) for m in fits]
    return max(mixtures, key=lambda m: np.average(m.log_density(rest), weights=of_rest))


def _bridge(
    mixture: Mixture, half: _Half, logp: Callable[[Array], float], rng: np.random.Generator
) -> tuple[float, float]:
    draws, constant = mixture.draw(_DRAWS, rng), half.x.shape[1] * t.logpdf(0, DEGREES)
    values = [logp(x) for x in tqdm(draws, desc="evidence", leave=False, disable=None)]
    of_draws = (
        np.nan_to_num(values, nan=-np.inf, neginf=-np.inf) - mixture.log_density(draws) - constant
    )
    of_chain = half.logp - mixture.log_density(half.x) - constant
    if not np.isfinite(of_draws).any():
        raise InputError(
            "The posterior is zero all around its samples. Is the model the run's own?"
        )

    def imbalance(log_z: float) -> float:
        return expit(of_draws - log_z).mean() - np.average(
            expit(log_z - of_chain), weights=half.weights
        )

    log_z = brentq(imbalance, of_chain.min() - 50, of_chain.max() + 50)
    terms = expit(of_draws - log_z)
    of_half = half.mean_and_error(expit(log_z - of_chain))[1]
    return log_z, float(np.hypot(terms.std() / terms.mean() / len(terms) ** 0.5, of_half))


def _harmonic_mean(
    mixture: Mixture, half: _Half, bounds: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """1 / Z is the posterior's mean of any density over the posterior. This one has no tails."""
    size, terms, inside = half.x.shape[1], [], 0.0
    radius = chi2.ppf(_CORE, size)
    for weight, mean, covariance in zip(
        *(mixture.weights, mixture.means, mixture.covariances), strict=True
    ):
        part = Gaussian(mean, covariance)
        squares = np.sum(np.linalg.solve(part.factor, (half.x - mean).T) ** 2, axis=0)
        log = np.log(weight) - part.log_volume - (squares + size * np.log(2 * np.pi)) / 2
        terms.append(np.where(squares < radius, log, -np.inf))
        u = rng.standard_normal((_PRIOR_DRAWS, size))
        draws = mean + u @ part.factor.T
        allowed = ((bounds[:, 0] < draws) & (draws < bounds[:, 1])).all(axis=1)
        inside += weight * np.mean(allowed & (np.sum(u**2, axis=1) < radius))
    ratios = logsumexp(terms, axis=0) - half.logp
    average, error = half.mean_and_error(np.exp(ratios - ratios.max()))
    return float(np.log(inside / average) - ratios.max()), error


def _prior_volume(posterior: Posterior, rng: np.random.Generator) -> tuple[float | None, float]:
    """By draws from the parameters' own priors."""
    prior, parameters = posterior.model.prior, posterior.model.parameterization
    if not prior.external:
        return 0.0, 0.0
    draws = prior.sample(_PRIOR_DRAWS, ignore_external=True, random_state=rng)
    logs = np.array([sum(prior.logps_external(parameters.to_input(x))) for x in draws])
    terms = np.exp(logs - logs.max()) if logs.max() > -np.inf else np.zeros(1)
    if terms.sum() < 20:  # Too few draws have met a narrow prior.
        return None, 0.0
    return float(np.log(terms.mean()) + logs.max()), float(
        terms.std() / terms.mean() / len(terms) ** 0.5
    )


def _in_words(prior: Any) -> str:
    name, (low, high) = prior.dist.name, prior.support()
    if name == "uniform":
        return f"uniform from {low:g} to {high:g}"
    return f"{name}, {prior.mean():g} +- {prior.std():g}"
