"""Checking the arrays and numbers that a `Workspace` is given, and converting them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from datagen.covariance.model_sky import Sky
from datagen.fields import Field, MapId, Pair
from datagen.inputs.beams import extended_profile, gaussian_beam
from datagen.noise.known import white_noise
from datagen.settings import per_map
from datagen.spectra.bandpowers import Layout
from datagen.sphere.harmonics import Map, nside_of
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import KINDS, Spectrum, spectrum_among
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError, blame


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


def pixels_of(values: ArrayLike, what: str, dtype: DTypeLike, nside: int | None = None) -> Map:
    """Maps whose last axis is a HEALPix grid, of this nside if it is given."""
    array = np.ascontiguousarray(
        np.ma.filled(values, np.nan) if np.ma.isMA(values) else values, dtype
    )
    try:
        own = nside_of(array)
    except ValueError:
        raise InputError(
            f"{what} has the shape {array.shape}. Give HEALPix maps in RING order."
        ) from None
    if own != (nside or own):
        raise InputError(f"{what} has nside {own}, and the first mask {nside}. Give all one nside.")
    return array


def masks_of(mask_t: Any, mask_p: Any, maps: Sequence[MapId], dtype: DTypeLike) -> dict[Field, Map]:
    """Copies, between 0 and 1. Fields that are given one array share one."""
    given = {"T": by_map(mask_t, maps, "mask_t")}
    given |= {} if mask_p is None else {"E": by_map(mask_p, maps, "mask_p")}
    made: dict[int, Map] = {}
    for (channel, own), name in product(given.items(), maps):
        if id(own[name]) not in made:
            what = f"The mask of {Field(name, channel)}"
            nside = nside_of(next(iter(made.values()))) if made else None
            mask = pixels_of(own[name], what, dtype, nside)
            if mask.ndim > 1 or not (
                np.isfinite(mask).all() and mask.min() >= 0 and mask.max() > 0
            ):
                raise InputError(
                    f"{what} must be one map of weights: finite, not negative, not all 0."
                )
            made[id(own[name])] = mask / max(mask.max(), 1)
    return {Field(name, c): made[id(own[name])] for name in maps for c, own in given.items()}


def variances_of(
    variances: Any, fields: Sequence[Field], nside: int, dtype: DTypeLike
) -> dict[Field, Map]:
    """One map serves I, Q and U. Of two or three, the first is for I."""
    result: dict[Field, Map] = {}
    maps = list(dict.fromkeys(field.map for field in fields))
    for name, own in ({} if variances is None else by_map(variances, maps, "variances")).items():
        rows = np.atleast_2d(pixels_of(own, f"The variance of {name}", dtype, nside))
        if len(rows) > 3:
            raise InputError(f"The variance of {name} has {len(rows)} maps. Give II, QQ and UU.")
        result |= {
            Field(name, "T"): rows[0].copy(),
            Field(name, "E"): rows[min(1, len(rows) - 1) :].mean(0),
        }
    return {field: variance for field, variance in result.items() if field in fields}


def profiles_of(
    beams: Any, maps: Sequence[MapId], lmax: int, last: int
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
        rows = np.atleast_2d(values)
        profile = (
            {"T": rows[0], "E": rows[-1]} if values.ndim else gaussian_beam(float(values), lmax)
        )
        profiles[name] = extended_profile(profile, lmax, last, f"The beam of {name}")
    return profiles


def layout_of(
    edges: ArrayLike, ranges: Mapping[str, tuple[int, int]] | None, fields: Sequence[Field]
) -> Layout:
    """TT, EE and TE in turn, each for all pairs of bands, or those that ``ranges`` names."""
    values = np.asarray(edges)
    if values.ndim != 1 or len(values) < 2 or np.any(values % 1) or np.any(np.diff(values) <= 0):
        raise InputError(
            "`bins` must be ascending whole numbers: where each bin starts, and the next would."
        )
    bins = Bins(values[:-1].astype(np.int64), values[1:].astype(np.int64) - 1)
    maps = list(dict.fromkeys(field.map for field in fields))
    kinds = KINDS if any(field.channel == "E" for field in fields) else KINDS[:1]
    bands = list(combinations_with_replacement(dict.fromkeys(name.freq for name in maps), 2))
    possible = [Spectrum(kind, *pair) for kind in kinds for pair in bands]
    if ranges is None:
        return Layout.create(maps, bins, dict.fromkeys(possible, (0, bins.last)))
    with blame("ranges"):
        named = {spectrum_among(name, possible): limits for name, limits in ranges.items()}
    return Layout.create(maps, bins, {name: named[name] for name in possible if name in named})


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
        names = [name.upper() for name in (f"{kind}_{a}x{b}", f"{kind}_{b}x{a}", kind)]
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
    return sky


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
