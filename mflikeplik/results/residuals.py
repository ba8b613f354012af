"""A dataset beside one model: the model's parts, and chi2 for any part of the data vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """``components`` are binned, calibrated C_ell over the data vector, which sum to the model."""

    dataset: Dataset
    components: dict[str, Array]

    @cached_property
    def model(self) -> Array:
        """The model's bandpowers."""
        return np.sum(list(self.components.values()), axis=0)

    def chi2(self, spectra: list[Spectrum]) -> float:
        """The chi2 of these spectra alone, with their block of the covariance.

        Spectra are correlated, so the values for single ones do not add up to the total.
        """
        rows = np.r_[tuple(self.dataset.slices[spectrum] for spectrum in spectra)]
        residual = (self.dataset.bandpowers - self.model)[rows]
        factor = cho_factor(self.dataset.covariance[np.ix_(rows, rows)], overwrite_a=True)
        return float(residual @ cho_solve(factor, residual))
