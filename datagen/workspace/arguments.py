"""Checking the arrays and numbers that a `Workspace` is given, and converting them."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from datagen.binning import named_ranges, spectra_of
from datagen.covariance.model_sky import Sky
from datagen.fields import Field, MapId, Pair
from datagen.inputs.beams import extended_profile, gaussian_beam
from datagen.inputs.filters import Filters, checked_curve
from datagen.noise.known import white_noise
from datagen.runtime.progress import log
from datagen.settings import per_map
from datagen.spectra.bandpowers import Layout
from datagen.spectra.masks import Masks
from datagen.sphere.car import Car
from datagen.sphere.grids import Grid, Healpix
from datagen.sphere.harmonics import Map
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import KINDS, Band, Spectrum, band_named
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError, blame

_LEAST_FWHM = 0.2  # arcmin
_LEAST_WHITE = 0.005  # muK arcmin
_CMB_DL = 500, 8000  # muK^2: the range of TT below ell = 500


def by_map(
    value: Any, maps: Sequence[MapId], what: str, others: Sequence[str] = ()
) -> dict[MapId, Any]:
    """One value for all maps, or a mapping by band or by map, which may have ``others`` too."""
    known = [*dict.fromkeys(str(name.freq) for name in maps), *map(str, maps), *others]
    for key in value if isinstance(value, Mapping) else ():
        if str(key) not in known:
            raise InputError(f"{what}: '{key}' is not one of {', '.join(known)}.")
    with blame(what):
        return {name: per_map(value, name) for name in maps}


def by_band(value: Any, maps: Sequence[MapId], what: str) -> dict[Band, Any]:
    """One value for all bands, or a mapping by band."""
    bands = list(dict.fromkeys(MapId(name.freq, "") for name in maps))
    return {name.freq: own for name, own in by_map(value, bands, what).items()}


def maps_of(frequencies: Any, splits: Any) -> list[MapId]:
    """Bands that are numbers ascend. If any is a name, they keep their order."""
    bands = [band_named(band) for band in np.ravel(np.array(frequencies, object))]
    if all(isinstance(band, int) for band in bands):
        bands.sort()
    own = by_map(splits, [MapId(band, "") for band in bands], "splits")
    maps = [
        MapId(name.freq, str(split))
        for name, given in own.items()
        for split in ([given] if isinstance(given, str) else given)
    ]
    is_named = all(re.fullmatch(r"[\w.+-]+", str(name)) and name.split for name in maps)
    if not (is_named and len({name.freq for name in maps}) == len(bands) > 0) or len(
        set(map(str, maps))
    ) < len(maps):
        raise InputError(
            "Give each band and each split once, and name them with letters and digits."
        )
    return maps


def pixels_of(
    values: ArrayLike, what: str, dtype: DTypeLike, grid: Grid | None = None
) -> tuple[Map, Grid]:
    """HEALPix arrays or a pixell map, flat along the last axis, and on this grid if it is given."""
    array = np.ascontiguousarray(
        np.ma.filled(values, np.nan) if np.ma.isMA(values) else values, dtype
    )
    own: Grid
    if (wcs := getattr(values, "wcs", None)) is not None:
        with blame(what):
            own = Car.from_wcs(array.shape, wcs)
        array = array.reshape(*array.shape[:-2], -1)
    else:
        try:
            own = Healpix.of(array)
        except ValueError:
            raise InputError(
                f"{what} has the shape {array.shape}. Give HEALPix maps in RING order, or pixell's."
            ) from None
    if own != (grid or own):
        raise InputError(
            f"{what} has {own}, and the first mask of its band {grid}"
            f"{', placed elsewhere' if str(own) == str(grid) else ''}. Give a band one grid."
        )
    return array, own


def masks_of(mask_t: Any, mask_p: Any, maps: Sequence[MapId], dtype: DTypeLike) -> Masks:
    """Copies, between 0 and 1. Fields that are given one array share one."""
    given = {"T": by_map(mask_t, maps, "mask_t")}
    given |= {} if mask_p is None else {"E": by_map(mask_p, maps, "mask_p")}
    made: dict[int, Map] = {}
    grids: dict[Band, Grid] = {}
    for name, (channel, own) in product(maps, given.items()):
        what = f"The mask of {Field(name, channel)}"
        mask, grids[name.freq] = pixels_of(own[name], what, dtype, grids.get(name.freq))
        if id(own[name]) not in made:
            if mask.ndim > 1 or not (np.isfinite(mask).all() and mask.min() >= 0 and mask.any()):
                raise InputError(
                    f"{what} must be one map of weights: finite, not negative, not all 0."
                )
            made[id(own[name])] = mask / max(mask.max(), 1)
    bases = {Field(name, c): made[id(own[name])] for name in maps for c, own in given.items()}
    return Masks(bases, grids=grids)


def variances_of(variances: Any, masks: Masks, dtype: DTypeLike) -> dict[Field, Map]:
    """One map serves I, Q and U. Of two or three, the first is for I. None is uniform noise."""
    result: dict[Field, Map] = {}
    maps = list(dict.fromkeys(field.map for field in masks))
    for name, own in by_map(variances, maps, "variances").items():
        if own is None:
            continue
        what = f"The variance of {name}"
        rows = np.atleast_2d(pixels_of(own, what, dtype, masks.grids[name.freq])[0])
        if len(rows) > 3 or rows.ndim > 2:
            raise InputError(f"{what} has the shape {np.shape(own)}. Give II, QQ and UU.")
        result[Field(name, "T")] = rows[0].copy()
        result[Field(name, "E")] = rows[min(1, len(rows) - 1) :].mean(axis=0)
    return {field: result[field] for field in masks.bases if field in result}


def filters_of(
    transfer: Any, removes_modes: Any, layout: Layout, bands: Sequence[Band], lmax: int
) -> Filters:
    """From F_ell by band or by pair of bands, each one row, or two for T and polarization."""
    pairs = {f"{a}x{b}": (a, b) for a, b in product(bands, bands) if a != b}
    pairs |= {str(band): (band, band) for band in bands}
    if transfer is None:
        return Filters()
    if removes_modes is None:
        raise InputError(
            "With `transfer`, give `removes_modes`: True if the filter takes some modes out whole, "
            "False if it scales all alike."
        )
    curves = {}
    for key, own in (
        transfer if isinstance(transfer, Mapping) else dict.fromkeys(bands, transfer)
    ).items():
        rows, what = np.atleast_2d(np.asarray(own, float)), f"transfer: '{key}'"
        if str(key) not in pairs:
            raise InputError(f"{what} is not one of {', '.join(pairs)}.")
        used = layout.span(*pairs[str(key)])
        if rows.ndim > 2 or len(rows) > 2 or rows.shape[1] <= used[1]:
            raise InputError(
                f"{what} must be F_ell from ell = 0 to at least {used[1]}, or two such rows for T "
                "and for polarization."
            )
        rows = rows[:, np.minimum(np.arange(lmax + 1), rows.shape[1] - 1)]
        curves[pairs[str(key)]] = {
            kind: checked_curve(row, used, what)
            for kind, row in (("TT", rows[0]), ("EE", rows[-1]))
        }
    filtered = [MapId(a, "") for a, b in curves if a == b]
    removes = by_map(removes_modes, filtered, "removes_modes")
    return Filters(curves, frozenset(name.freq for name in filtered if removes[name]))


def profiles_of(
    beams: Any, maps: Sequence[MapId], lmax: int, layout: Layout
) -> dict[MapId, dict[str, Array]]:
    """B_ell by channel, from a width in arcmin, from one B_ell, or from those of T and E."""
    profiles = {}
    for name, own in by_map(beams, maps, "beams").items():
        values = np.asarray(own, np.float64)
        if not np.isfinite(values).all() or (
            values < 0 if not values.ndim else values.shape[:-1] not in ((), (2,))
        ):
            raise InputError(
                f"The beam of {name} must be a FWHM in arcmin, B_ell from ell = 0, or two rows "
                "with B_ell of T and of E."
            )
        if not values.ndim and 0 < values < _LEAST_FWHM:
            log.warning("The beam of %s is %g arcmin wide. Is that in radians?", name, values)
        rows = np.atleast_2d(values)
        profile = (
            {"T": rows[0], "E": rows[-1]} if values.ndim else gaussian_beam(float(values), lmax)
        )
        profiles[name] = extended_profile(
            profile, lmax, layout.span(name.freq)[1], f"The beam of {name}"
        )
    return profiles


def layout_of(
    edges: ArrayLike,
    ranges: Mapping[str, tuple[int, int]] | None,
    fields: Sequence[Field],
    te_apart: bool,
) -> Layout:
    """TT, EE and TE in turn, each for all pairs of bands, or those that ``ranges`` names."""
    values = np.asarray(edges)
    if values.ndim != 1 or len(values) < 2 or np.any(values % 1) or np.any(np.diff(values) <= 0):
        raise InputError(
            "`bins` must be ascending whole numbers: where each bin starts, and the next would."
        )
    bins = Bins(values[:-1].astype(np.int64), values[1:].astype(np.int64) - 1)
    maps = list(dict.fromkeys(field.map for field in fields))
    possible = spectra_of(list(dict.fromkeys(name.freq for name in maps)), te_apart=te_apart)
    if not any(field.channel == "E" for field in fields):
        possible = [name for name in possible if name.kind == "TT"]
    with blame("ranges"):
        whole = {name: (0, bins.last) for name in possible if name.kind in KINDS}
        named = whole if ranges is None else named_ranges(ranges, possible, te_apart=te_apart)
    return Layout.create(maps, bins, named, te_apart=te_apart)


def _spectrum(values: ArrayLike, what: str, lmax: int) -> Array:
    cl = np.array(values, np.float64)
    if cl.ndim != 1 or len(cl) <= lmax or not np.isfinite(cl[2 : lmax + 1]).all():
        raise InputError(
            f"{what} must be finite C_ell in muK^2 from ell = 0 to at least {lmax}, the "
            f"workspace's lmax. It has the shape {cl.shape}."
        )
    return np.r_[0, 0, cl[2 : lmax + 1]]


def sky_of(spectra: Mapping[str, ArrayLike], fields: Sequence[Field], lmax: int) -> Sky:
    """A name such as TT_143x217 overrides TT. BB is zero unless it is given."""
    bands = list(dict.fromkeys(field.map.freq for field in fields))
    is_polarized = any(field.channel == "E" for field in fields)
    if not isinstance(spectra, Mapping):
        raise InputError("Give `spectra` as a mapping, such as {'TT': tt, 'TE': te, 'EE': ee}.")
    given = {str(name).upper(): cl for name, cl in spectra.items()}
    sky, known = {}, set()
    for kind, a, b in product(("TT", "TE", "EE", "BB"), bands, bands):
        orders = f"{kind}_{a}x{b}", f"{kind[::-1]}_{b}x{a}", f"{kind}_{b}x{a}"
        names = [name.upper() for name in (*orders, kind)]
        known.update(names)
        if name := next((name for name in names if name in given), None):
            sky[Spectrum(kind, a, b)] = _spectrum(given[name], f"The spectrum {name}", lmax)
        elif kind == "TT" or (is_polarized and kind != "BB"):
            raise InputError(f"`spectra` has no {kind}, nor {kind}_{a}x{b}. Give one of them.")
        else:
            sky[Spectrum(kind, a, b)] = np.zeros(lmax + 1)
    for name in given.keys() - known:
        raise InputError(
            f"`spectra` has '{name}'. The names are TT, TE, EE and BB, or as "
            f"TT_{bands[0]}x{bands[-1]}."
        )
    for band in bands:
        _check_sky(*(sky[Spectrum(kind, band, band)] for kind in ("TT", "TE", "EE", "BB")))
    return sky


def _check_sky(tt: Array, te: Array, ee: Array, bb: Array) -> None:
    if min(tt.min(), ee.min(), bb.min()) < 0 or np.mean(te**2 > 1.01 * tt * ee) > 0.1:
        raise InputError(
            "No sky has these `spectra`: TT, EE or BB is negative, or TE^2 exceeds TT EE. See that "
            "TE and EE are not swapped."
        )
    if np.ptp(tt[2:500]) and np.all((tt[2:500] > _CMB_DL[0]) & (tt[2:500] < _CMB_DL[1])):
        log.warning("TT in `spectra` looks like the CMB's D_ell. It must be C_ell.")


def noise_of(
    noise: Any, fields: Sequence[Field], lmax: int
) -> tuple[dict[Field, Array], dict[Pair, Array]]:
    """Each field's N_ell, and those of the pairs of bands that are named as 143ax217a."""
    maps = list(dict.fromkeys(field.map for field in fields))
    crosses = {
        f"{a}x{b}": (a, b)
        for pair in combinations(maps, 2)
        for a, b in (pair, pair[::-1])
        if a.split == b.split
    }
    channels = list(dict.fromkeys(field.channel for field in fields))

    def spectrum(
        value: Any, channel: str, what: str, white: Callable[[Any, str], float] | None
    ) -> Array:
        is_two = (
            isinstance(value, Sequence | np.ndarray) and np.ndim(value[0]) <= 1 and len(value) == 2
        )
        own = value[channel != "T"] if is_two else value
        if np.ndim(own):
            if not is_two and len(channels) > 1:
                raise InputError(f"Give {what} as two spectra: that of T, and that of E and B.")
            return _spectrum(own, what.capitalize(), lmax)
        if white is None or not 0 < own < np.inf:
            raise InputError(
                f"Give {what} as N_ell{', or as a positive level in muK arcmin' if white else ''}."
            )
        if own < _LEAST_WHITE:
            log.warning("A level of %g is taken as muK arcmin. For N_ell, give an array.", own)
        return np.full(lmax + 1, white((own, own) if is_two else own, channel))

    own = by_map(noise, maps, "noise", list(crosses))
    autos = {
        f: spectrum(own[f.map], f.channel, f"the noise of {f.map}", white_noise) for f in fields
    }
    shared = {}
    for name, (a, b) in crosses.items():
        for channel in channels if isinstance(noise, Mapping) and name in noise else ():
            pair = Field(min(a, b), channel), Field(max(a, b), channel)
            shared[pair] = spectrum(noise[name], channel, f"the noise of {name}", None)
            if np.any(shared[pair] ** 2 > (1 + 1e-9) * autos[pair[0]] * autos[pair[1]]):
                raise InputError(f"The noise of {name} exceeds that of its two maps. Lower it.")
    for field, cl in autos.items():
        if cl.min() < 0:
            raise InputError(
                f"The noise of {field.map} is negative at ell = {cl.argmin()}. Give a smooth model."
            )
    return autos, shared
