"""What the maps and the mask show of the settings that suit them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from datagen.bands import band_as_typed, frequency_in
from datagen.fields import Field, MapId
from datagen.inputs.beams import gaussian_beam
from datagen.inputs.car_file import open_maps
from datagen.inputs.healpix_file import Column, HealpixFile, RealArray
from datagen.inputs.map_columns import Chosen, find_column, map_table, open_map
from datagen.inputs.map_settings import MAX_TAPER, MapSettings
from datagen.inputs.masks import read_mask
from datagen.inputs.units import is_stated, weight_kind
from datagen.settings import MAX_SPLITS
from datagen.sphere.grids import Grid, Healpix
from mflikeplik.model.spectrum import Band, Spectrum
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES
from mflikeplik.support.errors import InputError

_REFERENCE = 143  # for maps of no stated frequency. Plik uses it from the lowest multipoles.
_MAX_FWHM = 1800  # arcmin
_FAINTEST_BEAM = 0.1
_BINS = 40
_HIGHEST_ELL = 4000  # Beyond it the sky is foregrounds, of which a first config has no model.
_MIN_TAPER = 30  # arcmin
# The CMB's scatter is 30 to 120 muK, or 2000 with the dipole. The units are 1000 apart.
_LEAST_SCATTER = {"muK": 5.0, "mK": 5e-3, "K": 5e-6}


@dataclass(frozen=True)
class Request:
    """The arguments of ``datagen init`` for one band. One that is named has a ``frequency``."""

    maps: Sequence[Path]
    mask: Path | None = None
    mask_table: str | None = None
    mask_column: str | None = None
    fwhm: float | None = None
    pixel_window: bool = True
    band: Band | None = None
    frequency: float | None = None


@dataclass
class Findings:
    """The keys of the section ``maps``, and the other choices.

    ``guesses`` has, for each key that no header settles, a sentence for the user to check.
    """

    splits: list[str]
    maps: dict[str, Any] = field(default_factory=dict)
    guesses: dict[str, str] = field(default_factory=dict)
    freq: Band = _REFERENCE
    is_planck: bool = False
    is_polarized: bool = True
    grid: Grid = field(default_factory=lambda: Healpix(1))
    sky_fraction: float = 1.0
    bins: tuple[int, int, int] = (0, 0, 0)  # the start, the width and the end

    @property
    def settings(self) -> MapSettings:
        return MapSettings(**self.maps)

    @property
    def columns(self) -> Chosen:
        """The columns that were found for each role, the same in every map."""
        return self.maps.get("columns", {})

    @property
    def map_ids(self) -> list[MapId]:
        return [MapId(self.freq, split) for split in self.splits]


def examine(request: Request, *, is_alone: bool) -> Findings:
    """Read the headers, the mask and one map. A band of Planck's ``is_alone`` has Plik's model."""
    _check(request)
    found = Findings([f"split{n + 1}" for n in range(len(request.maps))])
    paths = [*request.maps, *([request.mask] if request.mask else [])]
    tables = [open_maps(path, ordering="RING")[0] for path in paths]
    found.freq = request.band or _REFERENCE
    found.is_planck = is_alone and request.band in FREQUENCIES and not request.frequency
    found.maps["file"] = dict(zip(map(str, found.map_ids), map(_name, request.maps), strict=True))
    if not all(table.header.get("ORDERING") for table in tables):
        found.maps["assume"] = {"ordering": "RING"}
        found.guesses["assume"] = "A file gives no ordering; RING is healpy's default."
    files = [map_table(found.settings, Path(), name) for name in found.map_ids]
    found.grid = files[0].grid
    for file in files:
        if file.grid != found.grid:
            raise InputError(
                f"{file.path} has {file.grid}, but {files[0].path} has {found.grid}. "
                "Bring the maps of a band to the same pixels."
            )
    _columns(found, files)
    _unit(found, files)
    for name in found.map_ids:
        open_map(found.settings, Path(), name)
    _mask(found, request)
    found.bins = _bins(found, request.fwhm or 0, has_templates=found.is_planck or not request.band)
    return found


def _check(request: Request) -> None:
    if not 2 <= len(request.maps) <= MAX_SPLITS:
        raise InputError(
            f"Give 2 to {MAX_SPLITS} maps of the same sky with independent noise, such as two "
            "half-missions. For one map with known noise, write the config by hand: see the "
            "section Noise of docs/inputs.md."
        )
    if len({path.resolve() for path in request.maps}) < len(request.maps):
        raise InputError("One map is given twice. The maps must have independent noise.")
    if request.fwhm is not None and not 0 <= request.fwhm <= _MAX_FWHM:
        raise InputError(f"--fwhm is in arcmin, and must lie between 0 and {_MAX_FWHM}.")
    if request.mask is None and (request.mask_table or request.mask_column):
        raise InputError("--mask-table and --mask-column go with --mask.")


def _name(path: Path) -> str:
    return str(path).replace("{", "{{").replace("}", "}}")


def _stated_band(path: Path) -> Band | None:
    """The frequency in a map's header, if it has one."""
    header = open_maps(path, ordering="RING")[0].header
    band = band_as_typed(str(header.get("FREQ") or "").strip())
    return band if frequency_in(band) else None


def requests_by_band(
    common: Request, named: Sequence[Sequence[str]], masks: Sequence[Path], widths: Sequence[float]
) -> list[Request]:
    """One request for each --band in ``named``, or else for each frequency in the headers."""
    if bool(named) == bool(common.maps):
        raise InputError("Give the maps either by themselves, or each band's after --band.")
    requests = []
    for word, *paths in named:
        name, _, frequency = word.rpartition("=")
        if not (number := frequency_in(band_as_typed(frequency))):
            raise InputError(f"--band {word}: give a frequency in GHz or NAME=GHZ, then the maps.")
        maps, band = list(map(Path, paths)), band_as_typed(name or frequency)
        requests.append(replace(common, maps=maps, band=band, frequency=number if name else None))
    stated = [_stated_band(path) for path in common.maps]
    bands = sorted({band for band in stated if band is not None}, key=float)
    if len(bands) > 1 and None in stated:
        raise InputError("Only some maps give their frequency. Name each band with --band.")
    if stated and not bands:
        requests.append(common)
    for own in bands:
        maps = [path for path, band in zip(common.maps, stated, strict=True) if band in (own, None)]
        requests.append(replace(common, maps=maps, band=own))
    for key, values in (("mask", masks), ("fwhm", widths)):
        if len(values) > 1 and len(requests) not in (1, len(values)):
            raise InputError(f"Give --{key} once, or once for each of the {len(requests)} bands.")
        each: list[Any] = (
            list(values) if len(values) == len(requests) else [*values[-1:]] * len(requests)
        )
        for index, value in enumerate(each):
            requests[index] = replace(requests[index], **{key: value})
    return requests


def _values(file: HealpixFile, columns: Sequence[Column]) -> list[RealArray]:
    """Each column at the pixels where it has data."""
    rows = np.empty((len(columns), file.grid.npix), np.float32)
    for column in columns:
        file.check_column(column)
    file.read(columns, list(rows))
    return [row[np.isfinite(row) & (row != 0)] for row in rows]


def _columns(found: Findings, files: Sequence[HealpixFile]) -> None:
    first = files[0]
    if not find_column(first, "i", found.columns):
        # healpy names six columns as a covariance, and most other numbers of them not at all.
        signs = "".join("-" if (row < 0).any() else "+" for row in _values(first, first.columns))
        roles = ["i", "q", "u", "ii", "qq", "uu"][: 6 if signs == "---+++" else 3]
        if not signs.startswith("---"):
            raise InputError(
                f"{first.path} has no column that is named as I; it has {first.column_names}. "
                "Write it with I, Q and U first, or write a config with maps.columns."
            )
        found.maps["columns"] = {role: n for n, role in enumerate(roles, start=1)}
        found.guesses["columns"] = "The names say nothing; those never negative are variances."
        if "ii" not in roles:
            found.maps["variance_kind"] = "none"
            found.guesses["columns"] = "The names say nothing; the first three look like I, Q, U."
    found.is_polarized = all(
        find_column(file, "q", found.columns) and find_column(file, "u", found.columns)
        for file in files
    )
    if not found.is_polarized:
        found.maps["polarization"] = False
    if "variance_kind" not in found.maps and not find_column(first, "ii", found.columns):
        kinds = [[k for c in f.columns if (k := weight_kind(c.name, c.unit))] for f in files]
        if all(own == kinds[0] for own in kinds) and len(kinds[0]) in (1, 3):
            found.maps["variance_kind"] = kinds[0][0]


def _unit(found: Findings, files: Sequence[HealpixFile]) -> None:
    units = {}
    for file in files:
        column = find_column(file, "i", found.columns)
        if column and not is_stated(column.unit) and not file.header.get("BUNIT"):
            (values,) = _values(file, [column])
            low, high = np.percentile(values, [16, 84]) if values.size else (0, 0)
            scatter = (high - low) / 2
            unit = next((u for u, least in _LEAST_SCATTER.items() if scatter >= least), None)
            if unit is None or scatter > 1000 * _LEAST_SCATTER["muK"]:
                raise InputError(
                    f"{file.path} has no unit, and its scatter of {scatter:.3g} is not the CMB's "
                    "in K, mK or muK. Write it with column_units in healpy.write_map."
                )
            units[unit] = scatter
    if len(units) > 1:
        raise InputError(
            f"The maps have no unit, and seem to be in {' and '.join(units)}. Write them with "
            "column_units in healpy.write_map."
        )
    for unit, scatter in units.items():
        found.maps["assume"] = found.maps.get("assume", {}) | {"unit": unit}
        said = f"The maps give no unit; their scatter of {scatter:.3g} suggests {unit}."
        found.guesses["assume"] = f"{found.guesses.get('assume', '')} {said}".strip()


def _mask(found: Findings, request: Request) -> None:
    keys = ("mask_t", "mask_p") if found.is_polarized else ("mask_t",)
    for key in keys if request.mask else ():
        found.maps[key] = _name(request.mask or Path())
        for part, choice in (("table", request.mask_table), ("column", request.mask_column)):
            if choice is not None:
                found.maps[f"{key}_{part}"] = int(choice) if choice.isdecimal() else choice
    temperature = Field(found.map_ids[0], "T")

    def values() -> RealArray:
        return read_mask(found.settings, Path(), temperature, grid=found.grid).values

    try:
        mask = values()
    except InputError as error:
        raise InputError(str(error).replace("maps.mask_t_", "--mask-")) from None
    if np.all((mask == 0) | (mask == 1)) and found.grid.edge(mask > 0).size:
        pixel = math.degrees(found.grid.pixel_size) * 60
        found.maps["apodize"] = min(max(_MIN_TAPER, 10 * math.ceil(0.3 * pixel)), MAX_TAPER)
        found.guesses["apodize"] = "The mask has sharp edges, so they are tapered. 0 keeps them."
        mask = values()
    found.sky_fraction = found.grid.sky_fraction(mask)


def _bins(found: Findings, fwhm: float, *, has_templates: bool) -> tuple[int, int, int]:
    """Some forty bins, as far as the pixels and the beam reach, which the mask can tell apart."""
    kind = "EE" if found.is_polarized else "TT"
    plik = PLIK_RANGES.get(Spectrum(kind, found.freq, found.freq)) if has_templates else None
    last = min(found.grid.unaliased_lmax, plik[1] if plik else _HIGHEST_ELL)
    last = int(np.flatnonzero(gaussian_beam(fwhm, last)["T"] >= _FAINTEST_BEAM)[-1])
    diameter = 2 * math.acos(max(1 - 2 * found.sky_fraction, -1))  # of a cap of the same area
    resolved = math.ceil(1.5 * 2 * math.pi / diameter)
    width = max(resolved, math.ceil(last / _BINS), min(10, last // 8))
    width = width if width <= 10 else 5 * math.ceil(width / 5)
    start = max(resolved, min(30, last // 4), 2)
    count = (last + 1 - start) // width
    if count < 1 or found.grid.unaliased_lmax < 16:
        raise InputError(
            f"The maps and the beam reach ell = {last}, and on {found.sky_fraction:.1%} of the sky "
            f"the first bin would end at {start + width - 1}. Use maps of a higher resolution or "
            "a larger mask, and check that --fwhm is in arcmin."
        )
    return start, width, start + count * width - 1
