"""Mask-decoupled spectra of every pair of maps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from datagen.fields import Field, MapId, Pair, kind_of, pair_as_e
from datagen.spectra.binned_decoupling import BinnedDecoupling
from datagen.spectra.masking import Masking
from datagen.sphere.coupling import LMIN, Kernel
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError

CHANNELS = ("T", "E", "B")
_KERNELS: dict[str, tuple[Kernel, ...]] = {"TT": ("00",), "TE": ("02",), "EE": ("22", "2-2")}
# For more spectra than this, factoring their matrix is faster than conjugate gradients.
_WORTH_A_MATRIX = 32


def _kernels(pair: Pair) -> tuple[Kernel, ...]:
    return _KERNELS[kind_of(pair_as_e(pair))]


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


class Decoupler:
    """Undoes the mode coupling of the T and P masks of some maps, for 2 <= ell <= lmax.

    Masks that keep one patch of sky need ``bins``. Their spectra are then constant in D_ell within
    each, and see the sky through `response`.
    """

    def __init__(self, masking: Masking, bins: Bins | None = None) -> None:
        self.masking, self._quadrature = masking, masking.quadrature
        self._maps = tuple(dict.fromkeys(field.map for field in masking.rows))
        self._steps = None
        if masking.is_patch:
            if bins is None:
                raise ValueError("these masks can be decoupled only in bins")
            self._steps = BinnedDecoupling(bins, self._quadrature)
            distinct = {row: field for field, row in reversed(masking.rows.items())}
            pairs = combinations_with_replacement([distinct[row] for row in sorted(distinct)], 2)
            for a, b in sorted(pairs, key=lambda pair: pair[0] != pair[1]):  # one mask, if it can
                named = f"mask of {a}" if a == b else f"sky that the masks of {a} and {b} share"
                self._steps.check(masking.xi_of((a, b)), named)

    def rows(self, pair: Pair, targets: Array) -> list[Array]:
        """What acts on masked spectra as ``targets`` (n, lmax + 1) act on a decoupled one.

        The list has one array like ``targets``. For a pair of E and B it has a second, which acts
        on the `exchanged` pair: on BB for EE, and on BE for EB.
        """
        rows = [self._rows(kernel, pair, targets) for kernel in _kernels(pair)]
        if len(rows) == 1:
            return rows
        sign = -1 if kind_of(pair) == "EB" else 1
        return [(rows[0] + rows[1]) / 2, sign * (rows[0] - rows[1]) / 2]

    def response(self, pair: Pair, targets: Array) -> Array:
        """What acts on the maps' true spectrum as ``targets`` act on the decoupled one."""
        modes, xi = 2 * np.arange(self.masking.lmax + 1) + 1, self.masking.xi_of(pair)
        parts = [
            self._quadrature.couple(kernel, xi, self._rows(kernel, pair, targets) / modes)
            for kernel in _kernels(pair)
        ]
        return np.mean(parts, axis=0) * modes * (modes > 2 * LMIN)

    def _rows(self, kernel: Kernel, pair: Pair, targets: Array) -> Array:
        xi = self.masking.xi_of(pair)
        if self._steps:
            return self._steps.rows(kernel, xi, targets)
        modes = 2 * np.arange(self.masking.lmax + 1) + 1  # M / modes is symmetric.
        return modes * self._solve(kernel, xi[None], np.zeros(len(targets), int), targets / modes)

    def _solve(self, kernel: Kernel, xis: Array, which: IntArray, pseudo_cl: Array) -> Array:
        """Decouple each row for the masks ``xis[which]``. Many rows of one pair share a matrix."""
        solver, cl = self._steps or self._quadrature, np.empty_like(pseudo_cl)
        is_many = np.bincount(which) > (0 if self._steps else _WORTH_A_MATRIX)
        for index in np.flatnonzero(is_many):
            cl[which == index] = solver.solve_all(kernel, xis[index], pseudo_cl[which == index])
        if (few := ~is_many[which]).any():
            cl[few] = self._quadrature.solve(kernel, xis[which[few]], pseudo_cl[few])
        return cl

    def __call__(self, pseudo_cl: Array) -> Spectra:
        """Decouple the spectra (3 n, 3 n, lmax + 1) of masked T, E and B."""
        if not np.isfinite(pseudo_cl).all():
            raise InputError(
                "The masked maps hold values that are not finite. Set bad pixels to zero, "
                "in the map and in its masks."
            )
        cl = np.empty_like(pseudo_cl)

        xi = self.masking.xi
        mask_t, mask_p = np.array(
            [[self.masking.row(Field(m, c)) for m in self._maps] for c in "TE"]
        )

        def solve(kernel: Kernel, first: IntArray, second: IntArray, *sides: Array) -> list[Array]:
            which = np.tile(first * len(xi) + second, len(sides))
            rows = self._solve(kernel, xi.reshape(len(xi) ** 2, -1), which, np.vstack(sides))
            return np.split(rows, len(sides))

        # T of every map with E and B of every map.
        i, j = np.indices((len(self._maps),) * 2).reshape(2, -1)
        t, e, b = 3 * i, 3 * j + 1, 3 * j + 2
        te, tb = solve("02", mask_t[i], mask_p[j], pseudo_cl[t, e], pseudo_cl[t, b])
        cl[t, e] = cl[e, t] = te
        cl[t, b] = cl[b, t] = tb

        i, j = np.triu_indices(len(self._maps))
        (t, e, b), (t2, e2, b2) = 3 * np.array([i, j])[:, None] + np.arange(3)[:, None]
        cl[t, t2] = cl[t2, t] = solve("00", mask_t[i], mask_t[j], pseudo_cl[t, t2])[0]

        # The four spectra of E and B couple in sums and differences that do not mix.
        ee, bb, eb, be = pseudo_cl[e, e2], pseudo_cl[b, b2], pseudo_cl[e, b2], pseudo_cl[b, e2]
        even_sum, odd_difference = solve("22", mask_p[i], mask_p[j], ee + bb, eb - be)
        even_difference, odd_sum = solve("2-2", mask_p[i], mask_p[j], ee - bb, eb + be)
        cl[e, e2] = cl[e2, e] = (even_sum + even_difference) / 2
        cl[b, b2] = cl[b2, b] = (even_sum - even_difference) / 2
        cl[e, b2] = cl[b2, e] = (odd_sum + odd_difference) / 2
        cl[b, e2] = cl[e2, b] = (odd_sum - odd_difference) / 2
        return Spectra(self._maps, cl)
