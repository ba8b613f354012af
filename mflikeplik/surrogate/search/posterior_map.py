"""Explores the whole emulated posterior: its profiles, its modes and their weights.

It also finds the regions that the emulator is too inaccurate to rule out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mflikeplik.jumps.mixture import Mixture, MixtureJumps
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.surrogate.search.emulated_posterior import Draws, Evaluation, Explorer
from mflikeplik.surrogate.search.gaussian import Gaussian
from mflikeplik.surrogate.search.importance import Subspace, truncated, weigh
from mflikeplik.surrogate.search.mode_finder import (
    Evaluate,
    along_axis,
    moved,
    other_modes,
    starting_points,
)
from mflikeplik.surrogate.search.profiles import Profile

#: The fit's error, in units of the data's, above which a point is in doubt: about 1 in chi2.
DOUBTFUL_ERROR = 0.5
# How far a point must be below the peak, in ln posterior and with the fit's error allowed for. No
# plateau lies beyond a fall in a standard model's parameter, so there less is enough.
_RULED_OUT, _RULED_OUT_IF_FAMILIAR = 10.0, 6.0
_MOST_ACTIVE = 14  # Of more parameters, those that never reach the code are left to a Gaussian.
# Effective samples: for a Gaussian posterior, for another in each round, and for that at the end.
_FEW, _ENOUGH, _MANY = 150, 400, 2000
_WIDE_PROPOSAL, _PROPOSALS_REACHED = 3.0, 6.0  # in sigma; in widths of such a proposal
_TEMPERATURE = 2.0


class Region(NamedTuple):
    """Where one parameter is above (``side`` ">") or below ("<") a value."""

    parameter: str
    side: str
    value: float

    def __str__(self) -> str:
        return f"{self.parameter} {self.side} {self.value:.4g}"


@dataclass(frozen=True, eq=False)
class Landscape:
    """What a search knows of the whole posterior, with parameters in the target's order.

    ``samples`` with ``weights`` are independent of any chain. ``jumps`` reach all of them, and are
    None for a posterior with one Gaussian peak. ``in_doubt`` is the share of the weight that may
    lie where the fit is poor, mostly in ``doubtful``. In ``unexplored`` the calls rule out nothing.
    """

    samples: Array
    weights: Array
    jumps: MixtureJumps | None
    in_doubt: float
    doubtful: Region | None
    unexplored: list[Region]
    is_surveyed: bool  # whether all the calls across the prior were made


@dataclass(frozen=True, eq=False)
class Exploration:
    """A landscape, with what the next round of a search needs.

    ``unresolved`` are values of the code's parameters that cannot be ruled out: on the profiles,
    or at what may be another mode.
    """

    landscape: Landscape
    moments: Gaussian
    draws: Draws
    tempered: Draws
    unresolved: Array
    space: Subspace
    fitted: Mixture


def explore(
    explorer: Explorer,
    peak: Gaussian,
    familiar: Sequence[bool],
    earlier: Exploration | None,
    rng: np.random.Generator,
    *,
    final: bool,
    is_surveyed: bool,
) -> Exploration:
    """Scan each parameter, look for other modes, and weigh all that is found.

    The prior is searched beyond the profiles in all parameters but the ``familiar`` ones. The
    ``final`` exploration of a search weighs the posterior more precisely.
    """
    target = explorer.target
    space = Subspace(peak, _active(explorer, peak), target.bounds)
    bounds, names = target.ranges[space.active], [target.names[i] for i in space.active]
    bounds = np.column_stack(
        [
            np.minimum(bounds[:, 0], space.peak.mean - space.peak.sigma / 2),
            np.maximum(bounds[:, 1], space.peak.mean + space.peak.sigma / 2),
        ]
    ).clip(*target.bounds[space.active].T[:, :, None])

    def evaluate(values: Array) -> Evaluation:
        return explorer.evaluate(space.embed(values))

    def logp(values: Array) -> float:
        return evaluate(values).logp

    profiles = [Profile.scan(logp, space.peak, bounds, i) for i in range(len(names))]
    wide = [profile for profile in profiles if not profile.is_gaussian]
    parts = [(1.0, Mixture(np.ones(1), space.peak.mean[None], space.peak.covariance[None]))]
    parts += [(2 / len(wide), profile.mixture()) for profile in wide]

    proposals = target.proposals[space.active]
    known = np.array(familiar)[space.active]
    free = np.flatnonzero(~known | (proposals > _WIDE_PROPOSAL * space.peak.sigma))
    reach = np.where(known, _PROPOSALS_REACHED * proposals, np.inf)[:, None] * [-1, 1]
    ranges = np.clip(space.peak.mean[:, None] + reach, bounds[:, :1], bounds[:, 1:])
    starts = starting_points(evaluate, space.peak, bounds, ranges, free, rng)
    grouped_by = [profile.index for profile in wide]
    modes, summits = other_modes(evaluate, space.peak, bounds, Mixture.joined(parts), starts)
    if modes:
        parts.append((1.5, modes))
        apart = (np.abs(modes.means - space.peak.mean) > 2 * space.peak.sigma).any(axis=0)
        grouped_by += list(np.flatnonzero(apart))

    is_same = earlier is not None and np.array_equal(earlier.space.active, space.active)
    before = earlier.fitted if earlier and is_same and earlier.landscape.jumps else None
    is_gaussian = len(parts) == 1 and before is None
    if not (is_gaussian or grouped_by):
        grouped_by = list(range(len(names)))
    wanted = _FEW if is_gaussian else _MANY if final else _ENOUGH
    first, grouping = Mixture.joined(parts), np.unique(grouped_by).astype(np.int64)
    weighted, fitted, proposal = weigh(
        explorer.evaluate, space, first, before, grouping, wanted, rng
    )

    weights = truncated(weighted.weights(optimistic=False), space)
    hopeful = weighted.weights(optimistic=True)
    x = weighted.samples[:, space.active]
    moments = space.peak if is_gaussian else _moments(x, weights, space.peak)
    floor = max(each.logp for each in weighted.evaluations) - _RULED_OUT
    floor = min(floor, logp(space.peak.mean) - _RULED_OUT / 2)

    def is_open(each: Evaluation) -> bool:
        return each.error > DOUBTFUL_ERROR and each.optimistic() > floor

    depths = np.where(known, _RULED_OUT_IF_FAMILIAR, _RULED_OUT)
    ends = [end for each in profiles for end in _open_ends(each, evaluate, depths[each.index])]
    ends += [summit.place for summit in summits if is_open(summit.evaluation)]
    unexplored = [_region(names, moments, values[None], np.ones(1)) for values in ends]
    doubted = hopeful * [each.error > DOUBTFUL_ERROR for each in weighted.evaluations]
    landscape = Landscape(
        weighted.samples[weights > 1e-10],
        weights[weights > 1e-10],
        None if is_gaussian else MixtureJumps(proposal, space.active, space.lift),
        float(doubted.sum()),
        _region(names, moments, x, doubted) if doubted.any() else None,
        list({region[:2]: region for region in unexplored}.values()),
        is_surveyed,
    )
    size = len(explorer.fit.names)
    return Exploration(
        landscape,
        space.widened(moments),
        weighted.draws(hopeful, rng),
        weighted.draws(weighted.weights(optimistic=True, temperature=_TEMPERATURE), rng),
        np.reshape([evaluate(values).point for values in ends], (-1, size)),
        space,
        fitted,
    )


def _active(explorer: Explorer, peak: Gaussian) -> IntArray:
    """The parameters to treat in full: those of the code, and any that is far from Gaussian."""
    target, size = explorer.target, len(peak.mean)
    if size <= _MOST_ACTIVE:
        return np.arange(size)
    active, top = list(range(target.slow)), explorer.logp(peak.mean)
    for index in range(target.slow, size):
        for value in along_axis(peak, target.ranges, index):
            z = (value - peak.mean[index]) / peak.sigma[index]
            point = moved(peak, target.bounds, [index], np.array([value]))
            if abs(z) > 4 and top - explorer.logp(point) < z**2 / 8:
                active.append(index)
                break
    return np.array(active)


def _open_ends(profile: Profile, evaluate: Evaluate, depth: float) -> list[Array]:
    """On each side, the first node in doubt, unless the calls have ruled out one before it."""
    best, ends = max(node.log_marginal for node in profile.nodes), []
    for side in profile.sides:
        for node in side:
            found = evaluate(node.conditional.mean)
            if node.log_marginal + found.optimistic() - found.logp < best - depth:
                break
            if found.error > DOUBTFUL_ERROR:
                ends.append(node.conditional.mean)
                break
    return ends


def _moments(x: Array, weights: Array, peak: Gaussian) -> Gaussian:
    """Of weighted samples. A little of the peak's covariance keeps that of too few regular."""
    covariance = np.atleast_2d(np.cov(x.T, aweights=weights, ddof=0))
    return Gaussian(weights @ x, covariance + np.sum(weights**2) * peak.covariance)


def _region(names: Sequence[str], moments: Gaussian, x: Array, weights: Array) -> Region:
    """The side of one parameter that best tells some weighted points from the posterior."""
    offsets = (np.average(x, axis=0, weights=weights) - moments.mean) / moments.sigma
    index = int(np.abs(offsets).argmax())
    level, side = (0.2, ">") if offsets[index] > 0 else (0.8, "<")
    value = np.quantile(x[:, index], level, weights=weights, method="inverted_cdf")
    return Region(names[index], side, float(value))
