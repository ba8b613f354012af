"""The stage ``checks``: all that can be found wrong before the long work."""

from functools import partial
from itertools import combinations

import ducc0
import numpy as np

from datagen.fields import Field
from datagen.inputs.healpix_file import HealpixFile, RealArray
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.maps import LEAST_DIPOLE_SHARE, dipole_region, dipole_threshold
from datagen.inputs.masks import open_mask
from datagen.inputs.noise_pattern import check_noise_pattern
from datagen.job.run import Run, stage
from datagen.runtime.progress import log, progress
from datagen.runtime.store import Arrays
from datagen.settings import per_map
from datagen.sphere.coupling import check_masks
from datagen.sphere.harmonics import nside_of
from datagen.stages.beams import beams
from datagen.stages.fiducial import fiducial
from mflikeplik.model.binding import Templates
from mflikeplik.support.errors import InputError

_COARSE_NSIDE = 128


@stage
def checks(run: Run) -> dict[Field, RealArray]:
    """Check all that can be checked without transforming a map. Returns coarse masks."""
    _check_templates(run)
    _report_bins(run)
    beams(run)
    fiducial(run)
    settings = run.config.maps
    if settings is None:
        _check_survey(run)
        return {}
    files = check_headers(run, settings)
    _check_distinct(run, settings)
    _report_files(run, settings)
    for file in progress(files, "files", unit="file"):
        run.store.cached(run.records.whole(file.path), partial(_whole, file))
    records = run.records.mask_checks
    for field in progress(run.store.pending(records), "masks", unit="mask"):
        run.store.save(records[field], _check_mask(run, settings, field))
    stored = {field: record.load() for field, record in records.items()}
    for arrays in stored.values():
        run.sources.assume(*map(str, arrays.get("assumptions", ())))
    _check_noise(run, settings)
    coarse = {field: arrays["coarse"] for field, arrays in stored.items()}
    check_masks(coarse)
    if run.layout.lmax > 2 * run.nside:
        log.warning(
            "The bins reach ell = %d. Beyond 2 nside = %d, HEALPix pixels alias the spectra.",
            run.layout.lmax,
            2 * run.nside,
        )
    return coarse


def check_headers(run: Run, settings: MapSettings) -> list[HealpixFile]:
    """Find every column, and see that all files share a grid. This takes no time."""
    maps = [
        s.file for columns in run.sources.columns.values() for s in columns.stokes + columns.noise
    ]
    for file in maps:
        if file.nside != maps[0].nside:
            raise InputError(
                f"{file.path} has nside {file.nside}, but {maps[0].path} has {maps[0].nside}. "
                "Bring all maps and their variances to one nside."
            )
    masks = [open_mask(settings, run.inputs, field).file for field in run.fields]
    files = list({file.place: file for file in maps + masks}.values())
    located = next((file for file in files if file.coordinates), files[0])
    for file in files:
        if file.coordinates not in (None, located.coordinates):
            raise InputError(
                f"{file.path} is in {file.coordinates} coordinates, but {located.path} in "
                f"{located.coordinates} ones. Rotate one of them, or correct its COORDSYS."
            )
    return files


def coarse_mask(mask: RealArray) -> RealArray:
    """A mask's values at the pixel centres of a coarser grid."""
    nside = nside_of(mask)
    fine, coarse = (
        ducc0.healpix.Healpix_Base(n, "RING") for n in (nside, min(nside, _COARSE_NSIDE))
    )
    return mask[fine.ang2pix(coarse.pix2ang(np.arange(coarse.npix())))]


def _whole(file: HealpixFile) -> Arrays:
    file.check_whole()
    return {}


def _check_mask(run: Run, settings: MapSettings, field: Field) -> Arrays:
    mask = run.masks[field]
    fitted = np.count_nonzero(dipole_region(mask, settings))
    if field.channel == "T" and fitted < LEAST_DIPOLE_SHARE * np.count_nonzero(mask > 0):
        raise InputError(
            f"The mask {run.inputs / settings.mask_name(field)} reaches "
            f"{settings.dipole_threshold:g} in only {fitted} pixels, and the monopole and dipole "
            "are fitted there. Rescale the mask, or lower maps.dipole_threshold."
        )
    said = run.masks.changes[field]
    if field.channel == "T" and dipole_threshold(mask, settings) != settings.dipole_threshold:
        said = [*said, "the dipole fitted where the mask is above its typical weight"]
    return {"coarse": coarse_mask(mask), "assumptions": np.array(said, dtype=str)}


def _check_noise(run: Run, settings: MapSettings) -> None:
    """Test the noise columns that no header vouches for."""
    for freq in run.config.frequencies:
        splits = [map_id for map_id in run.maps if map_id.freq == freq][:2]
        if all(run.sources.columns[map_id].is_noise_labelled for map_id in splits):
            continue
        record = run.store.record(f"checks/noise_{freq}", [run.records.maps[m] for m in splits])
        if not record.is_current():
            check_noise_pattern(settings, run.inputs, splits, run.masks[Field(splits[0], "T")])
            run.store.save(record, {})


def _report_bins(run: Run) -> None:
    choice = run.config.bin_choice()
    run.sources.assume(*choice.omissions)
    for remark in choice.remarks:
        log.info("%s", remark)


def _report_files(run: Run, settings: MapSettings) -> None:
    """Say what is assumed of the maps and the masks, as far as their headers show it."""
    sources = run.sources
    if not settings.is_polarized and (run.config.ranges is None or settings.mask_p is not None):
        why = ", as there is no maps.mask_p" if settings.polarization is None else ""
        sources.assume(f"temperature alone{', as Q and U are absent' if sources.lacks_qu else why}")
    for columns in sources.columns.values():
        sources.assume(*columns.assumptions)
    if settings.mask_t is None:
        sources.assume("no mask but the pixels that each map lacks")
    pixel = np.degrees(np.sqrt(np.pi / 3) / run.nside) * 60
    for field in run.fields:
        file = open_mask(settings, run.inputs, field).file
        if file.nside != run.nside:
            sources.assume(f"masks regraded from nside {file.nside} to {run.nside}")
        if settings.mask_t and not file.header.get("ORDERING"):
            sources.assume(f"masks taken to be in {file.ordering} order")
        if bool(file.coordinates) != bool(sources.columns[field.map].stokes[0].file.coordinates):
            sources.assume("masks and maps taken to be in the same coordinates")
        if 0 < (width := per_map(settings.apodize, field.map)) < pixel:
            sources.assume(
                f"a taper (maps.apodize) of {width:g} arcmin, which pixels of {pixel:.3g} arcmin "
                "do not resolve"
            )


def _check_distinct(run: Run, settings: MapSettings) -> None:
    """One map given twice would leave its noise in the cross-spectra."""
    paths = {name: run.inputs / settings.map_name(name) for name in run.maps}
    contents = {
        name: {
            (run.sources.checksums[path], file.number, column.offset): column.name
            for file, column, _ in run.sources.columns[name].stokes
        }
        for name, path in paths.items()
    }
    for first, second in combinations(run.maps, 2):
        if shared := [name for place, name in contents[first].items() if place in contents[second]]:
            raise InputError(
                f"The maps {first} and {second} are the same in {', '.join(shared)}: "
                f"{paths[first]} and {paths[second]}. Each needs its own file, table or columns: "
                "put {freq} and {split} in maps.file, maps.table or maps.columns."
            )


def _check_templates(run: Run) -> None:
    """The dataset is written last; see now that the templates will cover its bins."""
    templates, config = run.sources.templates, run.config
    carried = {**templates.foregrounds, **carried_systematics(run)}
    for spectrum, bins in run.layout.bins.items():
        for name, by_spectrum in carried.items():
            if spectrum in by_spectrum and len(by_spectrum[spectrum]) <= bins.last:
                raise InputError(
                    f"The '{name}' template of {config.templates} ends before ell = {bins.last}, "
                    f"where {spectrum} does. Lower its range, or name other `templates`."
                )
    if config.leakage == "templates" and "leakage" not in templates.systematics:
        raise InputError(f"{config.templates} has no leakage template. Change `leakage`.")


def carried_systematics(run: Run) -> Templates:
    """The systematics templates that are taken over as they are."""
    return {
        name: by_spectrum
        for name, by_spectrum in run.sources.templates.systematics.items()
        if name != "leakage" or run.config.leakage == "templates"
    }


def _check_survey(run: Run) -> None:
    if run.config.point_sources.simulations and run.accuracy.lmax >= 3 * run.sources.survey.nside:
        raise InputError(
            f"The point-source simulations reach ell = {run.accuracy.lmax}, which masks of nside "
            f"{run.sources.survey.nside} cannot hold. Raise raw_spectra.survey.nside."
        )
