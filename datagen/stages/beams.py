"""The stage ``beams``: what the beams and the pixels do to each spectrum."""

from itertools import combinations_with_replacement

from datagen.fields import Pair
from datagen.inputs.beams import Beams, load_beams
from datagen.job.run import Run, stage
from datagen.runtime.store import by_name
from mflikeplik.support.arrays import Array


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
    for table in run.sources.beam_tables:
        run.sources.assume(*table.assumptions, *table.doubts_on_e * run.config.is_polarized)
    if run.config.beams.fwhm_arcmin == 0:
        run.sources.assume("no beam")
    run.store.cached(record, lambda: by_name(_transfer(run, result)))
    return result


def transfer(run: Run) -> dict[Pair, Array]:
    """Beam times pixel window, for every pair of fields."""
    return _transfer(run, beams(run))


def _transfer(run: Run, loaded: Beams) -> dict[Pair, Array]:
    return {pair: loaded.transfer(pair) for pair in combinations_with_replacement(run.fields, 2)}
