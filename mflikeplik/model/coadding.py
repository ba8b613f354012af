"""The linear map from one set of CMB bandpowers to the spectra of all bands, for coadding them.

The lite likelihoods and the coadded spectra are fits of these CMB bandpowers.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array, Dls, IntArray, cl_from_dl


class Coadding:
    """The binned CMB of the data vector is ``response`` @ c + `remainder`, for CMB bandpowers c.

    With one binning and no windows, a bandpower is one of the c. Otherwise the c have the narrowest
    bins that do not overlap, each with the window of the first spectrum that has it. Other windows
    and bins respond to c as to the cubic
    spline that has those bandpowers. What a spline misses is the remainder.
    """

    def __init__(self, bins: Mapping[Spectrum, Bins]) -> None:
        self.bins: dict[str, Bins] = {}  # of c, without windows
        kinds = dict.fromkeys(spectrum.kind for spectrum in bins)
        by_kind = {k: {s: own for s, own in bins.items() if s.kind == k} for k in kinds}
        self.windowed = any(own.windows is not None for own in bins.values()) or any(
            _overlap(own.values()) for own in by_kind.values()
        )
        # By kind: the windows of its c, and those of the remainder at its rows of the data vector.
        self._windows: dict[str, Array] = {}
        self._remainders: dict[str, tuple[IntArray, Array]] = {}
        slices, blocks, order = slices_of(bins), [], []
        for kind, own in by_kind.items():
            order.append(np.r_[tuple(slices[spectrum] for spectrum in own)])
            blocks.append(self._add(kind, list(own.values()), order[-1]))
        self.response = sparse.block_diag(blocks, format="csr")[np.argsort(np.concatenate(order))]

    def _add(self, kind: str, spectra: list[Bins], rows: IntArray) -> sparse.csr_array:
        """Take in the spectra of one kind, and return their response."""
        edges = _edges(spectra)
        first = _narrowest(edges)
        self.bins[kind] = common = Bins(*edges[first].T)
        which = np.abs(edges.mean(axis=1)[:, None] - common.ell).argmin(axis=1)
        response = np.eye(len(common))[which]
        if self.windowed:
            reach = max(bins.reach for bins in spectra)
            windows = np.vstack([bins.matrix(reach) for bins in spectra])
            self._windows[kind] = chosen = windows[first]
            remainder, splines = windows - chosen[which], _splines(common, reach)
            smooth = remainder @ splines @ np.linalg.pinv(common.to_dl[:, None] * chosen @ splines)
            smooth *= common.to_dl
            response += smooth
            self._remainders[kind] = rows, remainder - smooth @ chosen
        return sparse.csr_array(response)

    def remainder(self, dls: Dls) -> Array:
        """For D_ell in muK^2 from ell = 0."""
        total = np.zeros(self.response.shape[0])
        for kind, (rows, windows) in self._remainders.items():
            total[rows] = windows @ cl_from_dl(dls[kind.lower()][: windows.shape[1]])
        return total

    def windows(self, estimator: Array) -> dict[str, Array]:
        """The exact windows of ``estimator`` @ data on each kind of C_ell, if the data have any.

        It must give back c from ``response`` @ c.
        """
        windows, at = {}, slices_of(self.bins)
        for kind, (rows, remainder) in self._remainders.items():
            windows[kind] = estimator[:, rows] @ remainder
            windows[kind][at[kind]] += self._windows[kind]
        return windows


def _edges(spectra: Iterable[Bins]) -> IntArray:
    return np.vstack([np.transpose([bins.lmin, bins.lmax]) for bins in spectra])


def _overlap(spectra: Iterable[Bins]) -> bool:
    distinct = np.unique(_edges(spectra), axis=0)
    return bool((distinct[1:, 0] <= distinct[:-1, 1]).any())


def _narrowest(edges: IntArray) -> IntArray:
    """The rows of the narrowest bins that do not overlap, in ascending order of multipole."""
    taken, rows = np.zeros(edges.max() + 1, bool), []
    for row in np.argsort(edges[:, 1] - edges[:, 0], kind="stable"):
        if not (inside := taken[edges[row, 0] : edges[row, 1] + 1]).any():
            inside[:] = True
            rows.append(row)
    return np.array(sorted(rows, key=lambda row: edges[row, 0]))


def _splines(bins: Bins, reach: int) -> Array:
    """C_ell from ell = 0, in columns: D_ell is 1 at one bin's centre and 0 at the others'."""
    ell = np.clip(np.arange(reach + 1), bins.lmin[0], bins.last)
    if len(bins) == 1:
        return cl_from_dl(np.ones(len(ell)))[:, None]
    return cl_from_dl(CubicSpline(bins.ell, np.eye(len(bins)), bc_type="natural")(ell).T).T
