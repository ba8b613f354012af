"""The power that TT loses, or gains, when the monopole and dipole are fitted under a mask.

The fit takes some of the sky's own low multipoles with it. The mean effect follows from a fiducial
spectrum, as the deprojection bias of Alonso et al. (2019) does.
"""

from typing import NamedTuple

import numpy as np

from datagen.sphere.harmonics import (
    Alm,
    Map,
    analyze,
    cross_spectra,
    nside_of,
    scale_alm,
    synthesize,
)
from mflikeplik.support.arrays import Array, BoolArray

# The four real harmonics of ell <= 1, each of unit norm.
_HARMONICS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0.5**0.5], [0, 0, 0.5**0.5 * 1j]])


class DipoleFit(NamedTuple):
    """The fit takes ``removed`` (4, nalm) from a masked map, each times the sky along ``seen``."""

    mask: Map
    seen: Alm
    removed: Alm

    @classmethod
    def create(cls, mask: Map, region: BoolArray, lmax: int) -> "DipoleFit":
        """For a fit on the pixels of ``region``."""
        nside = nside_of(mask)
        overlaps = np.array([analyze(synthesize(h, nside) * region, 1) for h in _HARMONICS])
        gram = (overlaps * [1, 1, 2] @ _HARMONICS.conj().T).real
        seen, removed = [], []
        for harmonic in np.linalg.solve(np.linalg.cholesky(gram), _HARMONICS):
            shape = synthesize(harmonic, nside).astype(mask.dtype)
            seen.append(analyze(shape * region, lmax))
            removed.append(analyze(shape * mask, lmax))
        return cls(mask, np.array(seen), np.array(removed))


def dipole_bias(first: DipoleFit, second: DipoleFit, cl: Array) -> Array:
    """What the fits add to the masked spectrum of two maps whose signal has the spectrum ``cl``."""
    lmax = len(cl) - 1
    shared = cross_spectra([*first.seen, *second.seen])[:4, 4:] @ (
        cl * (2 * np.arange(lmax + 1) + 1)
    )
    bias = np.einsum("ij,ijl", shared, cross_spectra([*first.removed, *second.removed])[:4, 4:])
    for one, other in ((first, second), (second, first)):
        skies = (synthesize(scale_alm(seen, cl), nside_of(one.mask)) for seen in one.seen)
        masked = [analyze(sky * other.mask, lmax) for sky in skies]
        bias -= np.trace(cross_spectra([*one.removed, *masked])[:4, 4:])
    return bias
