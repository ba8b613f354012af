"""The stage ``noise``: each map's noise spectrum."""

import numpy as np

from datagen.covariance.analytic import MapSpectra
from datagen.covariance.noise import NoiseModel, fit_noise, measure_noise
from datagen.fields import Field
from datagen.job.run import Run, stage
from datagen.runtime.progress import progress
from datagen.runtime.store import Arrays
from datagen.stages.beams import beams
from datagen.stages.fiducial import signal
from datagen.stages.spectra import spectra
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import blame


@stage
def noise(run: Run) -> dict[Field, NoiseModel]:
    """The fit to each field's noise spectrum, auto minus cross."""
    measured = measured_noise(run)

    def fit(field: Field) -> Array:
        with blame(f"The noise of {field}"):
            return np.array(fit_noise(measured[field], run.config.noise))

    def compute() -> Arrays:
        return {str(field): fit(field) for field in progress(run.fields, "noise", unit="fit")}

    stored = run.store.cached(run.records.noise, compute)
    return {field: NoiseModel(*stored[str(field)].tolist()) for field in run.fields}


def measured_noise(run: Run) -> dict[Field, Array]:
    return {field: measure_noise(spectra(run), beams(run), field) for field in run.fields}


def map_spectra(run: Run) -> MapSpectra:
    """The fiducial signal and the fitted noise, as the maps see them."""
    fits = {field: model.cl(run.accuracy.lmax) for field, model in noise(run).items()}
    return MapSpectra(signal(run), fits)
