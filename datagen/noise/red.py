"""Red noise: power at low multipoles, which a mask carries to all the others."""

import numpy as np
from scipy.special import chdtrc

from datagen.fields import Field
from datagen.spectra.masking import Masking
from datagen.sphere.coupling import LMIN
from mflikeplik.support.arrays import Array

SIGNIFICANT = 1e-4  # The probability below which a measured spectrum is not what was expected.
_NODE_RATIO = 1.25  # from one node of the smoothing to the next
_ITERATIONS = 40
# The formula is trusted while far multipoles give less than this share of the masked noise, and
# while that share's scatter from sky to sky is less than the error of its amplitude. Decoupling
# takes out most of that scatter, so the second limit is a cautious one.
_MOST_LEAK, _MOST_SCATTER = 0.05, 1.0


class Smoother:
    """Means over overlapping triangles in log(ell), weighted by ``modes`` and interpolated."""

    def __init__(self, modes: Array, start: int = LMIN, ratio: float = _NODE_RATIO) -> None:
        ell, lmax = np.arange(len(modes)), len(modes) - 1
        count = 2 + int(np.log(lmax / start) / np.log(ratio))
        self.nodes = np.unique(np.rint(np.geomspace(start, lmax, count)))
        self._triangles = np.array(
            [np.interp(ell, self.nodes, row) for row in np.eye(len(self.nodes))]
        )
        self._modes = modes * (ell >= start)
        self._weights = self._triangles * self._modes
        self._weights /= self._weights.sum(axis=1, keepdims=True)

    def __call__(self, values: Array) -> Array:
        return values @ self._weights.T @ self._triangles

    def positive(self, ratios: Array) -> Array:
        """The same for ratios of power. A few modes may give zero by chance, and cannot show it."""
        least = np.clip(1 / (self._triangles @ self._modes), 1e-3, 1)
        return np.maximum(ratios @ self._weights.T, least) @ self._triangles

    def fitted(self, values: Array) -> Array:
        """The least-squares line through the nodes. Unlike a mean, it keeps a slope at the ends."""
        gram = self._weights @ self._triangles.T
        return np.linalg.solve(gram, self._weights @ values) @ self._triangles

    def is_significant(self, pulls: Array, ells: slice = slice(None)) -> bool:
        """Whether some values, of variance 1 / ``modes`` each, are not zero within ``ells``."""
        chosen = np.zeros(len(pulls))
        chosen[ells] = self._modes[ells]
        nearest = self._triangles.argmax(axis=0)
        modes, sums = np.bincount(nearest, chosen), np.bincount(nearest, chosen * pulls)
        chi2 = sums[modes > 0] ** 2 / modes[modes > 0]
        return bool(chi2.size and chdtrc(chi2.size, chi2.sum()) < SIGNIFICANT)


def deconvolved(
    measured: Array, start: Array, masking: Masking, field: Field, smooth: Smoother
) -> Array:
    """The smooth noise spectra (n, lmax + 1) that a field's mask turns into the ``measured`` ones.

    The iteration is that of Richardson (1972) and Lucy (1974). It keeps the spectra positive, and
    needs no inverse of the coupling, which one patch of sky does not have.
    """
    noise = start.copy()
    for _ in range(_ITERATIONS):
        expected = masking.masked_noise((field, field), noise)
        noise *= np.clip(smooth(measured / np.maximum(expected, 1e-300)), 0.5, 2)
    return noise


def is_red(noise: Array, masking: Masking, field: Field, ells: slice, sky_fraction: float) -> bool:
    """Whether the mask brings ``ells`` so much noise from far below that the formula may fail."""
    ell = np.arange(len(noise))
    cuts = 2 ** np.arange(2, np.log2(ells.stop / 2))[:, None]
    parts = np.maximum(noise - noise[ells].min(), 0) * ((ell >= LMIN) & (ell < cuts))
    if not parts.any():
        return False
    whole, *leaks = masking.masked_noise((field, field), np.vstack([noise, parts]))
    shares = (leaks / np.maximum(whole, 1e-300) * (ell > 2 * cuts))[:, ells]
    modes = (2 * ell + 1) * sky_fraction
    scatter = 2 * (parts**2 @ modes) / np.maximum(parts @ modes, 1e-100) ** 2
    return bool(
        shares.max() > _MOST_LEAK or np.max(scatter * (shares**2 @ modes[ells] / 2)) > _MOST_SCATTER
    )
