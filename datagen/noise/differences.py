"""The noise of every field from the differences of its splits: its level, colour and sharing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np

from datagen.accuracy import Accuracy
from datagen.covariance.mask_products import MaskProducts, Variances, white_level
from datagen.covariance.model_sky import Sky, signal_of
from datagen.fields import Field, MapId
from datagen.inputs.beams import Beams
from datagen.noise.auto_minus_cross import beam_ratio
from datagen.noise.fit import NoiseModel, TabulatedNoise, fit_noise
from datagen.noise.many_splits import split_noise
from datagen.noise.red import Smoother, deconvolved, is_red
from datagen.noise.result import Gain, Noise
from datagen.noise.settings import LEAST_FIT_WIDTH, NoiseSettings
from datagen.noise.two_splits import SplitNoise, Splits
from datagen.runtime.store import Record
from datagen.runtime.tasks import revised
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.coupling import LMIN
from datagen.sphere.harmonics import Alm, Map, cross_spectra, resized_alm
from mflikeplik.model.spectrum import Band
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import blame

# T, or E and B, of a field's map under another mask.
Retransform = Callable[[Field, Map], Alm]

_LOW = 30  # Below this the curve is too stiff, and its bins too wide, for noise that is red.
# From one node of a smoothing to the next: for the bands' coherence, and for a fit's residual.
_COHERENCE_RATIO, _OCTAVE = 1.6, 2.0
_STEEP = 10.0  # the noise at the first multipole of the fit over that at the last


@revised(
    "the noise is now measured down to ell = 2, for each split, and between bands",
    "the fit of red noise now follows its slope more closely",
)
def from_differences(
    records: Mapping[MapId, Record],
    retransform: Retransform,
    masks: Masks,
    variances: Variances,
    masking: Masking,
    windows: MaskProducts,
    beams: Beams,
    sky: Sky,
    settings: NoiseSettings,
    accuracy: Accuracy,
    used: tuple[int, int],
    bands: Sequence[Band],
    remove_below: int | None = None,
) -> dict[str, Any]:
    """The arrays of a `Noise`, for some ``bands`` that have the same splits and the same grid.

    ``used`` are the first and last multipoles of their bins.
    """
    noise, grid = Noise(), masks.grids[bands[0]]
    lmax = min(accuracy.lmax, grid.lmax)
    masking = masking.up_to(lmax)
    for channel in dict.fromkeys(field.channel for field in masks):
        fields = [field for field in masks if field.channel == channel and field.map.freq in bands]
        rows = slice(0, 1) if channel == "T" else slice(1, 3)
        alms = {
            f: resized_alm(records[f.map].load("teb")["teb"][rows].copy(), lmax) for f in fields
        }
        sample = _Sample.create(alms, masking, windows, beams, sky, settings)
        if unlike := sample.with_signal_left(masks):
            own, units = {field: masks[field] for field in fields}, dict(sample.units)
            for band in unlike:
                common = masks.common(band)
                for field in band:
                    own[field], alms[field] = common, resized_alm(retransform(field, common), lmax)
                    level = white_level(common, variances(field), grid) / _white(windows, field)
                    units[field] = grid.mean(common, common) * level
            coupling = Masking.of(masks.like(own), lmax, accuracy.mask_lmax)
            sample = _Sample.create(alms, coupling, windows, beams, sky, settings, units)
        _measure(sample, noise, slice(used[0], used[1] + 1), remove_below or LMIN)
    for pair, cl in noise.shared.items():
        noise.shared[pair] = np.pad(cl, (0, accuracy.lmax - lmax), "edge")
    return noise.arrays


def _white(windows: MaskProducts, field: Field) -> float:
    return float(windows.white[windows.fields.index(field)])


@dataclass(frozen=True, eq=False)
class _Sample:
    """The masked spectra of all maps in one channel: (1 or 2, n, n, lmax + 1), T or E and B.

    ``signal`` is the model's, for T or E. ``units`` is each field's masked noise over its N_ell,
    and ``beams`` (n, lmax + 1) its beam over that of its band's first split. ``kept`` is the share
    of the modes that a filter leaves, where it removes any.
    """

    fields: list[Field]
    measured: Array
    signal: Array
    beams: Array
    units: Mapping[Field, float]
    masking: Masking
    windows: MaskProducts
    settings: NoiseSettings
    kept: Mapping[Field, Array]

    @classmethod
    def create(
        cls,
        alms: Mapping[Field, Alm],
        masking: Masking,
        windows: MaskProducts,
        beams: Beams,
        sky: Sky,
        settings: NoiseSettings,
        units: Mapping[Field, float] | None = None,
    ) -> "_Sample":
        fields, lmax = list(alms), masking.lmax
        pairs = list(combinations_with_replacement(fields, 2))
        expected = masking.masked(signal_of(sky, {pair: beams.transfer(pair) for pair in pairs}))
        ratios = []
        for field in fields:
            pair = field, next(first for first in fields if first.map.freq == field.map.freq)
            ratios.append(
                np.sqrt(beam_ratio(beams, pair, lmax) / beam_ratio(beams, pair[::-1], lmax))
            )
        return cls(
            fields,
            np.array([cross_spectra(part) for part in zip(*alms.values(), strict=True)]),
            np.reshape(
                [expected[a, b] for a, b in product(fields, fields)], (len(fields), len(fields), -1)
            ),
            np.array(ratios),
            units or {field: windows.overlap(field, field) for field in fields},
            masking,
            windows,
            settings,
            {field: own[: lmax + 1] for field, own in beams.filters.modes(fields).items()},
        )

    @property
    def bands(self) -> list[list[Field]]:
        names = dict.fromkeys(field.map.freq for field in self.fields)
        return [[field for field in self.fields if field.map.freq == name] for name in names]

    def places(self, band: Sequence[Field]) -> slice:
        return slice(self.fields.index(band[0]), self.fields.index(band[-1]) + 1)

    def sky_fraction(self, band: Sequence[Field]) -> float:
        return self.windows.sky_fraction(self.windows.noise_index(band[0]))

    def modes(self, band: Sequence[Field]) -> Array:
        """The number of independent modes of noise at each multipole of one map."""
        share = self.sky_fraction(band) * self.kept.get(band[0], 1.0)
        return (2 * np.arange(self.masking.lmax + 1.0) + 1) * share

    def with_signal_left(self, masks: Masks) -> list[list[Field]]:
        """The bands whose splits have masks so unlike that the signal does not cancel."""
        unlike = [band for band in self.bands if len(masks.distinct(band)) > 1]
        return [band for band in unlike if len(band) > 2 or not self._two(band).signal_cancels]

    def split_noise(self, band: Sequence[Field]) -> SplitNoise:
        at, ells = self.places(band), self.settings.ells(self.masking.lmax)
        if len(band) > 2:
            spectra = self.measured[0, at, at], self.signal[at, at]
            return split_noise(*spectra, self.beams[at], self.modes(band), ells)
        first, second = (_white(self.windows, field) * self.units[field] for field in band)
        return self._two(band).noise(second / first)

    def _two(self, band: Sequence[Field]) -> Splits:
        at, ells = self.places(band), self.settings.ells(self.masking.lmax)
        spectra = self.measured[0, at, at], self.signal[at, at]
        return Splits(*spectra, 1 / self.beams[at][1], self.modes(band), ells)

    def residual_spectrum(
        self, bands: Sequence[Sequence[Field]], levels: Array, gains: Array
    ) -> Array:
        """The spectrum (1 or 2, lmax + 1) of two bands' splits less their means, over the noise.

        ``levels`` (n, lmax + 1) is the masked noise that is expected. If it is right, one band
        with itself gives 1, and two bands the correlation of their noise.
        """
        one, other = map(self.places, bands)

        def spectrum(spectra: Array, response: Array) -> Array:
            projectors = []
            for at in (one, other):
                unit = response[at] / np.sqrt(levels[at])
                unit = unit / np.linalg.norm(unit, axis=0)
                projectors.append(
                    (np.eye(len(unit))[..., None] - unit * unit[:, None]) / np.sqrt(levels[at])
                )
            product = np.einsum("sal,sbl->abl", *projectors)
            return np.einsum("abl,...abl->...l", product, spectra[..., one, other, :]) / (
                len(product) - 1
            )

        result = spectrum(self.measured, gains[:, None] * self.beams)
        return result - spectrum(self.signal, self.beams)


def _measure(sample: _Sample, noise: Noise, used: slice, lowest: int) -> None:
    """Add the channel of ``sample`` to ``noise``. The maps hold nothing below ``lowest``."""
    fields, settings, lmax = sample.fields, sample.settings, sample.masking.lmax
    units = np.array([[sample.units[field]] for field in fields])
    gains = np.ones(len(fields))
    for band in sample.bands:
        found = sample.split_noise(band)
        gains[sample.places(band)] = found.gains
        for field, cl, variance, *gain in zip(band, *found[:4], strict=True):
            noise.measured[field] = cl / sample.units[field]
            noise.variances[field] = variance / sample.units[field] ** 2
            noise.fits[field] = _fit(field, noise.measured[field], settings, noise.variances[field])
            if field != band[0]:
                noise.gains[band[0], field] = Gain(gain[0], gain[1], found.gains_fit)

    masked = np.array([noise.fits[field].cl(lmax) for field in fields])
    low = max(settings.lmin, min(_LOW, settings.ells(lmax).stop - 2 * LEAST_FIT_WIDTH))
    is_low, seen = np.arange(lmax + 1) < low, masked.copy()
    smoothers = {}
    for band in sample.bands:
        at, modes = sample.places(band), (len(band) - 1) * sample.modes(band)
        ratios = sample.residual_spectrum([band, band], masked * units, gains)
        # What holes carry up comes from E and B alike, so below the fit both count.
        ratio = np.where(is_low, ratios.mean(axis=0), ratios[0])
        smooth = smoothers[band[0]] = Smoother(modes * np.where(is_low, len(ratios), 1) / 2, lowest)
        seen[at] = np.where(is_low, ratio * masked[at], [noise.measured[field] for field in band])
        for ells in (slice(0, low), slice(low, settings.ells(lmax).stop)):
            if smooth.is_significant(ratio - 1, ells):
                masked[at, ells] *= smooth.positive(ratio)[ells]
            elif ells.start:
                masked[at] = _bent(masked[at], ratio, modes, low, ells.stop)
        for field, cl in zip(band, seen[at], strict=True):
            noise.measured[field] = cl
            noise.variances[field] = np.where(
                is_low,
                2 * masked[fields.index(field)] ** 2 / modes / len(ratios),
                noise.variances[field],
            )

    tables = masked * (np.arange(lmax + 1) >= lowest) if lowest > LMIN else masked.copy()
    if any(
        is_red(
            tables[sample.places(band)].mean(axis=0),
            sample.masking,
            band[0],
            used,
            sample.sky_fraction(band),
        )
        for band in sample.bands
    ):
        noise.red.append(fields[0].channel)
        for band in sample.bands:
            at = sample.places(band)
            tables[at] = _unmasked(sample, band, noise, tables[at], smoothers[band[0]], low)
    for field, table in zip(fields, tables, strict=True):
        if not np.array_equal(table, noise.fits[field].cl(lmax)):
            noise.fits[field] = TabulatedNoise.create(noise.fits[field], table)

    for (one, other), coherence in _coherences(sample, masked * units, gains, lowest).items():
        for a, b in zip(sample.bands[one], sample.bands[other], strict=True):
            noise.shared[a, b] = coherence * np.sqrt(
                tables[fields.index(a)] * tables[fields.index(b)]
            )


def _fit(field: Field, cl: Array, settings: NoiseSettings, variance: Array) -> NoiseModel:
    with blame(f"The noise of {field}"):
        return fit_noise(cl, settings, variance)


def _unmasked(
    sample: _Sample, band: Sequence[Field], noise: Noise, start: Array, smooth: Smoother, low: int
) -> Array:
    """A band's noise before masking: smoothed below ``low``, and fitted above if a fit serves."""
    masking, pair = sample.masking, (band[0], band[0])
    measured = np.array([noise.measured[field] for field in band])
    tables = deconvolved(measured, start, masking, band[0], smooth)
    factors = tables / np.maximum(masking.masked_noise(pair, tables), 1e-300)
    settings, fitted = sample.settings.model_copy(update={"lmin": low}), tables.copy()
    for field, cl, factor, row in zip(band, measured, factors, fitted, strict=True):
        noise.fits[field] = _fit(field, cl * factor, settings, noise.variances[field] * factor**2)
        row[low:] = noise.fits[field].cl(masking.lmax)[low:]
    ratio = np.mean(measured / np.maximum(masking.masked_noise(pair, fitted), 1e-300), axis=0)
    if smooth.is_significant(ratio - 1, settings.ells(masking.lmax)):
        return tables
    return _bent(fitted, ratio, sample.modes(band), low, settings.ells(masking.lmax).stop)


def _bent(fits: Array, ratio: Array, modes: Array, start: int, stop: int) -> Array:
    """Steep ``fits`` (n, lmax + 1), times the ``ratio`` of the data to them, octave by octave.

    The many modes at high ell decide a fit. Its low end can be 10% off, and yet pass as chance.
    """
    if np.all(fits[:, start] < _STEEP * fits[:, stop - 1]):
        return fits
    bent, line = fits.copy(), Smoother(modes[:stop], start, _OCTAVE).fitted(ratio[:stop])
    bent[:, start:stop] *= np.clip(line[start:], 0.5, 2)
    return bent


def _coherences(
    sample: _Sample, levels: Array, gains: Array, lowest: int
) -> dict[tuple[int, int], Array]:
    """The smooth correlation of the noise of each two bands, if it is significant for any."""
    bands, masking = sample.bands, sample.masking
    modes = (len(bands[0]) - 1) * np.min([sample.modes(band) for band in bands], axis=0)
    smooth = Smoother(modes, lowest, _COHERENCE_RATIO)
    matrix, is_shared = np.empty((len(modes), len(bands), len(bands))), False
    for i, j in combinations_with_replacement(range(len(bands)), 2):
        ratio = sample.residual_spectrum([bands[i], bands[j]], levels, gains)[0]
        is_shared |= i != j and smooth.is_significant(ratio)
        a, b = bands[i][0], bands[j][0]
        autos = masking.mean_product((a, a)) * masking.mean_product((b, b))
        matrix[:, i, j] = matrix[:, j, i] = (
            smooth(ratio) * autos**0.5 / masking.mean_product((a, b))
        )
    if not is_shared:
        return {}
    values, vectors = np.linalg.eigh(matrix)
    matrix = vectors * np.maximum(values, 1e-12)[:, None] @ vectors.swapaxes(1, 2)
    roots = np.sqrt(np.diagonal(matrix, axis1=1, axis2=2))
    pairs = combinations(range(len(bands)), 2)
    return {(i, j): matrix[:, i, j] / roots[:, i] / roots[:, j] for i, j in pairs}
