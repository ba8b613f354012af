"""All that can be found wrong with the inputs before the long work."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from datagen.fields import Field
from datagen.inputs.beams import quickpol_groups
from datagen.inputs.healpix_file import HealpixFile
from datagen.inputs.maps import MapFile
from datagen.inputs.masks import Mask, open_mask
from datagen.inputs.noise_pattern import check_noise_pattern
from datagen.job.sources import Sources
from datagen.runtime.progress import log
from datagen.settings import per_map
from datagen.spectra.bandpowers import Layout
from datagen.spectra.cleaning import LEAST_DIPOLE_SHARE, Cleaning
from datagen.sphere.grids import Grid
from datagen.workspace.geometry import coarse_mask
from mflikeplik.model.binding import Templates
from mflikeplik.model.spectrum import Band
from mflikeplik.support.errors import InputError


def check_settings(sources: Sources, layout: Layout) -> None:
    """Check what needs no pixel to be read, and say what is assumed."""
    config = sources.config
    if config.is_plik:
        _check_templates(sources, layout)
    elif config.model is None:
        unused = f", and not the templates of {config.templates}" if config.templates else ""
        sources.assume(f"a model of the CMB alone (`model` gives foregrounds){unused}")
    has_b = any("B" in name.kind for name in layout.bins)
    if has_b and any(own.removes_modes for own in config.transfer.values()):
        sources.assume("B modes that still hold what the filter leaks from E")
    choice = config.bin_choice()
    sources.assume(*choice.omissions)
    for remark in choice.remarks:
        log.info("%s", remark)
    if not config.has_maps:
        _check_survey(sources)
        return
    for group in quickpol_groups(config.beam_settings, sources.maps).values():
        made_for = sources.masks_of_beams(group[0])
        if made_for and made_for != sources.mask_digest(group, sources.checksums.__getitem__):
            sources.assume("beam matrices for other masks (`datagen beams` makes them anew)")
    _check_distinct(sources)
    _report_files(sources)
    for grid in dict.fromkeys(sources.grids.values()):
        last = layout.span(*(band for band, own in sources.grids.items() if own == grid))[1]
        if last > grid.unaliased_lmax:
            log.warning(
                "The bins reach ell = %d. Beyond %d, maps of %s alias the spectra.",
                last,
                grid.unaliased_lmax,
                grid,
            )


def check_headers(sources: Sources) -> list[HealpixFile]:
    """Find every column, and see that each band has one grid. This takes no time."""
    maps: list[HealpixFile] = []
    firsts: dict[Band, HealpixFile] = {}
    for name, columns in sources.columns.items():
        for file, *_ in columns.stokes + columns.noise:
            maps.append(file)
            if file.grid != (first := firsts.setdefault(name.freq, file)).grid:
                raise InputError(
                    f"{file.path} has {file.grid}, but {first.path} has {first.grid}. Bring all "
                    "maps of a band and their variances to the same pixels."
                )
    settings = sources.map_settings
    fields = [field for field in sources.config.fields if field.map in settings]
    masks = [open_mask(settings[field.map], sources.inputs, field).file for field in fields]
    files = list({file.place: file for file in maps + masks}.values())
    located = [file for file in files if file.coordinates]
    for file in located:
        if file.coordinates != located[0].coordinates:
            raise InputError(
                f"{file.path} is in {file.coordinates} coordinates, but {located[0].path} in "
                f"{located[0].coordinates} ones. Rotate one of them, or correct its COORDSYS."
            )
    return files


def check_whole(file: HealpixFile) -> dict[str, Any]:
    file.check_whole()
    return {}


def check_mask(
    mask: Mask, file: MapFile, cleaning: Cleaning | None, grids: Sequence[Grid]
) -> dict[str, Any]:
    """A mask on a coarse grid, and what was assumed of it. ``cleaning`` is given for that of T.

    ``grids`` are its own, and then all others.
    """
    values, said = mask
    if cleaning:
        fitted = np.count_nonzero(values > cleaning.dipole_floor(values))
        if fitted < LEAST_DIPOLE_SHARE * np.count_nonzero(values > 0):
            raise InputError(
                f"The mask {file.inputs / file.settings.mask_name(Field(file.map_id, 'T'))} "
                f"reaches {cleaning.dipole_threshold:g} in only {fitted} pixels, and the monopole "
                "and dipole are fitted there. Rescale the mask, or lower maps.dipole_threshold."
            )
        if cleaning.threshold(values) != cleaning.dipole_threshold:
            said = [*said, "the dipole fitted where the mask is above its typical weight"]
    coarse = coarse_mask(values, grids[0], grids)
    return {"coarse": coarse, "assumptions": np.array(said, dtype=str)}


def check_noise(files: Sequence[MapFile], mask: Mask) -> dict[str, Any]:
    """Test the noise columns of two splits, if no header vouches for them."""
    check_noise_pattern(files[0].settings, files[0].inputs, [f.map_id for f in files], mask.values)
    return {}


def _report_files(sources: Sources) -> None:
    """Say what is assumed of the maps and the masks, as far as their headers show it."""
    first = sources.map_settings[sources.maps[0]]
    if not first.is_polarized and (sources.config.ranges is None or first.mask_p is not None):
        why = ", as there is no maps.mask_p" if first.polarization is None else ""
        sources.assume(f"temperature alone{', as Q and U are absent' if sources.lacks_qu else why}")
    for columns in sources.columns.values():
        sources.assume(*columns.assumptions)
    if len({bool(own.stokes[0].file.coordinates) for own in sources.columns.values()}) > 1:
        sources.assume("all maps taken to be in the same coordinates")
    for field in sources.config.fields:
        settings, grid = sources.config.maps_of(field.map), sources.grids[field.map.freq]
        file = open_mask(settings, sources.inputs, field).file
        if settings.mask_t is None:
            sources.assume("no mask but the pixels that each map lacks")
        if file.grid != grid:
            sources.assume(f"masks regraded from {file.grid} to {grid}")
        if settings.mask_t and not file.header.get("ORDERING"):
            sources.assume(f"masks taken to be in {file.ordering} order")
        if bool(file.coordinates) != bool(sources.columns[field.map].stokes[0].file.coordinates):
            sources.assume("masks and maps taken to be in the same coordinates")
        pixel = 60 * np.degrees(grid.pixel_size)
        if 0 < (width := per_map(settings.apodize, field.map)) < pixel:
            sources.assume(
                f"a taper (maps.apodize) of {width:g} arcmin, which pixels of {pixel:.3g} arcmin "
                "do not resolve"
            )


def _check_distinct(sources: Sources) -> None:
    """One map given twice would leave its noise in the cross-spectra."""
    paths = {m: sources.inputs / own.map_name(m) for m, own in sources.map_settings.items()}
    contents = {
        name: {
            (sources.checksums[path], file.number, column.offset): column.name
            for file, column, _ in sources.columns[name].stokes
        }
        for name, path in paths.items()
    }
    for first, second in combinations(sources.maps, 2):
        if shared := [name for place, name in contents[first].items() if place in contents[second]]:
            raise InputError(
                f"The maps {first} and {second} are the same in {', '.join(shared)}: "
                f"{paths[first]} and {paths[second]}. Each needs its own file, table or columns: "
                "put {freq} and {split} in maps.file, maps.table or maps.columns."
            )


def _check_templates(sources: Sources, layout: Layout) -> None:
    """The dataset is written last; see now that the templates will cover its bins."""
    templates, config = sources.templates, sources.config
    carried = {**templates.foregrounds, **carried_systematics(sources)}
    for spectrum, bins in layout.bins.items():
        for name, by_spectrum in carried.items():
            if spectrum in by_spectrum and len(by_spectrum[spectrum]) <= bins.last:
                raise InputError(
                    f"The '{name}' template of {config.templates} ends before ell = {bins.last}, "
                    f"where {spectrum} does. Lower its range, or name other `templates`."
                )
    if config.leakage == "templates" and "leakage" not in templates.systematics:
        raise InputError(f"{config.templates} has no leakage template. Change `leakage`.")


def carried_systematics(sources: Sources) -> Templates:
    """The systematics templates that are taken over as they are."""
    return {
        name: by_spectrum
        for name, by_spectrum in sources.templates.systematics.items()
        if name != "leakage" or sources.config.leakage == "templates"
    }


def _check_survey(sources: Sources) -> None:
    if (
        sources.config.point_sources.simulations
        and sources.accuracy.lmax >= 3 * sources.survey.nside
    ):
        raise InputError(
            f"The point-source simulations reach ell = {sources.accuracy.lmax}, which masks of "
            f"nside {sources.survey.nside} cannot hold. Raise raw_spectra.survey.nside."
        )
