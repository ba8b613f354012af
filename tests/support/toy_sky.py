"""A small sky on which to test the covariance: every mask differs, and so does every depth."""

from itertools import combinations_with_replacement

import healpy as hp
import numpy as np

from datagen.covariance.analytic import MapSpectra, Terms, as_masked, covariance_parts
from datagen.covariance.estimator import Estimator
from datagen.covariance.mask_products import product_spectra
from datagen.covariance.positivity import made_positive
from datagen.fields import Field, MapId
from datagen.spectra.bandpowers import Layout
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.harmonics import analyze, gaussian_alm, scale_alm, synthesize
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import KINDS, Spectrum


def masked_teb(iqu, mask_t, mask_p, lmax):
    """T, E and B of a map times its masks, with no dipole removed."""
    return np.vstack([analyze(iqu[0] * mask_t, lmax), analyze(iqu[1:] * mask_p, lmax, spin=2)])


def covariance(layout, estimator, fiducial, weights, **options):
    terms = Terms(estimator, fiducial, **options)
    return made_positive(covariance_parts(layout, terms, weights), layout).total


class ToySky:
    """Spectra fall as Planck's do between ell = 0 and 3000, but within ``lmax``.

    ``holes`` are cut in the temperature masks, with Planck's size scaled in the same way and a
    sharper edge. The pixel variance spans a factor of 100. Noise takes over from the signal
    half-way up in temperature, and dominates polarization.
    """

    def __init__(self, nside, lmax, *, freqs=(143, 217), splits=("hm1", "hm2"), holes=0):
        self.nside, self.lmax, self.freqs = nside, lmax, freqs
        self.maps = [MapId(freq, split) for freq in freqs for split in splits]
        self.fields = [Field(name, channel) for name in self.maps for channel in "TE"]
        self._vectors = np.array(hp.pix2vec(nside, np.arange(12 * nside**2)))
        self._x = np.arange(lmax + 1) * 3000 / lmax

        rng = np.random.default_rng(1)
        self.masks = {field: self._mask(rng) for field in self.fields}
        centres = rng.normal(size=(3, holes))
        for name in self.maps:
            self.masks[Field(name, "T")] *= self._holes(centres, name.freq)

        pairs = list(combinations_with_replacement(self.fields, 2))
        self.sky = {(a, b): self._sky_cl(a, b) for a, b in pairs}
        self.transfer = {(a, b): self._beam(a.map) * self._beam(b.map) for a, b in pairs}
        self.signal = {pair: self.sky[pair] * self.transfer[pair] for pair in pairs}
        self.variances = {field: self._variance(field, rng) for field in self.fields}
        self.noise_ratio = 1 + 200 / (self._x + 200)

    def layout(self, lmin, lmax, width):
        pairs = list(combinations_with_replacement(self.freqs, 2))
        ranges = {Spectrum(kind, *pair): (lmin, lmax) for kind in KINDS for pair in pairs}
        return Layout.create(self.maps, Bins.from_widths(lmin, [(width, lmax)]), ranges)

    def decoupler(self, bins=None):
        return Decoupler(Masking.of(Masks(self.masks), self.lmax, 2 * self.lmax), bins)

    def model(self, *, window_lmax=None, band=None, improved=False, steps=None):
        """The estimator and the fiducial spectra, for the paper's formula or the improved one."""
        lmax = window_lmax or 2 * self.lmax
        windows = product_spectra(
            Masks(self.masks), self.variances.get, lmax=lmax, dtype=np.float64
        )
        noise = dict(zip(windows.fields, np.outer(windows.white, self.noise_ratio), strict=True))
        estimator = Estimator(windows, self.transfer, lmax=self.lmax, band=band, steps=steps)
        signal = self.signal
        if improved:
            signal = as_masked(signal, self.decoupler(steps).masking, windows)
        return estimator, MapSpectra(signal, noise)

    def draw(self, rng, *, noisy=True):
        """I, Q and U of each map."""
        sky = [Field(MapId(freq, ""), channel) for freq in self.freqs for channel in "TE"]
        cl = np.array([[self._sky_cl(a, b) for b in sky] for a in sky])
        alms = gaussian_alm(cl, rng, dtype=np.float32).reshape(len(self.freqs), 2, -1)
        drifts = np.eye(3)[:, :, None] * (self.noise_ratio - 1) * hp.nside2pixarea(self.nside)
        maps = {}
        for name in self.maps:
            t, e = scale_alm(alms[self.freqs.index(name.freq)], self._beam(name))
            maps[name] = self._synthesize(np.array([t, e, 0 * e]))
            if noisy:
                noise = self._synthesize(gaussian_alm(drifts, rng, dtype=np.float32))
                noise += rng.standard_normal(noise.shape, dtype=np.float32)
                maps[name] += noise * np.sqrt([self.variances[Field(name, c)] for c in "TEE"])
        return maps

    def _synthesize(self, teb):
        return np.vstack([synthesize(teb[0], self.nside), synthesize(teb[1:], self.nside, spin=2)])

    def _sky_cl(self, a, b):
        x = self._x
        envelope = 3e4 / (x + 150) ** 2 * np.exp(-((x / 1050) ** 1.4))
        tt = envelope * (1 + 0.3 * np.cos(x / 100))
        ee = envelope * 0.05 * (x + 200) / (x + 1500) * (1 - 0.3 * np.cos(x / 100))
        sources = 4e-5 * a.map.freq * b.map.freq / 200**2 * (1 if a.map.freq == b.map.freq else 0.7)
        te = 0.5 * np.sqrt(tt * ee) * np.sin(x / 100)
        cl = {"TT": tt + sources, "EE": ee + 0.05 * sources}.get(a.channel + b.channel, te)
        return cl * (np.arange(len(x)) >= 2)

    def _beam(self, name):
        fwhm = np.radians({100: 9.5, 143: 7.3, 217: 5.0}[name.freq] / 60)
        return np.exp(-((self._x * fwhm * (1 + 0.01 * self.maps.index(name))) ** 2) / 11.09)

    def _mask(self, rng):
        x, _, z = self._vectors
        edge = rng.uniform(0.05, 0.25) + 0.05 * x
        latitude = np.abs(z + rng.uniform(-0.03, 0.03) * x)
        return np.sin(np.pi / 2 * np.clip((latitude - edge) / 0.3, 0, 1)) ** 2

    def _holes(self, centres, freq):
        arcmin = np.radians(3000 / self.lmax / 60)
        radius, sigma = {100: 12, 143: 9, 217: 6}[freq] * arcmin, 5 * arcmin
        mask = np.ones(self._vectors.shape[1])
        for centre in (centres / np.linalg.norm(centres, axis=0)).T:
            angle = np.arccos(np.minimum(centre @ self._vectors, 1))
            mask *= -np.expm1(-0.5 * (np.maximum(angle - radius, 0) / sigma) ** 2)
        return mask

    def _variance(self, field, rng):
        axis = np.array([0.8, 0, 0.6]) + 0.15 * rng.normal(size=3)
        shape = 100 ** (-((axis / np.linalg.norm(axis) @ self._vectors) ** 2))
        level = rng.uniform(0.8, 1.2) * {"T": 1e-3, "E": 5e-4}[field.channel]
        return level * shape / shape.mean() / hp.nside2pixarea(self.nside)
