"""The stages that average over pairs of maps, all with the same weights."""

from typing import NamedTuple

from datagen import bandpowers as averaging
from datagen import covariance as analytic
from datagen.context import Run, stage
from datagen.leakage import leakage_template
from datagen.progress import reporter
from datagen.stages.masking import estimator, point_sources
from datagen.stages.measurement import noise, spectra
from datagen.stages.model import beams, fiducial, signal, transfer
from datagen.store import Arrays, by_name, pair_name
from mflikeplik.arrays import Array
from mflikeplik.spectrum import Spectrum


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
                layout, estimator(run), map_spectra(run), uniform_noise=_uniform(run)
            )
            weights = averaging.inverse_variance_weights(layout, variances)
        values = averaging.bandpowers(layout, measured, transfer(run), weights)
        return {"bandpowers": values} | by_name(weights)

    stored = run.cached(run.records.bandpowers, compute)
    weights = {pair: stored[pair_name(pair)] for pair in layout.pair_bins}
    return Bandpowers(stored["bandpowers"], weights)


@stage
def covariance(run: Run) -> Array:
    """The covariance of the data vector, in muK^4."""
    weights, correction = bandpowers(run).weights, point_sources(run)

    def compute() -> Arrays:
        matrices, model = estimator(run), map_spectra(run)
        run.release_masks()
        with reporter("covariance", unit="block") as report:
            matrix = analytic.covariance(
                run.layout,
                matrices,
                model,
                weights,
                uniform_noise=_uniform(run),
                correction=correction,
                progress=report,
            )
        return {"covariance": matrix}

    return run.cached(run.records.covariance, compute)["covariance"]


@stage
def leakage(run: Run) -> dict[Spectrum, Array]:
    """The leakage C_ell of each spectrum; nothing unless it is to come from beam matrices."""
    if run.config.leakage != "beams" or not beams(run).has_leakage:
        return {}

    def compute() -> Arrays:
        template = leakage_template(run.layout, bandpowers(run).weights, beams(run), fiducial(run))
        return {str(spectrum): cl for spectrum, cl in template.items()}

    stored = run.cached(run.records.leakage, compute)
    return {spectrum: stored[str(spectrum)] for spectrum in run.layout.bins}


def map_spectra(run: Run) -> analytic.Fiducial:
    """The fiducial signal and the fitted noise, as the maps see them."""
    fits = {field: model.cl(run.accuracy.lmax) for field, model in noise(run).items()}
    return analytic.Fiducial(signal(run), fits)


def _uniform(run: Run) -> bool:
    return run.config.covariance.noise == "uniform"
