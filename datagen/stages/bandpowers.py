"""The stage ``bandpowers``: the data vector, and the weight of each pair in it."""

from typing import NamedTuple

from datagen.covariance import analytic
from datagen.job.run import Run, stage
from datagen.runtime.store import Arrays, by_name, pair_name
from datagen.spectra import bandpowers as averaging
from datagen.stages.beams import transfer
from datagen.stages.noise import map_spectra
from datagen.stages.spectra import spectra
from datagen.stages.windows import estimator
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
            variances = analytic.pair_variances(
                layout,
                estimator(run),
                map_spectra(run),
                uniform_noise=run.config.covariance.is_uniform,
            )
            weights = averaging.inverse_variance_weights(layout, variances)
        values = averaging.bandpowers(layout, measured, transfer(run), weights)
        return {"bandpowers": values} | by_name(weights)

    stored = run.store.cached(run.records.bandpowers, compute)
    weights = {pair: stored[pair_name(pair)] for pair in layout.pair_bins}
    return Bandpowers(stored["bandpowers"], weights)
