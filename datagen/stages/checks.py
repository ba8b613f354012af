"""The stage ``checks``: all that can be found wrong before the long work."""

from functools import partial
from itertools import combinations

import ducc0
import numpy as np

from datagen.fields import Field
from datagen.inputs.healpix_file import HealpixFile, RealArray
from datagen.inputs.maps import (
    MapSettings,
    dipole_region,
    open_map,
    open_mask,
)
from datagen.job.run import Run, stage
from datagen.runtime.progress import log, progress
from datagen.runtime.store import Arrays
from datagen.sphere.coupling import check_masks
from datagen.sphere.harmonics import nside_of
from datagen.stages.beams import beams
from datagen.stages.fiducial import fiducial
from mflikeplik.model.terms import Templates
from mflikeplik.support.errors import InputError

_COARSE_NSIDE = 128


_LEAST_DIPOLE_SHARE = 0.01


@stage
def checks(run: Run) -> dict[Field, RealArray]:
    """Check all that can be checked without transforming a map. Returns coarse masks."""
    _check_templates(run)
    beams(run)
    fiducial(run)
    settings = run.config.maps
    if settings is None:
        _check_survey(run)
        return {}
    files = check_headers(run, settings)
    _check_distinct(run, settings)
    for file in progress(files, "files", unit="file"):
        run.store.cached(run.records.whole(file.path), partial(_whole, file))
    records = run.records.mask_checks
    for field in progress(run.store.pending(records), "masks", unit="mask"):
        run.store.save(records[field], _check_mask(run, settings, field))
    coarse = {field: record.load()["coarse"] for field, record in records.items()}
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
    sources = [source for name in run.maps for source in open_map(settings, run.inputs, name)]
    sources += [open_mask(settings, run.inputs, field) for field in run.fields]
    files = list({source.file.path: source.file for source in sources}.values())
    located = next((file for file in files if file.coordinates), files[0])
    for file in files:
        if file.nside != files[0].nside:
            raise InputError(
                f"{file.path} has nside {file.nside}, but {files[0].path} has {files[0].nside}. "
                "Bring all maps and masks to one nside."
            )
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
    if field.channel == "T" and fitted < _LEAST_DIPOLE_SHARE * np.count_nonzero(mask > 0):
        raise InputError(
            f"The mask {run.inputs / settings.mask_name(field)} reaches "
            f"{settings.dipole_threshold:g} in only {fitted} pixels, and the monopole and dipole "
            "are fitted there. Rescale the mask, or lower maps.dipole_threshold."
        )
    return {"coarse": coarse_mask(mask)}


def _check_distinct(run: Run, settings: MapSettings) -> None:
    """One map given twice would leave its noise in the cross-spectra."""
    paths = {name: run.inputs / settings.map_name(name) for name in run.maps}
    for first, second in combinations(run.maps, 2):
        if run.sources.checksums[paths[first]] == run.sources.checksums[paths[second]]:
            raise InputError(
                f"The maps {first} and {second} are the same: {paths[first]} and {paths[second]}. "
                "Each needs its own file: put {freq} and {split} in maps.file."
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
