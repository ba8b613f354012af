"""All that follows from masks, beams and bins alone. Each part is made when it is first needed."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cache, cached_property
from typing import Any

import numpy as np

from datagen.accuracy import Accuracy
from datagen.covariance.estimator import Estimator
from datagen.covariance.mask_products import MaskProducts, Variances, product_spectra
from datagen.fields import Field, MapId, Pair, exchanged, kind_of, pair_as_e
from datagen.runtime.tasks import revised
from datagen.spectra.bandpowers import Layout, Weights, beam_of, binning_rows
from datagen.spectra.cleaning import Cleaning, Transform
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.coupling import check_masks
from datagen.sphere.grids import Grid, Healpix
from datagen.sphere.harmonics import Alm, Map, cross_spectra
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Band
from mflikeplik.support.arrays import Array

# The covariance of n splits that all differ costs n^4. Beyond this many, they are made alike.
MOST_UNLIKE = 6
_COARSE_NSIDE = 128


def coarse_mask(mask: Map, grid: Grid, grids: Iterable[Grid]) -> Map:
    """A mask's values at the pixel centres of a coarse HEALPix grid, which serves all ``grids``."""
    nsides = [own.nside if isinstance(own, Healpix) else _COARSE_NSIDE for own in grids]
    return grid.sampled(mask, Healpix(min(max(nsides), _COARSE_NSIDE)))


def coarse_masks(masks: Masks) -> dict[str, Any]:
    """The ``masks`` that differ on that grid, and the ``rows`` of the fields in them."""
    distinct = masks.distinct()
    coarse = [coarse_mask(masks[f], masks.grid(f), masks.grids.values()) for f in distinct]
    return {"masks": np.array(coarse), "rows": [distinct.index(masks.twin(f)) for f in masks]}


def check_coarse(
    coarse: Mapping[Field, Map], cleaning: Mapping[Band, Cleaning], layout: Layout, section: str
) -> None:
    """See that the masks overlap, and leave the bins clear of any removed multipoles."""
    masks = Masks(coarse)
    check_masks({field: coarse[field] for field in masks.distinct()})
    for band, own in cleaning.items():
        fields = masks.distinct([field for field in masks if field.map.freq == band])
        fraction = min(masks.grid(field).sky_fraction(coarse[field]) for field in fields)
        own.check_bins(layout.span(band)[0], fraction, section)


@revised(
    "the pixel window now follows the mask",
    "the pixel window under a mask is now exact at high ell",
)
def under_masks(
    transfer: Mapping[Pair, Array], coarse: Mapping[Field, Map], grids: Mapping[Band, Grid]
) -> dict[Pair, Array]:
    """Transfer functions with the window of the pixels that each two masks keep.

    ``grids`` has the bands whose pixels really average the sky.
    """
    masks, lmax = Masks(coarse), len(next(iter(transfer.values()))) - 1

    @cache
    def squared(grid: Grid, a: Field, b: Field) -> Array:
        top = min(lmax, grid.lmax)
        return np.pad(grid.masked_factor(masks[a] * masks[b], top), (0, lmax - top), "edge")

    result = {}
    for pair, beam in transfer.items():
        own = [grids[field.map.freq] for field in pair if field.map.freq in grids]
        factors = [squared(grid, *map(masks.twin, pair)) for grid in own]
        result[pair] = beam * np.sqrt(np.prod(factors, axis=0))
    return result


class Geometry:
    """The masks, beams and bins of an analysis, with their decoupling and their windows.

    ``transfer`` has beam times pixel window times filter for each pair of fields, and ``modes``
    the share of the modes that a field's filter leaves, if it removes any. The other large inputs
    are functions, which are called only if need be; ``masking`` and ``windows`` give results that
    are known already. The masks of a ``model`` survey only stand for those behind some spectra.
    """

    def __init__(
        self,
        layout: Layout,
        accuracy: Accuracy,
        transfer: Mapping[Pair, Array],
        cleaning: Mapping[Band, Cleaning],
        masks: Callable[[], Masks],
        variances: Callable[[], Variances],
        masking: Callable[[], Masking] | None = None,
        windows: Callable[[], MaskProducts] | None = None,
        *,
        is_patch: bool | None = None,
        model: bool = False,
        modes: Mapping[Field, Array] | None = None,
    ) -> None:
        self.layout, self.accuracy, self.transfer = layout, accuracy, transfer
        self.cleaning, self.modes = cleaning, modes or {}
        #: The first multipole that each band's maps hold.
        self.lowest = {band: own.remove_below or 0 for band, own in cleaning.items()}
        self.fields = list(dict.fromkeys(f for pair in transfer for f in pair if f.channel != "B"))
        self.maps = list(dict.fromkeys(field.map for field in self.fields))
        self.is_model, self._is_patch = model, is_patch
        self._masks, self._variances = masks, variances
        self._masking, self._windows = masking, windows
        self._transforms: dict[object, Transform] = {}
        self._bandpower_windows: dict[object, Array] = {}

    def with_layout(self, layout: Layout) -> "Geometry":
        """The same for other spectra in the same bins. It shares the work that is done."""
        other = copy(self)
        other.layout = layout
        for name in ("alike", "matrices"):
            vars(other).pop(name, None)
        return other

    def is_lone(self, field: Field) -> bool:
        """Whether its band has one split, so that its noise is in the bandpowers."""
        return sum(name.freq == field.map.freq for name in self.maps) == 1

    @property
    def masks(self) -> Masks:
        return self._masks()

    @property
    def variances(self) -> Variances:
        return self._variances()

    @cached_property
    def masking(self) -> Masking:
        if self._masking:
            return self._masking()
        return Masking.of(self.masks, self.accuracy.lmax, self.accuracy.mask_lmax)

    @cached_property
    def windows(self) -> MaskProducts:
        return self._windows() if self._windows else self.windows_sharing(())

    def windows_sharing(self, shared: Sequence[Pair]) -> MaskProducts:
        """The windows, with those of the noise that some pairs of fields share."""
        lmax, dtype = self.accuracy.window_lmax, self.accuracy.dtype
        return product_spectra(
            self.masks, self.variances, lmax=lmax, masking=self.masking, shared=shared, dtype=dtype
        )

    @property
    def is_patch(self) -> bool:
        """Whether the masks can be decoupled only after binning."""
        return self.masking.is_patch if self._is_patch is None else self._is_patch

    @cached_property
    def decoupler(self) -> Decoupler:
        return Decoupler(self.masking, self.layout.grid)

    @cached_property
    def estimator(self) -> Estimator:
        """The decoupling as the covariance sees it."""
        steps, accuracy = self.layout.grid if self.is_patch else None, self.accuracy
        return Estimator(
            self.windows, self.transfer, lmax=accuracy.lmax, band=accuracy.band, steps=steps
        )

    def beam(self, field: Field) -> Array:
        """The transfer function of a field with itself."""
        return beam_of(self.transfer, (field, field), self.accuracy.lmax)

    @cached_property
    def twins(self) -> dict[Field, Field]:
        """For each field, the first split of its band with the same mask and the same beam.

        Of more than `MOST_UNLIKE` beams under one mask, the first stands for all. Their noise is
        then scaled to it, which is exact where the mask moves no power.
        """
        groups, masks = defaultdict(list), self.masks
        for field in self.fields:
            groups[field.map.freq, field.channel, masks.twin(field)].append(field)
        twins: dict[Field, Field] = {}
        for fields in groups.values():
            firsts: dict[bytes, Field] = {}
            own = {field: firsts.setdefault(self.beam(field).tobytes(), field) for field in fields}
            twins |= own if len(firsts) <= MOST_UNLIKE else dict.fromkeys(fields, fields[0])
        return twins

    def transform(self, name: MapId) -> Transform:
        """What cleans, masks and transforms one of the maps."""
        masks = self.masks
        t, p = (masks.twin(Field(name, channel)) for channel in "TE")
        key = t, p, (cleaning := self.cleaning[name.freq])
        if key not in self._transforms:
            lmax, grid = self.accuracy.lmax, masks.grid(t)
            self._transforms[key] = Transform(masks[t], masks[p], cleaning, lmax, grid)
        return self._transforms[key]

    def rows(self, pair: Pair, bins: Bins, weights: Array | None = None) -> list[Array]:
        """What takes a pair's masked spectrum to its bandpowers, or to sums (n, bins) of them.

        The list is that of `Decoupler.rows`.
        """
        binning = binning_rows(self.transfer, pair, bins, self.accuracy.lmax)
        return self.decoupler.rows(pair, binning if weights is None else weights @ binning)

    def window(self, pair: Pair, bins: Bins) -> Array:
        """What takes the sky's C_ell to a pair's bandpowers: (bins, lmax + 1).

        EE's small response to the shape of BB within a bin is left out.
        """
        lmax, masks = self.accuracy.lmax, self.masks
        beam = beam_of(self.transfer, pair, lmax)
        key = (
            *map(masks.twin, pair),
            kind_of(pair_as_e(pair)),
            bins.lmin.tobytes(),
            beam.tobytes(),
        )
        if key not in self._bandpower_windows:
            response = self.decoupler.response(pair, binning_rows(self.transfer, pair, bins, lmax))
            self._bandpower_windows[key] = response * beam
        return self._bandpower_windows[key]

    @cached_property
    def alike(self) -> list[tuple[slice, list[Pair]]]:
        """The pairs of a spectrum that have the same `rows`, after its place in the data vector."""
        groups, lmax, masks = defaultdict(list), self.accuracy.lmax, self.masks
        for spectrum, pairs in self.layout.pairs.items():
            for pair in pairs:
                beam = beam_of(self.transfer, pair, lmax).tobytes()
                groups[spectrum, masks.twin(pair[0]), masks.twin(pair[1]), beam].append(pair)
        return [(self.layout.slices[key[0]], pairs) for key, pairs in groups.items()]

    @cached_property
    def matrices(self) -> list[Array]:
        """The `rows` of each group of `alike`, side by side."""
        bins = self.layout.pair_bins
        return [np.hstack(self.rows(pairs[0], bins[pairs[0]])) for _, pairs in self.alike]

    def bandpowers(self, tebs: Mapping[MapId, Alm], weights: Weights) -> Array:
        """The data vector, from T, E and B of each masked map."""
        count = 3 if any(field.channel != "T" for field in self.layout.fields) else 1
        distinct = {id(teb): teb for teb in tebs.values()}
        starts = {name: count * list(distinct).index(id(teb)) for name, teb in tebs.items()}
        cl = cross_spectra([alm for teb in distinct.values() for alm in teb[:count]])

        def spectra(pairs: Iterable[Pair]) -> Array:
            i, j = np.transpose(
                [[starts[f.map] + "TEB".index(f.channel) for f in p] for p in pairs]
            )
            return cl[i, j]

        vector = np.zeros(self.layout.size)
        for (at, pairs), matrix in zip(self.alike, self.matrices, strict=True):
            is_mixed = matrix.shape[1] > cl.shape[-1]
            masked = np.hstack(
                [spectra(pairs), *([spectra(map(exchanged, pairs))] if is_mixed else [])]
            )
            vector[at] += np.sum(masked @ matrix.T * [weights[pair] for pair in pairs], axis=0)
        return vector
