"""The power that TT loses, or gains, when the monopole and dipole are fitted under a mask.

The fit takes some of the sky's own low multipoles with it. The mean effect follows from a fiducial
spectrum, as the deprojection bias of Alonso et al. (2019) does.
"""

from typing import NamedTuple

import numpy as np

from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Alm, Map, cross_spectra, scale_alm
from mflikeplik.support.arrays import Array, BoolArray

# The four real harmonics of ell <= 1, each of unit norm.
_HARMONICS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0.5**0.5], [0, 0, 0.5**0.5 * 1j]])


class DipoleFit(NamedTuple):
    """The fit takes ``removed`` (4, nalm) from a masked map, each times the sky along ``seen``."""

    mask: Map
    seen: Alm
    removed: Alm
    grid: Grid

    @classmethod
    def create(cls, mask: Map, region: BoolArray, lmax: int, grid: Grid) -> "DipoleFit":
        """For a fit on the pixels of ``region``."""
        overlaps = np.array([grid.analyze(grid.synthesize(h) * region, 1) for h in _HARMONICS])
        gram = (overlaps * [1, 1, 2] @ _HARMONICS.conj().T).real
        seen, removed = [], []
        for harmonic in np.linalg.solve(np.linalg.cholesky(gram), _HARMONICS):
            shape = grid.synthesize(harmonic).astype(mask.dtype)
            seen.append(grid.map_alm(shape * region, lmax))
            removed.append(grid.map_alm(shape * mask, lmax))
        return cls(mask, np.array(seen), np.array(removed), grid)


def dipole_bias(first: DipoleFit, second: DipoleFit, cl: Array) -> Array:
    """What the fits add to the masked spectrum of two maps whose signal has the spectrum ``cl``."""
    lmax = len(cl) - 1
    shared = cross_spectra([*first.seen, *second.seen])[:4, 4:] @ (
        cl * (2 * np.arange(lmax + 1) + 1)
    )
    bias = np.einsum("ij,ijl", shared, cross_spectra([*first.removed, *second.removed])[:4, 4:])
    for one, other in ((first, second), (second, first)):
        skies = (other.grid.synthesize(scale_alm(seen, cl)) for seen in one.seen)
        masked = [other.grid.map_alm(sky * other.mask, lmax) for sky in skies]
        bias -= np.trace(cross_spectra([*one.removed, *masked])[:4, 4:])
    return bias
