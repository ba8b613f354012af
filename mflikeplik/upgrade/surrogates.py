"""Reads the first release's surrogate files, which were polynomials.

A polynomial gives the change from its region's centre of ln TT, ln EE, TE / sqrt(TT EE), ln PP and
the derived parameters, with the damping exp(-2 tau) taken out.
"""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import DamagedFile, InputError
from mflikeplik.support.npz import read_npz

_KINDS = ("tt", "ee", "te", "pp")
_DERIVED = (
    *("H0", "omegam", "omega_de", "omnuh2", "sigma8", "YHe", "Y_p", "DH", "zrei", "age"),
    *("zstar", "rstar", "thetastar", "DAstar", "zdrag", "rdrag", "kd", "thetad", "zeq", "keq"),
    *("thetaeq", "thetarseq"),
)
_LINEAR = np.isin(_DERIVED, ("omega_de", "omnuh2"))
_HIGH_ELL, _KNOT_SPACING = 62, 4
_UNIT = 8  # the polynomials' inputs are in units of this many sigma
# The variables of the polynomials, each with the interval in which it was used.
_WARPS: dict[str, tuple[Callable[[float], float], float, float]] = {
    **dict.fromkeys(("As", "ombh2", "omch2"), (math.log, 0, math.inf)),
    "tau": (lambda tau: math.log(tau + 0.02), -0.01, math.inf),
    "omk": (lambda omk: omk / (1 - 12 * omk), -math.inf, 0.07),
}
_POINTS_PER_PARAMETER = 20
_SPREADS = (1.0, 1.5, 2.0)  # of the points, in sigma


class Prediction(NamedTuple):
    """CAMB's D_ell by kind, and its derived parameters, at a point of those that are varied."""

    point: Array
    dls: dict[str, Array]
    derived: dict[str, float]


class Polynomials:
    """One file. ``varied`` are CAMB's parameters in order, and ``settings`` its other arguments."""

    def __init__(self, path: Path) -> None:
        try:
            self._arrays = read_npz(path)
            header = json.loads(str(self._arrays["header"]))
            self._axes: dict[str, Mapping[str, Any]] = dict(header["axes"])
            self.settings: dict[str, Any] = header["settings"]
            self._span = self._arrays["span"][:, :-1]
        except DamagedFile as error:
            raise InputError(f"{error} Delete it.") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}). Delete it.") from None
        self.varied = tuple(self._axes)
        self._centre = np.array([axis["mean"] for axis in self._axes.values()])

    def predictions(self) -> list[Prediction]:
        """CAMB's own result at the centre, and then the polynomials' at points around it."""
        sigma = np.array([axis["sigma"] for axis in self._axes.values()])
        factor = sigma[:, None] * np.linalg.cholesky(self._arrays["correlation"])
        count = _POINTS_PER_PARAMETER * len(sigma)
        draws = np.random.default_rng(0).standard_normal((count, len(sigma)))
        draws *= np.resize(_SPREADS, count)[:, None]
        points = np.clip(self._centre + draws @ factor.T, *self._span)
        centre = _named(self._centre, self._arrays["centre_dls"], self._arrays["centre_derived"])
        return [centre, *map(self.at, points)]

    def at(self, point: Array) -> Prediction:
        """The polynomials' value."""
        x = self._coordinates(point)
        tt, ee, te, pp = self._arrays["centre_dls"][:, 2:]
        y = np.array([np.log(tt), np.log(ee), te / np.sqrt(tt * ee), np.log(pp)])
        ell = np.arange(2, len(tt) + 2)
        knots = np.r_[2:_HIGH_ELL, _HIGH_ELL : ell[-1] : _KNOT_SPACING, ell[-1]]
        high = CubicSpline(knots[knots >= _HIGH_ELL], self._value("high", x).reshape(3, -1), 1)
        y[:3] += np.hstack([self._value("low", x).reshape(3, -1), high(ell[ell >= _HIGH_ELL])])
        y[3] += CubicSpline(knots, self._value("lensing", x))(ell)
        if "tau" in self.varied:
            y[:2] -= 2 * (point - self._centre)[self.varied.index("tau")]
        tt, ee, pp = np.exp(y[[0, 1, 3]])
        dls = np.pad([tt, ee, y[2] * np.sqrt(tt * ee), pp], ((0, 0), (2, 0)))
        change, centre = self._value("derived", x), self._arrays["centre_derived"]
        return _named(point, dls, np.where(_LINEAR, centre + change, centre * np.exp(change)))

    def _value(self, name: str, x: Array) -> Array:
        monomials = np.prod(x ** self._arrays[f"{name}_exponents"], axis=1)
        return monomials @ self._arrays[f"{name}_coefficients"]

    def _coordinates(self, point: Array) -> Array:
        x = []
        for (name, axis), value, span in zip(self._axes.items(), point, self._span.T, strict=True):
            warp, least, greatest = _WARPS.get(name, (float, 0, 0))
            warp = warp if least < span[0] and span[1] < greatest else float
            mean, sigma = axis["mean"], axis["sigma"]
            step = -sigma if axis["max"] is not None and mean + sigma > axis["max"] else sigma
            x.append((warp(value) - warp(mean)) / (_UNIT * (warp(mean + step) - warp(mean))))
        return np.array(x)


def _named(point: Array, dls: Array, derived: Array) -> Prediction:
    return Prediction(
        point, dict(zip(_KINDS, dls, strict=True)), dict(zip(_DERIVED, derived, strict=True))
    )
