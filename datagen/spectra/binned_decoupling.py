"""Decoupling after binning (MASTER), for masks whose unbinned matrices have no inverse."""

import numpy as np

from datagen.sphere.coupling import LMIN, Kernel, Quadrature
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# Beyond this, adjacent bins measure nearly the same modes, and their errors cannot be trusted.
MAX_CONDITION = 100.0


class BinnedDecoupling:
    """Spectra whose D_ell is constant within each bin.

    Bins like the first and the last of ``bins`` are added down to ell = 2 and up to the end of
    the quadrature, to take up the power that the mask carries in from there.
    """

    def __init__(self, bins: Bins, quadrature: Quadrature) -> None:
        self.quadrature = quadrature
        widths, lmax = bins.lmax - bins.lmin + 1, quadrature.lmax
        below = _divided(LMIN, int(bins.lmin[0]), widths[0])[:-1]
        above = _divided(bins.last + 1, lmax + 1, widths[-1])
        edges = np.r_[below, bins.lmin, above].astype(np.int64)
        self.bins = Bins(edges[:-1], edges[1:] - 1)
        self.binning = self.bins.matrix(lmax)
        ell = np.arange(lmax + 1)
        shapes = (self.binning > 0) / np.maximum(ell * (ell + 1.0), 1)
        self._shapes = shapes / np.sum(shapes * self.binning, axis=1, keepdims=True)
        self._at_nodes: dict[Kernel, tuple[Array, Array]] = {}

    def matrix(self, kernel: Kernel, xi: Array) -> Array:
        """The binned coupling matrix: from bandpowers to the binned masked spectrum."""
        quadrature = self.quadrature
        if kernel not in self._at_nodes:
            modes = 2 * np.arange(quadrature.lmax + 1) + 1
            self._at_nodes[kernel] = (
                quadrature.to_nodes(kernel, self.binning),
                quadrature.to_nodes(kernel, self._shapes * modes),
            )
        left, right = self._at_nodes[kernel]
        return left * quadrature.weights(kernel, xi) @ right.T

    def solve_all(self, kernel: Kernel, xi: Array, pseudo_cl: Array) -> Array:
        """As `Quadrature.solve_all`: the steps whose masked spectra have these bins."""
        return np.linalg.solve(self.matrix(kernel, xi), self.binning @ pseudo_cl.T).T @ self._shapes

    def rows(self, kernel: Kernel, xi: Array, targets: Array) -> Array:
        """What acts on a masked spectrum as ``targets`` (n, lmax + 1) act on its steps."""
        return np.linalg.solve(self.matrix(kernel, xi).T, self._shapes @ targets.T).T @ self.binning

    def check(self, xi: Array, masks: str) -> None:
        """Refuse bins that are finer than masks with this correlation can resolve."""
        values = np.abs(np.linalg.eigvals(self.matrix("00", xi)))
        if not values.min() * MAX_CONDITION > values.max():
            theta = self.quadrature.theta
            diameter = theta[xi > 1e-3 * xi.max()].max()
            raise InputError(
                f"The bins are too narrow for the {masks}, which is {np.degrees(diameter):.0f} "
                f"degrees across and cannot tell them apart. Make those of `binning` at least "
                f"{2 * np.pi / diameter:.0f} wide."
            )


def _divided(start: int, stop: int, width: int) -> Array:
    """The edges of bins of about this width. If there is room for none, ``start`` alone."""
    return np.rint(np.linspace(start, stop, round((stop - start) / width) + 1))
