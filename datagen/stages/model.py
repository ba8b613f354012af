"""The stages that need no map: the beams and the fiducial sky."""

from itertools import combinations_with_replacement

from datagen.beams import Beams, load_beams
from datagen.context import Run, stage
from datagen.fiducial import Fiducial, cmb_spectra, signal_spectra
from datagen.fields import Pair
from datagen.store import by_name
from mflikeplik.arrays import Array


@stage
def beams(run: Run) -> Beams:
    """The beams and pixel windows of every pair of maps."""
    last = {
        map_id.freq: max(
            (bins.last for name, bins in run.layout.bins.items() if map_id.freq in name[1:]),
            default=2,
        )
        for map_id in run.maps
    }
    record = run.records.beams
    result = load_beams(
        run.config.beams,
        run.inputs,
        run.maps,
        nside=run.nside,
        lmax=run.accuracy.lmax,
        lmax_data=dict(last.items()),
    )
    run.cached(record, lambda: by_name(_transfer(run, result)))
    return result


@stage
def fiducial(run: Run) -> Fiducial:
    """The CMB and foregrounds that the covariance and the leakage are computed for."""
    settings, lmax = run.config.fiducial, run.accuracy.lmax
    dls = run.cached(
        run.records.cmb, lambda: cmb_spectra(settings, run.inputs, lmax, lmax_data=run.layout.lmax)
    )
    return Fiducial.build(settings, dls, run.templates)


def transfer(run: Run) -> dict[Pair, Array]:
    """Beam times pixel window, for every pair of fields."""
    return _transfer(run, beams(run))


def signal(run: Run) -> dict[Pair, Array]:
    """The fiducial spectra as the maps see them."""
    return signal_spectra(fiducial(run), beams(run), run.fields)


def _transfer(run: Run, loaded: Beams) -> dict[Pair, Array]:
    return {pair: loaded.transfer(pair) for pair in combinations_with_replacement(run.fields, 2)}
