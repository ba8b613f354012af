"""Plik's spectra on the model survey, in memory, for benchmarks of the numerical core."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from datagen.config import AccuracySettings
from datagen.covariance.analytic import MapSpectra
from datagen.covariance.mask_products import MaskProducts, product_spectra
from datagen.fields import Field, MapId
from datagen.inputs.beams import BeamSettings, load_beams
from datagen.inputs.fiducial import Fiducial, FiducialSettings, cmb_spectra, signal_spectra
from datagen.simulate import Survey, SurveySettings
from datagen.simulate.instrument import noise_ratio
from datagen.spectra.bandpowers import Layout
from datagen.sphere.harmonics import Map
from mflikeplik import load_dataset
from mflikeplik.datasets.sources import BUNDLED_EDITIONS
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES, plik_bins

FWHM_ARCMIN = {100: 9.66, 143: 7.22, 217: 4.90}
DEFAULTS = AccuracySettings().resolve(2048, plik_bins().last)
LMAX, WINDOW_LMAX = DEFAULTS.lmax, DEFAULTS.window_lmax


class PlanckLike:
    """Two half-missions at each frequency. Spectra reach ``lmax``, and bins Plik's or 5/6 of it."""

    def __init__(
        self,
        *,
        nside: int = 2048,
        mask_nside: int | None = None,
        lmax: int = LMAX,
        freqs: Sequence[int] = FREQUENCIES,
    ) -> None:
        self.maps = [MapId(freq, split) for freq in freqs for split in ("hm1", "hm2")]
        self.fields = [Field(name, channel) for name in self.maps for channel in "TE"]
        ranges = {
            spectrum: (low, min(high, lmax * 2508 // LMAX))
            for spectrum, (low, high) in PLIK_RANGES.items()
            if {spectrum.freq1, spectrum.freq2} <= set(freqs)
        }
        self.layout = Layout.create(self.maps, plik_bins(), ranges)
        self.survey = Survey(SurveySettings(nside=mask_nside or nside))
        settings = FiducialSettings()
        dls = cmb_spectra(settings, Path(), lmax)
        self.sky = Fiducial.build(settings, dls, load_dataset(BUNDLED_EDITIONS[-1]))
        gaussian = BeamSettings(fwhm_arcmin=FWHM_ARCMIN)
        beams = load_beams(gaussian, Path(), self.maps, nside=nside, lmax=lmax, lmax_data=lmax)
        pairs = combinations_with_replacement(self.fields, 2)
        self.transfer = {pair: beams.transfer(pair) for pair in pairs}
        self.signal = signal_spectra(self.sky, beams, self.fields)

    def masks(self) -> dict[Field, Map]:
        """Every mask, no two alike."""
        return {field: self.survey.mask(field) for field in self.fields}

    def windows(
        self, lmax: int, dtype: type = np.float32, *, keep: Path | None = None
    ) -> MaskProducts:
        """The window spectra: read from the folder ``keep``, if an earlier run left them there."""
        name = f"windows_{self.survey.nside}_{lmax}_{dtype.__name__}"
        name += "".join(f"_{map_id.freq}" for map_id in self.maps[::2])
        if keep and (keep / f"{name}.npz").exists():
            with np.load(keep / f"{name}.npz") as stored:
                return MaskProducts(tuple(self.fields), **stored)
        variances = {field: self.survey.variance(field) for field in self.fields}
        windows = product_spectra(self.masks(), variances, lmax=lmax, dtype=dtype)
        if keep:
            keep.mkdir(parents=True, exist_ok=True)
            np.savez(keep / name, mask_cl=windows.mask_cl, cl=windows.cl, white=windows.white)
        return windows

    def fiducial(self, windows: MaskProducts) -> MapSpectra:
        """Signal and noise spectra for the covariance."""
        noise = np.outer(windows.white, noise_ratio(self.sky.lmax))
        return MapSpectra(self.signal, dict(zip(windows.fields, noise, strict=True)))


def shortened(windows: MaskProducts, lmax: int) -> MaskProducts:
    """What transforms to a lower lmax give: the same spectra, cut short."""
    ells = slice(lmax + 1)
    return MaskProducts(
        windows.fields, windows.mask_cl[..., ells], windows.cl[..., ells], windows.white
    )
