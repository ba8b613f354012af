"""The stage ``analytic``: the covariance by the formula, with any correction from simulations."""

import numpy as np
from numpy.typing import DTypeLike

from datagen.covariance.analytic import Parts, Terms, covariance_parts
from datagen.covariance.positivity import SINGLE_PRECISION, least_share, made_positive
from datagen.job.run import Run, stage
from datagen.runtime.progress import log, reporter
from datagen.spectra.bandpowers import Weights
from datagen.stages.bandpowers import bandpowers
from datagen.stages.noise import map_spectra
from datagen.stages.point_sources import point_sources
from datagen.stages.windows import estimator


@stage
def analytic(run: Run) -> Parts:
    """The covariance of the data vector in muK^4, as the part of the signal and that with noise."""
    weights = bandpowers(run).weights
    stored = run.store.cached(run.records.analytic, lambda: weighted_parts(run, weights)._asdict())
    return Parts(**stored)


def weighted_parts(run: Run, weights: Weights) -> Parts:
    """The same for the pairs' average under any weights."""
    correction, matrices, model = point_sources(run), estimator(run), map_spectra(run)
    if not run.config.point_sources.uses_probes:
        run.masks.clear()

    def compute(dtype: DTypeLike) -> Parts:
        uniform = run.config.covariance.is_uniform
        terms = Terms(matrices, model, uniform_noise=uniform, correction=correction, dtype=dtype)
        with reporter("covariance", unit="block") as report:
            return covariance_parts(run.layout, terms, weights, report)

    parts = compute(run.accuracy.dtype)
    if run.accuracy.dtype == np.float32 and least_share(parts.total) < SINGLE_PRECISION:
        log.info("Some spectra are nearly alike, so the covariance is made in double precision.")
        parts = compute(np.float64)
    return made_positive(parts, run.layout)
