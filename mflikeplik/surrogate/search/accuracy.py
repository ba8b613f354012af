"""Measures the emulator's error in the run's own chi2, at new points and by leave-one-out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.calls import Call
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.search.cobaya_posterior import Target
from mflikeplik.surrogate.search.emulated_posterior import Draws

#: With fewer true calls than this beside a warm start's, nothing is known of that one's error.
FEWEST_TRUE_CALLS = 6
# A derived parameter that hardly varies is judged against this share of its value instead.
_LEAST_SPREAD = 1e-3
_MEASURED_CALLS = 24
_REJECTED = 10.0  # counts as the error in chi2 where only one of two answers is rejected


@dataclass(frozen=True, eq=False)
class FitError:
    """Rms errors over the posterior: in ``chi2``, and in the worst ``derived`` parameter's sigma.

    ``scales`` turn the fit's variances at a point into that of chi2. ``reach`` is how much larger
    they are on the posterior than at the calls, and ``noise`` the share that is the code's own.
    """

    chi2: float
    derived: float
    scales: Array
    reach: float
    noise: float

    @property
    def misfit(self) -> float:
        """The part of the error in chi2 that more calls can remove."""
        return self.chi2 * max(1 - self.noise, 0) ** 0.5

    def expected(self, variances: Array) -> float:
        """The error in chi2 to expect at a point where the fit predicts these variances."""
        return float(np.sqrt(variances @ self.scales))


def rms(values: Sequence[float] | Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _bulk_mean(values: Array) -> Array:
    """The mean over the first axis, to which no single sample in a far tail adds much."""
    return np.minimum(values, np.quantile(values, 0.98, axis=0)).mean(axis=0)


def _difference(first: float, second: float) -> float:
    return 2 * (first - second) if np.isfinite([first, second]).all() else _REJECTED


def fresh_error(target: Target, fit: Fit, samples: Array, calls: Sequence[Call]) -> float:
    """The rms error in chi2 at samples of the posterior, whose calls the fit has not seen."""
    errors = [
        _difference(
            target.logp_with(sample, call.outputs),
            target.logp_with(sample, fit.predict(call.point)[0]),
        )
        for sample, call in zip(samples, calls, strict=True)
    ]
    return rms(errors)


def whitened_scales(target: Target, fit: Fit, sample: Array, point: Array) -> Array:
    """What turns each group's variance into its squared error, in units of the data's errors.

    That square is the second difference of the log posterior along a call's left-out error. The
    error is scaled until it is about one sigma, where a tabulated likelihood's steps do not count.
    """
    true = [row for row, call in enumerate(fit.calls) if not call.borrowed]
    rows = true if len(true) >= FEWEST_TRUE_CALLS else list(range(len(fit.calls)))
    rows = rows[:: math.ceil(len(rows) / _MEASURED_CALLS)]
    centre = target.logp_with(sample, fit.predict(point)[0])
    scales = []
    for group, regression in zip(np.eye(len(fit.regressions)), fit.regressions, strict=True):
        variance, ratios = float(np.median(regression.left_out_variance)), []
        for row in [rows[len(rows) // 2]] * 3 + rows:
            offset = fit.left_out_error(row, variance * group)
            sides = [target.logp_with(sample, fit.predict(point, s * offset)[0]) for s in (1, -1)]
            square = abs(sum(sides) - 2 * centre)
            ratios.append(square / variance)
            if len(ratios) <= 3 or not np.isfinite(square):
                variance /= np.clip(square if np.isfinite(square) else np.inf, 1e-2, 1e2)
        scales.append(np.mean([ratio for ratio in ratios[3:] if np.isfinite(ratio)] or [0]))
    return np.array(scales)


def left_out_error(target: Target, fit: Fit, draws: Draws) -> FitError:
    """Each call's error when it is left out of the fit, carried to samples of the posterior.

    The error is scaled by the fit's own variance at the sample over that at the call, and added
    to the prediction there. The likelihoods then say what it does to chi2.
    """
    predictions = [fit.predict(point) for point in draws.points]
    everywhere = np.array([variance for _, variance in predictions])
    variances, usual = _bulk_mean(everywhere), np.median(everywhere, axis=0)
    groups = np.eye(len(variances))
    left_out = np.array([r.left_out_variance for r in fit.regressions]).reshape(-1, len(fit.calls))
    relative = left_out.T / usual
    true = [row for row in np.argsort(relative.sum(axis=1)) if not fit.calls[row].borrowed]
    rows = true[: max(len(true) * 2 // 3, FEWEST_TRUE_CALLS)]
    chi2, parts, shifts, values = [], [], [], []
    for index, (outputs, variance) in enumerate(predictions):
        sample, point, row = draws.samples[index], draws.points[index], rows[index % len(rows)]
        # Every other sample also shows what each group of outputs adds.
        erring = [
            fit.predict(point, fit.left_out_error(row, variance * chosen))[0]
            for chosen in [np.ones(len(groups)), *(groups if index % 2 else ())]
        ]
        if outputs and all(erring):
            value = target.logp_with(sample, outputs)
            total, *each = (_difference(target.logp_with(sample, e), value) for e in erring)
            chi2.append(total)
            parts += [np.square(each)] if index % 2 else []
            keys = [key for key in outputs if key.startswith("parameter/")]
            values.append([outputs[key] for key in keys])
            shifts.append([erring[0][key] - outputs[key] for key in keys])
    if not parts:
        return FitError(np.inf, np.inf, np.ones(len(groups)), np.inf, 0.0)
    sigma = np.maximum(np.std(values, axis=0), _LEAST_SPREAD * np.abs(values).max(axis=0))
    derived = np.sqrt(_bulk_mean(np.square(shifts))) / (sigma + 1e-300)
    shares = _bulk_mean(np.array(parts)) + 1e-12
    square = float(_bulk_mean(np.square(chi2)))
    shares /= shares.sum()
    return FitError(
        chi2=square**0.5,
        derived=float(derived.max(initial=0)),
        scales=shares * square / variances,
        reach=float(shares @ (1 / np.median(relative[rows], axis=0))),
        noise=float(shares @ ([regression.noise for regression in fit.regressions] / variances)),
    )
