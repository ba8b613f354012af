"""The stage ``spectra``: the decoupled spectra of every pair of maps."""

from collections.abc import Mapping
from itertools import product

from datagen.fields import Field, Pair
from datagen.inputs.raw_spectra import read_raw_spectra
from datagen.job.run import Run, stage
from datagen.runtime.store import Arrays, by_name, pair_name
from datagen.spectra.decoupling import MapAlms, decoupled_spectra
from datagen.stages.maps import maps
from mflikeplik.support.arrays import Array


@stage
def spectra(run: Run) -> dict[Pair, Array]:
    """The mask-decoupled C_ell of each pair of fields, with beam and pixel window still in."""
    records = maps(run)

    def compute() -> Arrays:
        result: Mapping[Pair, Array]
        if settings := run.config.raw_spectra:
            result = read_raw_spectra(settings.file, run.inputs, run.maps, run.accuracy.lmax)
        else:
            alms = {name: MapAlms(**rec.load("teb", "masks")) for name, rec in records.items()}
            result = decoupled_spectra(alms)
        return by_name(result)

    stored = run.store.cached(run.records.spectra, compute)
    fields = [Field(map_id, channel) for map_id in run.maps for channel in "TEB"]
    names = {pair: pair_name(pair) for pair in product(fields, fields)}
    return {pair: stored[name] for pair, name in names.items() if name in stored}
