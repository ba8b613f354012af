"""A polynomial that is fitted to the log posterior at a chain's samples.

It is a quadratic in the parameters and in a few products of two of them. The products are those
that best explain what the parameters alone leave, and follow skews and curved degeneracies.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mflikeplik.support.arrays import Array, IntArray

_PRODUCTS = 6
_RIDGE = 1.0  # pulls each term towards the samples' Gaussian, as strongly as one sample would
_MOST_SAMPLES = 10_000


def terms(size: int) -> int:
    """How many there are to fit, for this many parameters."""
    return (size + _PRODUCTS + 1) * (size + _PRODUCTS + 2) // 2


@dataclass(frozen=True, eq=False)
class LogPosteriorFit:
    """``slope`` v - v ``curvature`` v / 2, in the variables v of a point z.

    Those are its whitened coordinates u, with z = u @ ``axes``, and then z_a z_b for the two rows
    (a, b) of ``pairs``.
    """

    axes: Array
    whitening: Array
    pairs: IntArray
    slope: Array
    curvature: Array

    @classmethod
    def fit(cls, z: Array, logp: Array) -> "LogPosteriorFit":
        """To samples (count, parameters) of zero mean and unit variance.

        Raises LinAlgError if they do not span all parameters.
        """
        rows = np.linspace(0, len(z) - 1, min(len(z), _MOST_SAMPLES)).astype(int)
        z, logp = z[rows], logp[rows]
        axes = np.ascontiguousarray(np.linalg.cholesky(z.T @ z / len(z)).T)
        whitening = np.linalg.inv(axes)
        u = z @ whitening
        rest = logp + np.sum(u**2, axis=1) / 2
        rest -= rest.mean()
        pairs = _best_pairs(z, u, rest)
        v = np.column_stack([u, z[:, pairs[0]] * z[:, pairs[1]]])
        size = v.shape[1]
        _, slope, second = np.split(_regress(_quadratic_terms(v), rest), [1, 1 + size])
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = second
        gaussian = np.diag(np.arange(size) < len(axes))
        return cls(axes, whitening, pairs, slope, gaussian - upper - upper.T)

    def gradient(self, z: Array) -> Array:
        """By the variables, at one point."""
        v = np.concatenate([z @ self.whitening, z[self.pairs[0]] * z[self.pairs[1]]])
        return self.slope - self.curvature @ v


def _quadratic_terms(v: Array) -> Array:
    return np.column_stack([np.ones(len(v)), v, *(v[:, [i]] * v[:, i:] for i in range(v.shape[1]))])


def _regress(design: Array, values: Array) -> Array:
    normal = design.T @ design + _RIDGE * np.eye(design.shape[1])
    return cho_solve(cho_factor(normal), design.T @ values)


def _best_pairs(z: Array, u: Array, values: Array) -> IntArray:
    """One after another, the product whose multiples of ``u`` most resemble what is left."""
    pairs = np.array(np.triu_indices(z.shape[1]))
    products = z[:, pairs[0]] * z[:, pairs[1]]
    products -= products.mean(axis=0)
    design = _quadratic_terms(u)
    chosen: list[int] = []
    for _ in range(min(_PRODUCTS, pairs.shape[1])):
        values = values - design @ _regress(design, values)
        overlap = np.sum((products.T @ (u * values[:, None])) ** 2, axis=1)
        overlap[chosen] = -1
        # Little is left of a product that is much like an earlier one, and that little is noisy.
        chosen.append(int(np.argmax(overlap / (np.mean(products**2, axis=0) + 0.05))))
        best = products[:, chosen[-1]].copy()
        plain = np.column_stack([np.ones(len(z)), u, np.prod(z[:, pairs[:, chosen]], axis=1)])
        design = np.column_stack([plain, plain * best[:, None]])
        products -= np.outer(best, best @ products / (best @ best + _RIDGE))
    return np.ascontiguousarray(pairs[:, chosen])
