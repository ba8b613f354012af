"""From the files of maps and masks to masked harmonic coefficients, and to their spectra."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field, MapId, by_name
from datagen.inputs.maps import MapFile, read_map, read_variance
from datagen.inputs.masks import Mask, read_held_mask, read_mask
from datagen.runtime.progress import log
from datagen.runtime.store import Record
from datagen.runtime.tasks import revised
from datagen.settings import per_map
from datagen.spectra.cleaning import Cleaning, Transform, unmasked
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Alm, Map, cross_spectra
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Band

_MUCH_MISSING = 0.02
_MOST_LOST = 0.1  # of the mean squared mask, for many splits to be given one mask
_SAMPLE, _LEAST_SAMPLE = 10**5, 50  # pixels, to tell whether a map holds its mask


def mask_of(file: MapFile, grid: Grid, dtype: DTypeLike) -> Mask:
    return read_mask(file.settings, file.inputs, Field(file.map_id, "T"), grid=grid, dtype=dtype)


def held_mask_of(file: MapFile, grid: Grid, dtype: DTypeLike) -> Map:
    return read_held_mask(
        file.settings, file.inputs, Field(file.map_id, "T"), grid=grid, dtype=dtype
    )


def transform_map(
    file: MapFile,
    masks: Sequence[Map],
    cleaning: Cleaning,
    lmax: int,
    grid: Grid,
    held: Sequence[Map] = (),
) -> dict[str, Any]:
    """One map under its ``masks`` for T and for any polarization, less its missing pixels.

    ``held`` are the masks that it holds already. The result has ``teb``, the ``missing`` pixels,
    the ``dipole`` that was removed, and for each mask what `holds_mask` found.
    """
    iqu, missing = read_map(file.settings, file.inputs, file.map_id, masks[0])
    if (lost := masks[0][missing].sum() / masks[0].sum()) > _MUCH_MISSING:
        log.warning(
            "%s has no data on %.0f%% of the sky that its mask keeps. That is cut, with no taper.",
            file.path,
            100 * lost,
        )
    fields = [Field(file.map_id, channel) for channel in "TE"]
    cut = Masks(
        dict(zip(fields, masks, strict=False)), {file.map_id: missing}, {file.map_id.freq: grid}
    )
    mask_t = cut[fields[0]]
    mask_p = mask_t if cut.twin(fields[1]) == fields[0] else cut[fields[1]]
    holds = [
        holds_mask(values, mask)
        for values, mask in zip(iqu, held or (mask_t, mask_p), strict=False)
    ]
    if held:
        iqu = unmasked(iqu, held[0], held[-1])
    calibration = per_map(file.settings.polarization_calibration, file.map_id)
    teb, dipole = Transform(mask_t, mask_p, cleaning, lmax, grid)(iqu, calibration)
    return {"teb": teb, "missing": missing, "dipole": dipole, "holds_mask": np.array(holds)}


def holds_mask(values: Map, mask: Map) -> float:
    """1 if a map fades to zero as a mask does, 0 if not, and NaN if the mask has no such taper.

    The map's size is compared between the lowest weights and the highest. It counts as fading if
    that ratio is nearer, in its logarithm, to the ratio of the weights than to 1.
    """
    step = 1 + np.count_nonzero(mask > 0) // (10 * _SAMPLE)
    weights, sizes = mask[::step], np.abs(values[::step])
    is_kept = (weights > 0) & (sizes > 0)
    weights, sizes = weights[is_kept], sizes[is_kept]
    high = (
        weights >= np.median(weights[weights > weights.max(initial=0) / 2])
        if len(weights)
        else is_kept
    )
    low = weights < 0.1 * np.median(weights[high]) if len(weights) else is_kept
    if np.count_nonzero(low) < _LEAST_SAMPLE:
        return np.nan
    by_size, by_weight = (np.median(x[low]) / np.median(x[high]) for x in (sizes, weights))
    return float(by_size**2 < by_weight)


def cut_masks(
    bases: Mapping[Field, Map], records: Mapping[MapId, Record], grids: Mapping[Band, Grid]
) -> Masks:
    """Each field's mask, less the missing pixels of its map."""
    missing = {name: record.load("missing")["missing"] for name, record in records.items()}
    return Masks(bases, missing, grids)


def merging(masks: Masks, most: int) -> dict[str, Any]:
    """For each field, whether its band has over ``most`` masks; and what it loses under one."""
    lost: dict[Field, float] = {}
    for band in _bands(masks).values():
        if len(masks.distinct(band)) > most:
            common, kept = masks.common(band), np.mean([masks.overlap(f, f) for f in band])
            share = masks.grid(band[0]).mean(common, common) / float(kept)
            lost |= dict.fromkeys(band, 1 - share)
    is_crowded = np.array([field in lost for field in masks])
    losses = np.array([lost.get(field, 0.0) for field in masks])
    return {"crowded": is_crowded, "merged": is_crowded & (losses < _MOST_LOST), "lost": losses}


@revised("many splits are now analysed under the sky that they all have")
def merged_masks(masks: Masks, merged: Sequence[Field]) -> Masks:
    """The masks, with the least of its band's for each of the fields ``merged``."""
    own: dict[Field, Map] = {}
    for band in _bands(masks).values():
        common = masks.common(band) if band[0] in merged else None
        own |= {field: masks[field] if common is None else common for field in band}
    return masks.like({field: own[field] for field in masks})


def _bands(masks: Masks) -> dict[tuple[object, str], list[Field]]:
    bands: dict[tuple[object, str], list[Field]] = {}
    for field in masks:
        bands.setdefault((field.map.freq, field.channel), []).append(field)
    return bands


def variance_reader(
    files: Mapping[MapId, MapFile], records: Mapping[MapId, Record], dtype: DTypeLike
) -> Callable[[Field], Map | None]:
    """A function that reads a field's pixel variances. They are too large to be kept."""

    def read(field: Field) -> Map | None:
        file, missing = files[field.map], records[field.map].load("missing")["missing"]
        return read_variance(file.settings, file.inputs, field, missing, dtype=dtype)

    return read


def retransformer(
    files: Mapping[MapId, MapFile],
    cleaning: Mapping[Band, Cleaning],
    lmax: int,
    grids: Mapping[Band, Grid],
    held: Mapping[Field, Map] | None = None,
) -> Callable[[Field, Map], Alm]:
    """A function that reads a field's map again, for its T, or E and B, under another mask."""

    def transform(field: Field, mask: Map) -> Alm:
        file, band = files[field.map], field.map.freq
        own = Transform(mask, mask, cleaning[band], lmax, grids[band])
        iqu = read_map(file.settings, file.inputs, file.map_id, mask).iqu
        if held and field in held:
            iqu = unmasked(iqu, held[field], held[field])
        if field.channel == "T":
            return own.temperature(iqu[0], np.empty_like(mask))[0][None]
        calibration = per_map(file.settings.polarization_calibration, field.map)
        return calibration * own.polarization(iqu[1:], iqu[1:])

    return transform


def decoupled_spectra(
    records: Mapping[MapId, Record], masking: Masking, bins: Bins | None = None
) -> dict[str, Any]:
    """All nine spectra of each pair of maps. Masks that keep one patch need ``bins``."""
    masked = cross_spectra(
        [alm for record in records.values() for alm in record.load("teb")["teb"]]
    )
    return by_name(Decoupler(masking, bins)(masked))


def map_facts(
    masks: Masks, records: Mapping[MapId, Record], files: Mapping[MapId, MapFile]
) -> dict[str, Any]:
    """Each field's effective sky fraction and, if there are maps, what `transform_map` found."""
    fractions = {field: masks.grid(field).sky_fraction(masks[field]) for field in masks.distinct()}
    facts: dict[str, list[float]] = {"missing": [], "dipole": [], "holds_mask": []}
    for name, record in records.items():
        found, fields = record.load(), [field for field in masks if field.map == name]
        if "holds_mask" not in found:  # Format 1 did not look.
            iqu = read_map(files[name].settings, files[name].inputs, name, masks[fields[0]]).iqu
            found["holds_mask"] = np.array(
                [holds_mask(x, masks[f]) for x, f in zip(iqu, fields, strict=False)]
            )
        facts["missing"] += [len(found["missing"])] * len(fields)
        facts["dipole"] += [float(np.linalg.norm(found["dipole"][1:]))] * len(fields)
        facts["holds_mask"] += found["holds_mask"][: len(fields)].tolist()
    return {"sky_fraction": np.array([fractions[masks.twin(field)] for field in masks])} | facts
