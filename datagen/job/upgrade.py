"""Stage outputs of format 1: the key of each result, and the arrays that some results lack.

This is a record of that format, and does not change. A result whose function has been corrected
since is found here, and then made again: see `datagen.runtime.tasks.revised`.
"""

import zipfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from datagen.fields import Field, MapId
from datagen.inputs.healpix_file import HealpixFile
from datagen.inputs.masks import open_mask
from datagen.inputs.pair_files import find_pair_files
from datagen.job.sources import Sources, rounded_templates
from datagen.runtime.store import Arrays, Record, digest
from datagen.settings import per_map

_REVISION = 1
# The keys of `maps` that format 1 knew. If any other is set, none of its maps were made alike.
_MAP_KEYS = {
    *("file", "variance_file", "columns", "table", "variance_table", "variance_kind", "assume"),
    *("mask_t", "mask_p", "mask_t_column", "mask_p_column", "mask_t_table", "mask_p_table"),
    *("polarization", "polarization_calibration", "max_variance", "dipole_threshold", "apodize"),
}


class Format1:
    """Call it with the name of a result, for the record that format 1 would hold under it."""

    def __init__(self, sources: Sources, folder: Path) -> None:
        self._sources, self._folder = sources, folder

    def __call__(self, name: str) -> Record | None:
        stage, *_, item = name.split("/")
        config = self._sources.config
        if config.bands or config.transfer or config.fiducial.fit or not config.is_plik:
            return None  # Format 1 could hold no such run.
        if stage == "point_sources" and item.isdigit():
            if not any(map(_is_format_1, self._folder.glob(f"point_sources/*/{item}.npz"))):
                return None
            skies = self._keys["skies"]
            return self._record(f"point_sources/{skies[:12]}/{item}", skies)
        if not _is_format_1(self._folder / f"{name}.npz"):
            return None
        if name == "simulation/cmb" and (simulation := self._sources.config.simulation):
            key = digest(name, self._sources.config.fiducial.cosmology, simulation.band_limit)
        elif stage == "checks" and "_" not in item:  # It is named after the file's checksum.
            key = digest(name, _REVISION)
        else:
            key = self._keys.get(name, "")
        return Record(self._folder / f"{name}.npz", key)

    def _record(self, name: str, *recipe: object) -> Record:
        return Record(self._folder / f"{name}.npz", digest(name, _REVISION, *recipe))

    @cached_property
    def _keys(self) -> dict[str, str]:
        sources = self._sources
        keys: dict[str, str] = {}
        config, accuracy, names = sources.config, sources.accuracy, sources.maps
        precision, lmax = accuracy.dtype.name, accuracy.lmax
        transforms = [precision, lmax, accuracy.mask_lmax]
        layout = {name: [bins.lmin, bins.lmax] for name, bins in config.layout().bins.items()}

        def key(name: str, *recipe: object) -> str:
            return keys.setdefault(name, digest(name, _REVISION, *recipe))

        if settings := config.maps:
            masks = {field: self._mask_recipe(field) for field in config.fields}
            pixels = {name: self._pixel_recipe(name) for name in names}
            depth = [per_map(settings.polarization_calibration, name) for name in names]
            maps = {}
            for name, gain in zip(names, depth, strict=True):
                own = [pixels[name], [mask for field, mask in masks.items() if field.map == name]]
                maps[name] = key(f"maps/{name}", [own, settings.dipole_threshold, transforms], gain)
            for field, mask in masks.items():
                key(f"checks/{field}", mask, settings.dipole_threshold)
            for freq in config.frequencies:
                check = f"checks/noise_{freq}"
                keys[check] = digest(check, [maps[name] for name in names if name.freq == freq][:2])
            survey: object = [masks, pixels]
            spectra = key("spectra/spectra", names, list(maps.values()))
            key("spectra/binned", spectra, layout)
            key("spectra/masks", spectra)
        else:
            assert config.raw_spectra
            survey, depth = config.raw_spectra.survey, []
            files = find_pair_files(config.raw_spectra.file, sources.inputs, names).values()
            spectra = key("spectra/spectra", names, sources.contents(files), lmax)

        assert config.beams
        contents = sources.contents(sources.beam_files)
        options = config.beams.model_dump(include={"fwhm_arcmin", "pixel_window"})
        reading = _used(
            {str(n): t.reading for n, t in zip(names, sources.beam_tables, strict=False)}
        )
        reading += [] if config.is_polarized else ["T"]
        beams = key("beams/transfer", names, contents, options, sources.nside, lmax, *reading)
        table = config.fiducial.cmb and sources.checksums[sources.inputs / config.fiducial.cmb]
        cmb = key("fiducial/cmb", table, config.fiducial.cosmology, lmax)
        model = config.fiducial.model_dump(exclude={"cmb"})
        signal = [beams, cmb, model, rounded_templates(sources.templates.foregrounds)]

        windows = key("windows/windows", names, survey, depth, precision, accuracy.window_lmax)
        fit = [
            spectra,
            beams,
            config.noise_settings_of(sources.bands).model_dump(exclude={"method"}),
        ]
        noise = key(
            "noise/fits",
            *fit,
            *([windows, signal] if config.band(sources.bands[0]).has_differences else []),
        )
        estimator = [windows, signal, layout, accuracy.band]
        if config.covariance.formula != "paper":
            estimator += [config.covariance.formula, accuracy.mask_lmax]
        approximation = config.covariance.model_dump(exclude={"formula"})
        seed, count = config.point_sources.seed, config.point_sources.simulations
        skies = keys["skies"] = digest(_REVISION, names, survey, signal, layout, transforms, seed)
        correction = key("point_sources/correction", estimator, skies, count)

        weights: object = config.weights
        if config.weights == "inverse_variance":
            weights = [estimator, noise, approximation]
        bandpowers = key("bandpowers/bandpowers", spectra, beams, layout, weights)
        key("bandpowers/dipole", bandpowers, signal)
        key("bandpowers/windows", bandpowers)
        analytic = [estimator, noise, weights, approximation, correction if count else None]
        findings = key("probes/findings", key("analytic/parts", analytic), skies)
        key(
            "covariance/covariance",
            analytic,
            *([findings] if config.point_sources.uses_probes else []),
        )
        key("leakage/windowed", key("leakage/leakage", signal, layout, weights), bandpowers)
        return keys

    def _mask_recipe(self, field: Field) -> object:
        sources, settings = self._sources, self._sources.config.maps
        assert settings
        content = sources.checksums[sources.inputs / settings.mask_name(field)]
        column = settings.choice(f"{settings.mask_key(field)}_column", field.map)
        file = open_mask(settings, sources.inputs, field).file
        later = self._table_recipe(file) | {
            "footprint": settings.mask_t is None and self._pixel_recipe(field.map),
            "nside": file.nside != sources.nside and sources.nside,
            "apodize": per_map(settings.apodize, field.map),
        }
        return [content, column, settings.assume, *_used(later)]

    def _pixel_recipe(self, name: MapId) -> object:
        sources, settings = self._sources, self._sources.config.maps
        assert settings
        columns = sources.columns[name]
        contents = sources.contents(sources.inputs / own for own in settings.names(name)[:2])
        later = self._table_recipe(columns.stokes[0].file) | {
            "noise": [x for c in columns.noise[:1] for x in _used(self._table_recipe(c.file))],
            "variance_kind": settings.variance_kind,
            "qu_weight": columns.qu_weight is not None,
            "temperature": not settings.is_polarized,
            "unknown": settings.model_dump(exclude=_MAP_KEYS, exclude_defaults=True),
        }
        limit = per_map(settings.max_variance, name)
        return [contents, settings.columns_of(name), settings.assume, limit, *_used(later)]

    def _table_recipe(self, file: HealpixFile) -> dict[str, object]:
        assert self._sources.config.maps
        assume = self._sources.config.maps.assume
        has_convention = bool({"POLCCONV", "POL_CONV"} & set(file.inherited))
        return {
            "table": file.number > 1 and file.number,
            "ordering": "ORDERING" in file.inherited and file.ordering != assume.ordering,
            "convention": has_convention and file.convention != assume.polarization_convention,
        }


def upgraded_masks(fields: Sequence[Field], arrays: Arrays) -> Arrays:
    """The masks' spectra with their ``rows``. Format 1 has a T and a P mask for every map."""
    maps = list(dict.fromkeys(field.map for field in fields))
    rows = [2 * maps.index(field.map) + (field.channel != "T") for field in fields]
    return {"rows": np.array(rows)} | arrays


def upgraded_products(fields: Sequence[Field], arrays: Arrays) -> Arrays:
    """The spectra of the mask products with their places. Format 1 has every product."""
    masks, upper = np.arange(len(fields)), np.triu_indices(len(fields))
    signals = np.empty((len(fields), len(fields)), np.int64)
    signals[upper] = signals.T[upper] = np.arange(len(upper[0]))
    noises = np.diag(len(upper[0]) + masks + 1) - 1
    return {"masks": masks, "signals": signals, "noises": noises} | arrays


def _used(options: dict[str, object]) -> list[object]:
    used = {name: value for name, value in options.items() if value}
    return [used] if used else []


def _is_format_1(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "_revisions.npy" not in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False
