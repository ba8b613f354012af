"""Mask-decoupled spectra of every pair of maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field, MapId, Pair
from datagen.spectra.masking import Masking, kind_of
from datagen.spectra.steps import Steps
from datagen.sphere.coupling import LMIN, Kernel
from datagen.sphere.harmonics import Alm, Map, alm_size, analyze
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

CHANNELS = ("T", "E", "B")
_KERNELS: dict[str, tuple[Kernel, ...]] = {"TT": ("00",), "TE": ("02",), "EE": ("22", "2-2")}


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


def masking_of(maps: Sequence[MapId], mask_cl: Array, lmax: int) -> Masking:
    """From the spectra (2 n, 2 n, L + 1) of the T and P masks of each map in turn."""
    return Masking([Field(name, channel) for name in maps for channel in "TE"], mask_cl, lmax)


class Decoupler:
    """Undoes the mode coupling of the T and P masks of some maps, for 2 <= ell <= lmax.

    Masks that keep one patch of sky need ``bins``. Their spectra are then constant in D_ell within
    each, and see the sky through `response`.
    """

    def __init__(self, masking: Masking, bins: Bins | None = None) -> None:
        self.masking, self._quadrature, self._xi = masking, masking.quadrature, masking.xi
        self._maps = tuple(field.map for field in masking.fields[::2])
        self._steps = None
        if masking.is_patch:
            if bins is None:
                raise ValueError("these masks can be decoupled only in bins")
            self._steps = Steps(bins, self._quadrature)
            pairs = combinations_with_replacement(masking.fields, 2)
            for a, b in sorted(pairs, key=lambda pair: pair[0] != pair[1]):  # one mask, if it can
                named = f"mask of {a}" if a == b else f"sky that the masks of {a} and {b} share"
                self._steps.check(masking.xi_of((a, b)), named)

    def rows(self, pair: Pair, targets: Array) -> list[Array]:
        """What acts on masked spectra as ``targets`` (n, lmax + 1) act on a decoupled one.

        The list has one array like ``targets``; for EE two, which act on EE and on BB.
        """
        rows = [self._rows(kernel, pair, targets) for kernel in _KERNELS[kind_of(pair)]]
        return rows if len(rows) == 1 else [(rows[0] + rows[1]) / 2, (rows[0] - rows[1]) / 2]

    def response(self, pair: Pair, targets: Array) -> Array:
        """What acts on the maps' true spectrum as ``targets`` act on the decoupled one."""
        modes, xi = 2 * np.arange(self.masking.lmax + 1) + 1, self.masking.xi_of(pair)
        parts = [
            self._quadrature.couple(kernel, xi, self._rows(kernel, pair, targets) / modes)
            for kernel in _KERNELS[kind_of(pair)]
        ]
        return np.mean(parts, axis=0) * modes * (modes > 2 * LMIN)

    def _rows(self, kernel: Kernel, pair: Pair, targets: Array) -> Array:
        xi = self.masking.xi_of(pair)
        if self._steps:
            return self._steps.rows(kernel, xi, targets)
        modes = 2 * np.arange(self.masking.lmax + 1) + 1  # M / modes is symmetric.
        return modes * self._quadrature.solve(
            kernel, np.tile(xi, (len(targets), 1)), targets / modes
        )

    def __call__(self, pseudo_cl: Array) -> Spectra:
        """Decouple the spectra (3 n, 3 n, lmax + 1) of masked T, E and B."""
        if not np.isfinite(pseudo_cl).all():
            raise InputError(
                "The masked maps hold values that are not finite. Set bad pixels to zero, "
                "in the map and in its masks."
            )
        cl = np.empty_like(pseudo_cl)

        def solve(kernel: Kernel, xi: Array, *sides: Array) -> list[Array]:
            solver = self._steps or self._quadrature
            rows = solver.solve(kernel, np.tile(xi, (len(sides), 1)), np.vstack(sides))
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
