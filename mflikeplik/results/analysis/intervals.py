"""Frequentist intervals from a profile likelihood, also beside a physical bound.

There the likelihood ratio that an interval may reach is that of Feldman and Cousins (1998), for a
Gaussian measurement of the profile's curvature. Far from any bound it is Wilks's.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import brentq
from scipy.special import ndtr

from mflikeplik.support.arrays import Array

LEVELS = {"68%": 0.682689, "90%": 0.9, "95%": 0.95}
NO_PARABOLA = 0.5  # in chi2: a profile that misses one by more
_FITTED = 10.0  # The curvature is that of the points up to this Delta chi2.


class Interval(NamedTuple):
    """Its ends. One that the profile has not reached is None."""

    lower: float | None
    upper: float | None


def critical_ratio(distance: float, level: float) -> float:
    """The Delta chi2 within which a true value is kept, at ``distance`` sigma from the bound."""

    def excess(root: float) -> float:
        below = root if root <= distance else (distance**2 + root**2) / (2 * distance + 1e-300)
        return float(ndtr(root) - ndtr(-below) - level)

    return float(brentq(excess, 1e-6, 10) ** 2)


def parabola(values: Array, delta_chi2: Array) -> tuple[float, float]:
    """The sigma of the parabola that fits a profile, and the largest miss in Delta chi2."""
    kept = delta_chi2 <= max(_FITTED, np.sort(delta_chi2)[:4][-1])
    if kept.sum() < 3:
        return np.inf, 0.0
    fit = np.polynomial.Polynomial.fit(values[kept], delta_chi2[kept], 2)
    curvature = float(fit.deriv(2)(values[0])) / 2
    miss = float(np.abs(fit(values[kept]) - delta_chi2[kept]).max())
    return curvature**-0.5 if curvature > 0 else np.inf, miss


def allowed(values: Array, delta_chi2: Array, bounds: list[float]) -> dict[str, list[Interval]]:
    """The separate ranges at each level, for ascending values with any ``bounds`` among them."""
    if len(values) < 2:
        return {name: [Interval(None, None)] for name in LEVELS}
    fine = np.unique(np.r_[np.linspace(values[:-1], values[1:], 60).ravel(), values])
    curve, sigma = interpolated(values, delta_chi2, fine), parabola(values, delta_chi2)[0]
    curve -= min(curve.min(), 0)
    distances = np.min([np.abs(fine - b) / sigma for b in bounds] or [np.inf + fine], axis=0)

    def end(excess: Array, last: int, beyond: int) -> float | None:
        if 0 <= beyond < len(fine):
            return float(np.interp(0, excess[[last, beyond]], fine[[last, beyond]]))
        return float(fine[last]) if fine[last] in bounds else None

    result = {}
    for name, level in LEVELS.items():
        excess = curve - [critical_ratio(distance, level) for distance in distances]
        edges = np.flatnonzero(np.diff(np.r_[False, excess <= 0, False])).reshape(-1, 2)
        result[name] = [Interval(end(excess, a, a - 1), end(excess, b - 1, b)) for a, b in edges]
    return result


def interpolated(values: Array, delta_chi2: Array, at: Array) -> Array:
    """A spline for a profile near a parabola, and else a curve that stays between its points."""
    if len(values) > 3 and parabola(values, delta_chi2)[1] <= NO_PARABOLA:
        curve = CubicSpline(values, delta_chi2)(at)
        if curve.min() > -NO_PARABOLA:
            return np.asarray(curve, float)
    return np.asarray(PchipInterpolator(values, delta_chi2)(at), float)
