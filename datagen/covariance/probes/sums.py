"""Chooses the weighted sums of bandpowers whose variances the probes measure exactly.

Each spectrum's range is covered by a few overlapping triangles. A broad sum adds the bins under one
triangle, each over its error, and so feels what is correlated across many bins, as parameters do.
A fine sum gives the bins signs, and feels the variances of single bins.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from datagen.spectra.bandpowers import Layout
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array, IntArray

Pattern = Literal["broad", "fine"]

_NODES = 7
_BINS_PER_NODE = 3
_SPACING = 1.5  # The nodes lie at this power of even steps: low ones cost little.
_LEAST_COVER = 0.25


class Triangle(NamedTuple):
    """One triangle of one spectrum."""

    spectrum: Spectrum
    node: int


@dataclass(frozen=True, eq=False)
class Sums:
    """The columns, and the weight of every bin of the data vector in each: (bins, columns)."""

    columns: list[Triangle]
    triangles: Array
    vectors: dict[Pattern, Array]

    @classmethod
    def create(cls, layout: Layout, errors: Array) -> "Sums":
        """All spectra of a kind share their triangles and signs, so what they share cancels."""
        columns, triangles, grid = [], [], layout.grid.ell
        for spectrum, at in layout.slices.items():
            ells = [bins.ell for name, bins in layout.bins.items() if name.kind == spectrum.kind]
            span = np.unique(np.concatenate(ells))
            nodes = _nodes(span)
            own = [np.interp(layout.bins[spectrum].ell, nodes, row) for row in np.eye(len(nodes))]
            whole = [np.interp(span, nodes, row).sum() for row in np.eye(len(nodes))]
            cover = np.sum(own, axis=1) / whole
            kept = np.flatnonzero(cover >= min(_LEAST_COVER, cover.max()))[: len(own[0])]
            for node in kept.tolist():
                columns.append(Triangle(spectrum, node))
                triangles.append(np.zeros(len(errors)))
                triangles[-1][at] = own[node]
        places = np.searchsorted(grid, np.concatenate([bins.ell for bins in layout.bins.values()]))
        broad = np.transpose(triangles) / errors[:, None]
        return cls(
            columns, np.transpose(triangles), {"broad": broad, "fine": broad * _signs(places)}
        )

    def of(self, kind: str, nodes: tuple[int, ...] | None = None) -> list[int]:
        """The places of the columns of one kind, at some nodes or all: node by node."""
        places = [
            i
            for i, (spectrum, node) in enumerate(self.columns)
            if spectrum.kind == kind and (nodes is None or node in nodes)
        ]
        return sorted(places, key=lambda i: self.columns[i].node)


def _nodes(ell: Array) -> Array:
    count = min(_NODES, max(1, len(ell) // _BINS_PER_NODE))
    wanted = ell[0] + np.ptp(ell) * np.linspace(0, 1, count) ** _SPACING
    places = np.minimum(np.searchsorted(ell, wanted), len(ell) - 1)
    return ell[np.unique(np.maximum(places, 2 * np.arange(count)))]


def _signs(places: IntArray) -> Array:
    """The Rudin-Shapiro sequence, which is nearly uncorrelated at every lag: shape (n, 1)."""
    return (-1.0) ** np.bitwise_count(places & (places >> 1))[:, None]
