"""The stage ``fiducial``: the model sky."""

from datagen.fields import Pair
from datagen.inputs.fiducial import Fiducial, cmb_spectra, signal_spectra
from datagen.job.run import Run, stage
from datagen.stages.beams import beams
from mflikeplik.support.arrays import Array


@stage
def fiducial(run: Run) -> Fiducial:
    """The CMB and foregrounds that the covariance and the leakage are computed for."""
    settings, lmax = run.config.fiducial, run.accuracy.lmax
    dls = run.store.cached(
        run.records.cmb, lambda: cmb_spectra(settings, run.inputs, lmax, lmax_data=run.layout.lmax)
    )
    return Fiducial.build(settings, dls, run.sources.templates)


def signal(run: Run) -> dict[Pair, Array]:
    """The fiducial spectra as the maps see them."""
    return signal_spectra(fiducial(run), beams(run), run.fields)
