"""Fitting the lowest multipoles of a map on the sky that a mask keeps, in order to remove them."""

import ducc0
import numpy as np

from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Alm, Map
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.compiling import compiled

# Each step leaves a share 1 - w of a mode that has the weight w under the mask.
_STEPS = 20
_TURN = 64  # The pixels of a ring whose angles come from one sine and cosine.


def fit_dipole(values: Map, mask: Map, threshold: float, grid: Grid) -> Array:
    """The monopole and the dipole's x, y and z, by least squares where the mask is over a value.

    Raises LinAlgError if those pixels do not determine them.
    """
    theta, starts, counts, phi0, steps, areas = grid.rings
    sums = _ring_sums(values, mask, threshold, starts, counts, phi0, steps)
    sums *= (areas / areas.max())[:, None]
    mixing = np.zeros((len(theta), 4, 3))  # from 1, cos(phi) and sin(phi) to 1, x, y and z
    mixing[:, 0, 0], mixing[:, 3, 0] = 1, np.cos(theta)
    mixing[:, 1, 1] = mixing[:, 2, 2] = np.sin(theta)
    products = sums[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    normal = (mixing @ products @ mixing.swapaxes(1, 2)).sum(axis=0)
    if np.linalg.matrix_rank(normal) < 4:
        raise np.linalg.LinAlgError("too few pixels")
    return np.linalg.solve(normal, np.einsum("rij,rj", mixing, sums[:, 6:]))


def mask_less_dipole(values: Map, mask: Map, dipole: Array, out: Map, grid: Grid) -> None:
    """Fill ``out`` with the mask times the map less a monopole and dipole."""
    theta, starts, counts, phi0, steps, _ = grid.rings
    terms = np.c_[dipole[0] + dipole[3] * np.cos(theta), np.outer(np.sin(theta), dipole[1:3])]
    _subtract(values, mask, terms, out, starts, counts, phi0, steps)


@compiled
def _angles(count: int, phi0: float, step: float, cos: Array, sin: Array) -> None:
    """The cosine and sine of the longitudes of a ring, by the addition theorem."""
    for j in range(min(_TURN, count)):
        cos[j], sin[j] = np.cos(phi0 + j * step), np.sin(phi0 + j * step)
    for start in range(_TURN, count, _TURN):
        c, s = np.cos(start * step), np.sin(start * step)
        next_cos, next_sin = cos[start:count], sin[start:count]
        for j in range(min(_TURN, count - start)):
            next_cos[j], next_sin[j] = c * cos[j] - s * sin[j], s * cos[j] + c * sin[j]


@compiled
def _ring_sums(
    values: Map,
    mask: Map,
    threshold: float,
    starts: IntArray,
    counts: IntArray,
    phi0: Array,
    steps: Array,
) -> Array:
    """For each ring the sums of 1, c, s, c c, c s, s s, v, v c and v s over the chosen pixels."""
    sums, (cos, sin) = np.zeros((len(starts), 9)), np.empty((2, counts.max()))
    for ring in range(len(starts)):
        if not ring or counts[ring] != counts[ring - 1] or phi0[ring] != phi0[ring - 1]:
            _angles(counts[ring], phi0[ring], steps[ring], cos, sin)
        own, kept = values[starts[ring] :], mask[starts[ring] :]
        n = c = s = cc = cs = v = vc = vs = 0.0
        for j in range(counts[ring]):
            weight = 1.0 if kept[j] > threshold else 0.0
            value, x, y = weight * own[j], weight * cos[j], weight * sin[j]
            n, c, s, cc, cs = n + weight, c + x, s + y, cc + x * x, cs + x * y
            v, vc, vs = v + value, vc + value * x, vs + value * y
        sums[ring] = n, c, s, cc, cs, n - cc, v, vc, vs
    return sums


@compiled
def _subtract(
    values: Map,
    mask: Map,
    terms: Array,
    out: Map,
    starts: IntArray,
    counts: IntArray,
    phi0: Array,
    steps: Array,
) -> None:
    cos, sin = np.empty((2, counts.max()))
    for ring in range(len(starts)):
        _angles(counts[ring], phi0[ring], steps[ring], cos, sin)
        own, kept, into = values[starts[ring] :], mask[starts[ring] :], out[starts[ring] :]
        constant, by_cos, by_sin = terms[ring]
        for j in range(counts[ring]):
            into[j] = kept[j] * (own[j] - constant - by_cos * cos[j] - by_sin * sin[j])


class LowModes:
    """The fit of all multipoles up to ``lmax`` under a mask.

    Least squares has no unique solution on a cut sky. This takes a fixed number of Richardson
    steps towards it, so it is exactly linear, and leaves alone the modes that the mask hides. The
    steps need only the weights' multipoles up to 2 lmax, and so run on a small Gauss-Legendre grid.
    """

    def __init__(self, mask: Map, lmax: int, grid: Grid) -> None:
        self._lmax, self._pixels = lmax, grid
        typical = np.sum(np.square(mask), dtype=np.float64) / mask.sum(dtype=np.float64)
        self._weights = np.minimum(mask / mask.dtype.type(typical), 1)
        self._grid = {"geometry": "GL", "ntheta": 2 * lmax + 1, "nphi": 4 * lmax + 2}
        smooth = grid.analyze(self._weights, 2 * lmax).astype(np.complex128)[None]
        areas = ducc0.misc.GL_weights(self._grid["ntheta"], self._grid["nphi"])[:, None]
        self._coarse = areas * ducc0.sht.synthesis_2d(
            alm=smooth, lmax=2 * lmax, spin=0, **self._grid
        )

    def fitted(self, maps: Map, spin: int) -> Map:
        """What the fit finds in I (1, npix), or in Q and U (2, npix)."""
        options = {"lmax": self._lmax, "spin": spin}
        seen = self._pixels.analyze(maps * self._weights, self._lmax, spin=spin)
        alm: Alm = seen.astype(np.complex128)
        for _ in range(_STEPS - 1):
            image = self._coarse * ducc0.sht.synthesis_2d(alm=alm, **options, **self._grid)
            alm += seen - ducc0.sht.adjoint_synthesis_2d(map=image, geometry="GL", **options)
        return self._pixels.synthesize(alm.astype(seen.dtype), spin=spin)
