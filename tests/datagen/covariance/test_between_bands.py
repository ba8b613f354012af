"""Two deep bands under sharp holes, whose difference is measured far better than either."""

import healpy as hp
import numpy as np
import pytest

from datagen import Workspace
from support.surveys import ARCMIN, cmb_cl, ell_and_m, unit_alm, with_holes

NSIDE, LMAX, NOISE, SKIES = 64, 191, 15, 200


def residuals_and_covariance(beams):
    mask = with_holes(NSIDE, count=80, radius=2)
    bins, spectra = range(30, 121, 10), {"TT": cmb_cl(LMAX)["TT"]}
    workspace = Workspace(list(beams), ["a", "b"], mask, beams=beams, bins=bins, pixel_window=False)
    rng, ell, found = np.random.default_rng(0), ell_and_m(LMAX)[0], []
    sigma = NOISE / hp.nside2resol(NSIDE, arcmin=True)
    for alm in unit_alm(rng, LMAX, SKIES) * np.sqrt(spectra["TT"])[ell]:
        maps = {}
        for band, width in beams.items():
            sky = hp.alm2map(alm * hp.gauss_beam(width * ARCMIN, LMAX)[ell], NSIDE)
            maps |= {f"{band}{split}": rng.normal(sky, sigma) for split in "ab"}
        found.append(workspace(maps))
    return np.array(found) - workspace.binned(spectra), workspace.covariance(spectra, NOISE)


def test_unlike_beams_get_a_warning_and_right_errors_for_each_spectrum(caplog):
    residuals, covariance = residuals_and_covariance({90: 80, 150: 60})
    assert "correlations between the bands' TT from ell = 30" in caplog.text
    assert residuals.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.16)
    # The signal cancels in this sum, but for what leaks in from far higher multipoles.
    weights = np.interp(np.arange(9), [0, 3], [1, 0]) / np.sqrt(np.diag(covariance)[:9])
    lowest = np.kron([1, -2, 1], weights)
    assert np.var(residuals @ lowest) == pytest.approx(lowest @ covariance @ lowest, rel=0.35)


def test_one_beam_cures_the_joint_chi2(caplog):
    residuals, covariance = residuals_and_covariance({90: 80, 150: 80})
    assert "correlations between" not in caplog.text
    chi2 = np.sum(residuals.T * np.linalg.solve(covariance, residuals.T), axis=0)
    assert chi2.mean() / len(covariance) == pytest.approx(1, abs=0.06)
