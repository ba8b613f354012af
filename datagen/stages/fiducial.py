"""The stage ``fiducial``: the model sky."""

from functools import partial

from datagen.fields import Pair
from datagen.inputs.fiducial import Fiducial, cmb_spectra, read_cmb, signal_spectra
from datagen.job.run import Run, stage
from datagen.stages.beams import beams
from mflikeplik.support.arrays import Array


@stage
def fiducial(run: Run) -> Fiducial:
    """The CMB and foregrounds that the covariance and the leakage are computed for."""
    settings, lmax = run.config.fiducial, run.accuracy.lmax
    compute = partial(cmb_spectra, settings, run.inputs, lmax)
    if settings.cmb is not None:
        table = read_cmb(
            settings, run.inputs, lmax, lmax_data=run.layout.lmax, polarized=run.config.is_polarized
        )
        run.sources.assume(*table.assumptions)
        compute = partial(dict, table.dls)
    dls = run.store.cached(run.records.cmb, compute)
    return Fiducial.build(settings, dls, run.sources.templates)


def signal(run: Run) -> dict[Pair, Array]:
    """The fiducial spectra as the maps see them."""
    return signal_spectra(fiducial(run), beams(run), run.fields)
