"""The coverage check: whether a finished chain holds the whole posterior.

It compares the chain with the search's importance samples, which do not depend on the chain.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.record import IN_DOUBT
from mflikeplik.surrogate.search.importance import effective_size
from mflikeplik.surrogate.search.posterior_map import Landscape, Region
from mflikeplik.surrogate.search.stopping import landscape_doubts

_BATCHES = 20  # of a chain, whose scatter gives its sampling errors
_TAILS = (1.0, 2.0, 4.0)  # sigma of the chain: the weight beyond each is compared
_FEWEST_EFFECTIVE = 30.0  # of the search's samples


class Allowed(NamedTuple):
    """How far a chain may be from the search: by any of these, or by so many sampling ``errors``.

    ``mean`` is in sigma, ``width`` a ratio less 1, and ``weight`` the share that a tail may lack.
    The chain's own errors in a mean and a variance count for no more than ``excused``.
    """

    mean: float
    width: float
    weight: float
    errors: float
    excused: float = np.inf


# Beyond these a run warns. Where the search found a Gaussian it takes few samples, and only of
# that Gaussian, so it can show no more than a gross fault.
_IF_WEIGHED = Allowed(mean=0.15, width=0.12, weight=0.005, errors=4.0, excused=0.06)
_IF_GAUSSIAN = Allowed(mean=0.3, width=0.3, weight=0.02, errors=4.0)
# A chain on a posterior that is no Gaussian goes on until it is within these, and this precise.
_TO_STOP = Allowed(mean=0.08, width=0.06, weight=0.005, errors=2.5)
_PRECISE_MEAN, _PRECISE_WIDTH = 0.05, 0.04


@dataclass(frozen=True)
class Coverage:
    """``elsewhere`` is the share of the posterior that may lie where the chain lacks it.

    ``where`` has a phrase for each fault, and is empty if the check is passed. A chain that
    ``is_settled`` would gain little from going on.
    """

    elsewhere: float
    where: list[str]
    is_settled: bool
    is_precise: bool  # whether the chain's own sampling errors are small


class _Estimates(NamedTuple):
    """Of some averages, with their sampling errors."""

    values: Array
    errors: Array


def _of_independent(table: Array, weights: Array) -> _Estimates:
    weights = weights / weights.sum()
    values = weights @ table
    return _Estimates(values, np.sqrt(weights**2 @ (table - values) ** 2))


def _of_chain(table: Array, weights: Array) -> _Estimates:
    starts = np.unique(np.linspace(0, len(weights), _BATCHES, endpoint=False).astype(int))
    totals = np.add.reduceat(weights, starts) + 1e-300
    means = np.add.reduceat(table * weights[:, None], starts) / totals[:, None]
    return _of_independent(means, totals)


def check(landscape: Landscape, names: list[str], samples: Array, weights: Array) -> Coverage:
    """For a chain's samples (count, parameters), in the order of ``names`` and of the landscape."""
    doubts = [f"{IN_DOUBT}: {doubt}" for doubt in landscape_doubts(landscape)]
    if (count := effective_size(landscape.weights)) < _FEWEST_EFFECTIVE:
        doubts.append(f"{IN_DOUBT}: all weights, from only {count:.0f} effective samples")
    marginals = [
        _Marginal(name, ours, weights, theirs, landscape.weights)
        for name, ours, theirs in zip(names, samples.T, landscape.samples.T, strict=True)
    ]
    hard = [marginals[index] for index in landscape.jumps.active] if landscape.jumps else []
    marginals.sort(key=lambda marginal: -marginal.missing)
    faults = [
        f for m in marginals for f in m.faults(_IF_WEIGHED if m in hard else _IF_GAUSSIAN)[:1]
    ]
    return Coverage(
        elsewhere=min(marginals[0].missing + landscape.in_doubt, 1.0),
        where=faults + doubts,
        is_settled=not faults and all(m.is_precise and not m.faults(_TO_STOP) for m in hard),
        is_precise=all(marginal.is_precise for marginal in marginals),
    )


class _Marginal:
    """One parameter's mean, variance and tails, in the chain and in the search."""

    def __init__(
        self, name: str, ours: Array, weights: Array, theirs: Array, their_weights: Array
    ) -> None:
        self._name, sets = name, ((ours, weights), (theirs, their_weights))
        self._means = [float(np.average(x, weights=w)) for x, w in sets]
        self._sigmas = [
            float(np.average((x - mean) ** 2, weights=w)) ** 0.5 + 1e-300
            for (x, w), mean in zip(sets, self._means, strict=True)
        ]
        offsets = self._sigmas[0] * np.array(_TAILS)
        above, below = (
            np.r_[self._means[0] + sign * offsets, end]
            for sign, end in ((1, ours.max()), (-1, ours.min()))
        )
        self._regions = [Region(name, ">", v) for v in above] + [
            Region(name, "<", v) for v in below
        ]

        def table(x: Array, mean: float) -> Array:
            z = (x - mean) / max(self._sigmas)
            return np.column_stack([z, z**2, x[:, None] > above, x[:, None] < below])

        self._chain = _of_chain(table(ours, self._means[0]), weights)
        self._search = _of_independent(table(theirs, self._means[1]), their_weights)
        # A tail that the chain has hardly seen scatters too little between its batches.
        tails, errors = self._search.values[2:], self._chain.errors.copy()
        errors[2:] = np.maximum(errors[2:], errors[0] * np.sqrt(np.abs(tails * (1 - tails))))
        self._errors = np.hypot(errors, self._search.errors)
        self._lacks = (self._search.values - self._chain.values)[2:]

    @property
    def is_precise(self) -> bool:
        mean, variance = self._chain.errors[:2]
        return bool(mean < _PRECISE_MEAN and variance / 2 < _PRECISE_WIDTH)

    @property
    def missing(self) -> float:
        """The most weight that a tail lacks beyond chance, or that lies beyond all the samples."""
        unvisited = self._chain.values[2:] == 0
        significant = self._lacks > _IF_WEIGHED.errors * self._errors[2:]
        return float(self._lacks[unvisited | significant].max(initial=0))

    def faults(self, allowed: Allowed) -> list[str]:
        """In words, the gravest first."""
        found, expected = self._chain.values[2:], self._search.values[2:]
        limit = np.maximum(
            np.maximum(allowed.errors * self._errors[2:], expected / 4), allowed.weight
        )
        faults = [
            f"{self._regions[row]} holds {expected[row]:.1%} of the posterior, and "
            f"{found[row]:.1%} of the chain"
            for row in np.argsort(-self._lacks)
            if self._lacks[row] > limit[row]
        ]
        (our_mean, mean), (our_sigma, sigma) = self._means, self._sigmas
        shift, change = np.abs([our_mean - mean, our_sigma - sigma]) / max(self._sigmas)
        own = np.minimum(self._chain.errors[:2], allowed.excused)
        by_chance = allowed.errors * np.hypot(own, self._search.errors[:2])
        if shift > max(allowed.mean, by_chance[0]) or change > max(allowed.width, by_chance[1] / 2):
            faults.append(
                f"{self._name} is {mean:.4g} +- {sigma:.2g} in the search, and "
                f"{our_mean:.4g} +- {our_sigma:.2g} in the chain"
            )
        return faults
