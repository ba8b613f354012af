"""Probes each bin by itself, for the cases that a smooth correction of the formula cannot follow.

The products of the gradients of all bins are the signal's whole covariance. They hold each
combination of bands or kinds to the same relative precision, however nearly the sky cancels in it.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from datagen.covariance.analytic import Parts
from datagen.covariance.positivity import DOUBLE_PRECISION, least_share
from datagen.covariance.probes.correction import Probed, broad_ratios
from datagen.covariance.probes.gradients import BinProbe
from datagen.covariance.probes.sums import Sums
from mflikeplik.support.arrays import Array

_SKIES = 4, 8, 16, 32, 64, 128, 256
_IN_A_PIECE = 4
_SETTLED = 0.01  # The most that doubling the skies may change an error.


def bin_by_bin(
    smooth: Probed, sums: Sums, parts: Parts, obtain: Callable[[list[BinProbe]], Iterable[Array]]
) -> Probed:
    """The ``smooth`` findings, with the measured covariance in the place of the corrected one."""
    total, errors = np.zeros_like(parts.signal), np.full(len(parts.signal), np.inf)
    for done, skies in pairwise((0, *_SKIES)):
        starts = range(done, skies, _IN_A_PIECE)
        for piece in obtain([BinProbe(range(start, start + _IN_A_PIECE)) for start in starts]):
            total += _IN_A_PIECE * piece
        covariance = total / skies + parts.noise
        before, errors = errors, np.sqrt(np.diag(covariance))
        doubt = np.abs(errors / before - 1)
        if doubt.max() < _SETTLED:
            break
    if not least_share(covariance):
        covariance += np.diag(DOUBLE_PRECISION * errors**2)
    return replace(
        smooth,
        covariance=covariance,
        bins=errors / np.sqrt(np.diag(parts.total)),
        broad=broad_ratios(sums, covariance, parts.total),
        doubt=doubt,
        every_bin=True,
    )
