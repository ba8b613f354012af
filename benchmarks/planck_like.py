"""Plik's spectra on the model survey, in memory, for benchmarks of the numerical core."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from datagen.accuracy import AccuracySettings
from datagen.covariance.analytic import MapSpectra
from datagen.covariance.mask_products import MaskProducts, product_spectra
from datagen.covariance.model_sky import signal_of
from datagen.fields import Field, MapId
from datagen.inputs.beams import BeamSettings, load_beams
from datagen.inputs.fiducial import FiducialSettings, cmb_spectra
from datagen.inputs.fiducial_sky import Fiducial
from datagen.simulate import Survey, SurveySettings
from datagen.simulate.instrument import noise_ratio
from datagen.spectra.bandpowers import Layout
from datagen.spectra.masks import Masks
from datagen.sphere.grids import Healpix
from mflikeplik import load_dataset
from mflikeplik.datasets.sources import BUNDLED_EDITIONS
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES, plik_bins

FWHM_ARCMIN = {100: 9.66, 143: 7.22, 217: 4.90}
DEFAULTS = AccuracySettings().resolve(
    dict.fromkeys(FREQUENCIES, Healpix(2048)), dict.fromkeys(PLIK_RANGES, plik_bins())
)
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
        gaussian = dict.fromkeys(freqs, BeamSettings(fwhm_arcmin=FWHM_ARCMIN))
        grids = dict.fromkeys(freqs, Healpix(nside))
        beams = load_beams(gaussian, Path(), self.maps, grids=grids, lmax=lmax, lmax_data=lmax)
        pairs = combinations_with_replacement(self.fields, 2)
        self.transfer = {pair: beams.transfer(pair) for pair in pairs}
        self.signal = signal_of(self.sky.calibrated(freqs), self.transfer)

    def masks(self) -> Masks:
        """Every mask, no two alike."""
        return Masks({field: self.survey.mask(field) for field in self.fields})

    def windows(
        self, lmax: int, dtype: type = np.float32, *, keep: Path | None = None
    ) -> MaskProducts:
        """The window spectra: read from the folder ``keep``, if an earlier run left them there."""
        name = f"windows_{self.survey.nside}_{lmax}_{dtype.__name__}"
        name += "".join(f"_{map_id.freq}" for map_id in self.maps[::2])
        if keep and (keep / f"{name}.npz").exists():
            with np.load(keep / f"{name}.npz") as stored:
                return MaskProducts(tuple(self.fields), **stored)
        windows = product_spectra(self.masks(), self.survey.variance, lmax=lmax, dtype=dtype)
        if keep:
            keep.mkdir(parents=True, exist_ok=True)
            np.savez(keep / name, **windows.arrays)
        return windows

    def fiducial(self, windows: MaskProducts) -> MapSpectra:
        """Signal and noise spectra for the covariance."""
        noise = np.outer(windows.white, noise_ratio(self.sky.lmax))
        return MapSpectra(self.signal, dict(zip(windows.fields, noise, strict=True)))


def shortened(windows: MaskProducts, lmax: int) -> MaskProducts:
    """What transforms to a lower lmax give: the same spectra, cut short."""
    cut = {name: windows.arrays[name][..., : lmax + 1] for name in ("mask_cl", "cl")}
    return MaskProducts(windows.fields, **windows.arrays | cut)
