"""Tests of the bandpowers against the fiducial model and against each other."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.stats import chi2 as chi2_law

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array
from mflikeplik.support.matrices import cholesky

ALARM = 1e-3  # The probability, after allowing for the number of tests, that warns.
_EXPLAINED = 0.5  # The share of an excess of chi2 that a cause must account for.
_RIVAL = 4.0  # Causes that differ by less than this in chi2 cannot be told apart.


@dataclass(frozen=True, eq=False)
class Check:
    """A ``residual`` that should be noise, whose covariance has the lower ``factor``.

    ``model`` is the spectrum that a wrong gain or beam would scale, at the multipoles ``ell``.
    """

    name: str
    ell: Array
    residual: Array
    model: Array
    factor: Array

    @property
    def chi2(self) -> float:
        return float(np.sum(self._whitened(self.residual) ** 2))

    @property
    def probability(self) -> float:
        """That of a larger chi2."""
        return float(chi2_law.sf(self.chi2, len(self.ell)))

    def fails(self, tests: int) -> bool:
        """Whether chi2 is too high or too low to be chance, as one of so many tests."""
        low = chi2_law.cdf(self.chi2, len(self.ell))
        return bool(2 * min(self.probability, low) * tests < ALARM)

    def cause(self) -> str:
        """What the residual looks like: a gain, a beam, noise or none of them."""
        size, ratio = len(self.ell), self.chi2 / len(self.ell)
        noise = f"noise: the scatter is {np.sqrt(ratio):.2f} times the errors"
        if ratio < 1:
            return noise
        trend = self.ell * (self.ell + 1) / (self.ell[-1] * (self.ell[-1] + 1))
        (gain, by_gain), (beam, by_beam) = map(self._fitted, (self.model, self.model * trend))
        if max(by_gain, by_beam) < _EXPLAINED * (self.chi2 - size):
            white = self._whitened(self.residual)
            if white[1:] @ white[:-1] < (0.25 + 2 / np.sqrt(size)) * self.chi2:
                return noise
            return "no gain, beam or noise, but another shape: foregrounds or the cosmology"
        as_gain = f"a gain: the spectrum is off by {gain:+.2%} at all multipoles"
        as_beam = (
            f"a beam: a trend that grows as ell^2 to {beam:+.2%} at ell = {self.ell[-1]:.0f}, "
            f"as if the beam in the config were too {'wide' if beam > 0 else 'narrow'}"
        )
        first, second = (as_beam, as_gain) if by_beam > by_gain else (as_gain, as_beam)
        return first if abs(by_beam - by_gain) > _RIVAL else f"{first}; or {second}"

    def _whitened(self, vector: Array) -> Array:
        return solve_triangular(self.factor, vector, lower=True)

    def _fitted(self, template: Array) -> tuple[float, float]:
        """The amplitude of a template, and the chi2 that it takes away."""
        shape, white = self._whitened(template), self._whitened(self.residual)
        amplitude = shape @ white / (shape @ shape) if shape.any() else 0.0
        return float(amplitude), float(amplitude * shape @ white)


def spectrum_checks(data: Dataset, model: Array) -> Iterator[Check]:
    """Each spectrum against the ``model`` of the data vector."""
    for spectrum, at in data.slices.items():
        factor = cholesky(data.covariance[at, at], f"The covariance of {spectrum}")
        yield Check(str(spectrum), data.ell[at], (data.bandpowers - model)[at], model[at], factor)


def null_checks(data: Dataset, model: Array) -> Iterator[Check]:
    """Each spectrum less the longest of its kind, in the bins of both. The CMB cancels."""
    residual, places = data.bandpowers - model, np.arange(len(model))
    for kind in KINDS:
        spectra = [spectrum for spectrum in data.bins if spectrum.kind == kind]
        spectra.sort(key=lambda s: (s.freq1 != s.freq2, -len(data.bins[s])))
        for spectrum in (s for s in data.bins if s in spectra[1:]):
            mine, theirs = (places[data.slices[s]] for s in (spectrum, spectra[0]))
            ell, i, j = np.intersect1d(data.ell[mine], data.ell[theirs], return_indices=True)
            if len(ell):
                a, b = mine[i], theirs[j]
                rows = data.covariance[a] - data.covariance[b]
                name, matrix = f"{spectrum} - {spectra[0]}", rows[:, a] - rows[:, b]
                factor = cholesky((matrix + matrix.T) / 2, f"The covariance of {name}")
                yield Check(name, ell, residual[a] - residual[b], model[a], factor)
