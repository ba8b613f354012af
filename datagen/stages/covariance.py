"""The stage ``covariance``: that of the data vector."""

from datagen.covariance import analytic
from datagen.job.run import Run, stage
from datagen.runtime.progress import reporter
from datagen.runtime.store import Arrays, Record
from datagen.spectra.bandpowers import Weights
from datagen.stages.bandpowers import bandpowers
from datagen.stages.noise import map_spectra
from datagen.stages.point_sources import point_sources
from datagen.stages.windows import estimator
from mflikeplik.support.arrays import Array


@stage
def covariance(run: Run) -> Array:
    """The covariance of the data vector, in muK^4."""
    return weighted_covariance(run, bandpowers(run).weights, run.records.covariance)


def weighted_covariance(run: Run, weights: Weights, record: Record) -> Array:
    """The covariance of the pairs' average under any weights, kept in ``record``."""
    correction = point_sources(run)

    def compute() -> Arrays:
        matrices, model = estimator(run), map_spectra(run)
        run.masks.clear()
        with reporter("covariance", unit="block") as report:
            matrix = analytic.covariance(
                run.layout,
                matrices,
                model,
                weights,
                uniform_noise=run.config.covariance.is_uniform,
                correction=correction,
                progress=report,
            )
        return {"covariance": matrix}

    return run.store.cached(record, compute)["covariance"]
