"""The chi-square as a sum of squares, for a covariance on which the quadratic form would cancel."""

import numpy as np

from mflikeplik.model import kernels
from mflikeplik.model.expansion import Expansion, Rows
from mflikeplik.model.plain import Model
from mflikeplik.model.sharing import shares
from mflikeplik.support.arrays import Array, BoolArray, Dls
from mflikeplik.support.matrices import whitening


class WhitenedForm(Expansion):
    """chi2 = |c^T Z|^2, where the rows of Z are the vectors over the covariance's Cholesky factor.

    If a difference of spectra has 1e-12 of their variance, each has a chi2 of 1e12 by itself. Here
    the terms cancel before they are squared, which loses half as many digits as `GramForm` would.
    Each spectrum is a share.
    """

    kernel = staticmethod(kernels.sum_of_squares)

    def __init__(self, model: Model, bandpowers: Array, factor: Array) -> None:
        super().__init__(model, bandpowers, np.diag(factor) ** -2, shares(model.bins, {}))
        upper = whitening(factor)
        fixed = [piece @ upper[span] for span, piece in self._pieces]
        self._matrix = np.pad(fixed, ((0, 2 * len(model.bins)), (0, 0)))
        self._blocks = [upper[at, at.start :].copy() for at in model.slices.values()]

    def rows(self, dls: Dls) -> Rows:
        matrix, first = self._matrix.copy(), len(self.base)
        self._fill(matrix[first:], self._x(dls), self._everywhere)
        return Rows(matrix, first + len(self._blocks), np.empty(0))

    def _fill_tilts(self, rows: Rows, first: int, u: Array, active: BoolArray) -> None:
        self._fill(rows.matrix[first:], u, active)

    @np.errstate(all="ignore")  # The kernel answers for what is not finite.
    def _fill(self, matrix: Array, vector: Array, active: BoolArray) -> None:
        for p, at in enumerate(self._model.slices.values()):
            matrix[p, at.start :] = vector[at] @ self._blocks[p] if active[p] else 0
