"""Masking in harmonic space, on the coarsest grid that holds the multipoles at hand."""

from collections.abc import Mapping, Sequence

import numpy as np

from datagen.fields import Field
from datagen.sphere.harmonics import Alm, Map, analyze, cut_alm, lmax_of, nside_of, synthesize

# A grid serves up to this many times its nside, with masks up to the second many.
_FIELD_REACH, _MASK_REACH = 1.5, 2
_COARSEST = 16


class Grids:
    """The masks themselves on their own grid, and their low multipoles on coarser ones.

    ``band_limit`` is for model masks, whose pixels mean nothing: they end there on every grid.
    """

    def __init__(self, masks: Mapping[Field, Map], band_limit: int | None = None) -> None:
        self._masks, self._band_limit = masks, band_limit
        self._nside = nside_of(next(iter(masks.values())))
        self._alms: dict[Field, Alm] = {}
        self._regridded: dict[tuple[Field, int], Map] = {}

    def masked(self, terms: Sequence[tuple[Field, Alm]]) -> Alm:
        """The sum of some coefficients, T (1, nalm) or E and B (2, nalm), each under a mask."""
        lmax, spin = lmax_of(terms[0][1]), 2 * (len(terms[0][1]) - 1)
        nside = self._nside_for(lmax)
        total = None
        for field, alm in terms:
            image = synthesize(alm, nside, spin=spin)
            image *= self._mask(field, nside)
            total = image if total is None else np.add(total, image, out=total)
        assert total is not None
        return analyze(total, lmax, spin=spin)

    def each_masked(self, alm: Alm, fields: Sequence[Field]) -> list[Alm]:
        """The same coefficients under each of several masks."""
        lmax, spin = lmax_of(alm), 2 * (len(alm) - 1)
        nside = self._nside_for(lmax)
        image = synthesize(alm, nside, spin=spin)
        return [analyze(image * self._mask(field, nside), lmax, spin=spin) for field in fields]

    def _nside_for(self, lmax: int) -> int:
        nside = self._nside
        while self._band_limit and lmax > _FIELD_REACH * nside:
            nside *= 2
        while nside // 2 >= max(lmax / _FIELD_REACH, _COARSEST):
            nside //= 2
        return nside

    def _mask(self, field: Field, nside: int) -> Map:
        if nside == self._nside and not self._band_limit:
            return self._masks[field]
        if field not in self._alms:
            self._alms[field] = analyze(self._masks[field], self._band_limit or self._nside)
        if (field, nside) not in self._regridded:
            alm = self._alms[field]
            alm = cut_alm(alm, min(_MASK_REACH * nside, lmax_of(alm)))
            self._regridded[field, nside] = synthesize(alm, nside)
        return self._regridded[field, nside]
