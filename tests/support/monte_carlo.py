"""Comparisons of the analytic covariance with simulations, for tests and for validation."""

from dataclasses import dataclass

import numpy as np

from datagen.covariance.analytic import MapSpectra, Terms
from datagen.fields import Field
from datagen.spectra.bandpowers import average, bandpowers, pair_bandpowers
from datagen.sphere.harmonics import cross_spectra
from mflikeplik.model.spectrum import KINDS
from support.toy_sky import masked_teb


def simulate_spectra(toy, count, *, noisy, bins=None):
    """The decoupled spectra of one toy sky after another."""
    decouple = toy.decoupler(bins)
    for index in range(count):
        teb = [
            masked_teb(iqu, *(toy.masks[Field(name, c)] for c in "TE"), toy.lmax)
            for name, iqu in toy.draw(np.random.default_rng([7, index]), noisy=noisy).items()
        ]
        yield decouple(cross_spectra(np.concatenate(teb)))


def simulate_bandpowers(toy, layout, weights, count):
    """Data vectors of skies with signal and noise, less the true one."""
    skies = simulate_spectra(toy, count, noisy=True)
    vectors = [bandpowers(layout, spectra, toy.transfer, weights) for spectra in skies]
    truth = average(layout, toy.sky, weights)
    return np.array(vectors) - np.concatenate([layout.bins[s].apply(truth[s]) for s in truth])


@dataclass(frozen=True)
class Agreement:
    """Simulated over analytic variances, and chi2 per degree of freedom of skies and their mean."""

    medians: dict[str, float]
    lowest: float
    highest: float
    chi2: float
    chi2_of_mean: float

    @classmethod
    def measure(cls, layout, residuals, covariance):
        ratio = residuals.var(axis=0, ddof=1) / np.diag(covariance)
        kinds = np.concatenate([[name.kind] * len(bins) for name, bins in layout.bins.items()])
        white = np.linalg.solve(np.linalg.cholesky(covariance), residuals.T)
        return cls(
            {kind: float(np.median(ratio[kinds == kind])) for kind in KINDS},
            ratio.min(),
            ratio.max(),
            np.mean(white**2),
            np.mean(white.mean(axis=1) ** 2) * len(residuals),
        )


def signal_variances(toy, layout, count):
    """The variance of each pair's bandpowers over signal-only skies that Simulator did not draw."""
    pairs = layout.pair_bins
    values = [
        [pair_bandpowers(spectra, toy.transfer, pair, bins) for pair, bins in pairs.items()]
        for spectra in simulate_spectra(toy, count, noisy=False)
    ]
    return dict(zip(pairs, np.var(values, axis=0, ddof=1), strict=True))


def ratios_by_thirds(layout, estimator, signal, correction, variances):
    """Simulated over analytic signal-only variance, for each pair and third of the range."""
    terms = Terms(estimator, MapSpectra(signal, {}), correction=correction)
    ratios = {}
    for name, pairs in layout.pairs.items():
        ratio = np.array([variances[pair] / terms.variance(pair, layout.grid) for pair in pairs])
        ratios[name] = np.array([part.mean(axis=1) for part in np.array_split(ratio, 3, axis=1)]).T
    return ratios
