"""The stages. Each takes a `datagen.Run` and returns its result.

A stage calls those that it needs, and computes only what the output folder does not hold yet.
"""

from collections.abc import Callable

from datagen.context import Run
from datagen.stages.inputs import checks
from datagen.stages.masking import point_sources, windows
from datagen.stages.measurement import maps, noise, spectra
from datagen.stages.model import beams, fiducial
from datagen.stages.products import dataset, plots
from datagen.stages.vector import bandpowers, covariance, leakage

__all__ = [
    "bandpowers",
    "beams",
    "checks",
    "covariance",
    "dataset",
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
        noise,
        windows,
        point_sources,
        bandpowers,
        covariance,
        leakage,
        dataset,
        plots,
    )
}
