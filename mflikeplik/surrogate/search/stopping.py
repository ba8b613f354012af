"""The search's stopping rules, and the progress lines and errors that it logs."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.boltzmann.calls import Call
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.search.accuracy import FEWEST_TRUE_CALLS, FitError
from mflikeplik.surrogate.search.emulated_posterior import Draws
from mflikeplik.surrogate.search.posterior_map import Landscape

_TAIL = 5.0  # tolerances, for the error in the tails
_SURPRISE = 3.0  # A test this many times the left-out error has met a tail, which is then fitted.
_DERIVED_PER_CHI2 = 0.5  # A tolerance of 0.2 in chi2 allows 0.1 sigma in a derived parameter.
#: Shares of the optimistic posterior's weight: what may be in doubt at the end, and above which
#: the calls all go to the bulk, as nothing can yet be ruled out beyond it.
MOST_IN_DOUBT, BULK_IN_DOUBT = 0.01, 0.3


@dataclass(frozen=True)
class Limits:
    """The rms error in chi2 that a fit may have, and the calls that one run may make for it."""

    tolerance: float
    max_calls: int

    def excess(self, error: FitError) -> float:
        """The error in units of the tolerance."""
        return max(error.chi2, error.derived / _DERIVED_PER_CHI2) / self.tolerance


class Test(NamedTuple):
    """The rms ``error`` in chi2 at fresh samples, of a fit that had a ``share`` of the calls.

    A test ``of_warm_start`` shows the borrowed calls' error, which its own calls have taken out.
    """

    error: float
    share: float = 1.0
    of_warm_start: bool = False


def landscape_doubts(landscape: Landscape) -> list[str]:
    """Where weight may lie that the fit does not show, in words."""
    doubts = []
    if landscape.in_doubt > MOST_IN_DOUBT:
        doubts.append(f"{landscape.in_doubt:.0%} of the weight, most at {landscape.doubtful}")
    if landscape.unexplored and landscape.in_doubt < BULK_IN_DOUBT:
        doubts.append(f"whether {' or '.join(map(str, landscape.unexplored))} is ruled out")
    if not landscape.is_surveyed:
        doubts.append("distant parts of the prior")
    return doubts


@dataclass
class Progress:
    """That of a search in ``size`` parameters. ``inherited`` is the last test of its stored calls.

    The aim is half of the tolerance, and tails in which a chain needs no true calls. The code's own
    numerical noise is not held against the fit, up to twice the tolerance. The tolerance itself is
    enough once more calls have stopped helping.
    """

    limits: Limits
    size: int
    code: str
    inherited: float | None
    calls: list[Call] = field(default_factory=list)
    made: int = 0
    test: Test | None = None
    history: list[float] = field(default_factory=list)  # of the error, in tolerances

    @property
    def is_spent(self) -> bool:
        return self.made >= self.limits.max_calls

    @property
    def has_untested_warm_start(self) -> bool:
        true = sum(not call.borrowed for call in self.calls)
        return true <= FEWEST_TRUE_CALLS and true < len(self.calls)

    def record(self, error: float, calls_before: int, *, of_warm_start: bool) -> None:
        self.test = Test(error, calls_before / len(self.calls), of_warm_start)

    def only_lacks_a_test(self, error: FitError) -> bool:
        enough = len(self.calls) >= 4 * self.size and not self.has_untested_warm_start
        return enough and self.limits.excess(error) < 0.5

    def needs_more_than_polynomial(self, error: FitError | None) -> bool:
        excess, count = self.limits.excess(error) if error else np.inf, len(self.calls) / self.size
        return (count >= 4 and excess > 2) or (count >= 8 and excess > 0.8)

    def doubts(self, fit: Fit, error: FitError | None, tempered: Draws) -> list[str]:
        """Why the fit is not yet accurate enough on the posterior. Call this once for each fit."""
        if error is None:
            return ["where the posterior is"]
        tolerance, test = self.limits.tolerance, self.test
        self.history.append(excess := self.limits.excess(error))
        if len(self.calls) >= 6 * self.size and error.chi2 < 2 * tolerance:
            excess = self.limits.excess(replace(error, chi2=error.misfit))
        last = test.error if test else self.inherited or 0
        harmless = tolerance if test and test.of_warm_start else tolerance / 2
        failed = last > 1.5 * max(tolerance, error.chi2)
        if test and (self.is_spent or self._has_stalled(2)):
            open_ = {"the error": excess >= 1, "the last test": failed}
            return [name for name, is_open in open_.items() if is_open]
        # Stored calls get some slack, so that the same run never needs more of them.
        true = sum(bool(call.outputs) and not call.borrowed for call in self.calls)
        is_thin = len(self.calls) < 4 * self.size if test else true <= FEWEST_TRUE_CALLS
        # Calls in the tails leave the bulk thinner, which is harmless with so small an error.
        is_ample = len(self.calls) > 7 * self.size and excess < 0.25
        reach = 2.5 if test is None or is_ample else 2 if test.of_warm_start else 1.5
        expected = [error.expected(fit.predict(point)[1]) for point in tempered.points]
        open_ = {
            "the error": not excess < (0.5 if test else 0.8),
            "the last test": failed or last > max(_SURPRISE * error.chi2, harmless),
            "the tails": not np.quantile(expected, 0.95) < _TAIL * tolerance * (1 if test else 2),
            "whether the calls cover the posterior": is_thin or not error.reach < reach,
        }
        return [name for name, is_open in open_.items() if is_open]

    def stated(self, error: FitError) -> FitError:
        """The left-out error with the last test averaged in, if that was of much the same fit.

        One of six samples may lie far out in a tail, so a harmless test counts for only so much.
        """
        test = self.test or Test(max(self.inherited or 0, error.chi2))
        if test.of_warm_start or test.share < 0.75:
            return error
        size = test.error
        if size < self.limits.tolerance / 2:
            size = min(size, _SURPRISE * error.chi2)
        return replace(error, chi2=math.sqrt((2 * error.chi2**2 + size**2) / 3))

    def describe(self, error: FitError | None, doubts: list[str]) -> str:
        """The line that a round logs."""
        parts = [f"error {error.chi2:.2g} in chi2" if error else "error unknown"]
        if last := self.test.error if self.test else self.inherited:
            parts.append(f"last test {last:.2g}")
        parts.append(f"aim {self.limits.tolerance / 2:g}")
        return f"{self.made:3d} calls: {', '.join(parts)}. In doubt: {'; '.join(doubts)}."

    def should_drop_warm_start(self) -> bool:
        """Leave out borrowed calls that hold the fit back, and say whether there were such."""
        true = [call for call in self.calls if not call.borrowed]
        if not (self._has_stalled(2) and 4 * self.size < len(true) < len(self.calls)):
            return False
        self.calls[:], self.history[:] = true, []
        return True

    def give_up_if_hopeless(self, error: FitError | None, doubts: list[str]) -> None:
        tolerance, state = self.limits.tolerance, "the posterior has not been found"
        if error:
            worst = max(error.chi2, self.test.error if self.test else 0)
            state = (
                f"the surrogate's rms error is {worst:.2g} in chi2 and {error.derived:.2g} sigma "
                f"in derived parameters, and the tolerance is {tolerance:g}"
            )
        is_noise = error and error.noise > 0.5 and not any(call.borrowed for call in self.calls)
        if is_noise and self._has_stalled(5) and min(self.history[-3:]) > 1:
            raise InputError(
                f"More calls no longer help: {state}. That is the numerical noise of {self.code}, "
                "or of a likelihood. Raise the code's accuracy in `extra_args`, or raise the "
                "option `tolerance`."
            )
        if self.is_spent:
            raise InputError(
                f"After {self.made} calls {state}. In doubt: {'; '.join(doubts)}. The calls are "
                "kept: run again to add as many, or raise `max_calls`. If the error has stopped "
                "falling, the outputs are not smooth over this posterior: narrow a prior, or raise "
                "`tolerance` and check the chain with `mflikeplik reweight`, or use the theory "
                f"`{self.code}`."
            )

    def _has_stalled(self, rounds: int) -> bool:
        history = self.history
        return len(history) > rounds and min(history[-rounds:]) > 0.85 * history[-rounds - 1]
