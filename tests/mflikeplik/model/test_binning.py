"""Bins, with and without windows."""

import numpy as np
import pytest

from mflikeplik.model.binning import Bins


def test_windows_replace_the_plain_weights():
    rng = np.random.default_rng(0)
    plain = Bins.from_widths(10, [(5, 29)])
    windows, cl = rng.normal(size=(4, 41)), rng.normal(size=(2, 50))
    bins = Bins(plain.lmin, plain.lmax, windows)
    assert (bins.last, bins.reach, plain.reach) == (29, 40, 29)
    np.testing.assert_allclose(bins.apply(cl), cl[:, :41] @ windows.T)
    np.testing.assert_allclose(cl @ bins.matrix(49).T, bins.apply(cl))
    np.testing.assert_allclose(bins.within(15, 24).apply(cl), bins.apply(cl)[:, 1:3])
    assert bins == bins[:] != plain == bins.nominal
    assert bins != Bins(plain.lmin, plain.lmax, 2 * windows)
    with pytest.raises(ValueError):
        bins.matrix(39)
