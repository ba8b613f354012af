"""The stages that measure the sky: maps, their spectra and their noise."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from datagen.context import Run, stage
from datagen.fields import Field, MapId, Pair
from datagen.healpix_file import RealArray
from datagen.maps import MapSettings, read_map
from datagen.noise import NoiseModel, fit_noise, measure_noise
from datagen.progress import progress
from datagen.raw_spectra import read_raw_spectra
from datagen.spectra import MapAlms, decoupled_spectra, masked_alms
from datagen.stages.inputs import checks
from datagen.stages.model import beams
from datagen.store import Arrays, Record, by_name, pair_name
from mflikeplik.arrays import Array
from mflikeplik.errors import blame


@stage
def maps(run: Run) -> dict[MapId, Record]:
    """Clean, mask and transform each map. Returns the record of each, to ``load()``."""
    checks(run)
    records = run.records.maps
    if settings := run.config.maps:
        for map_id in progress(run.pending(records), "maps", unit="map"):
            run.save(records[map_id], _transform(run, settings, map_id))
    return records


@stage
def spectra(run: Run) -> dict[Pair, Array]:
    """The mask-decoupled C_ell of each pair of fields, with beam and pixel window still in."""
    records = maps(run)

    def compute() -> Arrays:
        result: Mapping[Pair, Array]
        if settings := run.config.raw_spectra:
            result = read_raw_spectra(settings, run.inputs, run.maps, run.accuracy.lmax)
        else:
            alms = {name: MapAlms(**rec.load("teb", "masks")) for name, rec in records.items()}
            result = decoupled_spectra(alms)
        return by_name(result)

    stored = run.cached(run.records.spectra, compute)
    fields = [Field(map_id, channel) for map_id in run.maps for channel in "TEB"]
    names = {pair: pair_name(pair) for pair in product(fields, fields)}
    return {pair: stored[name] for pair, name in names.items() if name in stored}


@stage
def noise(run: Run) -> dict[Field, NoiseModel]:
    """The fit to each field's noise spectrum, auto minus cross."""
    measured = measured_noise(run)

    def fit(field: Field) -> Array:
        with blame(f"The noise of {field}"):
            return np.array(fit_noise(measured[field], run.config.noise))

    def compute() -> Arrays:
        return {str(field): fit(field) for field in progress(run.fields, "noise", unit="fit")}

    stored = run.cached(run.records.noise, compute)
    return {field: NoiseModel(*stored[str(field)].tolist()) for field in run.fields}


def measured_noise(run: Run) -> dict[Field, Array]:
    return {field: measure_noise(spectra(run), beams(run), field) for field in run.fields}


def full_mask(run: Run, field: Field) -> RealArray:
    """A field's mask, with the missing pixels of its map set to zero."""
    mask = run.mask(field)
    if run.config.maps:
        mask[maps(run)[field.map].load("missing")["missing"]] = 0
    return mask


def _transform(run: Run, settings: MapSettings, map_id: MapId) -> Arrays:
    mask_t, mask_p = (run.mask(Field(map_id, channel)) for channel in "TE")
    clean = read_map(settings, run.inputs, map_id, mask_t)
    mask_t[clean.missing] = mask_p[clean.missing] = 0
    accuracy = run.accuracy
    alms = masked_alms(
        clean.iqu,
        mask_t,
        mask_p,
        lmax=accuracy.lmax,
        mask_lmax=accuracy.mask_lmax,
        dtype=accuracy.dtype,
    )
    return {"teb": alms.teb, "masks": alms.masks, "missing": clean.missing, "dipole": clean.dipole}
