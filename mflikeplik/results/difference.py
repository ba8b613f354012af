"""The difference between two datasets, on the bins that they share."""

from dataclasses import dataclass

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Difference:
    """Vectors over the shared bins, in the order of the first dataset, A."""

    slices: dict[Spectrum, slice]
    ell: Array
    shift: Array  # (A - B) / error of B
    error_ratio: Array  # error of A / error of B
    correlations: tuple[Array, Array]


def difference(a: Dataset, b: Dataset) -> Difference:
    """Compare the bins that have the same spectrum and the same two edges in both datasets."""
    in_b = b.positions(a.bins)
    shared = in_b >= 0
    if not shared.any():
        raise InputError(
            "The two datasets share no bin: they differ in their spectra, ranges or bin edges. "
            "'mflikeplik info' lists each one's."
        )
    a, in_b = a.select(shared), in_b[shared]
    errors_b = b.errors[in_b]
    return Difference(
        slices=a.slices,
        ell=a.ell,
        shift=(a.bandpowers - b.bandpowers[in_b]) / errors_b,
        error_ratio=a.errors / errors_b,
        correlations=(
            a.covariance / np.outer(a.errors, a.errors),
            b.covariance[np.ix_(in_b, in_b)] / np.outer(errors_b, errors_b),
        ),
    )
