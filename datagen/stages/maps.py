"""The stage ``maps``: from files to masked harmonic coefficients."""

from datagen.fields import Field, MapId
from datagen.inputs.healpix_file import RealArray
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.maps import read_map
from datagen.job.run import Run, stage
from datagen.runtime.progress import log, progress
from datagen.runtime.store import Arrays, Record
from datagen.spectra.decoupling import masked_alms
from datagen.stages.checks import checks

_MUCH_MISSING = 0.02


@stage
def maps(run: Run) -> dict[MapId, Record]:
    """Clean, mask and transform each map. Returns the record of each, to ``load()``."""
    checks(run)
    records = run.records.maps
    if settings := run.config.maps:
        for map_id in progress(run.store.pending(records), "maps", unit="map"):
            run.store.save(records[map_id], _transform(run, settings, map_id))
    return records


def full_mask(run: Run, field: Field) -> RealArray:
    """A field's mask, with the missing pixels of its map set to zero."""
    mask = run.masks[field]
    if run.config.maps:
        mask[maps(run)[field.map].load("missing")["missing"]] = 0
    return mask


def _transform(run: Run, settings: MapSettings, map_id: MapId) -> Arrays:
    mask_t = run.masks[Field(map_id, "T")]
    mask_p = run.masks[Field(map_id, "E")] if settings.is_polarized else mask_t
    clean = read_map(settings, run.inputs, map_id, mask_t)
    if (lost := mask_t[clean.missing].sum() / mask_t.sum()) > _MUCH_MISSING:
        log.warning(
            "%s has no data on %.0f%% of the sky that its mask keeps. That is cut, with no taper.",
            run.inputs / settings.map_name(map_id),
            100 * lost,
        )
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
