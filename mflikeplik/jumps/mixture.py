"""A mixture of Student's t distributions, as a proposal for a posterior of any shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import logsumexp

from mflikeplik.jumps.blocks import DEGREES, walk_step
from mflikeplik.support.arrays import Array, IntArray

_WALK_SHARE = 0.25  # of the proposals stay within one component
_EM_STEPS = 12


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with ``weights`` (K), ``means`` (K, D) and ``covariances`` (K, D, D).

    In each, the whitened coordinates are independent and follow Student's t.
    """

    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def joined(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """Several mixtures, each with its share of the whole."""
        weights = np.concatenate([share * m.weights / m.weights.sum() for share, m in parts])
        return cls(
            weights / weights.sum(),
            np.concatenate([m.means for _, m in parts]),
            np.concatenate([m.covariances for _, m in parts]),
        )

    @classmethod
    def fit(cls, x: Array, weights: Array, groups: IntArray) -> "Mixture":
        """To weighted samples (count, D), by expectation maximization from a first grouping."""
        weights, size = weights / weights.sum(), x.shape[1]
        membership = np.eye(groups.max() + 1)[groups]
        for _ in range(_EM_STEPS):
            shares = weights[:, None] * membership
            effective = shares.sum(axis=0) ** 2 / (np.sum(shares**2, axis=0) + 1e-300)
            kept = effective >= min(2 * size + 2, effective.max())
            totals = shares[:, kept].sum(axis=0)
            means = shares[:, kept].T @ x / totals[:, None]
            covariances = []
            for share, mean, count in zip(shares.T[kept], means, effective[kept], strict=True):
                scatter = (x - mean).T * share @ (x - mean) / share.sum()
                # Few samples make some direction too narrow. A share of the diagonal prevents it.
                floor = np.diag(np.diag(scatter) * size / count**2 + 1e-12 * x.var(axis=0))
                covariances.append(scatter + floor)
            mixture = cls(totals / totals.sum(), means, np.array(covariances))
            terms = mixture._terms(x)[0]
            membership = np.exp(terms - logsumexp(terms, axis=1, keepdims=True))
        return mixture

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """The Cholesky factors, their inverses, and ln(weight / volume) of each component."""
        sigma = np.sqrt(np.einsum("kii->ki", self.covariances))
        roots = np.linalg.cholesky(self.covariances / sigma[:, :, None] / sigma[:, None, :])
        factors = sigma[:, :, None] * roots
        volumes = np.log(np.einsum("kii->ki", factors)).sum(axis=1)
        return factors, np.linalg.inv(roots) / sigma[:, None, :], np.log(self.weights) - volumes

    def _terms(self, x: Array) -> tuple[Array, Array]:
        """Each component's ln(weight density) (count, K), and the whitened points (K, count, D)."""
        _, inverses, constants = self._factors
        whitened = (x - self.means[:, None]) @ inverses.transpose(0, 2, 1)
        shapes = np.log1p(whitened**2 / DEGREES).sum(axis=2).T
        return constants - shapes * (DEGREES + 1) / 2, whitened

    def log_density(self, x: Array) -> Array:
        """At points (count, D), up to a constant that depends on D alone."""
        return np.logaddexp.reduce(self._terms(x)[0], axis=1)

    def distance(self, point: Array) -> float:
        """In sigma, from the nearest component."""
        return float(np.linalg.norm(self._terms(point[None])[1], axis=2).min())

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        whitened = rng.standard_t(DEGREES, (count, self.means.shape[1], 1))
        return self.means[chosen] + (self._factors[0][chosen] @ whitened)[..., 0]

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A trial point, and ln q(point | trial) - ln q(trial | point).

        The point is assigned to a component. It then walks within that, or keeps some of its
        whitened coordinates and moves to another: the Warp-U step of Wang, Jones and Meng (2022).
        """
        (terms,), whitened = self._terms(point[None])
        total, factors = np.logaddexp.reduce(terms), self._factors[0]
        own = _choose(np.exp(terms - total), rng)
        if rng.random() < _WALK_SHARE:
            trial = point + factors[own] @ walk_step(len(point), rng)
            (after,), _ = self._terms(trial[None])
            return trial, float(after[own] - np.logaddexp.reduce(after) - terms[own] + total)
        other = _choose(self.weights, rng)
        fresh = rng.random(len(point)) < 1.5 * rng.random()
        coordinates = np.where(fresh, rng.standard_t(DEGREES, len(point)), whitened[own, 0])
        trial = self.means[other] + factors[other] @ coordinates
        return trial, float(total - self.log_density(trial[None])[0])


def _choose(weights: Array, rng: np.random.Generator) -> int:
    return int(np.cumsum(weights)[:-1].searchsorted(rng.random()))


def clusters(x: Array, weights: Array, count: int, rng: np.random.Generator) -> IntArray:
    """A first grouping of weighted samples, around centres that k-means++ spreads among them."""
    x = x / np.sqrt(np.atleast_2d(np.cov(x.T, aweights=weights, ddof=0)).diagonal() + 1e-300)
    centres: list[Array] = []
    squares = np.ones(len(x))
    while len(centres) < count and (odds := weights * squares).any():
        centres.append(x[rng.choice(len(x), p=odds / odds.sum())])
        groups, distances = vq(x, np.array(centres))
        squares = distances**2
    return np.asarray(groups, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class MixtureJumps:
    """Proposals of a mixture in the parameters ``active``, which carry the others along.

    A change in the active parameters times ``lift`` (active, all) is the change in all.
    """

    mixture: Mixture
    active: IntArray
    lift: Array

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        trial, log_ratio = self.mixture.propose(point[self.active], rng)
        return point + (trial - point[self.active]) @ self.lift, log_ratio
