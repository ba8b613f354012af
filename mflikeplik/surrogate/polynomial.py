"""Sparse polynomials with many outputs, whose terms are chosen by cross-validation."""

from dataclasses import dataclass

import numpy as np

from mflikeplik.support.arrays import Array, IntArray

_PATIENCE = 8  # terms to try after the last one that helped
_MIN_GAIN = 0.995  # a term helps if it multiplies the squared error by less than this
_MAX_TERMS_PER_POINT = 0.7


@dataclass(frozen=True)
class Polynomial:
    """``exponents`` has shape (terms, inputs) and ``coefficients`` (terms, outputs)."""

    exponents: IntArray
    coefficients: Array

    def __call__(self, x: Array) -> Array:
        return _monomials(x, self.exponents) @ self.coefficients


def _monomials(x: Array, exponents: IntArray) -> Array:
    return np.multiply.reduce(x[..., None, :] ** exponents, axis=-1)


def fit_polynomial(x: Array, y: Array, *, weights: Array, judged: Array) -> Polynomial:
    """The least-squares fit to ``y`` (points, outputs) at ``x`` (points, inputs; of order 1).

    ``weights`` multiply each point's residual. The terms are those that best predict ``judged``,
    a linear function of ``y`` with one row per point, in which all errors matter equally.
    """
    exponents = _choose_terms(x, judged, weights)
    design = _monomials(x, exponents) * weights[:, None]
    return Polynomial(exponents, np.linalg.pinv(design) @ (y * weights[:, None]))


def _choose_terms(x: Array, y: Array, weights: Array) -> IntArray:
    """Start linear, and keep adding the term that most lowers the leave-one-out error."""
    u, singular, _ = np.linalg.svd(y * weights[:, None], full_matrices=False)
    y = u * singular  # the same sums of squares from fewer columns
    steps = np.eye(x.shape[1], dtype=np.int64)
    terms = [(0,) * x.shape[1], *map(tuple, steps)]
    best_error, best_count = np.inf, len(terms)
    while len(terms) < min(best_count + _PATIENCE, _MAX_TERMS_PER_POINT * len(x)):
        candidates = sorted({tuple(term + step) for term in terms for step in steps} - set(terms))
        chosen, extra = (_monomials(x, np.array(t)) * weights[:, None] for t in (terms, candidates))
        errors = _leave_one_out(chosen, extra, y)
        terms.append(candidates[errors.argmin()])
        if errors.min() < _MIN_GAIN * best_error:
            best_error, best_count = errors.min(), len(terms)
    return np.array(terms[:best_count])


def _leave_one_out(design: Array, extra: Array, y: Array) -> Array:
    """The summed squared leave-one-out residuals with each ``extra`` column added in turn."""
    basis = np.linalg.qr(design).Q
    residual = y - basis @ (basis.T @ y)
    new = extra - basis @ (basis.T @ extra)
    new /= np.linalg.norm(new, axis=0)
    gain = new.T @ residual
    squares = (
        np.sum(residual**2, axis=1, keepdims=True)
        - 2 * new * (residual @ gain.T)
        + new**2 * np.sum(gain**2, axis=1)
    )
    leverage = np.sum(basis**2, axis=1, keepdims=True) + new**2
    return np.sum(squares / np.maximum(1 - leverage, 1e-9) ** 2, axis=0)
