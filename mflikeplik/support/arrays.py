"""Array types, and the conversion between C_ell and D_ell."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
# D_ell in muK^2 from ell = 0, under "tt", "te" and "ee".
Dls = Mapping[str, Array]


def dl_factor(ell: Array | IntArray | float) -> Array:
    """D_ell / C_ell = ell (ell + 1) / 2 pi."""
    return np.asarray(ell * (ell + 1.0) / (2 * np.pi))


def cl_from_dl(dl: Array) -> Array:
    """C_ell from D_ell, both from ell = 0 along the last axis. The monopole is set to zero."""
    dl = np.asarray(dl)
    cl = np.zeros(dl.shape)
    cl[..., 1:] = dl[..., 1:] / dl_factor(np.arange(1, dl.shape[-1]))
    return cl


def dl_from_cl(cl: Array) -> Array:
    """D_ell from C_ell, both from ell = 0 along the last axis."""
    return cl * dl_factor(np.arange(cl.shape[-1]))
