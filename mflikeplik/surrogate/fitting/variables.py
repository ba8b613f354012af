"""The variables in which a Boltzmann code is closest to a polynomial."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.surrogate.code.calls import Outputs

_OPTICAL_DEPTH = ("tau", "tau_reio")
_LOGARITHMIC = ("As", "A_s", "ombh2", "omega_b", "omch2", "omega_cdm", "sigma8", "H0", "h")
_CURVATURE = ("omk", "Omega_k")
_ANGLES = {"cosmomc_theta", "thetastar", "theta_s_100", "100*theta_s"}
# The reionization bump needs other terms than the acoustic peaks, and ends before this multipole.
_HIGH_ELL = 50
_LEAST_SPREAD = 1e-3  # An output that varies by less than this share is mostly the code's noise.


def _log_above(values: Array, knee: float) -> Array:
    """The logarithm, continued by its tangent below ``knee``."""
    above = np.maximum(values, knee)
    return np.log(above) + (values - above) / knee


def warp(names: Sequence[str], points: Array) -> Array:
    """Points (..., parameters) in better variables. Each is monotonic everywhere."""
    warped = np.array(points, dtype=float)
    for index, name in enumerate(names):
        values = warped[..., index]
        if name in _LOGARITHMIC:
            warped[..., index] = np.log(np.maximum(values, 1e-300))
        elif name in _OPTICAL_DEPTH:
            warped[..., index] = _log_above(values + 0.02, 0.01)
        elif name in _CURVATURE and _ANGLES.intersection(names):
            # About Omega_k h^2 at a fixed acoustic scale. H0 diverges near Omega_k = 1/12.
            warped[..., index] = values / (1 - 12 * np.minimum(values, 0.06))
    return warped


@dataclass(frozen=True, eq=False)
class Frame:
    """The centre and covariance of the posterior, in warped parameters."""

    centre: Array
    covariance: Array

    @classmethod
    def around(cls, warped: Array) -> "Frame":
        return cls(warped.mean(axis=0), np.atleast_2d(np.cov(warped.T)))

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

    That holds logarithms wherever they are more linear, TE over sqrt(TT EE), and the spectra
    without their damping exp(-2 tau). ``x`` are the coordinates of the calls.
    """

    def __init__(
        self, names: Sequence[str], points: Array, x: Array, outputs: Sequence[Outputs]
    ) -> None:
        self._shapes = {key: values.shape for key, values in outputs[0].items()}
        ends = np.cumsum([values.size for values in outputs[0].values()]).tolist()
        self._slices = dict(zip(self._shapes, map(slice, [0, *ends], ends), strict=False))
        self._tau = next((i for i, name in enumerate(names) if name in _OPTICAL_DEPTH), None)
        self._crosses = [
            (span, *(self._slices[key[:-2] + kind] for kind in ("tt", "ee")))
            for key, span in self._slices.items()
            if key.endswith("Cl/te") and {key[:-2] + "tt", key[:-2] + "ee"} <= self._slices.keys()
        ]
        table = np.array([np.concatenate([o[k].ravel() for k in self._shapes]) for o in outputs])
        for cross, tt, ee in self._crosses:
            table[:, cross] /= np.sqrt(np.abs(table[:, tt] * table[:, ee])) + 1e-300
        self._logarithmic = (table > 0).all(axis=0) & (np.ptp(table, axis=0) > 0)
        self._damped = np.zeros(table.shape[1])
        for key, span in self._slices.items():
            if key.endswith(("Cl/tt", "Cl/ee")):
                self._damped[span] = 2 * self._logarithmic[span]
            elif "Cl/" in key:  # BB is linear in the tensors' amplitude, down to zero.
                self._logarithmic[span] &= key.endswith("/pp")
            elif self._logarithmic[span].all():
                self._logarithmic[span] = _logarithm_is_better(x, table[:, span])
            else:
                self._logarithmic[span] = False
        np.log(table, out=table, where=self._logarithmic)
        if self._tau is not None:
            table += np.outer(points[:, self._tau], self._damped)
        self.origin, self.table = table[0].copy(), table - table[0]

    def decode(self, point: Array, change: Array) -> Outputs:
        """The outputs, from a row like those of ``table``."""
        y = change + self.origin
        if self._tau is not None:
            y -= point[self._tau] * self._damped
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
                label[span], weights[span] = np.arange(count) < _HIGH_ELL, 1 if asked(key) else 0.1
            else:
                label[span] = 2 if "Cl/" in key or key.startswith("Pk_grid") else 3
                weights[span] = (1 if asked(key) else 1e-3) / spread[span] / np.sqrt(count)
        varies = np.ptp(self.table, axis=0) > 0
        members = [np.flatnonzero(varies & (label == index)) for index in range(4)]
        return [Group(columns, weights[columns]) for columns in members if len(columns)]


def _logarithm_is_better(x: Array, values: Array) -> bool:
    design = np.column_stack([np.ones(len(x)), x])

    def misfit(y: Array) -> Array:
        return y - design @ np.linalg.lstsq(design, y)[0]

    plain = misfit(values) / values.mean(axis=0)
    return bool(np.linalg.norm(misfit(np.log(values))) < 1.5 * np.linalg.norm(plain) + 1e-9)
