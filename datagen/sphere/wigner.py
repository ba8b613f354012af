"""Wigner d functions."""

from math import comb

import numpy as np

from mflikeplik.support.arrays import Array


def wigner_d(m: int, n: int, lmax: int, theta: Array) -> Array:
    """d^ell_mn(theta) for m >= |n|, of shape (lmax + 1, angles); zero for ell < m.

    The upward recurrence in ell is stable for the small m of spin 0 and spin 2.
    """
    if m < abs(n):
        raise ValueError("m must be at least |n|")
    d = np.zeros((lmax + 1, len(theta)))
    if lmax < m:
        return d
    sin, cos = np.sin(theta / 2), np.cos(theta / 2)
    # 1 - cos(theta) keeps its precision near the pole, where correlation functions peak.
    versine = 2 * sin**2
    d[m] = np.sqrt(comb(2 * m, m + n)) * cos ** (m + n) * (-sin) ** (m - n)
    below = 0.0
    for ell in range(m, lmax):
        above = np.sqrt(((ell + 1.0) ** 2 - m**2) * ((ell + 1.0) ** 2 - n**2)) / (ell + 1)
        shift = m * n / (ell * (ell + 1)) if n else 0.0
        step = d[ell] * (1 - shift) - d[ell] * versine
        d[ell + 1] = ((2 * ell + 1) * step - below * d[ell - 1]) / above
        below = above
    return d
