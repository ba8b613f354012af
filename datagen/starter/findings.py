"""What the maps and the mask show of the settings that suit them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from datagen.fields import Field, MapId
from datagen.inputs.beams import gaussian_beam
from datagen.inputs.healpix_file import Column, HealpixFile, RealArray, open_tables
from datagen.inputs.map_columns import Chosen, find_column, map_table, open_map
from datagen.inputs.map_settings import MAX_TAPER, MapSettings
from datagen.inputs.masks import read_mask
from datagen.inputs.units import is_stated, weight_kind
from datagen.settings import MAX_SPLITS
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES
from mflikeplik.support.errors import InputError

_REFERENCE = 143  # Its calibration is 1, and Plik uses it from the lowest multipoles.
_MAX_FWHM = 1800  # arcmin
_FAINTEST_BEAM = 0.1
_BINS = 40
_MIN_TAPER = 30  # arcmin
# The CMB's scatter is 30 to 120 muK, or 2000 with the dipole. The units are 1000 apart.
_LEAST_SCATTER = {"muK": 5.0, "mK": 5e-3, "K": 5e-6}


@dataclass(frozen=True)
class Request:
    """The arguments of ``datagen init``."""

    maps: Sequence[Path]
    mask: Path | None = None
    mask_table: str | None = None
    mask_column: str | None = None
    fwhm: float | None = None
    pixel_window: bool = True


@dataclass
class Findings:
    """The keys of the section ``maps``, and the other choices.

    ``guesses`` has, for each key that no header settles, a sentence for the user to check.
    """

    splits: list[str]
    maps: dict[str, Any] = field(default_factory=dict)
    guesses: dict[str, str] = field(default_factory=dict)
    freq: int = _REFERENCE
    is_planck: bool = False
    is_polarized: bool = True
    nside: int = 0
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


def examine(request: Request) -> Findings:
    """Read the headers, the mask and one map."""
    _check(request)
    found = Findings([f"split{n + 1}" for n in range(len(request.maps))])
    paths = [*request.maps, *([request.mask] if request.mask else [])]
    tables = [open_tables(path, ordering="RING")[0] for path in paths]
    _frequency(found, tables[: len(request.maps)])
    found.maps["file"] = dict(zip(map(str, found.map_ids), map(_name, request.maps), strict=True))
    if not all(table.header.get("ORDERING") for table in tables):
        found.maps["assume"] = {"ordering": "RING"}
        found.guesses["assume"] = "A file gives no ordering; RING is healpy's default."
    files = [map_table(found.settings, Path(), name) for name in found.map_ids]
    found.nside = files[0].nside
    for file in files:
        if file.nside != found.nside:
            raise InputError(
                f"{file.path} has nside {file.nside}, but {files[0].path} has {found.nside}. "
                "Bring the maps to one nside."
            )
    _columns(found, files)
    _unit(found, files)
    for name in found.map_ids:
        open_map(found.settings, Path(), name)
    _mask(found, request)
    found.bins = _bins(found, request.fwhm or 0)
    return found


def _check(request: Request) -> None:
    if not 2 <= len(request.maps) <= MAX_SPLITS:
        raise InputError(
            f"Give 2 to {MAX_SPLITS} maps of the same sky with independent noise, such as two "
            "half-missions."
        )
    if len({path.resolve() for path in request.maps}) < len(request.maps):
        raise InputError("One map is given twice. The maps must have independent noise.")
    if request.fwhm is not None and not 0 <= request.fwhm <= _MAX_FWHM:
        raise InputError(f"--fwhm is in arcmin, and must lie between 0 and {_MAX_FWHM}.")
    if request.mask is None and (request.mask_table or request.mask_column):
        raise InputError("--mask-table and --mask-column go with --mask.")


def _name(path: Path) -> str:
    return str(path).replace("{", "{{").replace("}", "}}")


def _frequency(found: Findings, files: Sequence[HealpixFile]) -> None:
    stated = {str(file.header.get("FREQ") or "").strip() for file in files}
    if len(stated - {""}) > 1:
        raise InputError(
            f"The maps are of different bands (FREQ = {', '.join(sorted(stated - {''}))}). "
            "Give the splits of one band."
        )
    band = re.fullmatch(r"(\d+)(\.0*)?\s*(GHz)?", max(stated), re.IGNORECASE)
    found.is_planck = bool(band and int(band[1]) in FREQUENCIES)
    if band and found.is_planck:
        found.freq = int(band[1])


def _values(file: HealpixFile, columns: Sequence[Column]) -> list[RealArray]:
    """Each column at the pixels where it has data."""
    rows = np.empty((len(columns), 12 * file.nside**2), np.float32)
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
        return read_mask(found.settings, Path(), temperature, nside=found.nside).values

    try:
        mask = values()
    except InputError as error:
        raise InputError(str(error).replace("maps.mask_t_", "--mask-")) from None
    if mask.min() == 0 and np.all((mask == 0) | (mask == 1)):
        pixel = math.degrees(math.sqrt(math.pi / 3) / found.nside) * 60
        found.maps["apodize"] = min(max(_MIN_TAPER, 10 * math.ceil(0.3 * pixel)), MAX_TAPER)
        found.guesses["apodize"] = "The mask has sharp edges, so they are tapered. 0 keeps them."
        mask = values()
    # The share of the sky whose modes count (Hivon et al. 2002).
    found.sky_fraction = float(np.mean(mask**2, dtype=float) ** 2 / np.mean(mask**4, dtype=float))


def _bins(found: Findings, fwhm: float) -> tuple[int, int, int]:
    """Some forty bins, as far as the pixels and the beam reach, which the mask can tell apart."""
    kind = "EE" if found.is_polarized else "TT"
    last = min(2 * found.nside, PLIK_RANGES[Spectrum(kind, found.freq, found.freq)][1])
    last = int(np.flatnonzero(gaussian_beam(fwhm, last)["T"] >= _FAINTEST_BEAM)[-1])
    diameter = 2 * math.acos(max(1 - 2 * found.sky_fraction, -1))  # of a cap of the same area
    resolved = math.ceil(1.5 * 2 * math.pi / diameter)
    width = max(resolved, math.ceil(last / _BINS), min(10, last // 8))
    width = width if width <= 10 else 5 * math.ceil(width / 5)
    start = max(resolved, min(30, last // 4), 2)
    count = (last + 1 - start) // width
    if count < 1 or found.nside < 8:
        raise InputError(
            f"The maps and the beam reach ell = {last}, and on {found.sky_fraction:.1%} of the sky "
            f"the first bin would end at {start + width - 1}. Use maps of a higher resolution or "
            "a larger mask, and check that --fwhm is in arcmin."
        )
    return start, width, start + count * width - 1
