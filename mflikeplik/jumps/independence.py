"""Proposals that draw all parameters afresh, from a polynomial fit of the log posterior.

A trial is the end of a long random walk on the polynomial, within the priors' bounds, and only the
posterior's ratio to the polynomial is left to judge: the surrogate transition method of Liu (2001).
That keeps the chain exact however poor the polynomial is.
"""

import numpy as np

from mflikeplik.jumps.polynomial import LogPosteriorFit, terms
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.compiling import compiled

_MOST_PARAMETERS = 64  # A polynomial of so many takes seconds, and half a gigabyte.
_SAMPLES_PER_TERM, _FEWEST_SAMPLES = 1.5, 200
_MARGIN = 1.0  # sigma beyond the samples. Further out, a polynomial may rise again.
_MOVES_PER_PARAMETER, _LONGEST_MOVE = 40, 4.0


def samples_needed(size: int) -> float:
    """For such proposals in this many parameters: infinite if they are too many."""
    if size > _MOST_PARAMETERS:
        return np.inf
    return max(_SAMPLES_PER_TERM * terms(size), _FEWEST_SAMPLES)


@compiled
def _wander(
    z: Array,
    gradient: Array,
    curvature: Array,
    axes: Array,
    pairs: IntArray,
    limits: Array,
    chosen: IntArray,
    lengths: Array,
    slack: Array,
) -> float:
    """Metropolis moves along the ``chosen`` axes, which change ``z`` and its gradient in place.

    A move is accepted if the polynomial falls by less than its ``slack``. Returns the whole rise.
    """
    size, count = len(z), pairs.shape[1]
    change, total = np.empty(count), 0.0  # of the products, and of the polynomial
    for move in range(len(chosen)):
        axis, length = chosen[move], lengths[move]
        for k in range(count):
            a, b = pairs[0, k], pairs[1, k]
            change[k] = (z[a] + length * axes[axis, a]) * (z[b] + length * axes[axis, b])
            change[k] -= z[a] * z[b]
        rise = length * (gradient[axis] - curvature[axis, axis] * length / 2)
        for k in range(count):
            slope = gradient[size + k] - curvature[axis, size + k] * length
            for j in range(count):
                slope -= curvature[size + k, size + j] * change[j] / 2
            rise += change[k] * slope
        if rise < -slack[move]:
            continue
        inside = True
        for i in range(size):
            value = z[i] + length * axes[axis, i]
            inside &= (limits[0, i] < value) & (value < limits[1, i])
        if not inside:
            continue
        total += rise
        for i in range(size):
            z[i] += length * axes[axis, i]
        for i in range(size + count):
            gradient[i] -= length * curvature[axis, i]
        for k in range(count):
            for i in range(size + count):
                gradient[i] -= change[k] * curvature[size + k, i]
    return total


class IndependenceProposal:
    """From samples (count, parameters), their log posterior, and ``bounds`` (parameters, 2).

    Raises LinAlgError if the samples do not span all parameters.
    """

    def __init__(self, samples: Array, logp: Array, bounds: Array) -> None:
        if not np.ptp(samples, axis=0).all():
            raise np.linalg.LinAlgError("A parameter has not moved.")
        self._mean, self._sigma = samples.mean(axis=0), samples.std(axis=0)
        z, (low, high) = self._scaled(samples), self._scaled(bounds.T)
        self._polynomial = LogPosteriorFit.fit(z, logp)
        self._limits = np.array(
            [np.maximum(low, z.min(axis=0) - _MARGIN), np.minimum(high, z.max(axis=0) + _MARGIN)]
        )

    def _scaled(self, points: Array) -> Array:
        return (points - self._mean) / self._sigma

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A trial point, and ln q(point | trial) - ln q(trial | point)."""
        z, polynomial = self._scaled(point), self._polynomial
        if not ((self._limits[0] < z) & (z < self._limits[1])).all():
            return point, -np.inf  # No walk would lead back here.
        count = _MOVES_PER_PARAMETER * len(z)
        # Axes in a random order make the walk as a whole reversible.
        rise = _wander(
            *(z, polynomial.gradient(z), polynomial.curvature, polynomial.axes, polynomial.pairs),
            self._limits,
            rng.integers(len(z), size=count),
            _LONGEST_MOVE * rng.uniform(-1, 1, count) ** 3,  # Short ones follow a narrow tail.
            rng.standard_exponential(count),
        )
        return self._mean + self._sigma * z, -rise
