"""Bandpowers of the CMB alone, as in plik_lite."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.support.arrays import Array, BoolArray
from mflikeplik.support.errors import InputError

ORDER = ("TT", "TE", "EE")  # that of plik_lite, unlike the multi-frequency data vector's


def check_bins(bins: Mapping[str, Bins]) -> None:
    """Refuse the distinct bins of all frequencies, if they are not those of one binning."""
    for kind, own in bins.items():
        if (own.lmin[1:] <= own.lmax[:-1]).any():
            raise InputError(
                f"The bins of {kind} overlap. The CMB alone needs one binning for all "
                "frequencies: bin them alike, or use the multi-frequency data."
            )


@dataclass(frozen=True, eq=False, repr=False)
class CmbOnly:
    """Bandpowers of C_ell in muK^2 that measure the CMB / A_planck^2, in the order of ``bins``."""

    bins: dict[str, Bins]
    bandpowers: Array
    covariance: Array
    approximation: str = ""

    @classmethod
    def ordered(
        cls, bins: Mapping[str, Bins], bandpowers: Array, covariance: Array, approximation: str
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
        )

    def __repr__(self) -> str:
        return f"<{self.bandpowers.size} CMB bandpowers in {', '.join(self.bins)}>"

    @property
    def ell(self) -> Array:
        """The centre of each bandpower's bin."""
        return np.concatenate([bins.ell for bins in self.bins.values()])

    @property
    def errors(self) -> Array:
        """The marginal standard deviation of each bandpower."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def lmax(self) -> dict[str, int]:
        """How far the theory must go, under "tt", "te" and "ee"."""
        return {kind.lower(): bins.last for kind, bins in self.bins.items()}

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
        )
