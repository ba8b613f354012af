"""CAMB's spectra and derived parameters as polynomials in its parameters.

The polynomials give the change from the region's centre of ln TT, ln EE, TE / sqrt(TT EE),
ln PP and the derived parameters, with the damping exp(-2 tau) taken out.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.surrogate.boltzmann import DERIVED, Prediction
from mflikeplik.surrogate.forecast import whiten
from mflikeplik.surrogate.polynomial import Polynomial, fit_polynomial
from mflikeplik.surrogate.region import RADIUS, Region

# The reionization bump needs other terms than the acoustic peaks, and ends before this multipole.
_HIGH_ELL = 62
_KNOT_SPACING = 4
_H0 = DERIVED.index("H0")
_LOGARITHMIC = np.array([name not in ("omega_de", "omnuh2") for name in DERIVED])

# Variables in which the spectra are closer to polynomial, each with the interval where it is used.
_WARPS: dict[str, tuple[Callable[[float], float], float, float]] = {
    "As": (math.log, 0, math.inf),
    "ombh2": (math.log, 0, math.inf),
    "omch2": (math.log, 0, math.inf),
    "tau": (lambda tau: math.log(tau + 0.02), -0.01, math.inf),
    # About Omega_k h^2 at a fixed acoustic scale. H0 diverges near Omega_k = 1/12.
    "omk": (lambda omk: omk / (1 - 12 * omk), -math.inf, 0.07),
}


@dataclass(frozen=True)
class Emulator:
    """A fit to CAMB over ``region``.

    ``centre`` is CAMB's own result at the region's centre. ``span`` has shape (2, parameters + 1):
    the least and greatest value in training of each parameter, and then of H0. ``polynomials``
    holds "low", "high", "lensing" and "derived"; the spectra are given at `_knots` only.
    """

    region: Region
    span: Array
    centre: Prediction
    polynomials: Mapping[str, Polynomial]

    def predict(self, point: Array, *, lensing: bool = True) -> Prediction | None:
        """The cosmology at ``point``, or None where that would be an extrapolation.

        Without ``lensing`` the spectra lack their last row.
        """
        lower, upper = self.span
        if not self.region.radius(point) <= RADIUS * (1 + 1e-9):
            return None
        if (point < lower[:-1]).any() or (point > upper[:-1]).any():
            return None
        prediction = self.evaluate(point, lensing=lensing)
        # Close to an H0 for which CAMB has no solution, only CAMB can tell.
        fixed_h0 = "H0" in self.region.axes or lower[-1] == upper[-1]
        return prediction if fixed_h0 or lower[-1] <= prediction.derived[_H0] <= upper[-1] else None

    def evaluate(self, point: Array, *, lensing: bool = True) -> Prediction:
        """The polynomials' value, wherever ``point`` is."""
        x = self._coordinates(point)
        polynomials = self._at_every_ell
        y = self._encoded_centre[: 4 if lensing else 3].copy()
        y[:3, : _HIGH_ELL - 2] += polynomials["low"](x).reshape(3, -1)
        y[:3, _HIGH_ELL - 2 :] += polynomials["high"](x).reshape(3, -1)
        if lensing:
            y[3] += polynomials["lensing"](x)
        y[:2] -= _damping(self.region, point)
        change, centre = polynomials["derived"](x), self.centre.derived
        return Prediction(
            _decode(y), np.where(_LOGARITHMIC, centre * np.exp(change), centre + change)
        )

    @cached_property
    def _coordinates(self) -> Callable[[Array], Array]:
        return _coordinates(self.region, self.span)

    @cached_property
    def _encoded_centre(self) -> Array:
        return _encode(self.centre.dls)

    @cached_property
    def _at_every_ell(self) -> dict[str, Polynomial]:
        from scipy.interpolate import CubicSpline

        lmax = self.centre.dls.shape[1] - 1
        knots = _knots(lmax)
        polynomials = dict(self.polynomials)
        for name, ell in (("high", knots[knots >= _HIGH_ELL]), ("lensing", knots)):
            exponents, coefficients = polynomials[name].exponents, polynomials[name].coefficients
            spline = CubicSpline(ell, coefficients.reshape(len(exponents), -1, len(ell)), axis=2)
            dense = spline(np.arange(ell[0], lmax + 1)).reshape(len(exponents), -1)
            polynomials[name] = Polynomial(exponents, np.ascontiguousarray(dense))
        return polynomials


def _knots(lmax: int) -> IntArray:
    return np.r_[2:_HIGH_ELL, _HIGH_ELL:lmax:_KNOT_SPACING, lmax]


def _encode(dls: Array) -> Array:
    """The quantities that are fitted, from ell = 2."""
    tt, ee, te, pp = dls[:, 2:]
    return np.array([np.log(tt), np.log(ee), te / np.sqrt(tt * ee), np.log(pp)])


def _decode(y: Array) -> Array:
    dls = np.zeros((len(y), y.shape[1] + 2))
    dls[:2, 2:] = np.exp(y[:2])
    dls[2, 2:] = y[2] * np.sqrt(dls[0, 2:] * dls[1, 2:])
    dls[3:, 2:] = np.exp(y[3:])
    return dls


def _damping(region: Region, point: Array) -> float:
    """How much lower reionization makes ln TT and ln EE at ``point`` than at the centre."""
    if "tau" not in region.axes:
        return 0.0
    return 2 * (point[list(region.axes).index("tau")] - region.axes["tau"].mean)


def _coordinates(region: Region, span: Array) -> Callable[[Array], Array]:
    """The function from CAMB's parameters to the polynomials' inputs, which are of order 1."""
    warps: list[Callable[[float], float]] = []
    for name, lower, upper in zip(region.axes, *span[:, :-1], strict=True):
        warp, least, greatest = _WARPS.get(name, (float, 0, 0))
        warps.append(warp if least < lower and upper < greatest else float)

    def warped(point: Array) -> Array:
        return np.array([warp(value) for warp, value in zip(warps, point.tolist(), strict=True)])

    origin = warped(region.centre)
    scale = RADIUS / 2 * (warped(region.centre + region.steps) - origin)
    return lambda point: (warped(point) - origin) / scale


def fit_emulator(region: Region, points: Array, results: Sequence[Prediction]) -> Emulator:
    """Fit CAMB's ``results`` at ``points``, of which the first is the region's centre."""
    centre = results[0]
    derived = np.array([result.derived for result in results])
    bounded = np.column_stack([points, derived[:, _H0]])
    span = np.array([bounded.min(axis=0), bounded.max(axis=0)])
    x = np.array(list(map(_coordinates(region, span), points)))
    # Far from the centre the posterior is so low that a larger error does no harm.
    weights = np.array([1 / (1 + (region.radius(point) / 5) ** 3) for point in points])

    def fit(y: Array, judged: Array) -> Polynomial:
        flat, judged = y.reshape(len(x), -1), judged.reshape(len(x), -1)
        found = fit_polynomial(x, flat, weights=weights, judged=judged)
        return Polynomial(found.exponents, found.coefficients.astype(np.float32).astype(float))

    origin = _encode(centre.dls)
    change = np.array([_encode(result.dls) for result in results]) - origin
    change[:, :2] += np.array([_damping(region, point) for point in points])[:, None, None]
    small = 1e-4  # keeps the yardstick linear in the change
    sigmas = np.array(
        [whiten(_decode(origin + small * row) - centre.dls, centre.dls) for row in change]
    ).reshape(len(x), 3, -1)
    knots = _knots(centre.dls.shape[1] - 1) - 2
    low, high = np.split(knots, [_HIGH_ELL - 2])

    shifts = derived - centre.derived
    shifts[:, _LOGARITHMIC] = np.log(derived[:, _LOGARITHMIC] / centre.derived[_LOGARITHMIC])
    typical = np.maximum(np.std(shifts * weights[:, None], axis=0), 1e-5)
    polynomials = {
        "low": fit(change[:, :3, low], sigmas[..., low]),
        "high": fit(change[:, :3, high], sigmas[..., high]),
        "lensing": fit(change[:, 3, knots], change[:, 3, knots]),
        "derived": fit(shifts, shifts / typical),
    }
    return Emulator(region, span, centre, polynomials)
