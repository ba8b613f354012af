"""What is subtracted from the bandpowers: known noise, and what cleaning and bins do."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from datagen.covariance.model_sky import ModelSky, Sky, signal_of
from datagen.fields import Field, Pair, as_e, exchanged, kind_of, pair_as_e
from datagen.spectra.bandpowers import Weights
from datagen.spectra.cleaning import Cleaning
from datagen.spectra.dipole import DipoleFit, dipole_bias
from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Alm, Map, random_phase_alm, resized_alm, scale_alm
from datagen.workspace.errors import SkyAndNoise
from datagen.workspace.geometry import Geometry
from mflikeplik.support.arrays import Array

# The dipole's fit biases no bin by 0.1 sigma above this multipole over the root of the sky
# fraction, unless the coupling matrix has a condition number over this.
_DIPOLE_REACH, _DIPOLE_CONDITION = 14.0, 10.0
# Skies are added until the bias is known to this share of the cosmic variance's error.
_PRECISION, _LEAST_SKIES, _MOST_SKIES = 0.02, 8, 256
_LEAST_BB = 0.05  # of EE, in that error. Noise and leakage keep that of BB above the sky's own.


def _feels_dipole(geometry: Geometry, pair: Pair) -> bool:
    """Whether the fit of the dipole reaches the bins of a pair."""
    xi, sky_fraction = geometry.masking.xi_of(pair), geometry.masks.overlap(*pair)
    if geometry.is_patch or xi.max() > _DIPOLE_CONDITION * xi.min():
        return True
    first = geometry.layout.pair_bins[pair].lmin[0]
    return bool(sky_fraction < 1 and first * np.sqrt(sky_fraction) < _DIPOLE_REACH)


def bias_of(
    geometry: Geometry, weights: Weights, sky: Sky | None, model: SkyAndNoise | None = None
) -> Array:
    """The mean of the bandpowers less the truth. ``model`` has the noise of bands with one split.

    With no ``sky``, only that noise is counted.
    """
    bias = noise_bias(geometry, weights, model)
    if sky is None:
        return bias
    total = signal_of(sky, geometry.transfer)
    bias += e_to_b_bias(geometry, weights, total)
    for pair, cl in _lone_noise(geometry, model).items():
        for a, b in [pair] if pair[0].channel == "T" else [pair, exchanged(pair)]:
            total[a, b] = total[b, a] = total[a, b] + cl
    cleaning = _low_mode_bias if any(geometry.lowest.values()) else _dipole_bias
    return bias + cleaning(geometry, weights, total)


def _averaged(
    geometry: Geometry, weights: Weights, masked: Callable[[Pair], Array | None]
) -> Array:
    """The data vector of masked spectra, where None is zero.

    Two spectra as rows are those of a pair and of the `exchanged` one. One serves for both.
    """
    vector, bins = np.zeros(geometry.layout.size), geometry.layout.pair_bins
    for at, pairs in geometry.alike:
        if (cl := masked(pairs[0])) is not None:
            share = np.sum([weights[pair] for pair in pairs], axis=0)
            rows = np.array(geometry.rows(pairs[0], bins[pairs[0]]))
            vector[at] += share * np.sum(rows * cl[..., None, :], axis=(0, 2))
    return vector


def _lone_noise(geometry: Geometry, model: SkyAndNoise | None) -> dict[Pair, Array]:
    noise = {(own, own): cl for own, cl in model.noise.items()} | {**model.shared} if model else {}
    return {pair: cl for pair, cl in noise.items() if all(map(geometry.is_lone, pair))}


def noise_bias(geometry: Geometry, weights: Weights, model: SkyAndNoise | None) -> Array:
    """What the noise adds to the spectra of bands that have one split."""
    noise = _lone_noise(geometry, model)

    def masked(pair: Pair) -> Array | None:
        own = pair_as_e(pair)
        cl = noise.get(own, noise.get((own[1], own[0])))
        if cl is None or pair[0].channel != pair[1].channel:
            return None
        return geometry.masks.overlap(*own) * geometry.masking.masked_noise(own, cl)

    return _averaged(geometry, weights, masked) if noise else np.zeros(geometry.layout.size)


def e_to_b_bias(geometry: Geometry, weights: Weights, signal: Mapping[Pair, Array]) -> Array:
    """What EE leaves in BB on a patch, where decoupling in bins misses its shape within each."""

    def masked(pair: Pair) -> Array | None:
        if not (kind_of(pair) == "BB" and geometry.is_patch):
            return None
        ee = exchanged(pair)
        spectra = geometry.masking.masked({ee: signal[ee], pair: np.zeros_like(signal[ee])})
        return np.array([spectra[pair], spectra[ee]])

    return _averaged(geometry, weights, masked)


def _dipole_bias(geometry: Geometry, weights: Weights, spectra: Mapping[Pair, Array]) -> Array:
    """Only TT has any: in the lowest bins, and in all if little sky is kept."""
    masks = geometry.masks

    @cache
    def fit(field: Field, cleaning: Cleaning) -> DipoleFit:
        mask, lmax = masks[field], geometry.accuracy.lmax
        return DipoleFit.create(mask, mask > cleaning.dipole_floor(mask), lmax, masks.grid(field))

    def masked(pair: Pair) -> Array | None:
        if kind_of(pair) == "TT" and _feels_dipole(geometry, pair):
            first, second = (fit(masks.twin(f), geometry.cleaning[f.map.freq]) for f in pair)
            return dipole_bias(first, second, spectra[pair])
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
    ell = np.arange(accuracy.lmax + 1)

    def synthesized(teb: Alm, grid: Grid) -> Map:
        teb = resized_alm(teb, min(accuracy.lmax, grid.lmax))
        parts = (teb[:1], 0), (teb[1:], 2)
        return np.vstack([grid.synthesize(alm, spin=spin) for alm, spin in parts if len(alm)])

    def change(index: int) -> Array:
        alms = random_phase_alm(sky.cl, np.random.default_rng([1, index]), dtype=accuracy.dtype)
        cleaned, plain = {}, {}
        for name in dict.fromkeys(sources.values()):
            teb = alms[sky.row(Field(name, "T")) :][: len(channels)]
            grid, is_high = masks.grids[name.freq], ell >= geometry.lowest[name.freq]
            cleaned[name] = geometry.transform(name)(synthesized(teb, grid)).teb
            iqu = synthesized(scale_alm(teb, is_high.astype(float)), grid)
            plain[name] = np.zeros_like(cleaned[name])
            plain[name][0] = grid.map_alm(iqu[0] * masks[Field(name, "T")], accuracy.lmax)
            if len(iqu) > 1:
                plain[name][1:] = grid.map_alm(
                    iqu[1:] * masks[Field(name, "E")], accuracy.lmax, spin=2
                )
        one, other = (
            {name: tebs[source] for name, source in sources.items()} for tebs in (cleaned, plain)
        )
        return geometry.bandpowers(one, weights) - geometry.bandpowers(other, weights)

    errors = []
    for name, bins in layout.bins.items():
        a, b = layout.pairs[name][0]
        powers = [np.maximum(spectra[f, f], _LEAST_BB * spectra[as_e(f), as_e(f)]) for f in (a, b)]
        autos = bins.apply(powers[0] / geometry.beam(a)) * bins.apply(powers[1] / geometry.beam(b))
        modes = ((bins.lmax + 1) ** 2 - bins.lmin**2) * masks.overlap(a, b)
        errors.append(np.sqrt(autos / modes))
    changes = [change(index) for index in range(_LEAST_SKIES)]
    while len(changes) < _MOST_SKIES and np.any(
        np.std(changes, axis=0) > _PRECISION * np.sqrt(len(changes)) * np.concatenate(errors)
    ):
        changes += [change(len(changes) + index) for index in range(len(changes))]
    return np.mean(changes, axis=0)
