"""The weights with which published bandpowers averaged their pairs of maps, found by a fit.

Plik's weights rest on noise estimates that are not public. Its bandpowers differ from any other
average of the same spectra only through them, though, and that difference gives them away.
"""

from collections.abc import Mapping

import numpy as np

from datagen.fields import Pair
from datagen.spectra.bandpowers import Layout, Weights, pair_bandpowers
from mflikeplik.support.arrays import Array

_DEGREE = 3


def fit_weights(
    layout: Layout,
    spectra: Mapping[Pair, Array],
    transfer: Mapping[Pair, Array],
    start: Weights,
    *,
    bandpowers: Array,
    errors: Array,
) -> Weights:
    """The weights ``start``, each plus a cubic in ell, that best give ``bandpowers``.

    Those of one bin still add up to 1.
    """
    weights: Weights = {}
    for spectrum, pairs in layout.pairs.items():
        bins, at = layout.bins[spectrum], layout.slices[spectrum]
        each = np.array([pair_bandpowers(spectra, transfer, pair, bins) for pair in pairs])
        shares = np.array([start[pair] for pair in pairs])
        x = np.interp(bins.ell, bins.ell[[0, -1]], [-1, 1])
        basis = np.polynomial.legendre.legvander(x, _DEGREE)
        # A change to any other pair's weight is taken from that of the first.
        design = np.einsum("pb,bk->bpk", (each[1:] - each[0]) / errors[at], basis)
        residual = (bandpowers[at] - np.sum(shares * each, axis=0)) / errors[at]
        solution = np.linalg.lstsq(design.reshape(len(bins), -1), residual)[0]
        changes = solution.reshape(-1, _DEGREE + 1) @ basis.T
        weights |= dict(
            zip(pairs, shares + np.vstack([-changes.sum(axis=0), changes]), strict=True)
        )
    return weights
