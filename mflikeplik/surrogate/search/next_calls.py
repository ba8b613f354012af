"""Chooses the points of the next Boltzmann code calls: those that most lower the fit's variance."""

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.fitting.fit import Fit

# What the tempered samples count for: they stand for the tails that a long chain will reach.
_TAILS = 0.1
_EVERY_GROUP = 0.05  # Derived parameters matter, though chi2 does not feel them.


def best_points(
    fit: Fit, scales: Array | None, posterior: Array, tempered: Array, taken: Array, count: int
) -> Array:
    """Those of the samples that most lower the fit's variance, after calls at ``taken``.

    ``scales`` say how much the variance of each group of outputs matters, if that is known.
    """
    points = np.vstack([taken, posterior, tempered])
    inner = slice(len(taken), len(taken) + len(posterior))
    weights = np.r_[np.zeros(len(taken)), np.ones(len(posterior)), np.full(len(tempered), _TAILS)]
    x = fit.coordinates(points)
    groups, sizes = [], []
    for regression in fit.regressions:
        covariance, nugget = regression.covariance(x)
        scale = np.mean(np.abs(np.diag(covariance)[inner]) + nugget[inner])
        groups.append((covariance / scale, nugget / scale))
        sizes.append(scale)
    shares = np.ones(len(groups)) if scales is None else scales * sizes
    shares = shares + _EVERY_GROUP * shares.sum()
    chosen: list[int] = []
    free = np.ones(len(points), dtype=bool)
    while len(chosen) < len(taken) + count and free.any():
        gains = np.zeros(len(points))
        for share, (covariance, nugget) in zip(shares, groups, strict=True):
            gains += share * weights @ covariance**2 / (np.abs(np.diag(covariance)) + nugget)
        row = len(chosen) if len(chosen) < len(taken) else int(np.where(free, gains, -1).argmax())
        chosen.append(row)
        free &= (points != points[row]).any(axis=1)
        for covariance, nugget in groups:
            column = covariance[row].copy()
            covariance -= np.outer(column, column) / (abs(column[row]) + nugget[row])
    return points[chosen[len(taken) :]]
