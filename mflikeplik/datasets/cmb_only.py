"""Bandpowers of the CMB alone, as in plik_lite."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mflikeplik.datasets.dataset import derived_from
from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.support.arrays import Array, BoolArray, cl_from_dl

ORDER = ("TT", "TE", "EE")  # that of plik_lite, unlike the multi-frequency data vector's


@dataclass(frozen=True, eq=False, repr=False)
class CmbOnly:
    """Bandpowers of C_ell in muK^2 that measure the CMB, in the order of ``bins``.

    The CMB is to be divided by the square of the model's overall calibration, if it has one.

    If there are ``windows``, the bins only name the bandpowers. Their expectation is then the sum
    over kinds of windows[kind] @ C_ell: each has a row for every bandpower, also of other kinds.
    """

    bins: dict[str, Bins]
    bandpowers: Array
    covariance: Array
    approximation: str = ""
    windows: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def ordered(
        cls,
        bins: Mapping[str, Bins],
        bandpowers: Array,
        covariance: Array,
        windows: Mapping[str, Array],
        approximation: str,
    ) -> "CmbOnly":
        """With the kinds in plik_lite's order."""
        slices, kinds = slices_of(bins), [kind for kind in ORDER if kind in bins]
        rows = np.r_[tuple(slices[kind] for kind in kinds)]
        matrix = covariance[np.ix_(rows, rows)]
        return cls(
            {kind: bins[kind] for kind in kinds},
            bandpowers[rows],
            (matrix + matrix.T) / 2,
            approximation,
            {kind: windows[kind][rows] for kind in kinds if windows},
        )

    def __repr__(self) -> str:
        return f"<{self.bandpowers.size} CMB bandpowers in {', '.join(self.bins)}>"

    @property
    def ell(self) -> Array:
        """The centre of each bandpower's bin."""
        return derived_from(self.covariance, np.concatenate([b.ell for b in self.bins.values()]))

    @property
    def errors(self) -> Array:
        """The marginal standard deviation of each bandpower."""
        return derived_from(self.covariance, np.sqrt(np.diag(self.covariance)))

    @property
    def lmax(self) -> dict[str, int]:
        """How far the theory must go, under "tt", "te" and "ee"."""
        ends = {kind.lower(): windows.shape[1] - 1 for kind, windows in self.windows.items()}
        return ends or {kind.lower(): bins.last for kind, bins in self.bins.items()}

    @cached_property
    def binning(self) -> sparse.csr_array:
        """The matrix to the bandpowers from D_ell up to `lmax`, one kind after another."""
        if self.windows:
            return sparse.csr_array(np.hstack([cl_from_dl(w) for w in self.windows.values()]))
        blocks = [sparse.csr_array(cl_from_dl(b.matrix(b.last))) for b in self.bins.values()]
        return sparse.block_diag(blocks, format="csr")

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each kind lies in the data vector."""
        return slices_of(self.bins)

    def select(self, keep: BoolArray) -> "CmbOnly":
        """The bandpowers where ``keep`` is true, with the others marginalized over."""
        bins = {kind: self.bins[kind][keep[at]] for kind, at in self.slices.items()}
        return replace(
            self,
            bins={kind: kept for kind, kept in bins.items() if len(kept)},
            bandpowers=self.bandpowers[keep],
            covariance=self.covariance[np.ix_(keep, keep)],
            windows={kind: windows[keep] for kind, windows in self.windows.items()},
        )
