"""The search's main loop: fit, explore the posterior, call the Boltzmann code there, fit again."""

import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.boltzmann.cache import Cache
from mflikeplik.surrogate.boltzmann.calls import Call
from mflikeplik.surrogate.boltzmann.warm_start import borrow, own_calls
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.fitting.variables import Frame
from mflikeplik.surrogate.search.accuracy import (
    FEWEST_TRUE_CALLS,
    FitError,
    fresh_error,
    left_out_error,
    whitened_scales,
)
from mflikeplik.surrogate.search.cobaya_posterior import Target
from mflikeplik.surrogate.search.emulated_posterior import Draws, Explorer
from mflikeplik.surrogate.search.gaussian import Gaussian
from mflikeplik.surrogate.search.next_calls import best_points
from mflikeplik.surrogate.search.posterior_map import DOUBTFUL_ERROR, Exploration, explore
from mflikeplik.surrogate.search.prior_calls import PriorSurvey
from mflikeplik.surrogate.search.result import Trained
from mflikeplik.surrogate.search.start import familiar
from mflikeplik.surrogate.search.stopping import (
    BULK_IN_DOUBT,
    MOST_IN_DOUBT,
    Limits,
    Progress,
    landscape_doubts,
)

_TEMPERATURE = 2.5
_FIRST_STEP = 3.0  # in the widths of the first guess, which are mostly conditional ones
_POOR = 3.0  # Above this error in chi2, the posterior is only roughly known.
# In the data's errors, for a standard model. Those are measured at the peak, which overstates an
# error in EE at a high tau many times, and would draw the calls far out into that tail.
_MOST_ERROR_IF_FAMILIAR = 0.7
_GROWTH = 0.15  # of the calls in one round, while the error is far from the aim


def explored(
    target: Target,
    cache: Cache,
    fit: Fit,
    calls: Sequence[Call],
    starts: Sequence[Gaussian],
    earlier: Exploration | None = None,
    *,
    final: bool = True,
    trust_region: bool = False,
) -> Exploration:
    """The whole posterior on a fit to ``calls``, from the first of ``starts`` that it allows."""
    explorer = Explorer(target, fit, cache.names, trust_region=trust_region)
    peak = starts[0] if explorer.logp(starts[0].mean) > -np.inf else explorer.gaussian(starts)
    point = explorer.evaluate(peak.mean).point
    known = familiar(target, cache.solver.code.theory.translate_param)
    most = _MOST_ERROR_IF_FAMILIAR if all(known[: target.slow]) else np.inf
    explorer.allow_for_errors(whitened_scales(target, fit, peak.mean, point), peak.mean, most)
    rng = np.random.default_rng(len(fit.calls))
    is_surveyed = not PriorSurvey(target, cache, peak.mean).missing(calls, peak.mean)
    return explore(explorer, peak, known, earlier, rng, final=final, is_surveyed=is_surveyed)


class Search:
    """``spread`` makes calls at some points, ``ranks`` of them at a time.

    It begins around one peak, with a polynomial. If that does not reach the aim, or the rest of
    the prior is to be surveyed or leaves doubts, it goes on over the whole posterior, and with a
    more flexible kernel.
    """

    def __init__(
        self,
        target: Target,
        cache: Cache,
        spread: Callable[[Sequence[Array]], list[Call]],
        ranks: int,
        limits: Limits,
        log: logging.Logger,
    ) -> None:
        self._target, self._cache, self._spread, self._ranks = target, cache, spread, ranks
        self._limits, self._log = limits, log
        self._size = len(cache.names)
        self._progress = Progress(limits, self._size, cache.identity.code, cache.last_test())
        self._calls = self._progress.calls
        self._is_global = False

    def run(self, guess: Gaussian, chain_file: Path | None) -> Trained:
        self._survey = PriorSurvey(self._target, self._cache, guess.mean)
        self._begin(guess, chain_file)
        progress, rng = self._progress, np.random.default_rng(len(self._calls))
        points = np.array([c.point for c in self._calls if c.outputs and not self._survey.holds(c)])
        fit, peak = self._fit(points, None), guess
        whole: Exploration | None = None
        is_rough = len(points) < 4 * self._size
        while True:
            explorer = Explorer(self._target, fit, self._cache.names, trust_region=is_rough)
            peak = explorer.gaussian([peak, guess])
            if self._is_global:
                whole = self._explore(fit, [peak], whole, final=False, trust_region=is_rough)
                draws, tempered = whole.draws, whole.tempered
            else:
                draws, tempered = (explorer.draws(peak, t, rng) for t in (1, _TEMPERATURE))
            if progress.test is None:
                fit = self._fit(draws.points, fit)
            error = None
            if self._is_global or not is_rough:
                error = left_out_error(self._target, fit, draws)
            doubts = progress.doubts(fit, error, tempered)
            is_accurate = not doubts
            if error and is_accurate and (self._is_global or not self._survey):
                if not whole or (whole.landscape.jumps and self._may_end(whole)):
                    whole = self._explore(fit, [peak, guess], whole, final=True)
                if self._may_end(whole):
                    return self._result(fit, error, whole)
            if not self._is_global and (is_accurate or progress.needs_more_than_polynomial(error)):
                if is_accurate:
                    self._call_within_limit(self._survey.missing(self._calls, peak.mean))
                self._is_global = True
                progress.history.clear()
                fit = self._fit((whole.draws if whole else draws).points, fit)
                continue
            doubts += landscape_doubts(whole.landscape) if whole else []
            self._log.info("%s", progress.describe(error, doubts))
            if progress.should_drop_warm_start():
                self._log.info("The borrowed calls are not accurate enough, and are left out.")
            progress.give_up_if_hopeless(error, doubts)
            before = progress.made
            if whole and is_accurate and whole.landscape.in_doubt <= MOST_IN_DOUBT:
                self._call_within_limit(self._doubted(whole))
            if progress.made == before:
                test = self._add_calls(fit, draws, tempered, error, whole)
                is_rough = test > _POOR and (error is None or error.chi2 > _POOR)
            fit = self._fit(draws.points, fit)

    def _explore(
        self, fit: Fit, starts: Sequence[Gaussian], earlier: Exploration | None, **options: bool
    ) -> Exploration:
        return explored(self._target, self._cache, fit, self._calls, starts, earlier, **options)

    def _result(self, fit: Fit, error: FitError, whole: Exploration) -> Trained:
        made, landscape = self._progress.made, whole.landscape
        rng = np.random.default_rng(0)
        samples = rng.choice(landscape.samples, 40, p=landscape.weights / landscape.weights.sum())
        error, stored = self._progress.stated(error), max(len(self._calls) - made, 0)
        return Trained(fit, error, whole.moments, samples, made, stored, landscape)

    def _may_end(self, whole: Exploration) -> bool:
        """A tolerance that allows errors of the size that is in doubt accepts them."""
        is_lax = self._limits.tolerance > 2 * DOUBTFUL_ERROR and whole.landscape.is_surveyed
        return is_lax or self._progress.is_spent or not landscape_doubts(whole.landscape)

    def _doubted(self, whole: Exploration) -> list[Array]:
        return [*whole.unresolved, *self._survey.missing(self._calls, whole.space.whole.mean)]

    def _begin(self, guess: Gaussian, chain_file: Path | None) -> None:
        """Gather stored calls, or else make enough for a linear fit around the guess."""
        self._calls += own_calls(self._cache)
        own = sum(bool(call.outputs) for call in self._calls)
        borrowed = borrow(self._cache, own, lambda point: self._call([point])[0], chain_file)
        known = {call.point.tobytes() for call in self._calls}
        self._calls += [call for call in borrowed if call.point.tobytes() not in known]
        if own + len(borrowed) > 2 * self._size:
            return
        self._calls[:] = [call for call in self._calls if call.outputs]
        self._log.info(
            "Finding the posterior with %s. Calls are kept in %s, so a stopped search continues.",
            *(self._cache.identity.code, self._cache.family),
        )
        self._call_first_of([guess.mean], "at")
        for index in range(self._target.slow):
            step = _FIRST_STEP * guess.sigma * np.eye(len(guess.mean))[index]
            self._call_first_of([guess.mean + s * step for s in (1, -1, 0.3, -0.3)], "beside")

    def _call_first_of(self, samples: Sequence[Array], where: str) -> None:
        allowed = list(filter(None, map(self._target.params, samples)))
        for params in allowed:
            if self._call([np.array([params[name] for name in self._cache.names])])[0].outputs:
                return
        fault = f"{self._cache.identity.code} fails {where} the `ref` point"
        if allowed and (complaint := self._cache.solver.complaint(allowed[0])):
            raise InputError(f"{fault}: {complaint}\nCorrect that, or move `ref`.")
        raise InputError(f"{fault}, or the priors leave no room there. Move `ref`.")

    def _call_within_limit(self, points: Sequence[Array]) -> None:
        self._call(points[: max(self._limits.max_calls - self._progress.made, 0)])

    def _call(self, points: Sequence[Array]) -> list[Call]:
        known = {call.point.tobytes(): call for call in self._calls if not call.borrowed}
        new = list({p.tobytes(): p for p in points if p.tobytes() not in known}.values())
        label = self._cache.identity.code
        with tqdm(total=len(new), desc=label, unit="call", leave=False, disable=None) as bar:
            for start in range(0, len(new), self._ranks):
                for call in self._spread(new[start : start + self._ranks]):
                    known[call.point.tobytes()] = call
                    self._calls.append(call)
                    self._progress.made += 1
                    bar.update()
        return [known[point.tobytes()] for point in points]

    def _fit(self, around: Array, earlier: Fit | None) -> Fit:
        names, solver = self._cache.identity.varied, self._cache.solver
        calls = []
        for call in self._calls:
            undefined = [key for key, value in call.outputs.items() if not np.isfinite(value).all()]
            if not undefined:
                calls.append(call)
            elif not self._survey.holds(call):
                raise InputError(
                    f"{solver.code.name} gives no finite {undefined[0].replace('/', ' ')} in part "
                    "of the posterior, so it cannot be fitted. Leave it out of `params`."
                )
        frame = Frame.around(names, around)
        if earlier is not None and len(np.unique(around, axis=0)) <= 2 * self._size:
            frame = earlier.frame
        return Fit(
            names,
            calls,
            frame,
            asked={key for key, product in solver.products.items() if product.asked},
            hubble_range=solver.code.hubble_range(solver.inputs),
            hyper=earlier.hyper if earlier else (),
            stationary=self._is_global,
        )

    def _add_calls(
        self,
        fit: Fit,
        draws: Draws,
        tempered: Draws,
        error: FitError | None,
        whole: Exploration | None,
    ) -> float:
        """Call at random samples, which test the fit, and where it is weakest. Gives its error."""
        progress, tests = self._progress, FEWEST_TRUE_CALLS
        designed = self._size // 2 + 1
        if error and self._is_global and self._limits.excess(error) > 1:
            designed = max(designed, round(_GROWTH * len(self._calls)))
        elif error and progress.only_lacks_a_test(error):
            designed = 0
        doubted = self._doubted(whole) if whole and whole.landscape.in_doubt < BULK_IN_DOUBT else []
        if whole and whole.landscape.in_doubt > MOST_IN_DOUBT:
            designed = max(designed, self._size // 2 + 1)
        count = math.ceil((tests + len(doubted) + designed) / self._ranks) * self._ranks
        count = min(count, self._limits.max_calls - progress.made)
        rows = np.linspace(0, len(draws.points) - 1, min(tests, count)).astype(int)
        taken = np.array([*draws.points[rows], *doubted][:count])
        scales = error.scales if error else None
        others = best_points(fit, scales, draws.points, tempered.points, taken, count - len(taken))
        before, of_warm_start = len(self._calls), progress.has_untested_warm_start
        calls = self._call([*taken, *others])
        size = fresh_error(self._target, fit, draws.samples[rows], calls[: len(rows)])
        progress.record(size, before, of_warm_start=of_warm_start)
        if not (of_warm_start and size < self._limits.tolerance):
            self._cache.keep_test(size)
        return size
