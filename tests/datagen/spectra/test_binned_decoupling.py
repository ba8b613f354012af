"""Decoupling after binning, on one patch of sky."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from datagen.spectra.bandpowers import average, bandpowers, binning_rows, flat_weights, lookup
from datagen.spectra.binned_decoupling import BinnedDecoupling
from datagen.sphere.coupling import Quadrature
from datagen.sphere.harmonics import analyze, cross_spectra
from mflikeplik.model.binning import Bins
from support.monte_carlo import Agreement, simulate_spectra
from support.toy_sky import ToySky, covariance


@pytest.mark.parametrize(("kernel", "name", "stride"), [("00", "w00", 1), ("02", "w02", 2)])
def test_the_binned_matrices_are_those_formed_from_namasters(shared, kernel, name, stride):
    mask = hp.read_map(shared / "namaster/msk.fits", dtype=np.float64)
    quadrature = Quadrature(191, 191)
    xi = quadrature.correlation(cross_spectra([analyze(mask, 191, iterations=3)])[0, 0])
    steps = BinnedDecoupling(Bins.from_widths(18, [(16, 145)]), quadrature)
    assert (steps.bins.lmin[0], steps.bins.last) == (2, 191)
    theirs = fits.getdata(shared / f"namaster/bm_nc_np_{name}.fits")[::stride, ::stride]
    ranges = list(map(np.arange, steps.bins.lmin, steps.bins.lmax + 1))

    def element(rows, columns):
        """The mean D_ell in one bin from a constant D_ell in another, as binned C_ell."""
        out, into = rows * (rows + 1.0), columns * (columns + 1.0)
        return out @ theirs[np.ix_(rows, columns)] @ (into.mean() / into) / out.sum()

    expected = np.array([[element(rows, columns) for columns in ranges] for rows in ranges])
    np.testing.assert_allclose(steps.matrix(kernel, xi), expected, atol=1e-8 * expected.max())


def test_a_caps_bandpowers_follow_their_windows_and_their_covariance():
    toy = ToySky(32, 80, freqs=[143])
    z = hp.pix2vec(32, np.arange(12 * 32**2))[2]
    toy.masks = dict.fromkeys(toy.fields, np.sin(np.pi / 2 * np.clip(4 * z - 2, 0, 1)) ** 2)
    layout = toy.layout(12, 61, 10)
    weights, truth = flat_weights(layout), average(layout, toy.sky, flat_weights(layout), 80)
    decoupler, windows = toy.decoupler(layout.grid), dict.fromkeys(layout.bins, 0)
    for name, pairs in layout.pairs.items():
        for pair in pairs:
            response = decoupler.response(pair, binning_rows(toy.transfer, pair, layout.grid, 80))
            windows[name] += response * lookup(toy.transfer, pair, 80) / len(pairs)
    skies = simulate_spectra(toy, 400, noisy=True, bins=layout.grid)
    vectors = np.array([bandpowers(layout, spectra, toy.transfer, weights) for spectra in skies])
    matrix = covariance(layout, *toy.model(improved=True, steps=layout.grid), weights)
    windowed, plain = (
        Agreement.measure(layout, vectors - np.concatenate(means), matrix)
        for means in (
            [windows[name] @ cl for name, cl in truth.items()],
            [layout.bins[name].apply(cl) for name, cl in truth.items()],
        )
    )
    assert windowed.chi2_of_mean < 2 < plain.chi2_of_mean
    assert windowed.chi2 == pytest.approx(1, abs=0.08)
