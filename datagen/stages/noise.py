"""The stage ``noise``: each map's noise spectrum."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from datagen.covariance.analytic import MapSpectra, as_masked
from datagen.covariance.differences import SplitNoise, Splits
from datagen.covariance.noise import NoiseModel, beam_ratio, fit_noise, measure_noise
from datagen.covariance.windows import white_level
from datagen.fields import Field, Pair
from datagen.inputs.maps import read_map
from datagen.job.noise_choice import has_differences, noise_settings
from datagen.job.run import Run, kept, stage
from datagen.runtime.progress import log, progress
from datagen.runtime.store import Arrays, pair_name
from datagen.spectra.masking import Masking, as_b
from datagen.sphere.harmonics import Alm, analyze, cross_spectra
from datagen.stages.beams import beams, transfer
from datagen.stages.fiducial import fiducial, signal
from datagen.stages.maps import full_mask, maps
from datagen.stages.spectra import is_patch, masking, spectra
from datagen.stages.windows import Variances, windows
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError, blame


@stage
def noise(run: Run) -> dict[Field, NoiseModel]:
    """The fit to each field's noise spectrum."""
    settings = noise_settings(run.config)

    def compute() -> Arrays:
        arrays = _from_differences(run) if has_differences(run.config) else {}
        measured = _measured(run, arrays)
        for field in progress(run.fields, "noise", unit="fit"):
            with blame(f"The noise of {field}"):
                fit = fit_noise(measured[field], settings, arrays.get(f"variance_{field}"))
            arrays[str(field)] = np.array(fit)
        return arrays

    spectra(run)
    ells, grid = settings.ells(run.accuracy.lmax), run.layout.grid
    if ells.start > grid.lmin[0] or ells.stop <= max(grid.last, settings.lmax or 0):
        log.info(
            "Note: the noise is fitted from ell = %d to %d, and taken as constant beyond.",
            *(ells.start, ells.stop - 1),
        )
    stored = run.store.cached(run.records.noise, compute)
    return {field: NoiseModel(*stored[str(field)].tolist()) for field in run.fields}


def measured_noise(run: Run) -> dict[Field, Array]:
    """What the fits were made to."""
    noise(run)
    return _measured(run, run.records.noise.load())


def noise_variances(run: Run) -> dict[Field, Array]:
    """The variance of each multipole of that, where differences give it."""
    noise(run)
    stored = run.records.noise.load()
    return {f: stored[f"variance_{f}"] for f in run.fields if f"variance_{f}" in stored}


def gains(run: Run) -> dict[Pair, tuple[float, float]]:
    """The gain of each pair's second split over its first, and the error. Differences give them."""
    noise(run)
    stored = run.records.noise.load()
    names = {pair: f"gain_{pair_name(pair)}" for pair in _split_pairs(run)}
    return {pair: tuple(stored[name].tolist()) for pair, name in names.items() if name in stored}


@kept
def signal_with_bb(run: Run) -> dict[Pair, Array]:
    """The fiducial spectra as the maps see them, and BB with the beam of EE."""
    model, cls = fiducial(run), signal(run)
    for (a, b), beam in transfer(run).items():
        if a.channel == b.channel == "E":
            cl = model.gain(a) * model.gain(b) * model.sky("BB", a.map.freq, b.map.freq) * beam
            cls[as_b((a, b))] = cls[as_b((b, a))] = cl
    return cls


@kept
def map_spectra(run: Run) -> MapSpectra:
    """The signal and the noise that the config's formula for the covariance takes."""
    fits = {field: model.cl(run.accuracy.lmax) for field, model in noise(run).items()}
    if run.config.covariance.formula == "paper":
        return MapSpectra(signal(run), fits)
    return MapSpectra(as_masked(signal_with_bb(run), masking(run), windows(run)), fits)


def _measured(run: Run, stored: Arrays) -> dict[Field, Array]:
    if has_differences(run.config):
        return {field: stored[f"measured_{field}"] for field in run.fields}
    if is_patch(run):
        raise InputError(
            "noise.method: auto_minus_cross needs unbinned spectra, and one patch of sky has none. "
            "Use differences."
        )
    return {field: measure_noise(spectra(run), beams(run), field) for field in run.fields}


def _split_pairs(run: Run) -> list[Pair]:
    pairs = combinations(run.fields, 2)
    return [(a, b) for a, b in pairs if (a.map.freq, a.channel) == (b.map.freq, b.channel)]


def _from_differences(run: Run) -> Arrays:
    """Each field's noise and its variance, as means over its other splits, and the gains."""
    arrays, found = {}, defaultdict(list)
    for pair in progress(_split_pairs(run), "differences", unit="pair"):
        result, units = _difference(run, pair)
        arrays[f"gain_{pair_name(pair)}"] = np.array([result.gain, result.gain_error])
        for field, cl, variance, unit in zip(pair, *result[:2], units, strict=True):
            found[field].append([cl / unit, variance / unit**2])
    for field, values in found.items():
        arrays[f"measured_{field}"], arrays[f"variance_{field}"] = np.mean(values, axis=0)
    return arrays


def _difference(run: Run, pair: Pair) -> tuple[SplitNoise, Array]:
    """The masked noise of two splits, and what that is of each one's own N_ell."""
    known = windows(run)
    white = known.white[[known.fields.index(field) for field in pair]]
    alms = [maps(run)[f.map].load("teb")["teb"]["TE".index(f.channel)].copy() for f in pair]
    splits = _splits(run, pair, alms, masking(run))
    units = np.array([known.overlap(field, field) for field in pair])
    masks = [] if splits.signal_cancels else [full_mask(run, field) for field in pair]
    if masks and not np.array_equal(masks[0], masks[1]):
        common = masks[0] * masks[1]
        mask_cl = cross_spectra(2 * [analyze(common, run.accuracy.mask_lmax)])
        alms = [_transformed(run, field, common) for field in pair]
        splits = _splits(run, pair, alms, Masking(pair, mask_cl, run.accuracy.lmax))
        levels = [white_level(common, Variances(run)[field]) for field in pair]
        units = np.mean(np.square(common), dtype=np.float64) * np.divide(levels, white)
    return splits.noise(white[1] * units[1] / (white[0] * units[0])), units


def _splits(run: Run, pair: Pair, alms: list[Alm], coupling: Masking) -> Splits:
    lmax, known, model = run.accuracy.lmax, windows(run), signal_with_bb(run)
    pairs = list(combinations_with_replacement(pair, 2))
    wanted = [*pairs, *map(as_b, pairs)] if pair[0].channel == "E" else pairs
    expected: Mapping[Pair, Array] = coupling.masked({p: model[p] for p in wanted})
    ratios = [beam_ratio(beams(run), order, lmax) for order in (pair, pair[::-1])]
    return Splits(
        measured=cross_spectra(alms),
        signal=np.reshape([expected[a, b] for a, b in product(pair, pair)], (2, 2, -1)),
        beam_ratio=np.sqrt(ratios[0] / ratios[1]),
        modes=(2 * np.arange(lmax + 1, dtype=np.float64) + 1)
        * known.sky_fraction(known.noise_index(pair[0])),
        ells=noise_settings(run.config).ells(lmax),
    )


def _transformed(run: Run, field: Field, mask: Array) -> Alm:
    """T or E of a field's map, read again, under another mask."""
    assert run.config.maps
    iqu = read_map(run.config.maps, run.inputs, field.map, run.masks[Field(field.map, "T")]).iqu
    if field.channel == "T":
        return analyze(iqu[0] * mask, run.accuracy.lmax)
    return analyze(iqu[1:] * mask, run.accuracy.lmax, spin=2)[0]
