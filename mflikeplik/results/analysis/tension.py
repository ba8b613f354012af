"""How probable the difference between two chains' parameters is, given the data that they share.

The covariance of the difference is S_A + S_B - X - X^T. For linear estimates X = S_A F S_B, where F
is the Fisher matrix of what both hold: 0 for independent data, and 1 / S_A if A is nested in B.
The library tensiometer has the first two cases, but needs TensorFlow, and knows no overlap.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.results.analysis import fisher
from mflikeplik.results.analysis.difference import Significance, significance
from mflikeplik.results.analysis.evidence import fit_mixture
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.results.chains import data_used
from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.chains.names import standard_name
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

INDEPENDENT, NESTED, OVERLAPPING = "independent", "nested", "overlapping"
# The least variance of the difference that counts, over the tighter chain's: from the samples'
# covariances, which are good to a tenth, and from Fisher matrices.
_LEAST_SAMPLED, _LEAST_EXACT = 0.2, 0.04
_PIECES, _PAIRS = 4, 20_000


class Side(NamedTuple):
    """A chain with its `data_of`, and a way to its posterior, which is built only if needed."""

    chain: Chain
    data: Mapping[str, str]
    posterior: Callable[[], Posterior]


@dataclass(frozen=True)
class Tension:
    """``assumed`` is "independent", "nested" or "overlapping", and ``shared`` what both hold.

    ``difference`` is the first chain's mean less the second's, and ``allowed`` its rms by chance.
    ``sigma_error`` is from the chains' sampling. For independent data, ``from_samples`` is the
    probability without taking the posteriors for Gaussians, if the samples reach so far.
    """

    assumed: str
    shared: list[str]
    difference: dict[str, float]
    allowed: dict[str, float]
    significance: Significance
    sigma_error: float
    from_samples: float | None
    warnings: list[str]


class _Spread(NamedTuple):
    relation: str
    shared: list[str]
    covariance: Array
    least: float


def tension(a: Side, b: Side, params: Sequence[str] | None, assume: str | None) -> Tension:
    if assume not in (None, INDEPENDENT, NESTED):
        raise InputError(f"One can assume {INDEPENDENT} or {NESTED} data, not {assume!r}.")
    names = _compared(a.chain, b.chain, params)
    covariances = [_covariance(side.chain, names, names) for side in (a, b)]
    tighter, wider = sorted(covariances, key=lambda c: np.linalg.slogdet(c)[1])
    if assume == NESTED or (not assume and _is_nested(a, b)):
        shared = [name for key, name in a.data.items() if key in b.data]
        spread = _Spread(NESTED, shared, wider - tighter, _LEAST_SAMPLED)
    elif assume == INDEPENDENT:
        spread = _Spread(INDEPENDENT, [], wider + tighter, 0.0)
    elif a.data.keys() & b.data.keys() or all(map(_has_our_dataset, (a, b))):
        spread = _from_fisher_matrices(a, b, names) or _with_shared_priors(a.chain, b.chain, names)
    else:
        spread = _with_shared_priors(a.chain, b.chain, names)

    def judge(difference: Array) -> Significance:
        return significance(difference, spread.covariance, tighter, spread.least)

    difference, *pieces = _means(a.chain, names) - _means(b.chain, names)
    if not (found := judge(difference)).directions:
        raise InputError(
            f"{a.chain.name} and {b.chain.name} hold so nearly the same data that chance allows "
            "them no difference that chains could measure. Use `mflikeplik compare`."
        )
    is_independent = spread.relation == INDEPENDENT
    unshared = [
        [name for name in side.data.values() if name not in spread.shared] for side in (a, b)
    ]
    warnings = [
        f"Both chains seem to hold {what}, in forms whose correlation is not known. They were "
        "taken for independent, which understates a tension."
        for what in ([] if assume else data_used.in_common(*unshared))
    ]
    if not assume and not (a.data and b.data):
        warnings.append(
            "The likelihoods of a chain are not known. They were taken for independent."
        )
    return Tension(
        assumed=spread.relation,
        shared=spread.shared,
        difference=dict(zip(names, difference.tolist(), strict=True)),
        allowed=dict(zip(names, np.sqrt(np.abs(np.diag(spread.covariance))).tolist(), strict=True)),
        significance=found,
        sigma_error=float(np.std([judge(p).sigma for p in pieces], ddof=1) / _PIECES**0.5),
        from_samples=_from_samples(a.chain, b.chain, names) if is_independent else None,
        warnings=warnings,
    )


def _cosmological(chain: Chain) -> list[str]:
    return [name for name in chain.sampled if name not in chain.setup.nuisance]


def _compared(a: Chain, b: Chain, params: Sequence[str] | None) -> list[str]:
    """By default, those that the smaller model samples and the other chain has too."""
    both = [
        name for name in a.varied if name in b.varied and not name.startswith(("chi2", "minuslog"))
    ]
    if params is None:
        names = [name for name in min(map(_cosmological, (a, b)), key=len) if name in both]
    else:
        names = list(
            dict.fromkeys(name if name in both else standard_name(name) for name in params)
        )
    if not names or set(names) - set(both):
        raise InputError(
            f"Name with --params some parameters that both {a.name} and {b.name} vary. "
            f"They share: {', '.join(both) or 'none'}."
        )
    return names


def _table(chain: Chain, names: Sequence[str]) -> Array:
    return np.column_stack([chain.varied[name] for name in names])


def _covariance(chain: Chain, rows: Sequence[str], columns: Sequence[str]) -> Array:
    whole = np.cov(_table(chain, [*rows, *columns]).T, aweights=chain.weights, ddof=0)
    return whole[: len(rows), len(rows) :]


def _means(chain: Chain, names: Sequence[str]) -> Array:
    """Of the whole chain, and then of each of its pieces."""
    table, rows = _table(chain, names), np.arange(len(chain.weights))
    pieces = (
        np.array_split(rows, _PIECES)
        if chain.setup.markov
        else [rows[i::_PIECES] for i in range(_PIECES)]
    )
    return np.array([np.average(table[part], 0, chain.weights[part]) for part in (rows, *pieces)])


def _is_nested(a: Side, b: Side) -> bool:
    """Whether one has only likelihoods of the other's, and at least its parameters."""
    return any(
        less.data
        and less.data.keys() <= more.data.keys()
        and set(_cosmological(less.chain)) >= set(_cosmological(more.chain))
        for less, more in ((a, b), (b, a))
    )


def _has_our_dataset(side: Side) -> bool:
    return any(n.startswith("mflikeplik.") and "Low" not in n for n in side.chain.setup.likelihoods)


def _with_shared_priors(a: Chain, b: Chain, names: Sequence[str]) -> _Spread:
    """For independent likelihoods. A prior that both have is a measurement that they share."""
    covariance, shared = _covariance(a, names, names) + _covariance(b, names, names), []
    for name, prior in a.setup.priors.items():
        other = b.setup.priors.get(name)
        if (
            other
            and prior.dist.name != "uniform"
            and np.allclose(prior.stats(), other.stats(), atol=0)
        ):
            cross = _covariance(a, names, [name]) @ _covariance(b, [name], names) / prior.var()
            covariance -= cross + cross.T
            shared.append(f"the prior of {name}")
    if shared:
        return _Spread(OVERLAPPING, shared, covariance, _LEAST_SAMPLED)
    return _Spread(INDEPENDENT, [], covariance, 0.0)


class _Linear:
    """A chain's mean as a linear estimate from its terms: at its best sample."""

    def __init__(self, side: Side, compared: Sequence[str]) -> None:
        try:
            posterior = side.posterior()
        except InputError as error:
            raise InputError(
                f"The two chains share data, and weighing those takes their models. {error}\nOr "
                f"say how their data are related, with --assume {INDEPENDENT} or {NESTED}."
            ) from None
        x, keys = posterior.moments.mean, {name: key for key, name in side.data.items()}
        if not np.isfinite(posterior(x).logpost):
            x = posterior.samples[side.chain.minuslogpost.argmin()]
        terms, self.likelihoods = (
            fisher.other_terms(posterior, x),
            fisher.dataset_likelihoods(posterior),
        )
        self.responses: dict[str, fisher.BandpowerSlopes] = {}
        for name, like in self.likelihoods.items():
            self.responses[name], priors = fisher.whole_response(posterior, like, x)
            terms = priors | terms
        self.terms = {keys.get(name, name): term for name, term in terms.items()}
        extra = (name for response in self.responses.values() for name in response.names)
        self.names = list(dict.fromkeys([*posterior.names, *extra]))
        joint = _covariance(side.chain, compared, posterior.names) / posterior.moments.sigma
        correlation = posterior.moments.covariance / np.outer(
            posterior.moments.sigma, posterior.moments.sigma
        )
        slopes = np.linalg.solve(correlation, joint.T).T / posterior.moments.sigma
        self._slopes = np.pad(slopes, ((0, 0), (0, len(self.names) - len(posterior.names))))

    def estimator(self) -> tuple[Array, Array]:
        """From the gradient of ln posterior to the compared parameters; and their covariance."""
        terms = [*self.terms.values(), *(response.term() for response in self.responses.values())]
        weights = self._slopes @ fisher.inverse(terms, self.names)
        return weights, weights @ self._slopes.T


def _from_fisher_matrices(a: Side, b: Side, names: Sequence[str]) -> _Spread | None:
    """None if the chains turn out to share no likelihood, nor any dataset."""
    first, second = _Linear(a, names), _Linear(b, names)
    common, shared = np.zeros((len(first.names), len(second.names))), []
    for key in first.terms.keys() & second.terms.keys():
        ours, theirs = first.terms[key], second.terms[key]
        if key in a.data or np.allclose(
            ours.within(theirs.names, theirs.names), theirs.matrix, 0.05, 0
        ):
            first.terms[key] = second.terms[key] = term = _merged(ours, theirs)
            common += term.within(first.names, second.names)
            shared += [a.data[key]] if key in a.data else []
    is_within = [
        x.data.keys() & y.terms.keys() <= z.terms.keys()
        for x, y, z in ((a, first, second), (b, second, first))
    ]
    of_one_dataset: tuple[list[str], list[str]] = [], []
    for name, ours_ in first.responses.items():
        for other, theirs_ in second.responses.items():
            likelihoods = first.likelihoods[name], second.likelihoods[other]
            if (cross := _cross_covariance(likelihoods, ours_.data, theirs_.data)) is not None:
                block = ours_.weighted().T @ cross @ theirs_.weighted()
                rows, columns = (
                    np.equal.outer(np.array(s.names), r.names)
                    for s, r in ((first, ours_), (second, theirs_))
                )
                common += rows @ block @ columns.T
                shared += dict.fromkeys([name, other])
                of_one_dataset[0].append(name)
                of_one_dataset[1].append(other)
    if not shared:
        return None
    bins = [
        {key for r in side.responses.values() for key in _bin_keys(r.data)}
        for side in (first, second)
    ]
    is_nested = any(
        is_within[i] and bins[i] <= bins[1 - i] and side.responses.keys() <= set(of_one_dataset[i])
        for i, side in enumerate((first, second))
    )
    (left, of_a), (right, of_b) = first.estimator(), second.estimator()
    cross = left @ common @ right.T
    return _Spread(
        NESTED if is_nested else OVERLAPPING,
        sorted(shared),
        of_a + of_b - cross - cross.T,
        _LEAST_EXACT,
    )


def _merged(first: fisher.Term, second: fisher.Term) -> fisher.Term:
    """One matrix for a term that both chains hold, each in its own parameters."""
    first, second = sorted((first, second), key=lambda term: -len(term.names))
    names = list(dict.fromkeys([*first.names, *second.names]))
    known = np.isin(names, first.names)
    matrix = np.where(
        np.outer(known, known), first.within(names, names), second.within(names, names)
    )
    return fisher.Term(names, matrix)


def _bin_keys(data: Dataset | CmbOnly) -> list[tuple[Any, int, int]]:
    return [
        (key, *edges) for key, b in data.bins.items() for edges in zip(b.lmin, b.lmax, strict=True)
    ]


def _cross_covariance(
    likelihoods: Sequence[Any], first: Dataset | CmbOnly, second: Dataset | CmbOnly
) -> Array | None:
    """That of two cuts of one dataset, or None if they are not such."""
    for like in likelihoods:
        whole = like.uncut()
        places = {key: row for row, key in enumerate(_bin_keys(whole))}
        rows = [[places.get(key, -1) for key in _bin_keys(data)] for data in (first, second)]
        if all(
            min(at) >= 0 and np.allclose(whole.bandpowers[at], data.bandpowers, 1e-6, 0)
            for at, data in zip(rows, (first, second), strict=True)
        ):
            return whole.covariance[np.ix_(*rows)]
    return None


def _from_samples(a: Chain, b: Chain, names: Sequence[str]) -> float | None:
    """The share of samples' differences that are less probable than 0 (Raveri and Doux 2021)."""
    rng = np.random.default_rng(0)
    first, second = (
        _table(chain, names)[
            rng.choice(len(chain.weights), _PAIRS, p=chain.weights / chain.weights.sum())
        ]
        for chain in (a, b)
    )
    mixture = fit_mixture(first - second, np.ones(_PAIRS), rng)
    count = int(np.sum(mixture.log_density(first - second) < mixture.log_density(0 * first[:1])))
    return count / _PAIRS if count >= 20 else None
