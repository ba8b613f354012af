"""The matrix from pseudo-C_ell to bandpowers (decoupling, beams, binning), for the covariance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from datagen.accuracy import DEFAULT_BAND
from datagen.covariance.mask_products import MaskProducts
from datagen.fields import Pair, pair_as_e
from datagen.spectra.bandpowers import binning_rows
from datagen.spectra.binned_decoupling import BinnedDecoupling
from datagen.sphere.coupling import LMIN, Kernel, Quadrature
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# Unlike the spectra themselves, their covariance decouples each of EE, EB and BB with M++ alone.
_KERNELS: dict[str, Kernel] = {"TT": "00", "TE": "02", "ET": "02", "EE": "++"}
# Adjacent bins that span this many multipoles are enough rows for an efficient matrix product.
_STRIP_WIDTH = 256
_LMAX_STEP = 256
_BAND_IN_STEPS = 8


@dataclass(frozen=True, eq=False)
class Strip:
    """Some adjacent ``rows`` of an estimator's matrix, which is zero there outside ``spans``."""

    rows: slice
    spans: list[tuple[slice, Array]]  # ascending ranges of multipoles, each with its columns

    @property
    def lmax(self) -> int:
        return self.spans[-1][0].stop - 1


class Estimator:
    """Binning, times one over the transfer function, times the inverse coupling matrix.

    The coupling matrix spans 2 <= ell <= ``lmax``. A bin keeps at least ``band`` multipoles on
    either side, and the lowest ``band``: their power is so great that source holes carry it
    hundreds of multipoles up. ``None`` keeps all, and is exact. Matrices are kept once made.

    With ``steps``, the bins in which a patch of sky is decoupled, the band is at least
    `_BAND_IN_STEPS` of them.

    Matrices are always solved for in double precision.
    """

    def __init__(
        self,
        windows: MaskProducts,
        transfer: Mapping[Pair, Array],
        *,
        lmax: int,
        band: int | None = DEFAULT_BAND,
        steps: Bins | None = None,
    ) -> None:
        self.windows = windows
        self.transfer = transfer
        self.lmax = lmax
        self.band = band
        self._steps = None
        if steps:
            self._steps = BinnedDecoupling(steps, Quadrature(lmax, windows.lmax))
            self.band = band and max(band, _BAND_IN_STEPS * int(np.max(steps.lmax - steps.lmin)))
        self._strips: dict[tuple[Pair, bytes, bytes], list[Strip]] = {}
        self._quadratures: dict[int, Quadrature] = {}

    def strips(self, pair: Pair, bins: Bins) -> list[Strip]:
        """The matrix of shape (bins, lmax + 1) for one pair, in strips."""
        if bins.last > self.lmax:
            raise InputError(
                f"The bins reach ell = {bins.last}, beyond the decoupling's lmax of {self.lmax}. "
                "Raise lmax, or end the bins earlier."
            )
        pair = pair_as_e(pair)
        key = pair, bins.lmin.tobytes(), bins.lmax.tobytes()
        if key not in self._strips:
            self._strips[key] = self._make_strips(pair, bins)
        return self._strips[key]

    def quadrature(self, lmax: int) -> Quadrature:
        """Nodes for kernels up to at least ``lmax``. Shorter spectra need fewer."""
        lmax = min(-(-lmax // _LMAX_STEP) * _LMAX_STEP, self.lmax)
        if lmax not in self._quadratures:
            self._quadratures[lmax] = Quadrature(lmax, self.windows.lmax)
        return self._quadratures[lmax]

    def _make_strips(self, pair: Pair, bins: Bins) -> list[Strip]:
        band = self.lmax if self.band is None else self.band
        top = min(bins.last + band, self.lmax)
        matrix = self._matrix(pair, bins, top)
        group = (bins.lmin - bins.lmin[0]) // max(_STRIP_WIDTH, band)
        starts = np.unique(group, return_index=True)[1].tolist()
        strips = []
        for rows in map(slice, starts, [*starts[1:], len(bins)]):
            low, stop = int(bins[rows].lmin[0]) - band, min(bins[rows].last + band, top) + 1
            spans = [slice(LMIN, stop)]
            if low > LMIN + band:
                spans = [slice(LMIN, LMIN + band), slice(low, stop)]
            strips.append(Strip(rows, [(span, matrix[rows, span].copy()) for span in spans]))
        return strips

    def _matrix(self, pair: Pair, bins: Bins, top: int) -> Array:
        quadrature = self._steps.quadrature if self._steps else self.quadrature(top)
        xi = quadrature.correlation(self.windows.mask_spectrum(*pair))
        kind = _KERNELS[pair[0].channel + pair[1].channel]
        if self._steps:
            return self._steps.rows(kind, xi, binning_rows(self.transfer, pair, bins, self.lmax))
        modes = 2 * np.arange(top + 1) + 1  # M / modes is symmetric.
        binning = binning_rows(self.transfer, pair, bins, top)
        return modes * quadrature.solve_all(kind, xi, binning / modes)
