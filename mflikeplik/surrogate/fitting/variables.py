"""Transforms cosmological parameters and spectra (logarithms, ratios) to be easier to emulate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.surrogate.boltzmann.calls import Outputs

_LOGARITHMIC = ("As", "A_s", "ombh2", "omega_b", "omch2", "omega_cdm", "sigma8", "H0", "h")
# Outputs bend most at small neutrino masses, whose posterior has a long tail. A root cures both.
_MASSES, _SMALL_MASS = ("mnu", "m_ncdm"), 0.01  # eV
_CURVATURE = ("omk", "Omega_k")
_ANGLES = {"cosmomc_theta", "thetastar", "theta_s_100", "100*theta_s"}
# The reionization bump needs other terms than the acoustic peaks, and ends before this multipole.
_HIGH_ELL = 50
# There TE and EE are not fitted as ratios, so they count by one over their usual size in muK^2.
_LOW_WEIGHTS = {"tt": 1.0, "te": 0.2, "ee": 20.0}
_LEAST_SPREAD = 1e-3  # An output that varies by less than this share is mostly the code's noise.


def _warp(names: Sequence[str], points: Array, roots: Sequence[str]) -> Array:
    """Points (..., parameters) in better variables. Each is monotonic everywhere."""
    warped = np.array(points, dtype=float)
    for index, name in enumerate(names):
        values = warped[..., index]
        if name in _LOGARITHMIC:
            warped[..., index] = np.log(np.maximum(values, 1e-300))
        elif name in roots:
            root = np.sqrt(np.abs(values) + _SMALL_MASS) - _SMALL_MASS**0.5
            warped[..., index] = np.sign(values) * root
        elif name in _CURVATURE and _ANGLES.intersection(names):
            # About Omega_k h^2 at a fixed acoustic scale. H0 diverges near Omega_k = 1/12.
            warped[..., index] = values / (1 - 12 * np.minimum(values, 0.06))
    return warped


@dataclass(frozen=True, eq=False)
class Frame:
    """The centre and covariance of the posterior, in warped parameters.

    ``roots`` are the masses that are warped. A fit of format 2 has none.
    """

    centre: Array
    covariance: Array
    roots: tuple[str, ...]

    @classmethod
    def around(cls, names: Sequence[str], points: Array) -> "Frame":
        least = dict(zip(names, points.min(axis=0), strict=True))
        roots = tuple(name for name in names if name in _MASSES and least[name] >= 0)
        warped = _warp(names, points, roots)
        return cls(warped.mean(axis=0), np.atleast_2d(np.cov(warped.T)), roots)

    def offsets(self, names: Sequence[str], points: Array) -> Array:
        """From the centre, of points that are not warped yet."""
        return _warp(names, points, self.roots) - self.centre

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.diag(self.covariance)) + 1e-12 * np.abs(self.centre) + 1e-300

    @property
    def whitening(self) -> Array:
        """The inverse correlation matrix. One parameter may be a function of the others."""
        correlation = self.covariance / np.outer(self.sigma, self.sigma)
        return np.asarray(np.linalg.inv(correlation + 1e-3 * np.eye(len(correlation))), float)


@dataclass(frozen=True, eq=False)
class Group:
    """Columns that share a kernel, and how much each counts in choosing it."""

    columns: IntArray
    weights: Array


class Encoding:
    """Between outputs and the vector that is fitted.

    That holds logarithms wherever they are more linear, and TE over sqrt(TT EE). The reionization
    bump stays linear, since it goes as tau^2. ``x`` are the coordinates of the calls.
    """

    def __init__(self, x: Array, outputs: Sequence[Outputs]) -> None:
        self._shapes = {key: values.shape for key, values in outputs[0].items()}
        ends = np.cumsum([values.size for values in outputs[0].values()]).tolist()
        self._slices = dict(zip(self._shapes, map(slice, [0, *ends], ends), strict=False))
        self._crosses = [
            [_high(self._slices[key[:-2] + kind]) for kind in ("te", "tt", "ee")]
            for key in self._slices
            if key.endswith("Cl/te") and {key[:-2] + "tt", key[:-2] + "ee"} <= self._slices.keys()
        ]
        table = np.array([np.concatenate([o[k].ravel() for k in self._shapes]) for o in outputs])
        for cross, tt, ee in self._crosses:
            table[:, cross] /= np.sqrt(np.abs(table[:, tt] * table[:, ee])) + 1e-300
        possible = (table > 0).all(axis=0) & (np.ptp(table, axis=0) > 0)
        self._logarithmic = np.zeros_like(possible)
        for key, span in self._slices.items():
            if key.endswith(("Cl/tt", "Cl/pp", "Cl/ee")):
                span = _high(span) if key.endswith("ee") else span
                self._logarithmic[span] = possible[span]
            elif "Cl/" not in key and possible[span].all():
                self._logarithmic[span] = _logarithm_is_better(x, table[:, span])
        np.log(table, out=table, where=self._logarithmic)
        self.origin, self.table = table[0].copy(), table - table[0]

    def decode(self, change: Array) -> Outputs:
        """The outputs, from a row like those of ``table``."""
        y = change + self.origin
        np.exp(y, out=y, where=self._logarithmic)
        for cross, tt, ee in self._crosses:
            y[cross] *= np.sqrt(np.abs(y[tt] * y[ee]))
        return {key: y[span].reshape(self._shapes[key]) for key, span in self._slices.items()}

    def groups(self, asked: Callable[[str], bool]) -> list[Group]:
        """The CMB at high and at low multipoles, the other spectra, and all the rest."""
        size = len(self.origin)
        label, weights = np.full(size, 3), np.zeros(size)
        typical = np.where(self._logarithmic, 1, np.abs(self.origin))
        spread = np.maximum(self.table.std(axis=0), _LEAST_SPREAD * typical) + 1e-300
        for key, span in self._slices.items():
            count = span.stop - span.start
            if key.endswith(("Cl/tt", "Cl/te", "Cl/ee")):
                label[span] = low = np.arange(count) < _HIGH_ELL
                weights[span] = np.where(low, _LOW_WEIGHTS[key[-2:]], 1) * (
                    1 if asked(key) else 0.1
                )
            else:
                label[span] = 2 if "Cl/" in key or key.startswith("Pk_grid") else 3
                weights[span] = (1 if asked(key) else 1e-3) / spread[span] / np.sqrt(count)
        varies = np.ptp(self.table, axis=0) > 0
        members = [np.flatnonzero(varies & (label == index)) for index in range(4)]
        return [Group(columns, weights[columns]) for columns in members if len(columns)]


def _high(span: slice) -> slice:
    return slice(span.start + _HIGH_ELL, span.stop)


def _logarithm_is_better(x: Array, values: Array) -> bool:
    design = np.column_stack([np.ones(len(x)), x])

    def misfit(y: Array) -> Array:
        return y - design @ np.linalg.lstsq(design, y)[0]

    plain = misfit(values) / values.mean(axis=0)
    return bool(np.linalg.norm(misfit(np.log(values))) < 1.5 * np.linalg.norm(plain) + 1e-9)
