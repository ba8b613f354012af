"""Multipole bins, and the operator that turns C_ell into bandpowers.

A bandpower is the mean of C_ell over its bin with weights ell (ell + 1), unless the dataset has
bandpower windows.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from mflikeplik.support.arrays import Array, BoolArray, IntArray, cl_from_dl

_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class Bins:
    """Ascending bins that do not overlap. Bin b holds lmin[b] <= ell <= lmax[b].

    With ``windows``, of shape (bins, reach + 1), bandpower b is windows[b] @ C_ell from ell = 0.
    The edges then only name the bins.
    """

    lmin: IntArray
    lmax: IntArray
    windows: Array | None = None

    @classmethod
    def from_widths(cls, start: int, widths: Iterable[tuple[int, int]]) -> "Bins":
        """Adjacent bins from ``start``: for each (width, last), as many as end by ``last``."""
        edges = [start]
        for width, last in widths:
            edges.extend(range(edges[-1] + width, last + 2, width))
        return cls(np.array(edges[:-1], dtype=np.int64), np.array(edges[1:], dtype=np.int64) - 1)

    def __len__(self) -> int:
        return len(self.lmin)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bins):
            return False
        if self.windows is None or other.windows is None:
            alike = self.windows is other.windows
        else:
            alike = np.array_equal(self.windows, other.windows)
        return (
            alike
            and np.array_equal(self.lmin, other.lmin)
            and np.array_equal(self.lmax, other.lmax)
        )

    def __getitem__(self, keep: BoolArray | IntArray | slice) -> "Bins":
        windows = None if self.windows is None else self.windows[keep]
        return Bins(self.lmin[keep], self.lmax[keep], windows)

    def within(self, lmin: int, lmax: int) -> "Bins":
        """The bins that lie wholly between lmin and lmax, both included."""
        return self[(self.lmin >= lmin) & (self.lmax <= lmax)]

    @property
    def ell(self) -> Array:
        """The centre of each bin."""
        return (self.lmin + self.lmax) / 2

    @property
    def last(self) -> int:
        """Where the last bin ends. Its window may go further."""
        return int(self.lmax[-1])

    @property
    def reach(self) -> int:
        """The highest multipole that the theory must give."""
        return self.last if self.windows is None else self.windows.shape[1] - 1

    @property
    def nominal(self) -> "Bins":
        """The same edges, without windows."""
        return self if self.windows is None else Bins(self.lmin, self.lmax)

    @property
    def to_dl(self) -> Array:
        """What turns each bandpower into the plain mean of D_ell between its edges."""
        return 1 / self.nominal.apply(cl_from_dl(np.ones(self.last + 1)))

    @cached_property
    def _terms(self) -> tuple[IntArray, Array, IntArray]:
        """The multipoles of all bins in a row, their weights, and where each bin starts."""
        widths = self.lmax - self.lmin + 1
        starts = np.cumsum(widths) - widths
        ell = np.arange(widths.sum()) + np.repeat(self.lmin - starts, widths)
        weights = ell * (ell + 1.0)
        return ell, weights / np.repeat(np.add.reduceat(weights, starts), widths), starts

    def apply(self, cl: Array) -> Array:
        """Bin the last axis of ``cl``, which runs from ell = 0 to at least `reach`."""
        if self.windows is not None:
            return cl[..., : self.reach + 1] @ self.windows.T
        ell, weights, starts = self._terms
        return np.add.reduceat(cl[..., ell] * weights, starts, axis=-1)

    def matrix(self, lmax: int) -> Array:
        """The same operation as a matrix of shape (bins, lmax + 1), for lmax >= `reach`."""
        if self.windows is not None:
            return np.pad(self.windows, ((0, 0), (0, lmax - self.reach)))
        ell, weights, _ = self._terms
        matrix = np.zeros((len(self), lmax + 1))
        matrix[np.searchsorted(self.lmax, ell), ell] = weights
        return matrix


def slices_of(bins: Mapping[_Key, Bins]) -> dict[_Key, slice]:
    """Where each spectrum lies in a vector that holds their bins one after another."""
    ends = np.cumsum([len(own) for own in bins.values()]).tolist()
    return dict(zip(bins, map(slice, [0, *ends], ends), strict=False))
