"""Looking for other modes, anywhere in the prior."""

from collections.abc import Sequence

import numpy as np

from mflikeplik.jumps.mixture import Mixture
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.surrogate.search.gaussian import Gaussian, LogDensity, approximate

_ALONG_AN_AXIS, _OFF_THE_AXES = 16, 100  # starting points, for each parameter
_MOST_OFF_THE_AXES = 600
_TESTED, _CLIMBED = 60, 8  # of those
_NEGLIGIBLE = 12.0  # in the ln of a mode's weight
_APART = 4.0  # sigma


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
    peak: Gaussian, bounds: Array, ranges: Array, free: IntArray, rng: np.random.Generator
) -> Array:
    """Points at which one, two or all of the parameters ``free`` are anywhere in their ranges."""
    points = [
        moved(peak, bounds, [index], np.array([value]))
        for index in free
        for value in along_axis(peak, ranges, index)
    ]
    for number in range(min(_OFF_THE_AXES * len(free), _MOST_OFF_THE_AXES) if len(free) > 1 else 0):
        chosen = rng.permutation(free)[: (2, 2, 3, len(free))[number % 4]]
        points.append(moved(peak, bounds, chosen, rng.uniform(*ranges[chosen].T)))
    return np.reshape(points, (-1, len(peak.mean)))


def other_modes(
    logp: LogDensity, peak: Gaussian, bounds: Array, known: Mixture, points: Array, values: Array
) -> Mixture | None:
    """The modes that are reached by climbing from ``points``, where ``logp`` has ``values``.

    Only those points are climbed from which a valley parts from every mode that is known.
    """
    modes, log_weights = [peak], [logp(peak.mean) + peak.log_volume]
    rows = [row for row in np.argsort(-values) if values[row] > -np.inf]
    climbs = 0
    for row in [row for row in rows if known.distance(points[row]) > _APART][:_TESTED]:
        point = points[row]
        if not all(_has_valley(logp, point, values[row], mode.mean) for mode in modes):
            continue
        found = approximate(logp, Gaussian(point, peak.covariance), bounds, iterations=12)
        log_weight = logp(found.mean) + found.log_volume
        is_new = all(mode.distance(found.mean) > _APART for mode in modes)
        if is_new and log_weight > max(log_weights) - _NEGLIGIBLE:
            modes.append(found)
            log_weights.append(log_weight)
        if (climbs := climbs + 1) == _CLIMBED:
            break
    if len(modes) == 1:
        return None
    weights = np.exp((np.array(log_weights[1:]) - max(log_weights)) / 2)
    return Mixture(weights, *(np.array(part) for part in zip(*modes[1:], strict=True)))


def _has_valley(logp: LogDensity, point: Array, value: float, mode: Array) -> bool:
    """Whether the posterior falls anywhere on the straight way from a point to a mode."""
    for fraction in (0.1, 0.25, 0.4, 0.55, 0.7, 0.85):
        if (found := logp(point + fraction * (mode - point))) < value - 1:
            return True
        value = max(value, found)
    return False
