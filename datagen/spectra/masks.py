"""The masks of a set of fields, and which of them are the same."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field, MapId
from datagen.sphere.grids import Grid, Healpix
from datagen.sphere.harmonics import Alm, Map, resized_alm
from mflikeplik.model.spectrum import Band
from mflikeplik.support.arrays import IntArray


class Masks(Mapping[Field, Map]):
    """Each field's mask: its entry of ``bases``, less the pixels that are ``missing`` in its map.

    No array is changed, and none that is returned may be. Fields may share an array, and a mask
    with missing pixels is made each time that it is asked for, to save memory. ``grids`` has the
    grid of each band; by default it is HEALPix.
    """

    def __init__(
        self,
        bases: Mapping[Field, Map],
        missing: Mapping[MapId, IntArray] | None = None,
        grids: Mapping[Band, Grid] | None = None,
    ) -> None:
        self.bases = dict(bases)
        self.grids = grids or {field.map.freq: Healpix.of(base) for field, base in bases.items()}
        self.missing: dict[Field, IntArray] = {}
        for field, base in bases.items():
            pixels = (missing or {}).get(field.map, np.empty(0, np.int64))
            self.missing[field] = pixels[base[pixels] > 0]

    def __getitem__(self, field: Field) -> Map:
        field = self._own(field)
        if not self.missing[field].size:
            return self.bases[field]
        mask = self.bases[field].copy()
        mask[self.missing[field]] = 0
        return mask

    def __iter__(self) -> Iterator[Field]:
        return iter(self.bases)

    def __len__(self) -> int:
        return len(self.bases)

    def grid(self, field: Field) -> Grid:
        return self.grids[field.map.freq]

    def product(self, a: Field, b: Field, dtype: DTypeLike | None = None) -> tuple[Map, Grid]:
        """The product of two masks, on the finer of their grids."""
        grid = min(self.grid(a), self.grid(b), key=lambda own: own.pixel_size)
        if self.grid(a) == self.grid(b):
            a, b = self._own(a), self._own(b)
            product = np.multiply(self.bases[a], self.bases[b], dtype=dtype)
            product[self.missing[a]] = product[self.missing[b]] = 0
            return product, grid
        first, second = (self.grid(field).sampled(self[field], grid) for field in (a, b))
        return np.multiply(first, second, dtype=dtype), grid

    def overlap(self, a: Field, b: Field) -> float:
        """The mean over the sphere of the product of two masks."""
        if self.grid(a) == self.grid(b):
            return self.grid(a).mean(self[a], self[b])
        product, grid = self.product(a, b)
        return grid.integrate(product) / (4 * np.pi)

    def alm(self, values: Map, grid: Grid, lmax: int) -> Alm:
        """The transform of a mask, or of a product of masks, on one of the grids.

        It couples multipoles up to twice as far apart as the pixels hold. A coarser grid stops at
        once that far: its maps are zero beyond, where its aliases would predict power.
        """
        is_finest = grid.lmax == max(own.lmax for own in self.grids.values())
        return resized_alm(grid.analyze(values, min(lmax, (1 + is_finest) * grid.lmax)), lmax)

    def like(self, bases: Mapping[Field, Map]) -> "Masks":
        """Other masks on the same grids."""
        return Masks(bases, grids=self.grids)

    def twin(self, field: Field) -> Field:
        """The first field that has the same mask, whose transforms serve both."""
        return self._twins[self._own(field)]

    def distinct(self, fields: Sequence[Field] | None = None) -> list[Field]:
        """One field for each different mask, among these fields or all."""
        return list(dict.fromkeys(map(self.twin, self if fields is None else fields)))

    def common(self, fields: Sequence[Field]) -> Map:
        """The least of some masks in each pixel."""
        first, *others = self.distinct(fields)
        common = self[first].copy()
        for field in others:
            np.minimum(common, self[field], out=common)
        return common

    def _own(self, field: Field) -> Field:
        """B has the mask of E. Maps with no polarization have that of T for both."""
        polarization = Field(field.map, "E")
        has_own = field.channel != "T" and polarization in self.bases
        return polarization if has_own else Field(field.map, "T")

    @cached_property
    def _twins(self) -> dict[Field, Field]:
        def is_same(a: Field, b: Field) -> bool:
            one, other = self.bases[a], self.bases[b]
            sample = slice(None, None, 1 + len(one) // 1000)
            is_alike = self.grid(a) == self.grid(b)
            return (
                is_alike
                and np.array_equal(self.missing[a], self.missing[b])
                and (
                    one is other
                    or (np.array_equal(one[sample], other[sample]) and np.array_equal(one, other))
                )
            )

        twins: dict[Field, Field] = {}
        for field in self.bases:
            firsts = dict.fromkeys(twins.values())
            twins[field] = next((first for first in firsts if is_same(first, field)), field)
        return twins
