"""Turns a sky's a_lm into those of the masked sky, on the smallest grid that resolves them."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import ducc0
import numpy as np

from datagen.fields import Field
from datagen.spectra.masks import Masks
from datagen.sphere.harmonics import Alm, Map, lmax_of, resized_alm

# Up to here the masks' own pixels cost little, and are used as they are.
_CHEAP_PIXELS = 12 * 256**2
_LEAST_MASK_LMAX = 64
# Over a sky's last multipole: where its masks end, and the degree that its grid integrates. The
# coupling that the first leaves out is about what the second adds by aliasing. Under dense sharp
# holes the errors are then within 1% of those from the masks' own pixels, and with masks that end
# where the sky does up to 6% too small.
_MASK_REACH, _DEGREE = 1.15, 2.125
_EXACT_LMAX = 256  # Up to here a grid of three times the degree costs little.


class HarmonicMasks:
    """The masks on their own pixels, or their multipoles to beyond a sky's own on a smaller grid.

    Those are enough to carry power between the lowest multipoles and the highest. ``band_limit``
    is for model masks, whose pixels mean nothing: they end there on every grid.
    """

    def __init__(self, masks: Masks, lmax: int, band_limit: int | None = None) -> None:
        self._masks, self._is_model = masks, band_limit is not None
        self._mask_lmax = band_limit or int(_MASK_REACH * lmax)
        self._pixels, *self._other_grids = dict.fromkeys(map(masks.grid, masks))
        self._alms: dict[Field, Alm] = {}
        self._regridded: dict[int, dict[Field, Map]] = {}
        self._room = _grid(lmax)[0]["nphi"].sum()

    def masked(self, terms: Sequence[tuple[Field, Alm]]) -> Alm:
        """The sum of some coefficients, T (1, nalm) or E and B (2, nalm), each under a mask."""
        lmax, total = lmax_of(terms[0][1]), None
        for field, alm in terms:
            image = self._synthesized(alm)
            image *= self._mask(field, lmax)
            total = image if total is None else np.add(total, image, out=total)
        assert total is not None
        return self._analyzed(total, lmax)

    def each_masked(self, alm: Alm, fields: Sequence[Field]) -> list[Alm]:
        """The same coefficients under each of several masks."""
        lmax, image = lmax_of(alm), self._synthesized(alm)
        return [self._analyzed(image * self._mask(field, lmax), lmax) for field in fields]

    def _uses_pixels(self, lmax: int) -> bool:
        is_cheap = self._pixels.npix <= _CHEAP_PIXELS and 4 * lmax > self._pixels.lmax + 1
        return is_cheap and not (self._is_model or self._other_grids)

    def _synthesized(self, alm: Alm) -> Map:
        lmax, spin = lmax_of(alm), 2 * (len(alm) - 1)
        if self._uses_pixels(lmax):
            return self._pixels.synthesize(alm, spin=spin)
        return ducc0.sht.synthesis(alm=alm, lmax=lmax, spin=spin, nthreads=0, **_grid(lmax)[0])

    def _analyzed(self, image: Map, lmax: int) -> Alm:
        spin = 2 * (len(image) - 1)
        if self._uses_pixels(lmax):
            return self._pixels.analyze(image, lmax, spin=spin)
        rings = _grid(lmax)[0]
        return ducc0.sht.adjoint_synthesis(map=image, lmax=lmax, spin=spin, nthreads=0, **rings)

    def _mask(self, field: Field, lmax: int) -> Map:
        """On a smaller grid it is times the area of each pixel.

        The masks of other grids are kept while all take no more room than those of the largest.
        """
        field, kept = self._masks.twin(field), self._regridded
        masks = kept.setdefault(lmax, {})
        while sum(_grid(own)[0]["nphi"].sum() for own in kept) > self._room and len(kept) > 1:
            del kept[max(own for own in kept if own != lmax)]
        if field not in masks and self._uses_pixels(lmax):
            masks[field] = self._masks[field]
        elif field not in masks:
            if field not in self._alms:
                grid = self._masks.grid(field)
                self._alms[field] = self._masks.alm(self._masks[field], grid, self._mask_lmax)
            top = min(max(int(_MASK_REACH * lmax), _LEAST_MASK_LMAX), self._mask_lmax)
            rings, areas = _grid(lmax)
            alm = resized_alm(self._alms[field], top)[None]
            mask = ducc0.sht.synthesis(alm=alm, lmax=top, spin=0, nthreads=0, **rings)[0]
            mask *= np.repeat(areas.astype(mask.dtype), rings["nphi"].astype(np.int64))
            masks[field] = mask
        return masks[field]


@cache
def _grid(lmax: int) -> tuple[dict[str, Any], Any]:
    """Rings that integrate a product of two fields and a mask, and the area of each one's pixels.

    They lie at the nodes of Gauss and Legendre. Towards the poles they hold fewer pixels, as no
    high order m reaches there.
    """
    degree = max(int(_DEGREE * lmax), 2 * lmax + max(min(lmax, _EXACT_LMAX), _LEAST_MASK_LMAX))
    count = ducc0.fft.good_size(degree // 2 + 1)
    theta = ducc0.misc.GL_thetas(count)
    nphi = np.array(
        [
            ducc0.fft.good_size(int(min(degree, degree * sin + 60)) + 1, True)
            for sin in np.sin(theta)
        ]
    )
    rings = {
        "theta": theta,
        "nphi": nphi.astype(np.uint64),
        "phi0": np.zeros(count),
        "ringstart": (np.cumsum(nphi) - nphi).astype(np.uint64),
    }
    return rings, ducc0.misc.GL_weights(count, 1) / nphi
