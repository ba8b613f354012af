"""From the file of one mask to an array between 0 and 1, on the grid of the maps."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field
from datagen.inputs.car_file import open_maps
from datagen.inputs.healpix_file import Column, HealpixFile, RealArray, choose_table
from datagen.inputs.map_columns import ScaledColumn, open_map
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.mask_shaping import regrade, taper
from datagen.settings import per_map
from datagen.sphere.grids import Grid
from mflikeplik.support.errors import InputError

MASK_ROUNDING = 1e-5  # a mask may stray this far from 0 and 1
_RINGING = 0.1  # Smoothing in harmonic space leaves negative values, up to this share of the peak.


class Mask(NamedTuple):
    """A mask's values, and a phrase for each change that they called for."""

    values: RealArray
    changes: list[str]


def open_mask(settings: MapSettings, inputs: Path, field: Field) -> ScaledColumn:
    """Find the mask of one field from its header alone. With no masks, that is the map's I."""
    if settings.mask_t is None:
        return open_map(settings, inputs, field.map).stokes[0]
    key = settings.mask_key(field)
    choice, table = (settings.choice(f"{key}_{part}", field.map) for part in ("column", "table"))
    tables = open_maps(inputs / settings.mask_name(field), ordering=settings.assume.ordering)
    fitting = [file for file in tables if isinstance(choice, str) and file.column(choice)]
    file = choose_table(tables, table, f"maps.{key}_table", fitting)
    if choice is None and len(file.columns) > 1:
        raise InputError(
            f"{file.path} has several columns ({file.column_names}). "
            f"Choose one with maps.{key}_column."
        )
    column = file.column(1 if choice is None else choice)
    if column is None:
        raise InputError(
            f"{file.path} has no column {choice}. "
            f"Set maps.{key}_column to one of: {file.column_names}."
        )
    file.check_column(column)
    return ScaledColumn(file, column)


def read_mask(
    settings: MapSettings, inputs: Path, field: Field, *, grid: Grid, dtype: DTypeLike = np.float32
) -> Mask:
    """A field's mask, regraded and tapered if need be. Where its file has no value it is 0."""
    file, column, _ = open_mask(settings, inputs, field)
    values = _values(file, column, dtype)
    if settings.mask_t is None:
        values[:] = values != 0
    changes = _normalize(values, file.path, column.name)
    values = regrade(values, file.grid, grid)
    if not values.any():
        raise InputError(f"The mask {file.path} keeps none of its map's pixels. Check the file.")
    width = per_map(settings.apodize, field.map)
    if width and not taper(values, width, grid):
        changes.append(f"no taper on {file.path.name}, which is nowhere zero")
    values.flags.writeable = False
    return Mask(values, changes)


def read_held_mask(
    settings: MapSettings, inputs: Path, field: Field, *, grid: Grid, dtype: DTypeLike
) -> RealArray:
    """The mask that a premasked map was multiplied by: that of the file, with no change of ours."""
    file, column, _ = open_mask(settings, inputs, field)
    values = _values(file, column, dtype)
    return regrade(values, file.grid, grid)


def _values(file: HealpixFile, column: Column, dtype: DTypeLike) -> RealArray:
    values = np.empty(file.grid.npix, dtype)
    file.read([column], [values])
    values[np.isnan(values)] = 0
    return values


def _normalize(mask: RealArray, path: Path, column: str) -> list[str]:
    """Bring weights between 0 and 1. Their scale has no effect on spectra or errors."""
    low, high, changes = float(mask.min()), float(mask.max()), []
    if low < -max(_RINGING * high, MASK_ROUNDING):
        raise InputError(
            f"The mask {path} (column {column}) runs from {low:.6g} to {high:.6g}. "
            "A mask holds weights, which are not negative: check that it is the right file."
        )
    if high <= 0:
        raise InputError(
            f"The mask {path} (column {column}) is empty. "
            "It must be 1 on the sky to keep and 0 on the sky to cut."
        )
    if low < -MASK_ROUNDING:
        changes.append(f"the negative values of {path.name}, down to {low:.2g}, taken as 0")
    if high > 1 + MASK_ROUNDING:
        changes.append(f"the weights of {path.name} divided by their largest, {high:.6g}")
        mask /= high
    np.clip(mask, 0, 1, out=mask)
    return changes
