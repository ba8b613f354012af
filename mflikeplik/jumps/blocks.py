"""Proposals within one block of parameters: jumps drawn from a Gaussian, and a random walk.

A random walk needs about four steps per parameter for each independent sample. Where the posterior
is close to a Gaussian, several parameters can instead be drawn afresh from that Gaussian, and most
such jumps are accepted. The Hastings ratio keeps the chain exact for any posterior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mflikeplik.support.arrays import Array, IntArray

# The share of steps left to the random walk. It grows as jumps fail, where the Gaussian is poor.
_LEAST_WALK, _MOST_WALK = 0.15, 0.7
PARAMETERS_PER_JUMP = 7
# Jumps follow Student's t, whose tails are heavier than the posterior's, so that none is a trap.
DEGREES = 10


class Jumps:
    """Proposals that change a few whitened coordinates of one block.

    ``blocks`` hold parameter indices, slowest first. A move in one block leaves all slower
    parameters exactly as they are. ``shares`` say how often each block is visited.
    """

    def __init__(
        self,
        mean: Array,
        covariance: Array,
        blocks: Sequence[Sequence[int]],
        shares: Sequence[float],
    ) -> None:
        order = np.concatenate(blocks)
        sigma = np.sqrt(np.diag(covariance))
        factor = np.empty_like(covariance)
        correlation = covariance / np.outer(sigma, sigma)
        factor[order] = np.linalg.cholesky(correlation[np.ix_(order, order)])
        self._mean, self._directions = mean, factor.T * sigma
        self._whiten = np.linalg.inv(factor) / sigma
        self._blocks = np.split(np.arange(len(order)), np.cumsum([len(b) for b in blocks])[:-1])
        self._thresholds = np.cumsum(shares) / np.sum(shares)

    def _choose(self, rng: np.random.Generator) -> IntArray:
        block = self._blocks[self._thresholds[:-1].searchsorted(rng.random())]
        return rng.permutation(block)[:PARAMETERS_PER_JUMP]

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A trial point, and ln q(point | trial) - ln q(trial | point)."""
        chosen = self._choose(rng)
        old = self._whiten[chosen] @ (point - self._mean)
        new = rng.standard_t(DEGREES, len(chosen))
        log_ratio = np.log((DEGREES + new**2) / (DEGREES + old**2)).sum() * (DEGREES + 1) / 2
        return point + (new - old) @ self._directions[chosen], float(log_ratio)

    def walk(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The same for a step of a random walk, of any length up to a few sigma."""
        chosen = self._choose(rng)
        return point + walk_step(len(chosen), rng) @ self._directions[chosen], 0.0


def walk_step(size: int, rng: np.random.Generator) -> Array:
    """A random step in whitened coordinates."""
    length = 3.2 * rng.random() ** 1.5
    return rng.standard_normal(size) * (length / math.sqrt(size))


def walk_share(acceptance: float) -> float:
    """The share of random steps that suits this acceptance rate of the jumps."""
    return min(max(1 - 2.5 * acceptance, _LEAST_WALK), _MOST_WALK)


@dataclass
class Tally:
    """How often one kind of proposal has been accepted. It starts from a success."""

    tried: int = 1
    accepted: int = 1

    def count(self, accepted: bool) -> None:
        self.tried += 1
        self.accepted += accepted

    @property
    def acceptance(self) -> float:
        return self.accepted / self.tried
