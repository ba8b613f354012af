"""Frequentist intervals from a profile likelihood, also beside a physical bound.

There the likelihood ratio that an interval may reach is that of Feldman and Cousins (1998), for a
Gaussian measurement of the profile's curvature. Far from any bound it is Wilks's.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr

from mflikeplik.support.arrays import Array

LEVELS = {"68%": 0.682689, "90%": 0.9, "95%": 0.95}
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
    kept = delta_chi2 <= max(_FITTED, np.sort(delta_chi2)[:3][-1])
    if kept.sum() < 3:
        return np.inf, 0.0
    fit = np.polynomial.Polynomial.fit(values[kept], delta_chi2[kept], 2)
    curvature = float(fit.deriv(2)(values[0])) / 2
    miss = float(np.abs(fit(values[kept]) - delta_chi2[kept]).max())
    return curvature**-0.5 if curvature > 0 else np.inf, miss


def intervals(values: Array, delta_chi2: Array, bounds: list[float]) -> dict[str, Interval]:
    """At each of the LEVELS, for ascending values. ``bounds`` are those among them, if any.

    A profile with several minima gets the hull of its allowed values.
    """
    if len(values) < 2:
        return dict.fromkeys(LEVELS, Interval(None, None))
    fine = np.unique(np.r_[np.linspace(values[:-1], values[1:], 60).ravel(), values])
    curve, sigma = interpolated(values, delta_chi2, fine), parabola(values, delta_chi2)[0]
    curve -= min(curve.min(), 0)
    distances = np.min([np.abs(fine - b) / sigma for b in bounds] or [np.inf + fine], axis=0)
    result = {}
    for name, level in LEVELS.items():
        excess = curve - [critical_ratio(distance, level) for distance in distances]
        inside = np.flatnonzero(excess <= 0)
        ends: list[float | None] = []
        for last, beyond in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
            if 0 <= beyond < len(fine):
                ends.append(float(np.interp(0, excess[[last, beyond]], fine[[last, beyond]])))
            else:
                ends.append(float(fine[last]) if fine[last] in bounds else None)
        result[name] = Interval(*ends)
    return result


def interpolated(values: Array, delta_chi2: Array, at: Array) -> Array:
    """A spline, which is exact for a parabola, and is kept from swinging far below its points."""
    floor = np.interp(at, values, delta_chi2) - 0.25 * np.abs(np.diff(delta_chi2)).max()
    return np.maximum(CubicSpline(values, delta_chi2)(at), np.maximum(floor, -0.25))
