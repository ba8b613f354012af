"""The chi-square as a small quadratic form, whose matrix depends on the spectra alone."""

import numpy as np

from mflikeplik.model import kernels
from mflikeplik.model.expansion import Expansion, Rows
from mflikeplik.model.plain import Model
from mflikeplik.model.sharing import Share
from mflikeplik.support.arrays import Array, BoolArray, Dls


class GramForm(Expansion):
    """chi2 = c^T G c, where G holds the products of the vectors through the precision matrix.

    Only the lower triangle of G is filled. The precision matrix is kept in the basis of the shares:
    the fewer they are, the less of it there is to read.
    """

    kernel = staticmethod(kernels.quadratic_form)

    def __init__(
        self, model: Model, bandpowers: Array, precision: Array, shares: list[Share]
    ) -> None:
        super().__init__(model, bandpowers, np.diag(precision), shares)
        weighted = np.array([piece @ precision[span] for span, piece in self._pieces])
        products = [weighted[:, span] @ piece for span, piece in self._pieces]
        self._matrix = np.pad(products, (0, 2 * len(shares)))
        self._weighted = np.ascontiguousarray((self._basis @ weighted.T).T)
        self._blocks = kernels.pack_blocks(self._basis @ (self._basis @ precision).T, self._edges)

    def rows(self, dls: Dls) -> Rows:
        matrix, row = self._matrix.copy(), len(self.base)
        weighted = self._fill(matrix, row, self._x(dls), self._everywhere, [self._weighted])
        return Rows(matrix, row + len(weighted), weighted)

    def _fill_tilts(self, rows: Rows, first: int, u: Array, active: BoolArray) -> None:
        self._fill(rows.matrix, first, u, active, [self._weighted, rows.weighted])

    def _fill(
        self, matrix: Array, row: int, vector: Array, active: BoolArray, earlier: list[Array]
    ) -> Array:
        """Fill one row per share from ``vector``, against the earlier rows and themselves."""
        own = kernels.weigh(self._blocks, self._edges, vector, active)
        column = 0
        for weighted in [*earlier, own]:
            kernels.fill_gram(matrix, row, column, weighted, self._edges, vector, active)
            column += len(weighted)
        return own
