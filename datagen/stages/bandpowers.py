"""The stage ``bandpowers``: the data vector, and the weight of each pair in it."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from datagen.covariance.analytic import Terms, pair_variances
from datagen.fields import Field
from datagen.inputs.maps import dipole_region
from datagen.job.run import Run, stage
from datagen.runtime.store import Arrays, by_name, pair_name
from datagen.spectra import bandpowers as averaging
from datagen.spectra.dipole import DipoleFit, dipole_bias
from datagen.stages.beams import transfer
from datagen.stages.checks import checks
from datagen.stages.fiducial import signal
from datagen.stages.maps import full_mask
from datagen.stages.noise import map_spectra
from datagen.stages.spectra import decoupler, is_patch, spectra
from datagen.stages.windows import estimator
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array

# The multipoles that the dipole's fit touches, times the root of the sky fraction.
_DIPOLE_REACH = 5.0


class Bandpowers(NamedTuple):
    """The data vector, binned C_ell in muK^2, and the weight of each pair of fields in it."""

    values: Array
    weights: averaging.Weights


@stage
def bandpowers(run: Run) -> Bandpowers:
    """Correct the cross-split spectra for their beams, bin them and average them."""
    layout, measured = run.layout, spectra(run)

    def compute() -> Arrays:
        weights = averaging.flat_weights(layout)
        if run.config.weights == "inverse_variance":
            terms = Terms(
                estimator(run),
                map_spectra(run),
                uniform_noise=run.config.covariance.is_uniform,
                dtype=run.accuracy.dtype,
            )
            weights = averaging.inverse_variance_weights(layout, pair_variances(layout, terms))
        values = averaging.bandpowers(layout, measured, transfer(run), weights)
        return {"bandpowers": values} | by_name(weights)

    stored = run.store.cached(run.records.bandpowers, compute)
    weights = {pair: stored[pair_name(pair)] for pair in layout.pair_bins}
    return Bandpowers(stored["bandpowers"] - lost_to_dipole(run, weights), weights)


def lost_to_dipole(run: Run, weights: averaging.Weights) -> Array:
    """The bias from the fit of monopole and dipole. Only a patch and the lowest bins have any."""
    layout, settings, coarse = run.layout, run.config.maps, checks(run)
    bias = np.zeros(sum(map(len, layout.bins.values())))

    def is_biased(spectrum: Spectrum) -> bool:
        a, b = layout.pairs[spectrum][0]
        sky, first = np.mean(coarse[a] * coarse[b]), layout.bins[spectrum].lmin[0]
        return is_patch(run) or bool(sky < 1 and first * np.sqrt(sky) < _DIPOLE_REACH)

    biased = [name for name in layout.bins if settings and name.kind == "TT" and is_biased(name)]
    if not (settings and biased):
        return bias

    @cache
    def fit(field: Field) -> DipoleFit:
        mask = full_mask(run, field)
        return DipoleFit.create(mask, dipole_region(mask, settings), run.accuracy.lmax)

    def compute() -> Arrays:
        model = signal(run)
        for name, pair in [(each, pair) for each in biased for pair in layout.pairs[each]]:
            binning = averaging.binning_rows(
                transfer(run), pair, layout.bins[name], run.accuracy.lmax
            )
            (rows,) = decoupler(run).rows(pair, binning)
            masked = dipole_bias(fit(pair[0]), fit(pair[1]), model[pair])
            bias[layout.slices[name]] += weights[pair] * (rows @ masked)
        return {"bias": bias}

    return run.store.cached(run.records.dipole_bias, compute)["bias"]


def bins(run: Run) -> dict[Spectrum, Bins]:
    """The bins of each spectrum. On a patch they have windows, as far as the templates go."""
    layout = run.layout
    if not is_patch(run):
        return layout.bins

    def compute() -> Arrays:
        weights = bandpowers(run).weights
        windows = averaging.bandpower_windows(layout, decoupler(run), transfer(run), weights)
        return {str(spectrum): window for spectrum, window in windows.items()}

    stored, templates = (
        run.store.cached(run.records.bandpower_windows, compute),
        run.sources.templates,
    )
    result = {}
    for spectrum, own in layout.bins.items():
        ends = [len(t[spectrum]) for t in templates.foregrounds.values() if spectrum in t]
        result[spectrum] = replace(own, windows=stored[str(spectrum)][:, : min(ends, default=None)])
    return result
