"""What is subtracted from the bandpowers: the effect of cleaning the maps, and known noise."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from datagen.covariance.model_sky import ModelSky, Sky, signal_of
from datagen.fields import Field, Pair
from datagen.spectra.bandpowers import Weights
from datagen.spectra.dipole import DipoleFit, dipole_bias
from datagen.spectra.masking import as_b, kind_of
from datagen.spectra.masks import mean_product
from datagen.sphere.harmonics import Alm, Map, analyze, random_phase_alm, scale_alm, synthesize
from datagen.workspace.errors import Model
from datagen.workspace.geometry import Geometry
from mflikeplik.support.arrays import Array

# The multipoles that the dipole's fit touches, times the root of the sky fraction.
_DIPOLE_REACH = 5.0
# Skies are added until the bias is known to this share of the cosmic variance's error.
_PRECISION, _LEAST_SKIES, _MOST_SKIES = 0.02, 8, 256


def feels_dipole(sky_fraction: float, first: int) -> bool:
    """Whether the fit of the dipole reaches a bin that starts at ``first``, if on no patch."""
    return bool(sky_fraction < 1 and first * np.sqrt(sky_fraction) < _DIPOLE_REACH)


def bias_of(
    geometry: Geometry, weights: Weights, sky: Sky | None, model: Model | None = None
) -> Array:
    """The mean of the bandpowers less the truth. ``model`` has the noise, where there is one split.

    With no ``sky``, the effect of the cleaning is left out.
    """
    noise = {(own, own): cl for own, cl in model.noise.items()} | {**model.shared} if model else {}
    bias = _noise_bias(geometry, weights, noise)
    if sky is None:
        return bias
    total = signal_of(sky, geometry.transfer)
    for pair, cl in noise.items():
        for a, b in [pair] if pair[0].channel == "T" else [pair, as_b(pair)]:
            total[a, b] = total[b, a] = total[a, b] + cl
    cleaning = _low_mode_bias if geometry.cleaning.remove_below else _dipole_bias
    return bias + cleaning(geometry, weights, total)


def _averaged(
    geometry: Geometry, weights: Weights, masked: Callable[[Pair], Array | None]
) -> Array:
    """The data vector of masked spectra, where None is zero. That of EE serves for BB too."""
    vector, bins = np.zeros(geometry.layout.size), geometry.layout.pair_bins
    for at, pairs in geometry.alike:
        if (cl := masked(pairs[0])) is not None:
            share = np.sum([weights[pair] for pair in pairs], axis=0)
            vector[at] += share * (np.sum(geometry.rows(pairs[0], bins[pairs[0]]), axis=0) @ cl)
    return vector


def _noise_bias(geometry: Geometry, weights: Weights, noise: Mapping[Pair, Array]) -> Array:
    def masked(pair: Pair) -> Array | None:
        if pair not in noise:
            return None
        overlap = mean_product(geometry.masks[pair[0]], geometry.masks[pair[1]])
        return overlap * geometry.masking.masked_noise(pair, noise[pair])

    return _averaged(geometry, weights, masked)


def _dipole_bias(geometry: Geometry, weights: Weights, spectra: Mapping[Pair, Array]) -> Array:
    """Only TT has any: on a patch, and in the lowest bins."""
    masks, bins = geometry.masks, geometry.layout.pair_bins

    @cache
    def fit(field: Field) -> DipoleFit:
        mask = masks[field]
        return DipoleFit.create(
            mask, mask > geometry.cleaning.dipole_floor(mask), geometry.accuracy.lmax
        )

    def masked(pair: Pair) -> Array | None:
        a, b = map(masks.twin, pair)
        if kind_of(pair) == "TT" and (
            geometry.is_patch or feels_dipole(mean_product(masks[a], masks[b]), bins[pair].lmin[0])
        ):
            return dipole_bias(fit(a), fit(b), spectra[pair])
        return None

    return _averaged(geometry, weights, masked)


def _low_mode_bias(geometry: Geometry, weights: Weights, spectra: Mapping[Pair, Array]) -> Array:
    """The fit also takes some power from above its last multipole. Simulations measure that.

    Each sky is taken through the cleaning, and then without its lowest multipoles through the
    masks alone, which has no bias. Nearly all the scatter cancels between the two.
    """
    layout, masks, accuracy = geometry.layout, geometry.masks, geometry.accuracy
    channels = "TEB" if any(field.channel == "E" for field in geometry.fields) else "T"
    twins = {
        m: [geometry.twins[f].map for f in geometry.fields if f.map == m] for m in geometry.maps
    }
    sources = {name: own[0] if own[0] == own[-1] else name for name, own in twins.items()}
    sky = ModelSky(sources, channels, spectra, accuracy.lmax)
    is_high = np.arange(accuracy.lmax + 1.0) >= (geometry.cleaning.remove_below or 0)

    def synthesized(teb: Alm) -> Map:
        parts = (teb[:1], 0), (teb[1:], 2)
        return np.vstack(
            [synthesize(alm, masks.nside, spin=spin) for alm, spin in parts if len(alm)]
        )

    def change(index: int) -> Array:
        alms = random_phase_alm(sky.cl, np.random.default_rng([1, index]), dtype=accuracy.dtype)
        cleaned, plain = {}, {}
        for name in dict.fromkeys(sources.values()):
            teb = alms[sky.row(Field(name, "T")) :][: len(channels)]
            cleaned[name] = geometry.transform(name)(synthesized(teb)).teb
            iqu, plain[name] = (
                synthesized(scale_alm(teb, is_high.astype(float))),
                np.zeros_like(cleaned[name]),
            )
            plain[name][0] = analyze(iqu[0] * masks[Field(name, "T")], accuracy.lmax)
            if len(iqu) > 1:
                plain[name][1:] = analyze(iqu[1:] * masks[Field(name, "E")], accuracy.lmax, spin=2)
        one, other = (
            {name: tebs[source] for name, source in sources.items()} for tebs in (cleaned, plain)
        )
        return geometry.bandpowers(one, weights) - geometry.bandpowers(other, weights)

    errors = []
    for name, bins in layout.bins.items():
        a, b = layout.pairs[name][0]
        autos = np.prod([bins.apply(spectra[f, f] / geometry.beam(f)) for f in (a, b)], axis=0)
        modes = ((bins.lmax + 1) ** 2 - bins.lmin**2) * mean_product(masks[a], masks[b])
        errors.append(np.sqrt(autos / modes))
    changes = [change(index) for index in range(_LEAST_SKIES)]
    while len(changes) < _MOST_SKIES and np.any(
        np.std(changes, axis=0) > _PRECISION * np.sqrt(len(changes)) * np.concatenate(errors)
    ):
        changes += [change(len(changes) + index) for index in range(len(changes))]
    return np.mean(changes, axis=0)
