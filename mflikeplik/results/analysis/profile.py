"""The profile likelihood of one parameter: its best fit at each value, out to Delta chi2 = 9."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from tqdm import tqdm

from mflikeplik.results.analysis.intervals import NO_PARABOLA, Interval, allowed, parabola
from mflikeplik.results.analysis.optimum import Optimum, Problem, starts_in_chain
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.results.chains.names import standard_name
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

REACH = 9.0  # in Delta chi2
_STRIDE = 0.8  # in the root of Delta chi2
_MOST_STEPS = 12  # outwards on each side
_MOST_POINTS = 80
_COARSE = 1.25  # a gap over which the root of Delta chi2 changes by more
_FINEST = 12  # gaps across a profile that is no parabola
_MISSED = 0.005  # of the chain's weight, where the profile so far allows none
_WORTH_A_CALL = 0.05  # in chi2, for a point that a neighbour's solution improves


@dataclass(frozen=True, eq=False)
class ProfileLikelihood:
    """``delta_chi2`` at ascending ``values``, each by the Boltzmann code and good to ``errors``.

    ``points`` are the other parameters there. ``priors`` and ``dropped`` name the priors that are
    not flat and were kept as constraints, and those that were left out. ``bounds`` are those that
    the profile meets: if there are any, the ``intervals`` are Feldman and Cousins's.
    ``parabola_miss`` is the most that Delta chi2 departs from a parabola, which they assume.
    An interval spans all the separate ranges that are ``allowed`` at its level. ``unresolved`` are
    the stretches that need more points for the intervals to be trusted.
    """

    parameter: str
    values: Array
    delta_chi2: Array
    errors: Array
    points: list[dict[str, float]]
    intervals: dict[str, Interval]
    allowed: dict[str, list[Interval]]
    unresolved: list[Interval]
    bounds: list[float]
    parabola_miss: float
    priors: list[str]
    dropped: list[str]

    @property
    def best(self) -> float:
        return float(self.values[self.delta_chi2.argmin()])


def profile(
    posterior: Posterior, parameter: str, values: Sequence[float] | None, all_priors: bool
) -> ProfileLikelihood:
    name = _known_name(posterior, parameter)
    shaped = _shaped_priors(posterior, name)
    dropped = (
        [] if all_priors else [prior for prior, is_nuisance in shaped.items() if not is_nuisance]
    )
    with tqdm(desc=f"profile of {name}", unit=" points", leave=False, disable=None) as bar:
        scan = _Scan(Problem(posterior, dropped), name, bar.update)
        if values is None:
            for sign in (1, -1):
                scan.outwards(sign)
            scan.fill()
        else:
            scan.at(values)
        scan.inwards()
        if values is None:
            scan.fill()
    found = sorted(scan.found.items())
    grid, delta = scan.curve()
    met = [bound for bound in scan.limits if bound in grid and delta[grid == bound][0] < 2 * REACH]
    ranges = allowed(grid, delta, met)
    return ProfileLikelihood(
        parameter=name,
        values=grid,
        delta_chi2=delta,
        errors=np.array([optimum.error for _, optimum in found]),
        points=[dict(zip(posterior.names, o.point.tolist(), strict=True)) for _, o in found],
        intervals={level: Interval(own[0].lower, own[-1].upper) for level, own in ranges.items()},
        allowed=ranges,
        unresolved=[gap for gap, _ in (*scan.missed(), *scan.coarse(_COARSE + 1))],
        bounds=met,
        parabola_miss=parabola(grid, delta)[1],
        priors=[prior for prior in shaped if prior not in dropped],
        dropped=dropped,
    )


def _known_name(posterior: Posterior, parameter: str) -> str:
    known = [n for n in (*posterior.names, *posterior.derived) if n in posterior.chain.varied]
    known = [name for name in known if not name.startswith("chi2")]
    for name in (parameter, standard_name(parameter)):
        if name in known:
            return name
    raise InputError(
        f"{posterior.chain.name} does not vary {parameter}. Name one of: {', '.join(known)}."
    )


def _shaped_priors(posterior: Posterior, profiled: str) -> dict[str, bool]:
    """The priors that are not flat, and whether each is one on nuisance parameters alone."""
    is_nuisance = dict(zip(posterior.own_names, ~posterior.is_cosmological, strict=True))
    if not posterior.is_cosmological.any():
        is_nuisance = {n: s != profiled for n, s in zip(is_nuisance, posterior.names, strict=True)}
    shaped = {
        name: bool(is_nuisance[own])
        for name, own, prior in zip(posterior.names, is_nuisance, posterior.priors, strict=True)
        if prior.dist.name != "uniform"
    }
    reached = posterior.model.parameterization.sampled_input_dependence()
    for name, prior in posterior.model.prior.external.items():
        users = [own for own in is_nuisance if {own, *reached[own]} & set(prior.params)]
        shaped[name] = all(is_nuisance[own] for own in users)
    return shaped


class _Scan:
    """The optima that have been ``found``, by the value of the parameter."""

    def __init__(self, problem: Problem, name: str, advance: Callable[[], object]) -> None:
        posterior = problem.posterior
        self._problem, self._name, self._advance = problem, name, advance
        self._column, self._rng = posterior.chain.varied[name], np.random.default_rng(0)
        self._sigma = float(np.sqrt(np.cov(self._column, aweights=posterior.chain.weights, ddof=0)))
        low, high = posterior.chain.setup.limits.get(name, (None, None))
        self.limits = [-np.inf if low is None else low, np.inf if high is None else high]
        best = problem.solve(starts_in_chain(posterior, np.arange(len(self._column)), self._rng))
        if not best:
            raise InputError(f"The code fails at the best samples of {posterior.chain.name}.")
        self._centre = self._value(best)
        for bound in self.limits:
            if abs(self._centre - bound) < 1e-4 * self._sigma:
                self._centre = bound
        self.found = {self._centre: best}
        self._tried: set[float] = set()
        logpost = posterior.chain.logpost
        self._typical = max(2 * float(logpost.max() - np.median(logpost)), REACH)

    def curve(self) -> tuple[Array, Array]:
        """The values in ascending order, and Delta chi2."""
        values, chi2 = np.array(sorted((x, optimum.chi2) for x, optimum in self.found.items())).T
        return values, chi2 - chi2.min()

    def missed(self) -> list[tuple[Interval, float]]:
        """Each stretch that seems excluded but holds some of the chain, with its best sample."""
        (values, delta), chain = self.curve(), self._problem.posterior.chain
        edges, levels = np.r_[-np.inf, values, np.inf], np.r_[np.inf, delta, np.inf]
        found = []
        for at in np.flatnonzero(np.minimum(levels[:-1], levels[1:]) >= REACH):
            inside = np.flatnonzero((edges[at] < self._column) & (self._column < edges[at + 1]))
            # A wide marginal has weight where the profile is high, but then no good sample there.
            rise = 2 * (chain.logpost.max() - chain.logpost[inside].max(initial=-np.inf))
            if chain.weights[inside].sum() > _MISSED * chain.weights.sum() and rise < self._typical:
                best = float(self._column[inside[chain.minuslogpost[inside].argmin()]])
                stretch = Interval(*np.sort(self._column[inside])[[0, -1]].tolist())
                found.append((stretch, best))
        return found

    def coarse(self, most: float) -> list[tuple[Interval, float]]:
        """Each gap over which the root of Delta chi2 rises by over ``most``, with a value in it."""
        values, delta = self.curve()
        roots, found = np.sqrt(delta), []
        wide = np.ptp(values) / _FINEST if parabola(values, delta)[1] > NO_PARABOLA else np.inf
        for at in range(len(values) - 1):
            low, high = sorted((at, at + 1), key=lambda index: roots[index])
            rise, width = roots[high] - roots[low], values[at + 1] - values[at]
            is_coarse = rise > most or (most <= _COARSE and width > wide)
            if delta[low] < REACH and is_coarse and width > 1e-3 * self._sigma:
                share = np.clip(_STRIDE / (rise + 1e-9), 0.15, 0.5)
                inside = float(values[low] + share * (values[high] - values[low]))
                found.append((Interval(float(values[at]), float(values[at + 1])), inside))
        return found

    def fill(self) -> None:
        """Add points where the chain shows another mode, and wherever the profile is too coarse."""
        while len(self.found) < _MOST_POINTS and len(self._tried) < 2 * _MOST_POINTS:
            missed = self.missed()
            wanted = [x for _, x in missed or self.coarse(_COARSE) if x not in self._tried]
            if not wanted:
                return
            self._tried.add(value := wanted[0])
            self._solve(value, min(self.found, key=lambda known: abs(known - value)))
            for sign in (1, -1) if missed else ():
                self.outwards(sign)

    def outwards(self, sign: int) -> None:
        value = max(self.found, key=lambda known: sign * known)
        step, edge = _STRIDE * self._sigma, self.limits[(sign + 1) // 2]
        for _ in range(_MOST_STEPS):
            before = self._root(value)
            if value == edge or before**2 >= REACH:
                return
            target = edge if abs(edge - value) < 1.3 * step else value + sign * step
            if (reached := self._solve(target, value)) is None:
                step /= 3  # The code fails there, or no allowed point has this value.
                if step < 0.2 * self._sigma:
                    return
            else:
                value = reached
                step *= np.clip(_STRIDE / (abs(self._root(value) - before) + 1e-9), 0.6, 2)

    def at(self, values: Sequence[float]) -> None:
        for value in sorted(values, key=lambda value: abs(value - self._centre)):
            nearest = min(self.found, key=lambda known: abs(known - value))
            if not self.limits[0] <= value <= self.limits[1] or self._solve(value, nearest) is None:
                raise InputError(
                    f"No allowed point has {self._name} = {value:g}: the priors exclude it, or the "
                    "code fails there. Leave that value out."
                )

    def inwards(self) -> None:
        """A point further out may have found a better valley, and the fit has learnt since."""
        if self._problem.posterior.is_single_peak:
            return
        values = sorted(self.found)
        pairs = [(a, b) if b > self._centre else (b, a) for a, b in pairwise(values)]
        for inner, outer in sorted(pairs, key=lambda pair: -abs(pair[0] - self._centre)):
            problem, old = replace(self._problem, held=(self._name, inner)), self.found[inner]
            x = problem.on_the_fit([self.found[outer].point, old.point])
            if x is not None and problem.chi2(x) < problem.chi2(old.point) - _WORTH_A_CALL:
                new = problem.solve([x])
                self.found[inner] = new if new and new.chi2 < old.chi2 else old

    def _solve(self, value: float, neighbour: float) -> float | None:
        """Returns the value that the code gives, which for a derived one is not quite the same."""
        posterior, starts = self._problem.posterior, [self.found[neighbour].point]
        if not posterior.is_single_peak:
            nearest = np.argsort(np.abs(self._column - value))[: max(len(self._column) // 20, 1)]
            starts += starts_in_chain(posterior, nearest, self._rng)[:4]
        if not (found := replace(self._problem, held=(self._name, value)).solve(starts)):
            return None
        reached = value if value in self.limits else self._value(found)
        self.found[reached] = found
        self._advance()
        return reached

    def _value(self, found: Optimum) -> float:
        posterior = self._problem.posterior
        names, values = posterior.names + posterior.derived, [*found.point, *found.result.derived]
        return float(values[names.index(self._name)])

    def _root(self, value: float) -> float:
        return float(np.sqrt(self.found[value].chi2 - min(o.chi2 for o in self.found.values())))
