"""The difference between two datasets, on the bins that they share."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.binning import Bins
from mflikeplik.model.plain import Model
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.matrices import cholesky


@dataclass(frozen=True, eq=False)
class Difference:
    """Vectors over the shared bins, in the order of the first dataset, A."""

    slices: dict[Spectrum, slice]
    ell: Array
    shift: Array  # (A - B) / error of B
    error_ratio: Array  # error of A / error of B
    correlations: tuple[Array, Array]
    # The part of (A - B) / error of B that a model expects from unlike windows. It is not in shift.
    expected: Array

    def chi2(self, covariance: Array, at: slice) -> float:
        """That of some shifts, given the ``covariance`` of all in units of the errors of B."""
        factor = cholesky(covariance[at, at], "The covariance of the difference")
        return float(np.sum(solve_triangular(factor, self.shift[at], lower=True) ** 2))


def _from_windows(a: Dataset, b: Dataset, spectrum: Spectrum, bins: tuple[Bins, Bins]) -> Array:
    """The model in the first bins less that in the second, at a dataset's reference point."""
    if bins[0] == bins[1]:
        return np.zeros(len(bins[0]))
    # Only the one whose windows go furthest is sure to have spectra and templates for both.
    source = max(
        (data for data in (b, a) if spectrum in data.windowed), key=lambda d: d.bins[spectrum].reach
    )
    if (point := source.reference) is None:
        raise InputError(
            f"To compare unlike windows of {spectrum}, give whole datasets that have a model. "
            "`mflikeplik export FILE NEW --format native --model MODEL` gives a SACC file one."
        )
    models = (Model({spectrum: own}, source.binding) for own in bins)
    return np.subtract(*(model.vector(point.dls, point.nuisance) for model in models))


def difference(a: Dataset, b: Dataset) -> Difference:
    """Compare the bins that have the same spectrum and the same two edges in both datasets."""
    in_b = b.positions(a.bins)
    shared = in_b >= 0
    if not shared.any():
        raise InputError(
            "The two datasets share no bin: they differ in their spectra, ranges or bin edges. "
            "'mflikeplik info' lists each one's."
        )
    whole, a, in_b = a, a.select(shared), in_b[shared]
    errors_b = b.errors[in_b]
    pairs = {s: (a.bins[s], b.bins[s][in_b[at] - b.slices[s].start]) for s, at in a.slices.items()}
    expected = np.concatenate([_from_windows(whole, b, *each) for each in pairs.items()])
    return Difference(
        slices=a.slices,
        ell=a.ell,
        shift=(a.bandpowers - b.bandpowers[in_b] - expected) / errors_b,
        error_ratio=a.errors / errors_b,
        correlations=(
            a.covariance / np.outer(a.errors, a.errors),
            b.covariance[np.ix_(in_b, in_b)] / np.outer(errors_b, errors_b),
        ),
        expected=expected / errors_b,
    )
