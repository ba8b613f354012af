"""`datagen beams`: QuickPol for the maps and masks of a config."""

from functools import cache, lru_cache, partial
from pathlib import Path

from datagen.fields import Field
from datagen.inputs.beams import quickpol_groups
from datagen.inputs.masks import open_mask, read_mask
from datagen.job.sources import Sources
from datagen.quickpol import write_beam_matrices
from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Map
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import sha256


def write_beams(sources: Sources) -> list[Path]:
    """It reads the masks, and of the maps only their headers."""
    config = sources.config
    groups = quickpol_groups(config.beam_settings, sources.maps)
    if config.scan is None or not (groups and config.has_maps):
        raise InputError(
            "`datagen beams` needs a config with `maps`, `scan` and beams.quickpol, which names "
            "the files to write."
        )

    @lru_cache(maxsize=1)
    def mask(field: Field) -> tuple[Map, Grid]:
        settings, grid = config.maps_of(field.map), sources.grids[field.map.freq]
        file = open_mask(settings, sources.inputs, field).file
        if file.coordinates not in (None, "Galactic"):
            raise InputError(
                f"{file.path} is in {file.coordinates} coordinates, and the scan's moments are "
                "Galactic. Rotate the maps and masks."
            )
        return read_mask(settings, sources.inputs, field, grid=grid).values, grid

    def mask_at(field: Field, angles: Array) -> Array:
        values, grid = mask(field)
        return grid.values_at(values, angles).astype(float)

    written = []
    for template, maps in groups.items():
        lmax = min(sources.accuracy.lmax, max(sources.grids[name.freq].lmax for name in maps))
        write = partial(write_beam_matrices, config.scan, sources.inputs, maps, template)
        for name in maps:
            for channel in "TE":  # A missing or faulty file is reported before it is hashed.
                open_mask(config.maps_of(name), sources.inputs, Field(name, channel))
        written += write(mask_at, lmax, masks_label=sources.mask_digest(maps, cache(sha256)))
    return written
