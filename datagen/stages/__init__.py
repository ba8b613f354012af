"""The stages. Each takes a `datagen.Run` and returns its result.

A stage calls those that it needs, and computes only what the output folder does not hold yet.
"""

from collections.abc import Callable

from datagen.job.run import Run
from datagen.stages.analytic import analytic
from datagen.stages.bandpowers import bandpowers
from datagen.stages.beams import beams
from datagen.stages.checks import checks
from datagen.stages.covariance import covariance
from datagen.stages.dataset import dataset
from datagen.stages.diagnosis import diagnosis
from datagen.stages.fiducial import fiducial
from datagen.stages.leakage import leakage
from datagen.stages.maps import maps
from datagen.stages.noise import noise
from datagen.stages.plots import plots
from datagen.stages.point_sources import point_sources
from datagen.stages.probes import probes
from datagen.stages.spectra import spectra
from datagen.stages.windows import windows

__all__ = [
    "bandpowers",
    "beams",
    "checks",
    "covariance",
    "dataset",
    "diagnosis",
    "fiducial",
    "leakage",
    "maps",
    "noise",
    "plots",
    "point_sources",
    "spectra",
    "windows",
]

STAGES: dict[str, Callable[[Run], object]] = {
    function.__name__: function
    for function in (
        beams,
        fiducial,
        checks,
        maps,
        spectra,
        windows,
        noise,
        point_sources,
        bandpowers,
        analytic,
        probes,
        covariance,
        leakage,
        dataset,
        diagnosis,
        plots,
    )
}
