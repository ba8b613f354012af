"""Tests of the bandpowers against the fiducial model and against each other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtr, chdtrc

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array
from mflikeplik.support.matrices import cholesky

ALARM = 1e-3  # The probability, after allowing for the number of tests, that warns.
_GOOD_FIT = 1e-3  # A cause fits if what it leaves has a chi2 at least this likely.
_DUST_SLOPES = -2.4, -2.6, -3.0  # of C_ell, over the range of Planck 2018 XI and of Planck 2013 XXX
_LARGEST_GAIN = 0.5  # A spectrum that is off by more has a wrong unit or model, not a calibration.
_RIVAL = 4.0  # Causes that differ by less than this in chi2 cannot be told apart.


@dataclass(frozen=True, eq=False)
class Check:
    """A ``residual`` that should be noise, whose covariance has the lower ``factor``.

    ``model`` is the spectrum that a wrong gain or beam would scale, at the multipoles ``ell``.
    ``power`` is the signal and noise that its errors are proportional to. ``noise`` is what was
    subtracted from it, if anything was.
    """

    name: str
    ell: Array
    residual: Array
    model: Array
    factor: Array
    power: Array | None = None
    noise: Array | None = None

    @property
    def chi2(self) -> float:
        return float(np.sum(self._whitened(self.residual) ** 2))

    @property
    def probability(self) -> float:
        """That of a larger chi2."""
        return float(chdtrc(len(self.ell), self.chi2))

    def fails(self, tests: int) -> bool:
        """Whether chi2 is too high or too low to be chance, as one of so many tests."""
        low = chdtr(len(self.ell), self.chi2)
        return bool(2 * min(self.probability, low) * tests < ALARM)

    def cause(self) -> str:
        """A sentence on what explains the residual. A cause is named only if it fits all of it."""
        size, fits = len(self.ell), []
        for template, describe in self._causes():
            amplitude, left = self._fitted(template)
            if size > 2 and chdtrc(size - 1, left) > _GOOD_FIT and left < self.chi2 - _RIVAL**2:
                fits.append((left, describe(amplitude)))
        if fits:
            best = {
                text.split(":")[0]: text
                for left, text in sorted(fits)[::-1]
                if left < min(fits)[0] + _RIVAL
            }
            return f"It looks like {'; or '.join(list(best.values())[::-1])}."
        if self._is_scatter():
            scatter = np.sqrt(self.chi2 / size)
            return f"It looks like noise: the scatter is {scatter:.2f} times the errors."
        pulls = self.residual / np.linalg.norm(self.factor, axis=1)
        large = np.abs(pulls) > np.abs(pulls).max() / 2
        side = "high" if (pulls[large] > 0).all() else "low" if (pulls[large] < 0).all() else "off"
        ends = dict.fromkeys(f"{ell:.0f}" for ell in self.ell[large][[0, -1]])
        return (
            f"No gain, beam, dust, point sources or noise fits that. It is {side} by up to "
            f"{np.abs(pulls).max():.1f} sigma, most of all at ell = {' to '.join(ends)}."
        )

    def _causes(self) -> Iterator[tuple[Array, Callable[[float], str]]]:
        """The shape of each cause, and what is said of it for an amplitude."""
        ell, last = self.ell, self.ell[-1]

        def gain(amplitude: float) -> str:
            if abs(amplitude) < _LARGEST_GAIN:
                return f"a gain: the spectrum is off by {amplitude:+.2%} at all multipoles"
            return (
                f"a wrong unit, sign or model: the spectrum is {1 + amplitude:.3g} times the model"
            )

        def beam(amplitude: float) -> str:
            return (
                f"a beam: a trend that grows as ell^2 to {amplitude:+.2%} at ell = {last:.0f}, "
                f"as if the beam in the config were too {'wide' if amplitude > 0 else 'narrow'}"
            )

        def foreground(name: str, at: float) -> Callable[[float], str]:
            return lambda amplitude: (
                f"{name}: D_ell at ell = {at:.0f} is "
                f"{abs(amplitude) * at * (at + 1) / (2 * np.pi):.2g} muK^2 "
                f"{'over' if amplitude > 0 else 'under'} the model's"
            )

        yield self.model, gain
        # A Gaussian beam that is too wide multiplies the spectrum by exp(a ell^2).
        trend = ell * (ell + 1) / (last * (last + 1))
        first = np.clip(self._fitted(self.model * trend)[0], -0.9, 3)
        for exponent in {np.log1p(first), first} - {0.0}:
            yield self.model * np.expm1(exponent * trend) / np.expm1(exponent), beam
        for slope in _DUST_SLOPES:
            yield (ell / ell[0]) ** slope, foreground("dust, or another steep foreground", ell[0])
        yield np.ones(len(ell)), foreground("point sources, or noise that the splits share", last)
        if self.noise is not None:
            yield self.noise, lambda a: f"the stated noise: the map has {1 + a:.3f} times its power"

    def _is_scatter(self) -> bool:
        """Whether the residual is like Gaussian noise of another size, alike in all bins."""
        white, size = self._whitened(self.residual), len(self.ell)
        white = white / np.sqrt(np.mean(white**2))
        thirds = np.array_split(white, min(3, size))
        return self.chi2 < size or bool(
            size > 5
            and abs(white.sum()) < 2.5 * np.sqrt(size)
            and white[1:] @ white[:-1] < 2.5 * np.sqrt(size)
            and np.abs(white).max() < min(4, 0.75 * np.sqrt(size))
            and all(chdtr(len(part), part @ part) > 0.003 for part in thirds)
        )

    def _whitened(self, vector: Array) -> Array:
        return solve_triangular(self.factor, vector, lower=True)

    def _fitted(self, template: Array) -> tuple[float, float]:
        """The amplitude of a template, and the chi2 that it leaves.

        More power has more variance. So the errors grow as the total power would with the template.
        """
        amplitude, scale = 0.0, np.ones(len(template))
        for _ in range(4):
            shape, white = self._whitened(template / scale), self._whitened(self.residual / scale)
            amplitude = float(shape @ white / (shape @ shape)) if shape.any() else 0.0
            left = float(np.sum((white - amplitude * shape) ** 2))
            if self.power is not None:
                added = np.abs(self.model + amplitude * template) - np.abs(self.model)
                scale = np.maximum(1 + added / self.power, 1)
        return amplitude, left


def spectrum_checks(
    data: Dataset, model: Array, sky_fraction: float, noise: Array | None
) -> Iterator[Check]:
    """Each spectrum against the ``model``. ``noise`` is what was subtracted from the data."""
    for spectrum, at in data.slices.items():
        factor = cholesky(data.covariance[at, at], f"The covariance of {spectrum}")
        bins, own = data.bins[spectrum], None if noise is None or not noise[at].any() else noise[at]
        power = data.errors[at] * np.sqrt(((bins.lmax + 1) ** 2 - bins.lmin**2) * sky_fraction / 2)
        yield Check(
            str(spectrum),
            data.ell[at],
            (data.bandpowers - model)[at],
            model[at],
            factor,
            power,
            own,
        )


def band_checks(data: Dataset, model: Array) -> Iterator[Check]:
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
