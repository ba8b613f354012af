"""The stage ``leakage``: the template of what the beams move between spectra."""

from datagen.job.run import Run, stage
from datagen.runtime.store import Arrays
from datagen.spectra.leakage import leakage_template
from datagen.stages.bandpowers import bandpowers, bins
from datagen.stages.beams import beams
from datagen.stages.fiducial import fiducial
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array


@stage
def leakage(run: Run) -> dict[Spectrum, Array]:
    """The leakage C_ell of each spectrum; nothing unless it is to come from beam matrices."""
    if run.config.leakage != "beams" or not beams(run).has_leakage:
        return {}

    def compute() -> Arrays:
        weights, reach = bandpowers(run).weights, max(own.reach for own in bins(run).values())
        template = leakage_template(run.layout, weights, beams(run), fiducial(run), reach)
        return {str(spectrum): cl for spectrum, cl in template.items()}

    stored = run.store.cached(run.records.leakage, compute)
    return {spectrum: stored[str(spectrum)] for spectrum in run.layout.bins}
