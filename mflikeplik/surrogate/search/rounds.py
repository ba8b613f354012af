"""The search: fit, sample the posterior with the fit, call the code there, and fit again."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.code.cache import Cache
from mflikeplik.surrogate.code.calls import Call
from mflikeplik.surrogate.code.loans import borrow, own_calls
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.fitting.variables import Frame
from mflikeplik.surrogate.search.accuracy import (
    FEWEST_TRUE_CALLS,
    FitError,
    fresh_error,
    left_out_error,
)
from mflikeplik.surrogate.search.design import best_points
from mflikeplik.surrogate.search.explore import Draws, Explorer
from mflikeplik.surrogate.search.gaussian import Gaussian
from mflikeplik.surrogate.search.target import Target
from mflikeplik.surrogate.search.trained import Trained

_TEMPERATURE = 2.5
_FIRST_STEP = 3.0  # in the widths of the first guess, which are mostly conditional ones
_TAIL = 5.0  # tolerances, for the error in the tails
_SURPRISE = 3.0  # A test this many times the left-out error has met a tail, which is then fitted.
_POOR = 3.0  # Above this error in chi2, the posterior is only roughly known.
_DERIVED_PER_CHI2 = 0.5  # A tolerance of 0.2 in chi2 allows 0.1 sigma in a derived parameter.


@dataclass(frozen=True)
class Limits:
    """The rms error in chi2 that a fit may have, and the calls that one run may make for it."""

    tolerance: float
    max_calls: int


class Search:
    """``spread`` makes calls at some points, ``ranks`` of them at a time."""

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
        self._calls: list[Call] = []
        self._made = 0
        self._size = len(cache.names)

    def run(self, guess: Gaussian, chain_file: Path | None) -> Trained:
        self._begin(guess, chain_file)
        rng = np.random.default_rng(len(self._calls))
        points = np.array([call.point for call in self._calls if call.outputs])
        fit = self._fit(points, None)
        gaussian, fresh, history = guess, None, []
        before, of_loan = 0, False
        leashed = len(points) < 4 * self._size
        while True:
            explorer = Explorer(self._target, fit, self._cache.names, leashed=leashed)
            gaussian = explorer.gaussian([gaussian, guess])
            draws = explorer.draws(gaussian, 1, rng)
            if fresh is None:
                fit = self._fit(draws.points, fit)
            tempered = explorer.draws(gaussian, _TEMPERATURE, rng)
            error = None if leashed else left_out_error(self._target, fit, draws)
            if error:
                history.append(self._excess(error))
                self._log.debug("%s; at fresh points %s", error, fresh)
                if self._is_done(error, fresh, history, _tail(fit, error, tempered), of_loan):
                    if not of_loan:
                        error = _with_fresh(error, fresh, before / len(self._calls))
                    stored = len(self._calls) - self._made
                    return Trained(fit, error, gaussian, draws.samples, self._made, max(stored, 0))
            self._check_progress(error, fresh, history)
            before, of_loan = len(self._calls), self._is_untested_loan()
            fresh = self._add_calls(fit, draws, tempered, error)
            leashed = fresh > _POOR and (error is None or error.chi2 > _POOR)
            fit = self._fit(draws.points, fit)

    def _begin(self, guess: Gaussian, chain_file: Path | None) -> None:
        """Gather stored calls, or else make enough for a linear fit around the guess."""
        self._calls = own_calls(self._cache)
        own = sum(bool(call.outputs) for call in self._calls)
        loan = borrow(self._cache, own, lambda point: self._call([point])[0], chain_file)
        known = {call.point.tobytes() for call in self._calls}
        self._calls += [call for call in loan if call.point.tobytes() not in known]
        if own + len(loan) > 2 * self._size:
            return
        self._calls = [call for call in self._calls if call.outputs]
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

    def _call(self, points: Sequence[Array]) -> list[Call]:
        known = {call.point.tobytes(): call for call in self._calls if not call.borrowed}
        new = list({p.tobytes(): p for p in points if p.tobytes() not in known}.values())
        label = self._cache.identity.code
        with tqdm(total=len(new), desc=label, unit="call", leave=False, disable=None) as bar:
            for start in range(0, len(new), self._ranks):
                for call in self._spread(new[start : start + self._ranks]):
                    known[call.point.tobytes()] = call
                    self._calls.append(call)
                    self._made += 1
                    bar.update()
        return [known[point.tobytes()] for point in points]

    def _fit(self, around: Array, earlier: Fit | None) -> Fit:
        names, solver = self._cache.identity.varied, self._cache.solver
        for key, value in (item for call in self._calls for item in call.outputs.items()):
            if not np.isfinite(value).all():
                raise InputError(
                    f"{solver.code.name} gives no finite {key.replace('/', ' ')} in part of the "
                    "posterior, so it cannot be fitted. Leave it out of `params`."
                )
        frame = Frame.around(names, around)
        if earlier is not None and len(np.unique(around, axis=0)) <= 2 * self._size:
            frame = earlier.frame
        return Fit(
            names,
            self._calls,
            frame,
            asked={key for key, product in solver.products.items() if product.asked},
            hubble_range=solver.code.hubble_range(solver.inputs),
            hyper=earlier.hyper if earlier else (),
        )

    def _add_calls(self, fit: Fit, draws: Draws, tempered: Draws, error: FitError | None) -> float:
        """Call at random samples, which test the fit, and where it is weakest. Gives its error."""
        tests = FEWEST_TRUE_CALLS
        count = tests + self._size // 2 + 1
        enough = len(self._calls) >= 4 * self._size and not self._is_untested_loan()
        if error and self._excess(error) < 0.5 and enough:
            count = tests
        count = math.ceil(count / self._ranks) * self._ranks
        count = min(count, self._limits.max_calls - self._made)
        rows = np.linspace(0, len(draws.points) - 1, min(tests, count)).astype(int)
        taken = draws.points[rows]
        scales = error.scales if error else None
        others = best_points(fit, scales, draws.points, tempered.points, taken, count - len(rows))
        calls = self._call([*taken, *others])
        fresh = fresh_error(self._target, fit, draws.samples[rows], calls[: len(rows)])
        self._log.info("%3d calls: the fit was off by %.2g in chi2 (rms).", self._made, fresh)
        return fresh

    def _is_untested_loan(self) -> bool:
        true = sum(not call.borrowed for call in self._calls)
        return true <= FEWEST_TRUE_CALLS and true < len(self._calls)

    def _excess(self, error: FitError) -> float:
        """The error in units of the tolerance."""
        return max(error.chi2, error.derived / _DERIVED_PER_CHI2) / self._limits.tolerance

    def _is_done(
        self,
        error: FitError,
        fresh: float | None,
        history: Sequence[float],
        tail: float,
        of_loan: bool,
    ) -> bool:
        """The aim is half of the tolerance, and tails in which a chain needs no true calls.

        The code's own numerical noise is not held against the fit, up to twice the tolerance. The
        tolerance itself is enough once more calls have stopped helping. A test ``of_loan`` shows
        the loan's error, which the true calls of that round have since taken out.
        """
        tolerance, count = self._limits.tolerance, len(self._calls)
        excess = history[-1]
        if count >= 6 * self._size and error.chi2 < 2 * tolerance:
            excess = max(error.misfit, error.derived / _DERIVED_PER_CHI2) / tolerance
        if fresh is None:
            # Stored calls get some slack, so that the same run never needs more of them.
            true = sum(bool(call.outputs) and not call.borrowed for call in self._calls)
            accurate = excess < 0.8 and tail < 2 * _TAIL * tolerance
            return accurate and true > FEWEST_TRUE_CALLS and error.reach < 2.5
        if fresh > 1.5 * max(tolerance, error.chi2):
            return False
        if self._made >= self._limits.max_calls or _has_stalled(history, 2):
            return excess < 1
        accurate = excess < 0.5 and tail < _TAIL * tolerance
        confirmed = fresh < max(_SURPRISE * error.chi2, tolerance if of_loan else tolerance / 2)
        covered = count >= 4 * self._size and error.reach < (2 if of_loan else 1.5)
        return accurate and confirmed and covered

    def _check_progress(
        self, error: FitError | None, fresh: float | None, history: list[float]
    ) -> None:
        """Give up a loan that holds the fit back, and the search when it cannot succeed."""
        tolerance, code = self._limits.tolerance, self._cache.identity.code
        true = [call for call in self._calls if not call.borrowed]
        if len(true) < len(self._calls):
            if _has_stalled(history, 2) and len(true) > 4 * self._size:
                self._log.info("The borrowed calls are not accurate enough, and are left out.")
                self._calls[:], history[:] = true, []
        elif error and _has_stalled(history, 5) and error.noise > 0.5 and min(history[-3:]) > 1:
            raise InputError(
                f"More calls no longer help: {_describe(error, fresh)}, and the tolerance is "
                f"{tolerance:g}. That is the numerical noise of {code}, or of a likelihood. Raise "
                "the code's accuracy in `extra_args`, or raise the option `tolerance`."
            )
        if self._made >= self._limits.max_calls:
            raise InputError(
                f"After {self._made} calls {_describe(error, fresh)}, and the tolerance is "
                f"{tolerance:g}. The calls are kept: run again to add as many, or raise "
                "`max_calls`. If the error has stopped falling, the outputs are not smooth over "
                "this posterior: narrow a prior, or raise `tolerance` and check the chain with "
                f"`mflikeplik reweight`, or use the theory `{code}`."
            )


def _tail(fit: Fit, error: FitError, tempered: Draws) -> float:
    """The error that is exceeded at a twentieth of the tempered samples."""
    expected = [error.expected(fit.predict(point)[1]) for point in tempered.points]
    return float(np.quantile(expected, 0.95))


def _with_fresh(error: FitError, fresh: float | None, share: float) -> FitError:
    """Average in the last test, if the fit that it tested had a large ``share`` of the calls."""
    if fresh is None or share < 0.75:
        return error
    fresh = min(fresh, _SURPRISE * error.chi2)
    return replace(error, chi2=math.sqrt((2 * error.chi2**2 + fresh**2) / 3))


def _has_stalled(history: Sequence[float], rounds: int) -> bool:
    return len(history) > rounds and min(history[-rounds:]) > 0.85 * history[-rounds - 1]


def _describe(error: FitError | None, fresh: float | None) -> str:
    if error is None:
        return "the posterior has not been found"
    return (
        f"the surrogate's rms error is {max(error.chi2, fresh or 0):.2g} in chi2 and "
        f"{error.derived:.2g} sigma in derived parameters"
    )
