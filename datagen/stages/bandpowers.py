"""The stage ``bandpowers``: the data vector, and the weight of each pair in it."""

from dataclasses import replace
from typing import NamedTuple

from datagen.covariance.analytic import Terms, pair_variances
from datagen.job.run import Run, stage
from datagen.runtime.store import Arrays, by_name, pair_name
from datagen.spectra import bandpowers as averaging
from datagen.stages.beams import transfer
from datagen.stages.noise import map_spectra
from datagen.stages.spectra import decoupler, is_patch, spectra
from datagen.stages.windows import estimator
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array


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
    return Bandpowers(stored["bandpowers"], weights)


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
