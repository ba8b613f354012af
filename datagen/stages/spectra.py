"""The stage ``spectra``: the decoupled spectra of every pair of maps."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from datagen.fields import Field, Pair
from datagen.inputs.raw_spectra import read_raw_spectra
from datagen.job.run import Run, kept, stage
from datagen.runtime.progress import log
from datagen.runtime.store import Arrays, by_name, pair_name
from datagen.spectra.decoupling import Decoupler, masking_of
from datagen.spectra.masking import Masking
from datagen.sphere.harmonics import analyze, cross_spectra
from datagen.stages.maps import maps
from mflikeplik.support.arrays import Array


@stage
def spectra(run: Run) -> dict[Pair, Array]:
    """The mask-decoupled C_ell of each pair of fields, with beam and pixel window still in.

    On one patch of sky they are decoupled in bins, and D_ell is constant within each.
    """

    def compute() -> Arrays:
        result: Mapping[Pair, Array]
        if settings := run.config.raw_spectra:
            result = read_raw_spectra(settings.file, run.inputs, run.maps, run.accuracy.lmax)
        else:
            result = decoupler(run)(_spectra_of(run, "teb"))
        return by_name(result)

    maps(run)
    record = run.records.spectra
    if is_patch(run):
        record = run.records.binned_spectra
        log.info(
            "The masks keep one patch of sky, so the spectra are decoupled after binning. "
            "The dataset carries the bandpower windows."
        )
    stored = run.store.cached(record, compute)
    fields = [Field(map_id, channel) for map_id in run.maps for channel in "TEB"]
    names = {pair: pair_name(pair) for pair in product(fields, fields)}
    return {pair: stored[name] for pair, name in names.items() if name in stored}


@kept
def is_patch(run: Run) -> bool:
    """Whether the masks can be decoupled only after binning."""
    return bool(run.config.maps) and not run.records.spectra.is_current() and masking(run).is_patch


@kept
def masking(run: Run) -> Masking:
    """The coupling of the maps' masks, or for raw spectra of the model's."""
    if run.config.maps:
        stored = run.store.cached(
            run.records.mask_spectra, lambda: {"cl": _spectra_of(run, "masks")}
        )
        return masking_of(run.maps, stored["cl"], run.accuracy.lmax)
    alms = [analyze(run.masks[field], run.accuracy.window_lmax) for field in run.fields]
    return masking_of(run.maps, cross_spectra(alms), run.accuracy.lmax)


@kept
def decoupler(run: Run) -> Decoupler:
    return Decoupler(masking(run), run.layout.grid)


def _spectra_of(run: Run, name: str) -> Array:
    return cross_spectra(np.concatenate([rec.load(name)[name] for rec in maps(run).values()]))
