"""CMB bandpowers beside a theory, in bins wide enough to look at."""

from dataclasses import dataclass

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.model.binning import Bins
from mflikeplik.model.plain import joined
from mflikeplik.support.arrays import Array, Dls

WIDTH = 27  # multipoles, at least: three of Plik's commonest bins


@dataclass(frozen=True, eq=False)
class Coadded:
    """One kind of spectrum. All but ``theory``, from ell = 0, are plain means of D_ell in ``bins``.

    ``chi2`` is that of the ``count`` narrow bins before they were merged. If those have windows,
    ``model`` is seen through them, as the data are.
    """

    theory: Array
    bins: Bins
    data: Array
    model: Array
    errors: Array
    chi2: float
    count: int


def merged(cmb: CmbOnly, kind: str, dls: Dls) -> Coadded:
    """Merge adjacent bins until they are WIDTH wide. ``dls`` are D_ell in muK^2 from ell = 0."""
    bins, at = cmb.bins[kind], cmb.slices[kind]
    data, covariance = cmb.bandpowers[at], cmb.covariance[at, at]
    model = (cmb.binning @ joined(dls, cmb.lmax))[at]
    starts = [0]
    for i in range(1, len(bins)):
        if bins.lmin[i] - bins.lmin[starts[-1]] >= WIDTH or bins.lmin[i] > bins.lmax[i - 1] + 1:
            starts.append(i)
    wide = Bins(bins.lmin[starts], np.maximum.reduceat(bins.lmax, starts))
    to_sum_of_dl = (bins.lmax - bins.lmin + 1) * bins.to_dl
    matrix = np.add.reduceat(np.diag(to_sum_of_dl), starts) / (wide.lmax - wide.lmin + 1)[:, None]
    return Coadded(
        theory=dls[kind.lower()][: bins.last + 1],
        bins=wide,
        data=matrix @ data,
        model=matrix @ model,
        errors=np.sqrt(np.diag(matrix @ covariance @ matrix.T)),
        chi2=float((data - model) @ np.linalg.solve(covariance, data - model)),
        count=len(bins),
    )
