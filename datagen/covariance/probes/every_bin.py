"""Probes each bin by itself, for the cases that a smooth correction of the formula cannot follow.

The products of the gradients of all bins are the signal's whole covariance. They hold each
combination of bands or kinds to the same relative precision, however nearly the sky cancels in it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from datagen.covariance.analytic import Parts
from datagen.covariance.positivity import DOUBLE_PRECISION, least_share
from datagen.covariance.probes.correction import Probed, Results, broad_ratios
from datagen.covariance.probes.gradients import Probe
from datagen.covariance.probes.sums import Sums

_FEWEST_BATCHES, _MOST_BATCHES = 3, 8  # 8 to 256 skies
_SETTLED = 0.01  # The most that doubling the skies may change an error.


def bin_by_bin(
    smooth: Probed, sums: Sums, parts: Parts, obtain: Callable[[list[Probe]], Results]
) -> Probed:
    """The ``smooth`` findings, with the measured covariance in the place of the corrected one."""
    total, skies = np.zeros_like(parts.signal), 0
    errors = np.sqrt(np.diag(smooth.covariance))
    for batch in range(_MOST_BATCHES + 1):
        probe = Probe.of_every_bin(batch)
        total += len(probe.skies) * obtain([probe])[probe]
        skies += len(probe.skies)
        covariance = total / skies + parts.noise
        before, errors = errors, np.sqrt(np.diag(covariance))
        doubt = np.abs(errors / before - 1)
        if batch >= _FEWEST_BATCHES and doubt.max() < _SETTLED:
            break
    if not least_share(covariance):
        covariance += np.diag(DOUBLE_PRECISION * errors**2)
    return replace(
        smooth,
        covariance=covariance,
        bins=errors / np.sqrt(np.diag(parts.total)),
        broad=broad_ratios(sums, covariance, parts.total),
        doubt=doubt,
        is_smooth=False,
    )
