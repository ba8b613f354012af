"""From the files of one map to clean RING arrays in muK: stage 1."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, cast

import ducc0
import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field as Bounds
from pydantic import PositiveFloat

from datagen.fields import Field, MapId
from datagen.inputs.healpix_file import Column, HealpixFile, RealArray, open_healpix
from datagen.settings import PerMap, Settings, fill, per_map
from mflikeplik.support.arrays import Array, BoolArray, IntArray
from mflikeplik.support.errors import InputError

MASK_ROUNDING = 1e-5  # a mask may stray this far from 0 and 1

_MICROKELVIN = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "mu": 1.0, "μ": 1.0, "micro": 1.0}
_USUAL_COLUMNS = {
    "i": ("I_STOKES", "TEMPERATURE", "I", "T"),
    "q": ("Q_STOKES", "Q_POLARISATION", "Q_POLARIZATION", "Q-POLARISATION", "Q"),
    "u": ("U_STOKES", "U_POLARISATION", "U_POLARIZATION", "U-POLARISATION", "U"),
    "ii": ("II_COV", "II"),
    "qq": ("QQ_COV", "QQ"),
    "uu": ("UU_COV", "UU"),
}


class Assumptions(Settings):
    """What to take where a header is silent. A header that speaks always wins."""

    ordering: Literal["RING", "NESTED"] | None = None
    unit: str | None = None
    polarization_convention: Literal["COSMO", "IAU"] = "COSMO"


class MapSettings(Settings):
    """The config's ``maps`` section. A column is a name, or a number from 1."""

    file: PerMap[str]
    variance_file: PerMap[str] | None = None
    columns: dict[Literal["i", "q", "u", "ii", "qq", "uu"], str | int] = {}
    mask_t: PerMap[str]
    mask_p: PerMap[str]
    mask_t_column: PerMap[str | int] | None = None
    mask_p_column: PerMap[str | int] | None = None
    polarization_calibration: PerMap[PositiveFloat] = 1.0
    max_variance: PerMap[PositiveFloat] = 1e6
    dipole_threshold: float = Bounds(default=1.0, gt=0, le=1)
    assume: Assumptions = Assumptions()

    def map_name(self, map_id: MapId) -> str:
        return fill(per_map(self.file, map_id), map_id)

    def variance_name(self, map_id: MapId) -> str:
        return fill(per_map(self.variance_file or self.file, map_id), map_id)

    def mask_name(self, field: Field) -> str:
        names = self.mask_t if field.channel == "T" else self.mask_p
        return fill(per_map(names, field.map), field.map)

    def mask_column(self, field: Field) -> str | int | None:
        columns = self.mask_t_column if field.channel == "T" else self.mask_p_column
        return None if columns is None else cast("str | int", per_map(columns, field.map))

    def names(self, map_id: MapId) -> list[str]:
        """The files of one map, relative to the inputs: map, variance, and the two masks."""
        masks = [self.mask_name(Field(map_id, channel)) for channel in "TE"]
        return [self.map_name(map_id), self.variance_name(map_id), *masks]


class ScaledColumn(NamedTuple):
    """A column, and the factor that takes it to our units and conventions."""

    file: HealpixFile
    column: Column
    factor: float = 1.0


@dataclass(frozen=True)
class CleanMap:
    """One map in RING order and the COSMO convention. Missing pixels hold zeros.

    iqu: (3, npix), in muK, calibrated, less the monopole and dipole of I; not yet masked.
    missing: the pixels that lack a value in any column, or have a wild variance.
    dipole: the monopole and the dipole's x, y and z that were removed, in muK.
    """

    iqu: RealArray
    missing: IntArray
    dipole: Array


def open_map(settings: MapSettings, inputs: Path, map_id: MapId) -> list[ScaledColumn]:
    """Find I, Q, U, II, QQ and UU from the headers alone."""
    signal, variance = (
        open_healpix(inputs / name, ordering=settings.assume.ordering)
        for name in settings.names(map_id)[:2]
    )
    sources = []
    for role in _USUAL_COLUMNS:
        power = len(role)
        file = signal if power == 1 else variance
        column = _map_column(file, role, {str(k): v for k, v in settings.columns.items()})
        unit = _microkelvin(file, column, settings.assume.unit, power)
        sign = _sign_of_u(file, settings.assume) if role == "u" else 1
        sources.append(ScaledColumn(file, column, sign * unit**power))
    if len({(source.file.path, source.column.offset) for source in sources}) < len(sources):
        raise InputError(f"maps.columns names one column of {signal.path} twice.")
    return sources


def open_mask(settings: MapSettings, inputs: Path, field: Field) -> ScaledColumn:
    """Find the mask of one field from its header alone."""
    file = open_healpix(inputs / settings.mask_name(field), ordering=settings.assume.ordering)
    key = "mask_t_column" if field.channel == "T" else "mask_p_column"
    choice = settings.mask_column(field)
    if choice is None and len(file.columns) > 1:
        raise InputError(
            f"{file.path} has several columns ({file.column_names}). Choose one with maps.{key}."
        )
    column = file.column(1 if choice is None else choice)
    if column is None:
        raise InputError(
            f"{file.path} has no column {choice}. Set maps.{key} to one of: {file.column_names}."
        )
    file.check_column(column)
    return ScaledColumn(file, column)


def read_mask(source: ScaledColumn, *, dtype: DTypeLike = np.float32) -> RealArray:
    """A mask in RING order, checked to lie in [0, 1]. Where it has no value it is 0."""
    mask = np.empty(12 * source.file.nside**2, dtype)
    source.file.read([source.column], [mask])
    mask[np.isnan(mask)] = 0
    low, high = mask.min(), mask.max()
    if low < -MASK_ROUNDING or high > 1 + MASK_ROUNDING:
        raise InputError(
            f"The mask {source.file.path} (column {source.column.name}) runs from {low:.6g} to "
            f"{high:.6g}. A mask must lie between 0 and 1: clip or rescale it."
        )
    if high <= 0:
        raise InputError(
            f"The mask {source.file.path} (column {source.column.name}) is empty. "
            "It must be 1 on the sky to keep and 0 on the sky to cut."
        )
    return np.clip(mask, 0, 1, out=mask)


def read_map(settings: MapSettings, inputs: Path, map_id: MapId, mask_t: RealArray) -> CleanMap:
    """Read and clean one map, in the precision of ``mask_t``, which guides the dipole fit."""
    sources = open_map(settings, inputs, map_id)
    iqu, variances = (np.empty((3, len(mask_t)), mask_t.dtype) for _ in range(2))
    _read(sources, [*iqu, *variances])
    limit = per_map(settings.max_variance, map_id)
    good = np.ones(len(mask_t), np.bool_)
    for row in iqu:
        good &= ~np.isnan(row)
    for row in variances:
        good &= row > 0
        good &= row <= limit
    iqu[1:] *= per_map(settings.polarization_calibration, map_id)
    missing = np.flatnonzero(~good)
    if mask_t[missing].sum() > mask_t.sum() / 2:
        raise InputError(
            f"{sources[0].file.path}: most unmasked pixels are missing, or have a variance that "
            f"is not between 0 and {limit:g} muK^2. Check the units in the header, and "
            "maps.max_variance."
        )
    iqu[:, missing] = 0
    dipole = remove_dipole(iqu[0], good & dipole_region(mask_t, settings))
    iqu[0, missing] = 0
    return CleanMap(iqu, missing, dipole)


def read_variance(
    settings: MapSettings, inputs: Path, field: Field, missing: IntArray, *, dtype: DTypeLike
) -> RealArray:
    """II, or the calibrated (QQ + UU) / 2, in muK^2 and RING order. It is 0 where missing."""
    sources = open_map(settings, inputs, field.map)
    sources = sources[3:4] if field.channel == "T" else sources[4:]
    rows = [np.empty(12 * sources[0].file.nside ** 2, dtype) for _ in sources]
    _read(sources, rows)
    if field.channel != "T":
        rows[0] += rows[1]
        rows[0] *= per_map(settings.polarization_calibration, field.map) ** 2 / 2
    rows[0][missing] = 0
    return rows[0]


def _read(sources: list[ScaledColumn], rows: list[RealArray]) -> None:
    """Fill each row from its source, in one pass over each file."""
    for file in {source.file.path: source.file for source in sources}.values():
        chosen = [i for i, source in enumerate(sources) if source.file.path == file.path]
        file.read([sources[i].column for i in chosen], [rows[i] for i in chosen])
    for source, row in zip(sources, rows, strict=True):
        row *= source.factor


def dipole_region(mask_t: RealArray, settings: MapSettings) -> BoolArray:
    """The pixels on which the monopole and dipole are fitted."""
    return mask_t > max(settings.dipole_threshold - MASK_ROUNDING, 0)


def remove_dipole(values: RealArray, region: BoolArray) -> Array:
    """Fit a monopole and dipole on ``region`` and subtract them everywhere, in place.

    Returns the monopole and the dipole's x, y and z components.
    """
    normal, projection = np.zeros((4, 4)), np.zeros(4)
    for ring, shapes, mixing in _rings(len(values)):
        kept = shapes * region[ring]
        normal += mixing @ (kept @ shapes.T) @ mixing.T
        projection += mixing @ (kept @ values[ring].astype(np.float64))
    if np.linalg.matrix_rank(normal) < 4:
        raise InputError(
            "Too few pixels have a temperature mask of 1 to fit a monopole and dipole. "
            "Lower maps.dipole_threshold."
        )
    fit = np.asarray(np.linalg.solve(normal, projection), np.float64)
    for ring, shapes, mixing in _rings(len(values)):
        values[ring] -= fit @ mixing @ shapes
    return fit


def _rings(npix: int) -> Iterator[tuple[slice, Array, Array]]:
    """Each ring's pixels, with matrices such that mixing @ shapes is 1, x, y, z on the ring.

    A ring is followed by the others of its length, which share ``shapes``.
    """
    info = ducc0.healpix.Healpix_Base(round((npix / 12) ** 0.5), "RING").sht_info()
    shapes = np.empty((3, 0))
    for ring in np.argsort(info["nphi"], kind="stable"):
        start, length = int(info["ringstart"][ring]), int(info["nphi"][ring])
        if shapes.shape[1] != length:
            phi = 2 * np.pi / length * np.arange(length)
            shapes = np.array([np.ones(length), np.cos(phi), np.sin(phi)])
        theta, phi0 = info["theta"][ring], info["phi0"][ring]
        x, y = np.sin(theta) * np.cos(phi0), np.sin(theta) * np.sin(phi0)
        mixing = np.array([[1, 0, 0], [0, x, -y], [0, y, x], [np.cos(theta), 0, 0]])
        yield slice(start, start + length), shapes, mixing


def _map_column(file: HealpixFile, role: str, chosen: dict[str, str | int]) -> Column:
    choices = (chosen[role],) if role in chosen else _USUAL_COLUMNS[role]
    column = file.column(*choices)
    if column is None:
        other_file = ", or name another file in maps.variance_file" if len(role) == 2 else ""
        raise InputError(
            f"{file.path} has no column {' or '.join(map(str, choices))}; it has "
            f"{file.column_names}. Name the right one in maps.columns.{role}{other_file}."
        )
    file.check_column(column)
    return column


def _microkelvin(file: HealpixFile, column: Column, assumed: str | None, power: int) -> float:
    """The temperature unit of a column of temperatures (power 1) or variances (2), in muK."""
    stated = column.unit if column.unit.lower() not in ("", "unknown", "none") else None
    unit = stated or assumed
    if unit is None:
        raise InputError(
            f"{file.path}: column {column.name} has no unit (TUNIT). Add it to the header, or set "
            "maps.assume.unit to K, mK or muK."
        )
    plain = re.sub(
        r"cmb|thermodynamic|thermo|mathrm|rm|[\s_,()\[\]{}$\\^*-]",
        "",
        unicodedata.normalize("NFKC", unit).lower(),
    )
    match = re.fullmatch(r"(\w*?)(?:k|kelvins?)(2?)", plain)
    if match and match[1] in _MICROKELVIN:
        # Writers often give one unit to all columns; the name must then show that it is squared.
        is_variance = not stated or bool(re.search("COV|VAR", column.name.upper()))
        if (power == 2 and (match[2] or is_variance)) or (power == 1 and not match[2]):
            return _MICROKELVIN[match[1]]
    wanted = "K_CMB, mK_CMB or muK_CMB" if power == 1 else "K_CMB^2, mK_CMB^2 or muK_CMB^2"
    raise InputError(
        f"{file.path}: column {column.name} is in '{unit}'. It must be in {wanted}: "
        "convert it, or correct its TUNIT."
    )


def _sign_of_u(file: HealpixFile, assume: Assumptions) -> int:
    stated = str(file.header.get("POLCCONV") or file.header.get("POL_CONV") or "").strip().upper()
    signs = {"COSMO": 1, "HEALPIX": 1, "IAU": -1}
    if stated and stated not in signs:
        raise InputError(f"{file.path}: POLCCONV = '{stated}' is neither COSMO nor IAU.")
    return signs[stated or assume.polarization_convention]
