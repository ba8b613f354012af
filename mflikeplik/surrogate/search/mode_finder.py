"""Looks for other modes of the posterior, by climbing from points across the prior."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mflikeplik.jumps.mixture import Mixture
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.surrogate.search.emulated_posterior import Evaluation
from mflikeplik.surrogate.search.gaussian import Gaussian, LogDensity, approximate

_ALONG_AN_AXIS, _OFF_THE_AXES = 16, 100  # starting points, for each parameter
_MOST_OFF_THE_AXES = 600
_TESTED, _CLIMBED = 60, 8  # of those
_NEGLIGIBLE = 12.0  # in the ln of a mode's weight
_APART = 4.0  # sigma

Evaluate = Callable[[Array], Evaluation]


class Found(NamedTuple):
    place: Array
    evaluation: Evaluation


def along_axis(peak: Gaussian, ranges: Array, index: int) -> Array:
    """Values of one parameter: evenly over its range, and ever further from the peak."""
    low, high = ranges[index]
    even = low + (high - low) * (np.arange(_ALONG_AN_AXIS) + 0.5) / _ALONG_AN_AXIS
    offsets = 5 * peak.sigma[index] * 1.5 ** np.arange(12)
    values = np.r_[even, peak.mean[index] - offsets, peak.mean[index] + offsets]
    return values[(low < values) & (values < high)]


def moved(peak: Gaussian, bounds: Array, chosen: Sequence[int] | IntArray, values: Array) -> Array:
    """The peak with some parameters set, and the others following as far as their priors allow."""
    margin = np.minimum(0.3 * peak.sigma, np.ptp(bounds, axis=1) / 100)
    point = np.clip(peak.given(chosen, values).mean, bounds[:, 0] + margin, bounds[:, 1] - margin)
    point[chosen] = values
    return point


def starting_points(
    evaluate: Evaluate,
    peak: Gaussian,
    bounds: Array,
    ranges: Array,
    free: IntArray,
    rng: np.random.Generator,
) -> list[Found]:
    """Points at which one, two or all of the parameters ``free`` are anywhere in their ranges."""
    choices = [
        (np.array([index]), np.array([value]))
        for index in free
        for value in along_axis(peak, ranges, index)
    ]
    for number in range(min(_OFF_THE_AXES * len(free), _MOST_OFF_THE_AXES) if len(free) > 1 else 0):
        chosen = rng.permutation(free)[: (2, 2, 3, len(free))[number % 4]]
        choices.append((chosen, rng.uniform(*ranges[chosen].T)))
    return [_relaxed(evaluate, peak, bounds, chosen, values) for chosen, values in choices]


def _relaxed(
    evaluate: Evaluate, peak: Gaussian, bounds: Array, chosen: IntArray, values: Array
) -> Found:
    """Some parameters set, and the others after one step of Newton's with the peak's curvature.

    The peak's correlations do not hold so far away, so the others start from near their means.
    """
    reach = _APART * peak.sigma[chosen]
    near = np.clip(values, peak.mean[chosen] - reach, peak.mean[chosen] + reach)
    point = moved(peak, bounds, chosen, near)
    point[chosen] = values
    start, others = evaluate(point), np.setdiff1d(np.arange(len(point)), chosen)
    if not (len(others) and start.logp > -np.inf and start.error <= start.distance):
        return Found(point, start)
    columns = np.zeros((len(others), len(point)))
    columns[:, others] = peak.given(chosen, near).part(others).factor.T
    slopes = np.array([evaluate(point + column).logp for column in columns]) - start.logp + 0.5
    step = np.where(np.isfinite(slopes), slopes, 0) @ columns
    better = np.clip(point + step, *(bounds.T + (point - bounds.T) / 50))
    found = [Found(point, start), Found(better, evaluate(better))]
    return max(found, key=lambda each: each.evaluation.logp)


def other_modes(
    evaluate: Evaluate, peak: Gaussian, bounds: Array, known: Mixture, starts: Sequence[Found]
) -> tuple[Mixture | None, list[Found]]:
    """The modes that are reached by climbing from ``starts``, and the ends of all climbs.

    Only those points are climbed from which a valley parts from every mode that is known.
    """

    def logp(point: Array) -> float:
        return evaluate(point).logp

    modes, log_weights = [peak], [logp(peak.mean) + peak.log_volume]
    summits: list[Found] = []
    starts = [s for s in starts if s.evaluation.logp > -np.inf and known.distance(s.place) > _APART]
    for point, start in sorted(starts, key=lambda each: -each.evaluation.logp)[:_TESTED]:
        tops = [*(mode.mean for mode in modes), *(summit.place for summit in summits)]
        if not all(_has_valley(logp, point, start.logp, top) for top in tops):
            continue
        found = approximate(logp, Gaussian(point, peak.covariance), bounds, iterations=12)
        summits.append(Found(found.mean, evaluate(found.mean)))
        log_weight = summits[-1].evaluation.logp + found.log_volume
        is_new = all(mode.distance(found.mean) > _APART for mode in modes)
        if is_new and log_weight > max(log_weights) - _NEGLIGIBLE:
            modes.append(found)
            log_weights.append(log_weight)
        if len(summits) == _CLIMBED:
            break
    if len(modes) == 1:
        return None, summits
    weights = np.exp((np.array(log_weights[1:]) - max(log_weights)) / 2)
    return Mixture(weights, *(np.array(part) for part in zip(*modes[1:], strict=True))), summits


def _has_valley(logp: LogDensity, point: Array, value: float, mode: Array) -> bool:
    """Whether the posterior falls anywhere on the straight way from a point to a mode."""
    for fraction in (0.1, 0.25, 0.4, 0.55, 0.7, 0.85):
        if (found := logp(point + fraction * (mode - point))) < value - 1:
            return True
        value = max(value, found)
    return False
