"""Estimates where in parameter space CAMB or CLASS fails, from the points at which it did."""

import numpy as np
from scipy.optimize import nnls

from mflikeplik.support.arrays import Array

_INSIDE = 0.01  # sigma: a failure this near to the successes' hull is an accident, and no limit


class FailureBoundary:
    """A plane between each failure and the convex hull of the successes, all whitened."""

    def __init__(self, successes: Array, failures: Array) -> None:
        normals, starts = [], []
        for failure in failures:
            # The last row makes the weights add up to 1.
            system = np.vstack([(successes - failure).T, np.full(len(successes), 1e4)])
            weights = nnls(system, np.r_[np.zeros(len(failure)), 1e4], maxiter=10**4)[0]
            nearest = weights @ successes / weights.sum()
            gap = failure - nearest
            if gap @ gap > _INSIDE**2:
                normals.append(gap / (gap @ gap))
                starts.append(normals[-1] @ nearest)
        self._normals = np.reshape(normals, (len(normals), successes.shape[1]))
        self._starts = np.array(starts)

    def depth(self, x: Array) -> float:
        """At most 0 where the code is known to work, and 1 as far out as a call that failed."""
        return float((self._normals @ x - self._starts).max(initial=0))
