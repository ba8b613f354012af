"""What the beam, the pixels and any filter do to each spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from datagen.fields import Field, MapId, Pair, pair_as_e
from datagen.inputs.beam_formats import TARGETS, BeamMatrix, read_quickpol
from datagen.inputs.beam_table import BeamTable, read_beam_table
from datagen.inputs.filters import Filters
from datagen.inputs.pair_files import MapPair, find_pair_files, pair_names
from datagen.settings import PerMap, Settings, choice_for, fill, per_map
from datagen.sphere.grids import Grid
from mflikeplik.model.spectrum import Band
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_SMALLEST = 1e-100  # Keeps the square of an inverse beam finite.
_SLOPE_SPAN = 0.02  # The power law is that of the last 2% of the multipoles.
_FILTER_CURE = "If it includes a filter, give the beam alone, and the filter under `transfer`."


class BeamSettings(Settings):
    """The beams, given in one of three ways.

    ``quickpol`` names the matrix of each pair of maps, with {map1} and {map2}; ``file`` the plain
    B_ell of each map; ``fwhm_arcmin`` a Gaussian. Set ``pixel_window`` to false if they include it.
    It is that of the pixels under the masks (``masked``) or of all (``full_sky``); true is the
    first, but the second with QuickPol matrices and simulated maps.
    ``table`` and ``columns`` choose within a ``file``, and ``squared`` says that it holds B_ell^2.
    """

    later_keys = ("table", "columns", "squared")

    quickpol: str | None = None
    file: PerMap[str] | None = None
    fwhm_arcmin: PerMap[NonNegativeFloat] | None = None
    pixel_window: bool | Literal["masked", "full_sky"] = True
    table: PerMap[str | int] | None = None
    columns: dict[Literal["t", "e"], PerMap[str | int]] = {}
    squared: bool | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.quickpol, self.file, self.fwhm_arcmin)) != 1:
            raise ValueError("give exactly one of quickpol, file and fwhm_arcmin")
        if self.file is None and (self.columns or (self.table, self.squared) != (None, None)):
            raise ValueError("table, columns and squared go with file")
        if self.columns and "t" not in self.columns:
            raise ValueError("columns needs t, the column of the temperature beam")
        return self


@dataclass(frozen=True)
class Beams:
    """The beam matrix of each pair of maps, the pixel windows and the filters, from ell = 0.

    ``pixel`` has the window of the first band by channel, and ``other_pixels`` those that differ.
    """

    matrices: Mapping[MapPair, BeamMatrix]
    pixel: Mapping[str, Array]
    other_pixels: Mapping[Band, Mapping[str, Array]] = field(default_factory=dict)
    filters: Filters = field(default_factory=Filters)

    @property
    def has_leakage(self) -> bool:
        """Whether any spectrum of the sky reaches another spectrum of the maps."""
        return any(len(matrix) > len(TARGETS) for matrix in self.matrices.values())

    def transfer(self, pair: Pair) -> Array:
        """W_ell, the maps' spectrum over the sky's: beams, pixel windows and filters."""
        first, second = (
            self.other_pixels.get(own.map.freq, self.pixel)[own.channel] for own in pair_as_e(pair)
        )
        return _diagonal(*self._entry(pair)) * first * second * self.filters.transfer(pair)

    def transfers(self, fields: Sequence[Field]) -> dict[Pair, Array]:
        """`transfer` for every pair of some fields, and for B where that has a beam of its own."""
        if any(("BB", "BB") in matrix for matrix in self.matrices.values()):
            fields = [*fields, *(Field(own.map, "B") for own in fields if own.channel == "E")]
        return {pair: self.transfer(pair) for pair in combinations_with_replacement(fields, 2)}

    def leakage(self, pair: Pair) -> dict[str, Array]:
        """The share of each other spectrum of the sky in this one, once the beam is divided out."""
        matrix, target = self._entry(pair)
        return {
            source: window / _diagonal(matrix, target)
            for (source, into), window in matrix.items()
            if into == target and source != _source(target)
        }

    def _entry(self, pair: Pair) -> tuple[BeamMatrix, str]:
        first, second = pair if (pair[0].map, pair[1].map) in self.matrices else pair[::-1]
        return self.matrices[first.map, second.map], first.channel + second.channel


def _source(target: str) -> str:
    return "TE" if target == "ET" else target


def _diagonal(matrix: BeamMatrix, target: str) -> Array:
    """The beam of one spectrum. Each B in it has that of E, times the root of BB's over EE's."""
    like = target.replace("B", "E")
    beam = matrix[_source(like), like]
    if "B" not in target or ("BB", "BB") not in matrix:
        return beam
    bb, ee = matrix["BB", "BB"], matrix["EE", "EE"]
    ratio = np.divide(bb, ee, out=np.ones_like(ee), where=(bb > 0) & (ee > 0))
    return beam * ratio ** (target.count("B") / 2)


def gaussian_beam(fwhm_arcmin: float, lmax: int) -> dict[str, Array]:
    """B_ell of a Gaussian by channel, with the spin-2 factor of Challinor et al. 2000 for E."""
    ell = np.arange(lmax + 1.0)
    sigma = np.radians(fwhm_arcmin / 60) / np.sqrt(8 * np.log(2))
    return {
        channel: np.exp(-0.5 * np.maximum(ell * (ell + 1) - spin**2, 0) * sigma**2)
        for channel, spin in (("T", 0), ("E", 2))
    }


def beam_names(settings: BeamSettings, maps: Sequence[MapId]) -> list[tuple[str, ...]]:
    """For each file that the beams need, the names that it may have."""
    if settings.quickpol is not None:
        return pair_names(settings.quickpol, maps)
    if settings.file is not None:
        return [(fill(per_map(settings.file, map_id), map_id),) for map_id in maps]
    return []


def beam_files(settings: BeamSettings, inputs: Path, maps: Sequence[MapId]) -> list[Path]:
    """The files that the beams are read from."""
    if settings.quickpol is not None:
        return list(find_pair_files(settings.quickpol, inputs, maps).values())
    return [inputs / name for (name,) in beam_names(settings, maps)]


def load_beams(
    settings: Mapping[Band, BeamSettings],
    inputs: Path,
    maps: Sequence[MapId],
    *,
    grids: Mapping[Band, Grid],
    lmax: int,
    lmax_data: PerMap[int],
    filters: Filters | None = None,
) -> Beams:
    """Read and check the beams of each band, up to ``lmax``.

    They must be given, and positive, up to ``lmax_data``, the last multipole of the bandpowers.
    Where they end or reach zero beyond that, a power law continues them, with no leakage. Maps
    that share no QuickPol matrix are crossed as if their beams were round.
    """
    needed = {map_id: min(per_map(lmax_data, map_id), lmax) for map_id in maps}
    matrices, profiles = {}, {}
    for template, group in quickpol_groups(settings, maps).items():
        for (a, b), path in find_pair_files(template, inputs, group).items():
            matrix = read_quickpol(path)
            matrices[a, b] = _extend_matrix(matrix, lmax, min(needed[a], needed[b]), path)
    for name in maps:
        if own := matrices.get((name, name)):
            profiles[name] = {channel: np.sqrt(_diagonal(own, 2 * channel)) for channel in "TE"}
        else:
            profiles[name] = map_profile(settings[name.freq], inputs, name, lmax, needed[name])
    for (a, b), matrix in products(profiles).items():
        if (b, a) not in matrices:
            matrices.setdefault((a, b), matrix)
    has_window = {band: bool(own.pixel_window) for band, own in settings.items()}
    return with_pixels(matrices, has_window, grids, lmax, filters or Filters())


def quickpol_groups(
    settings: Mapping[Band, BeamSettings], maps: Sequence[MapId]
) -> dict[str, list[MapId]]:
    """The maps that have QuickPol matrices with one another, by the pattern of their files."""
    groups: dict[str, list[MapId]] = {}
    for name in maps:
        if (template := settings[name.freq].quickpol) is not None:
            groups.setdefault(template, []).append(name)
    return groups


def with_pixels(
    matrices: Mapping[MapPair, BeamMatrix],
    has_window: Mapping[Band, bool],
    grids: Mapping[Band, Grid],
    lmax: int,
    filters: Filters,
) -> Beams:
    """Some beam matrices, with the pixel window of each band."""
    first, *others = kinds = [(has_window[band], grids[band]) for band in has_window]
    windows = {kind: pixel_windows(*kind, lmax) for kind in dict.fromkeys(kinds)}
    bands = zip(list(has_window)[1:], others, strict=True)
    own = {band: windows[kind] for band, kind in bands if kind != first}
    return Beams(matrices, windows[first], own, filters)


def products(profiles: Mapping[MapId, Mapping[str, Array]]) -> dict[MapPair, BeamMatrix]:
    """The matrix of each pair of maps whose beams are round, from their B_ell by channel."""
    return {
        (a, b): {(_source(t), t): profiles[a][t[0]] * profiles[b][t[1]] for t in TARGETS}
        for a, b in combinations_with_replacement(profiles, 2)
    }


def pixel_windows(has_window: bool, grid: Grid, lmax: int) -> dict[str, Array]:
    """The pixel window of one map by channel. It is 1 where there is nothing to correct.

    Far beyond the multipoles that the pixels can hold, it stays at its last value.
    """
    pixel = {channel: np.ones(lmax + 1) for channel in "TE"}
    if has_window:
        top = min(lmax, 2 * grid.lmax + 2)
        for channel, start in (("T", 0), ("E", 2)):
            window = grid.pixel_window(top, polarization=channel == "E")
            pixel[channel][start:] = np.pad(np.maximum(window, 1e-3), (0, lmax - top), "edge")[
                start:
            ]
    return pixel


def beam_table(settings: BeamSettings, inputs: Path, map_id: MapId) -> BeamTable:
    """The plain file of one map."""
    columns = {key.upper(): choice_for(choice, map_id) for key, choice in settings.columns.items()}
    table = None if settings.table is None else choice_for(settings.table, map_id)
    path = beam_files(settings, inputs, [map_id])[0]
    found = read_beam_table(path, table=table, chosen=columns, squared=settings.squared)
    if found.may_hold_pixel_window and "pixel_window" not in settings.model_fields_set:
        raise InputError(
            f"{path}: this beam may include the pixel window, which would then be divided out "
            "twice. Set beams.pixel_window to false if it does, and to true if it does not. A beam "
            "that is a Gaussian times healpy.pixwin includes it."
        )
    return found


def map_profile(
    settings: BeamSettings, inputs: Path, map_id: MapId, lmax: int, needed: int
) -> dict[str, Array]:
    """B_ell of one map by channel, for beams given as a Gaussian or as plain files."""
    origin: Path | str
    if settings.fwhm_arcmin is not None:
        width = per_map(settings.fwhm_arcmin, map_id)
        origin, profile = f"A Gaussian of {width} arcmin", gaussian_beam(width, lmax)
    else:
        origin = beam_files(settings, inputs, [map_id])[0]
        profile = beam_table(settings, inputs, map_id).profile
    return extended_profile(profile, lmax, needed, origin)


def extended_profile(
    profile: Mapping[str, Array], lmax: int, needed: int, origin: Path | str
) -> dict[str, Array]:
    """B_ell by channel, checked as far as it is ``needed`` and continued to ``lmax``."""
    smallest = np.sqrt(_SMALLEST)
    return {key: _extend(bl, lmax, needed, origin, smallest) for key, bl in profile.items()}


def _extend_matrix(matrix: BeamMatrix, lmax: int, needed: int, path: Path) -> BeamMatrix:
    extended = {}
    for (source, target), window in matrix.items():
        if source == _source(target) != "BB":
            extended[source, target] = _extend(window, lmax, needed, path, _SMALLEST)
        else:
            end = min(_last_above(_diagonal(matrix, target), _SMALLEST), lmax)
            extended[source, target] = np.pad(window[: end + 1], (0, lmax - end))
    return extended


def _last_above(window: Array, smallest: float) -> int:
    """The end of the first stretch of values above ``smallest``, from ell = 2."""
    return 1 + int(np.argmin(np.append(window[2:], 0) > smallest))


def _extend(window: Array, lmax: int, needed: int, origin: Path | str, smallest: float) -> Array:
    """A checked window from 0 to lmax. Below ell = 2, where it is not used, it is constant."""
    if len(window) <= needed:
        raise InputError(
            f"{origin}: the beam is too short. It ends at ell = {len(window) - 1}, and the "
            f"bandpowers at {needed}. Use a longer beam, or lower the ranges."
        )
    if not 0.5 < window[2] < 2:
        raise InputError(
            f"{origin}: the beam is {window[2]:.3g} at ell = 2. Normalise it to 1 at low ell. "
            + _FILTER_CURE
        )
    end = _last_above(window, smallest)
    if end < needed:
        raise InputError(
            f"{origin}: the beam is zero or negative at ell = {end + 1}, and the bandpowers "
            f"reach {needed}. Use another beam, or lower the ranges. {_FILTER_CURE}"
        )
    start = end - max(1, round(_SLOPE_SPAN * end))
    slope = min(0.0, np.log(window[end] / window[start]) / np.log(end / start))
    tail = window[end] * (np.arange(end + 1, lmax + 1) / end) ** slope
    return np.r_[window[2], window[2], window[2 : end + 1], np.maximum(tail, smallest)][: lmax + 1]
