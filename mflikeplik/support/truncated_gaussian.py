"""The mean and covariance of a multivariate Gaussian that limits on its parameters truncate.

The method is expectation propagation (Minka 2001). In turn, the limits of each parameter are
replaced by the Gaussian factor that gives it the same mean and variance, until nothing changes.
It works on square roots of the precision, so one direction may be a million times tighter than
another.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from mflikeplik.support.arrays import Array

_TOLERANCE = 1e-8  # of the change of a mean or a standard deviation in a sweep, in the latter
_ROUNDING = 1e-9  # of the same change, in the parameters' own units
_STALLED = 1e-3  # in standard deviations: enough, if a stiff covariance's rounding allows no better
_NEGLIGIBLE = 1e-12  # a factor's share of a precision
_UNDAMPED_SWEEPS, _MOST_SWEEPS = 30, 500
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


class TruncatedMoments(NamedTuple):
    """The covariance is ``root @ root.T``. Unless ``converged``, these are of the last sweep.

    Each row of ``factors`` is a term (row[:-1] @ x - row[-1])^2 of chi2 that stands for limits.
    """

    mean: Array
    root: Array
    converged: bool
    factors: Array


def truncated_moments(
    design: Array, target: Array, lower: Array, upper: Array, guess: Array | None = None
) -> TruncatedMoments:
    """The moments of exp(-|design @ x - target|^2 / 2) where lower <= x <= upper.

    ``design`` has shape (terms, parameters) and full column rank. Any limit may be infinite. The
    parameters should be in units in which their prior or posterior width is of order one. With a
    ``guess``, the factor of each limited parameter starts as a unit Gaussian about that point, and
    otherwise as a constant.
    """
    size = design.shape[1]
    limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)).tolist()
    # Each row of `terms` and of `factors` is a term (row[:-1] @ x - row[-1])^2 of chi2.
    terms = _triangular(np.c_[design, target])
    factors = np.zeros((len(limited), size + 1))
    if guess is not None:
        factors = np.c_[np.eye(size), guess][limited]
    before = np.zeros((2, len(limited)))
    for sweep in range(_MOST_SWEEPS):
        means, sigmas = after = np.empty_like(before)
        for k, i in enumerate(limited):
            # The cavity distribution: this parameter's marginal without its own factor.
            old, factors[k] = factors[k].copy(), 0
            order = np.r_[np.delete(np.arange(size), i), i, -1]
            root, scaled_centre = _triangular(np.vstack([terms, factors])[:, order])[-1, -2:]
            centre = scaled_centre / root
            moved, variance = _truncated_normal(1 / abs(root), lower[i] - centre, upper[i] - centre)
            if (weight := 1 / variance - root**2) > _NEGLIGIBLE * root**2:
                mean = centre + moved / variance / weight
                factors[k, [i, -1]] = weight**0.5 * np.array([1, mean])
            if sweep >= _UNDAMPED_SWEEPS:  # Limits that contend can cycle: go half the way.
                pair = np.array([old, factors[k]]) * 0.5**0.5
                if norm := np.linalg.norm(pair[:, i]):
                    factors[k] = pair[:, i] @ pair / norm
            means[k], sigmas[k] = centre + moved, variance**0.5
        tolerance = _TOLERANCE if sweep < _MOST_SWEEPS // 4 else _STALLED
        if converged := bool((np.abs(after - before) < tolerance * sigmas + _ROUNDING).all()):
            break
        before = after
    final = _triangular(np.vstack([terms, factors]))
    matrix, vector = final[:, :-1], final[:, -1]
    return TruncatedMoments(
        solve_triangular(matrix, vector), solve_triangular(matrix, np.eye(size)), converged, factors
    )


def _triangular(terms: Array) -> Array:
    """As many terms as there are parameters, with the same chi2. The heaviest must go in first."""
    heaviest_first = np.argsort(-np.abs(terms[:, :-1]).max(axis=1))
    return qr(terms[heaviest_first], mode="r")[0][: terms.shape[1] - 1]


def _truncated_normal(sigma: float, lower: float, upper: float) -> tuple[float, float]:
    """The mean and variance of a Gaussian about zero between limits, also far in its tail."""
    peak = min(max(0.0, lower), upper)
    # The quadrature runs from the peak to where the density has fallen by e^-40.
    reach = (9 * sigma) ** 2 / (np.hypot(peak, 9 * sigma) + abs(peak))
    start, end = max(lower - peak, -reach), min(upper - peak, reach)
    x = start + (end - start) * (_NODES + 1) / 2
    weights = _WEIGHTS * np.exp(-x * (x + 2 * peak) / (2 * sigma**2))
    mean = np.average(x, weights=weights)
    return float(peak + mean), float(np.average((x - mean) ** 2, weights=weights))
