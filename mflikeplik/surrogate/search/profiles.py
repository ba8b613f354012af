"""Profiles the posterior in one parameter from its peak outwards, to find plateaus and tails."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mflikeplik.jumps.mixture import Mixture
from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.search.gaussian import Gaussian, LogDensity, approximate

_DEPTH = 25.0  # A scan ends where the marginal posterior has fallen by this much in ln: 7 sigma.
_FIRST_STEP = 1.25  # sigma
_MOST_NODES, _FEWEST_ACROSS_THE_PRIOR = 30, 8
# A node with this share of the weight counts. The Gaussian misses it if off by so much in ln.
_MATERIAL, _MISSED = 5e-4, 2.0


class Node(NamedTuple):
    """The posterior at one value of the scanned parameter, in Laplace's approximation.

    ``conditional`` is that of all parameters, with no variance in the scanned one.
    """

    conditional: Gaussian
    log_marginal: float


@dataclass(frozen=True, eq=False)
class Profile:
    """Nodes along parameter ``index``: at the mean of ``peak``, and outwards on its two sides."""

    index: int
    peak: Gaussian
    centre: Node
    sides: tuple[list[Node], list[Node]]

    @classmethod
    def scan(cls, logp: LogDensity, peak: Gaussian, bounds: Array, index: int) -> "Profile":
        """``bounds`` (parameters, 2) are finite, and ``logp`` is finite at the peak's mean."""
        start = peak.given([index], peak.mean[[index]])
        centre = _node(logp, start, bounds, index)
        low, high = (_side(logp, peak, centre, bounds, index, sign) for sign in (-1, 1))
        return cls(index, peak, centre, (low, high))

    @property
    def nodes(self) -> list[Node]:
        return [*self.sides[0][::-1], self.centre, *self.sides[1]]

    def _shares(self) -> Array:
        values = np.array([node.conditional.mean[self.index] for node in self.nodes])
        logs = np.array([node.log_marginal for node in self.nodes])
        weights = np.exp(logs - logs.max()) * (np.gradient(values) if len(values) > 1 else 1)
        return weights / weights.sum()

    @property
    def is_gaussian(self) -> bool:
        """Whether the peak's Gaussian has the weight and the shape at every node that counts."""
        free = np.arange(len(self.peak.mean)) != self.index
        for (found, log_marginal), share in zip(self.nodes, self._shares(), strict=True):
            value = found.mean[[self.index]]
            z = (value[0] - self.peak.mean[self.index]) / self.peak.sigma[self.index]
            excess = log_marginal - self.centre.log_marginal + z**2 / 2
            expected = self.peak.given([self.index], value).part(free)
            if share > _MATERIAL and max(excess, found.part(free).divergence(expected)) > _MISSED:
                return False
        return True

    def mixture(self) -> Mixture:
        """A component at each node that has any weight, and which reaches to the next ones.

        The weights are flattened, so that the tails are drawn more often than they are due.
        """
        means = np.array([node.conditional.mean for node in self.nodes])
        strides = 0.6 * np.gradient(means, axis=0)
        covariances = np.array([node.conditional.covariance for node in self.nodes])
        covariances += strides[:, :, None] * strides[:, None, :]
        shares = self._shares()
        kept = shares > _MATERIAL / 50
        return Mixture(np.sqrt(shares[kept]), means[kept], covariances[kept])


def _node(logp: LogDensity, start: Gaussian, bounds: Array, index: int) -> Node:
    free = np.arange(len(start.mean)) != index
    if not free.any():
        return Node(start, logp(start.mean))
    mean, covariance = start.mean.copy(), np.zeros_like(start.covariance)

    def conditional(values: Array) -> float:
        mean[free] = values
        return logp(mean)

    found = approximate(conditional, start.part(free), bounds[free], iterations=4)
    covariance[np.ix_(free, free)] = found.covariance
    log_marginal = conditional(found.mean) + found.log_volume
    return Node(Gaussian(mean, covariance), log_marginal)


def _side(
    logp: LogDensity, peak: Gaussian, centre: Node, bounds: Array, index: int, sign: int
) -> list[Node]:
    nodes, last, best = [], centre, centre.log_marginal
    path = peak.covariance[index] / peak.covariance[index, index]
    edge, longest = bounds[index, (sign + 1) // 2], np.ptp(bounds[index]) / _FEWEST_ACROSS_THE_PRIOR
    step = _FIRST_STEP * peak.sigma[index]
    for _ in range(_MOST_NODES):
        mean, covariance = last.conditional
        room = 0.97 * abs(edge - mean[index])
        step = min(step, longest, room)
        # Along the path so far, but short of the priors' edges; or else along the axis.
        ahead = np.clip(mean + sign * step * path, *(bounds.T + (mean - bounds.T) / 50))
        beside = np.where(np.arange(len(mean)) == index, ahead, mean)
        value, start = max(((logp(point), point) for point in (ahead, beside)), key=lambda p: p[0])
        if value == -np.inf or start[index] == mean[index]:
            step /= 3
            if step < 0.1 * peak.sigma[index]:
                break
            continue
        node = _node(logp, Gaussian(start, covariance), bounds, index)
        nodes.append(node)
        best = max(best, node.log_marginal)
        if step == room or node.log_marginal < best - _DEPTH:
            break
        path = (node.conditional.mean - mean) / (start[index] - mean[index])
        wanted = 2 + 0.6 * (best - node.log_marginal)
        step *= np.clip(wanted / (abs(node.log_marginal - last.log_marginal) + 1e-9), 0.6, 1.6)
        last = node
    return nodes
