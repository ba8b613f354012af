"""Unbinned, mask-decoupled spectra of every pair of maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field, MapId, Pair
from datagen.sphere.coupling import Kernel, Quadrature, check_conditioning
from datagen.sphere.harmonics import Alm, Map, alm_size, analyze, cross_spectra, lmax_of
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

CHANNELS = ("T", "E", "B")


@dataclass(frozen=True, eq=False)
class MapAlms:
    """The coefficients of one masked map, ``teb`` (3, nalm), and of its T and P ``masks``."""

    teb: Alm
    masks: Alm


@dataclass(frozen=True, eq=False)
class Spectra(Mapping[Pair, Array]):
    """All nine spectra of each pair of maps: C_ell in muK^2, with beam and pixel window still in.

    ``cl`` has shape (3 n, 3 n, lmax + 1), with T, E and B of each map in turn, and is zero below
    ell = 2. As a mapping it takes a pair of fields in either order.
    """

    maps: tuple[MapId, ...]
    cl: Array

    def __getitem__(self, pair: Pair) -> Array:
        if any(field.map not in self.maps or field.channel not in CHANNELS for field in pair):
            raise KeyError(pair)
        i, j = (3 * self.maps.index(field.map) + CHANNELS.index(field.channel) for field in pair)
        return self.cl[i, j]

    def __iter__(self) -> Iterator[Pair]:
        fields = [Field(name, channel) for name in self.maps for channel in CHANNELS]
        return product(fields, fields)

    def __len__(self) -> int:
        return len(self.cl) ** 2


def masked_alms(
    iqu: Map,
    mask_t: Map,
    mask_p: Map,
    *,
    lmax: int,
    mask_lmax: int,
    dtype: DTypeLike = np.float32,
) -> MapAlms:
    """Transform one map (3, npix) under its masks. ``mask_lmax = 2 * lmax`` is exact."""
    return MapAlms(
        masked_teb(iqu, mask_t, mask_p, lmax=lmax, work=np.empty(iqu[1:].shape, dtype)),
        np.array([analyze(np.asarray(mask, dtype), mask_lmax) for mask in (mask_t, mask_p)]),
    )


def masked_teb(iqu: Map, mask_t: Map, mask_p: Map, *, lmax: int, work: Map) -> Alm:
    """T, E and B (3, nalm) of a map times its masks, in the precision of ``work`` (2, npix)."""
    teb = np.empty((3, alm_size(lmax)), np.result_type(work.dtype, np.complex64))
    teb[0] = analyze(np.multiply(iqu[0], mask_t, out=work[0]), lmax)
    teb[1:] = analyze(np.multiply(iqu[1:], mask_p, out=work), lmax, spin=2)
    return teb


def decoupled_spectra(alms: Mapping[MapId, MapAlms]) -> Spectra:
    """The spectra of every map with itself and with every other."""
    mask_cl = cross_spectra(np.concatenate([alm.masks for alm in alms.values()]))
    teb = np.concatenate([alm.teb for alm in alms.values()])
    return Decoupler(list(alms), mask_cl, lmax_of(teb))(cross_spectra(teb))


class Decoupler:
    """Undoes the mode coupling of one set of masks, for 2 <= ell <= lmax.

    ``mask_cl`` has shape (2 n, 2 n, L + 1), with the T and P masks of each map in turn.
    """

    def __init__(self, maps: Sequence[MapId], mask_cl: Array, lmax: int) -> None:
        self._maps = tuple(maps)
        self._quadrature = Quadrature(lmax, mask_cl.shape[-1] - 1)
        self._xi = self._quadrature.correlation(mask_cl)
        fields = [Field(name, channel) for name in maps for channel in "TE"]
        for i, j in combinations_with_replacement(range(len(fields)), 2):
            check_conditioning(self._quadrature, self._xi[i, j], fields[i], fields[j])

    def __call__(self, pseudo_cl: Array) -> Spectra:
        """Decouple the spectra (3 n, 3 n, lmax + 1) of masked T, E and B."""
        if not np.isfinite(pseudo_cl).all():
            raise InputError(
                "The masked maps hold values that are not finite. Set bad pixels to zero, "
                "in the map and in its masks."
            )
        cl = np.empty_like(pseudo_cl)

        def solve(kernel: Kernel, xi: Array, *sides: Array) -> list[Array]:
            rows = self._quadrature.solve(kernel, np.tile(xi, (len(sides), 1)), np.vstack(sides))
            return np.split(rows, len(sides))

        # T of every map with E and B of every map.
        i, j = np.indices((len(self._maps),) * 2).reshape(2, -1)
        t, e, b = 3 * i, 3 * j + 1, 3 * j + 2
        te, tb = solve("02", self._xi[2 * i, 2 * j + 1], pseudo_cl[t, e], pseudo_cl[t, b])
        cl[t, e] = cl[e, t] = te
        cl[t, b] = cl[b, t] = tb

        i, j = np.triu_indices(len(self._maps))
        (t, e, b), (t2, e2, b2) = 3 * np.array([i, j])[:, None] + np.arange(3)[:, None]
        cl[t, t2] = cl[t2, t] = solve("00", self._xi[2 * i, 2 * j], pseudo_cl[t, t2])[0]

        # The four spectra of E and B couple in sums and differences that do not mix.
        ee, bb, eb, be = pseudo_cl[e, e2], pseudo_cl[b, b2], pseudo_cl[e, b2], pseudo_cl[b, e2]
        xi = self._xi[2 * i + 1, 2 * j + 1]
        even_sum, odd_difference = solve("22", xi, ee + bb, eb - be)
        even_difference, odd_sum = solve("2-2", xi, ee - bb, eb + be)
        cl[e, e2] = cl[e2, e] = (even_sum + even_difference) / 2
        cl[b, b2] = cl[b2, b] = (even_sum - even_difference) / 2
        cl[e, b2] = cl[b2, e] = (odd_sum + odd_difference) / 2
        cl[b, e2] = cl[e2, b] = (odd_sum - odd_difference) / 2
        return Spectra(self._maps, cl)
