"""All that the covariance needs to know of masks and pixel variances: their cross-spectra."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field
from datagen.harmonics import Map, alm_size, analyze, cross_spectra
from mflikeplik.arrays import Array
from mflikeplik.errors import InputError

# Called with the number of steps done, and the number of steps in all.
Progress = Callable[[int, int], None]

_CHUNK = 2**16


@dataclass(frozen=True, eq=False)
class Windows:
    """The cross-spectra of the masks of n fields, and of the windows made from them.

    ``mask_cl`` has shape (n, n, lmax + 1). ``cl`` is the same for the n (n + 1) / 2 signal windows
    m_a m_b, followed by the n noise windows m_a^2 sigma_a^2 Omega / N_white. ``white`` holds each
    field's N_white in muK^2 sr.
    """

    fields: tuple[Field, ...]
    mask_cl: Array
    cl: Array
    white: Array

    @property
    def lmax(self) -> int:
        """The highest multipole of the windows."""
        return self.cl.shape[-1] - 1

    def signal_index(self, first: Field, second: Field) -> int:
        """The place in ``cl`` of the product of two masks."""
        i, j = sorted((self.fields.index(first), self.fields.index(second)))
        return i * (2 * len(self.fields) - 1 - i) // 2 + j

    def noise_index(self, field: Field) -> int:
        """The place in ``cl`` of a field's noise window."""
        return len(self.cl) - len(self.fields) + self.fields.index(field)


def window_spectra(
    masks: Mapping[Field, Map],
    variances: Mapping[Field, Map],
    *,
    lmax: int,
    dtype: DTypeLike = np.float32,
    progress: Progress | None = None,
) -> Windows:
    """Transform every window up to ``lmax``; twice the lmax of the decoupling is exact.

    The maps may have any nside, whatever that of the data. ``variances`` holds sigma^2 of each
    pixel in muK^2: II for T, and (QQ + UU) / 2 for E. Each is read once.
    """
    fields = tuple(masks)
    products = list(combinations_with_replacement(fields, 2))
    count = len(fields)
    alms = np.empty(
        (count + len(products) + count, alm_size(lmax)), np.result_type(dtype, np.complex64)
    )
    window = np.empty(len(masks[fields[0]]), dtype)
    rows = iter(range(len(alms)))

    def transform() -> None:
        row = next(rows)
        alms[row] = analyze(window, lmax)
        if progress:
            progress(row + 1, len(alms))

    for field in fields:
        window[:] = masks[field]
        transform()
    for first, second in products:
        np.multiply(masks[first], masks[second], out=window, dtype=dtype)
        transform()
    white = np.empty(count)
    for i, field in enumerate(fields):
        mask, variance = masks[field], variances[field]
        white[i] = white_level(mask, variance)
        if not 0 < white[i] < np.inf:
            raise InputError(
                f"The mean pixel variance of {field} under its mask is {white[i]}. Give variances "
                "that are finite everywhere, and positive where the mask is not zero."
            )
        np.multiply(mask, mask, out=window, dtype=dtype)
        window *= variance
        window *= float(4 * np.pi / len(window) / white[i])
        transform()
    return Windows(fields, cross_spectra(alms[:count]), cross_spectra(alms[count:]), white)


def white_level(mask: Map, variance: Map) -> float:
    """The noise spectrum in muK^2 sr that uncorrelated pixels of this variance would have."""
    weighted = total = 0.0
    for start in range(0, len(mask), _CHUNK):
        weights = np.square(mask[start : start + _CHUNK], dtype=np.float64)
        weighted += float(np.sum(weights * variance[start : start + _CHUNK]))
        total += float(weights.sum())
    return 4 * np.pi / len(mask) * weighted / total if total else np.nan
