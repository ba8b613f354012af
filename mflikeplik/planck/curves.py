"""Smooth curves of a few coefficients, which stand in for tabulated templates."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from mflikeplik.support.arrays import Array

FIRST = 30  # Below this multipole a series keeps its value.


def chebyshev_basis(count: int, last: int, *, logarithmic: bool) -> Array:
    """The first Chebyshev polynomials of ell or its logarithm over [FIRST, last], from ell = 0."""
    x = np.maximum(np.arange(last + 1.0), FIRST)
    x = np.log(x) if logarithmic else x
    return chebvander(np.interp(x, x[[0, -1]], [-1, 1]), count - 1)


def series(coefficients: Sequence[float], last: int, *, logarithmic: bool) -> Array:
    """A Chebyshev series from ell = 0 to ``last``: in ell, or for ln(value) in ln(ell)."""
    values = chebyshev_basis(len(coefficients), last, logarithmic=logarithmic) @ coefficients
    return np.exp(values) if logarithmic else values


def dust_cl(coefficients: Sequence[float], last: int) -> Array:
    """(1 + h ell^k exp(-ell / t)) ell^n, for h, k, t and n (Planck 2015 XI, section 3.3.1)."""
    h, k, t, n = coefficients
    ell = np.maximum(np.arange(last + 1), 1.0)
    return (1 + h * ell**k * np.exp(-ell / t)) * ell**n
