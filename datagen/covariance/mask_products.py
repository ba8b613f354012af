"""All that the covariance needs to know of masks and pixel variances: their cross-spectra."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field, Pair
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Alm, Map, cross_spectra
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError

# Called with the number of steps done, and the number of steps in all.
Progress = Callable[[int, int], None]
# Given a step's label and the function that does it, returns the result: stored, or computed.
Checkpoint = Callable[[str, Callable[[], dict[str, Any]]], Mapping[str, Any]]
# The variance of each pixel of a field, or None where nothing says that it is not uniform.
Variances = Callable[[Field], Map | None]

_NO_OVERLAP = 1e-7  # A mean product of two masks that is below this is round-off.


class MaskProducts:
    """The cross-spectra of the masks of some fields, and of the products that are made of them.

    ``mask_cl`` (k, k, lmax + 1) is for the masks that differ, and ``masks`` gives each field's
    place in it. ``cl`` is the same for the products. ``signals`` (n, n) gives the place of m_a m_b.
    ``noises`` gives that of m_a m_b sigma_a sigma_b, scaled to the same mean, or else -1.
    ``white`` holds each field's white noise level in muK^2 sr, from its pixel variances.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        mask_cl: Array,
        cl: Array,
        white: Array,
        masks: IntArray,
        signals: IntArray,
        noises: IntArray,
    ) -> None:
        self.fields, self.mask_cl, self.cl, self.white = tuple(fields), mask_cl, cl, white
        self._places = {field: place for place, field in enumerate(fields)}
        self._places |= {Field(f.map, "B"): self._places[f] for f in fields if f.channel == "E"}
        self.masks, self.signals, self.noises = masks, signals, noises

    @property
    def arrays(self) -> dict[str, Any]:
        """All arguments but the fields."""
        names = "mask_cl", "cl", "white", "masks", "signals", "noises"
        return {name: getattr(self, name) for name in names}

    @property
    def lmax(self) -> int:
        """The highest multipole of the windows."""
        return self.cl.shape[-1] - 1

    def mask_spectrum(self, first: Field, second: Field) -> Array:
        return self.mask_cl[self.masks[self._places[first]], self.masks[self._places[second]]]

    def signal_index(self, first: Field, second: Field) -> int:
        """The place in ``cl`` of the product of two masks."""
        return int(self.signals[self._places[first], self._places[second]])

    def noise_index(self, first: Field, second: Field | None = None) -> int:
        """The place in ``cl`` of the window of a field's noise, or of the noise that two share."""
        index = int(self.noises[self._places[first], self._places[second or first]])
        if index < 0:
            raise KeyError((first, second))
        return index

    def overlap(self, first: Field, second: Field) -> float:
        """The mean over the sphere of the product of two masks."""
        index = self.signal_index(first, second)
        mean = float(np.sqrt(self.cl[index, index, 0] / (4 * np.pi)))
        return mean if first == second or mean > _NO_OVERLAP * self.overlap(first, first) else 0.0

    def sky_fraction(self, index: int) -> float:
        """The share of the sky's modes that a window of ``cl`` measures: <w>^2 / <w^2>."""
        cl = self.cl[index, index]
        return float(cl[0] / (cl @ (2 * np.arange(len(cl)) + 1)))

    def is_uniform(self, field: Field) -> bool:
        """Whether the field's pixels all have one variance."""
        return self.noise_index(field) == self.signal_index(field, field)


def product_spectra(
    masks: Masks,
    variances: Variances,
    *,
    lmax: int,
    masking: Masking | None = None,
    shared: Sequence[Pair] = (),
    dtype: DTypeLike = np.float32,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
) -> MaskProducts:
    """Transform every window that differs up to ``lmax``; twice that of the decoupling is exact.

    The maps may have any grid, whatever that of the data. ``variances`` gives sigma^2 of each
    pixel in muK^2: II for T, and (QQ + UU) / 2 for E. ``shared`` are the pairs whose noise is
    correlated. ``masking`` spares the transforms of the masks themselves.
    """
    fields, distinct = list(masks), masks.distinct()
    variances = lru_cache(maxsize=1)(variances)  # Each is read from its file.

    def transform(pair: Pair, is_noise: bool) -> dict[str, Any]:
        window, grid = masks.product(*pair, dtype)
        if is_noise and (total := grid.integrate(window)):
            for field in dict.fromkeys(pair):
                if (variance := variances(field)) is not None:
                    window *= variance if pair[0] == pair[1] else np.sqrt(variance)
                    window = grid.times_area(window, 1 if pair[0] == pair[1] else 0.5)
            window *= total / grid.integrate(window)
        return {"alm": masks.alm(window, grid, lmax)}

    products = list(combinations_with_replacement(distinct, 2))
    rows = np.array([distinct.index(masks.twin(field)) for field in fields])
    among, upper = np.empty((len(distinct),) * 2, np.int64), np.triu_indices(len(distinct))
    among[upper] = among.T[upper] = np.arange(len(products))
    signals, noises = among[np.ix_(rows, rows)], np.full((len(fields),) * 2, -1)
    noisy = [*zip(fields, fields, strict=True), *shared]
    alms: dict[int, Alm] = {}
    steps = len(products) + len(noisy)

    def add(place: int, pair: Pair, *, is_noise: bool) -> int:
        step = partial(transform, pair, is_noise)
        alms[place] = (checkpoint(f"{place:03d}", step) if checkpoint else step())["alm"]
        return place

    # The noise comes first, so that a bad variance is refused early. Its places are the last.
    levels: list[tuple[float, bool]] = []
    for done, pair in enumerate(noisy, 1):
        i, j = map(fields.index, pair)
        if i == j:
            levels.append(_checked_white_level(pair[0], masks, variances(pair[0])))
        if levels[i][1] and levels[j][1]:  # Uniform noise needs no transform of its own.
            noises[i, j] = noises[j, i] = signals[i, j]
        else:
            noises[i, j] = noises[j, i] = add(len(products) + len(alms), pair, is_noise=True)
        if progress:
            progress(done, steps)
    for place, pair in enumerate(products):
        add(place, pair, is_noise=False)
        if progress:
            progress(len(noisy) + place + 1, steps)
    if masking and masking.mask_cl.shape[-1] > lmax:
        places = [masking.row(field) for field in distinct]
        mask_cl = masking.mask_cl[np.ix_(places, places)][..., : lmax + 1]
    else:
        mask_cl = cross_spectra(
            [masks.alm(np.asarray(masks[f], dtype), masks.grid(f), lmax) for f in distinct]
        )
    white = np.array([level for level, _ in levels])
    cl = cross_spectra([alms[place] for place in sorted(alms)])
    return MaskProducts(fields, mask_cl, cl, white, rows, signals, noises)


def white_level(mask: Map, variance: Map | None, grid: Grid) -> float:
    """The noise spectrum in muK^2 sr that uncorrelated pixels of this variance would have.

    With no variances, that of the largest pixel is 1.
    """
    area = float(grid.rings.area.max())
    if variance is None:
        return area
    total = grid.mean(mask, mask)
    return area * grid.mean(np.square(mask), grid.times_area(variance)) / total if total else np.nan


def _checked_white_level(field: Field, masks: Masks, variance: Map | None) -> tuple[float, bool]:
    """The white level, and whether the noise has one depth everywhere under the mask."""
    mask, grid = masks[field], masks.grid(field)
    level = white_level(mask, variance, grid)
    if not 0 < level < np.inf:
        raise InputError(
            f"The mean pixel variance of {field} under its mask is {level}. Give variances that "
            "are finite everywhere, and positive where the mask is not zero."
        )
    if variance is None:
        return level, True
    depth = grid.times_area(variance)
    return level, not np.any((depth != depth[mask.argmax()]) & (mask > 0))
