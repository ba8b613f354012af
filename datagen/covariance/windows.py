"""All that the covariance needs to know of masks and pixel variances: their cross-spectra."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import DTypeLike

from datagen.fields import Field
from datagen.sphere.harmonics import Alm, Map, alm_size, analyze, cross_spectra
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# Called with the number of steps done, and the number of steps in all.
Progress = Callable[[int, int], None]
# Given a step's number and the function that does it, returns the result: stored, or computed.
Checkpoint = Callable[[int, Callable[[], Alm]], Alm]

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

    def overlap(self, first: Field, second: Field) -> float:
        """The mean over the sphere of the product of two masks."""
        index = self.signal_index(first, second)
        return float(np.sqrt(self.cl[index, index, 0] / (4 * np.pi)))

    def sky_fraction(self, index: int) -> float:
        """The share of the sky's modes that a window of ``cl`` measures: <w>^2 / <w^2>."""
        cl = self.cl[index, index]
        return float(cl[0] / (cl @ (2 * np.arange(len(cl)) + 1)))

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
    checkpoint: Checkpoint | None = None,
) -> Windows:
    """Transform every window up to ``lmax``; twice the lmax of the decoupling is exact.

    The maps may have any nside, whatever that of the data. ``variances`` holds sigma^2 of each
    pixel in muK^2: II for T, and (QQ + UU) / 2 for E.
    """
    fields = tuple(masks)
    window = np.empty(len(masks[fields[0]]), dtype)
    white = np.array([_checked_white_level(f, masks[f], variances[f]) for f in fields])

    def signal(first: Field, second: Field | None = None) -> Alm:
        np.multiply(masks[first], masks[second] if second else 1, out=window, dtype=dtype)
        return analyze(window, lmax)

    def noise(field: Field, level: float) -> Alm:
        np.multiply(masks[field], masks[field], out=window, dtype=dtype)
        np.multiply(window, variances[field], out=window)
        return analyze(window, lmax) * (4 * np.pi / len(window) / level)

    twins = _twins(masks)
    tasks = [partial(signal, twins[field]) for field in fields]
    for pair in combinations_with_replacement(fields, 2):
        tasks.append(partial(signal, *sorted(map(twins.__getitem__, pair), key=fields.index)))
    tasks += [partial(noise, *entry) for entry in zip(fields, white.tolist(), strict=True)]
    alms = np.empty((len(tasks), alm_size(lmax)), np.result_type(dtype, np.complex64))
    done: dict[object, int] = {}
    for row, task in enumerate(tasks):
        if (first := done.setdefault((task.func, task.args), row)) < row:
            alms[row] = alms[first]
        else:
            alms[row] = checkpoint(row, task) if checkpoint else task()
        if progress:
            progress(row + 1, len(tasks))
    count = len(fields)
    return Windows(fields, cross_spectra(alms[:count]), cross_spectra(alms[count:]), white)


def _twins(masks: Mapping[Field, Map]) -> dict[Field, Field]:
    """For each field the first one with the same mask, whose transforms serve both."""
    sizes = {field: np.count_nonzero(mask) for field, mask in masks.items()}
    return {
        field: next(
            other
            for other in masks
            if other == field
            or (sizes[other] == size and np.array_equal(masks[other], masks[field]))
        )
        for field, size in sizes.items()
    }


def white_level(mask: Map, variance: Map) -> float:
    """The noise spectrum in muK^2 sr that uncorrelated pixels of this variance would have."""
    weighted = total = 0.0
    for start in range(0, len(mask), _CHUNK):
        weights = np.square(mask[start : start + _CHUNK], dtype=np.float64)
        weighted += float(np.sum(weights * variance[start : start + _CHUNK]))
        total += float(weights.sum())
    return 4 * np.pi / len(mask) * weighted / total if total else np.nan


def _checked_white_level(field: Field, mask: Map, variance: Map) -> float:
    level = white_level(mask, variance)
    if not 0 < level < np.inf:
        raise InputError(
            f"The mean pixel variance of {field} under its mask is {level}. Give variances that "
            "are finite everywhere, and positive where the mask is not zero."
        )
    return level
