"""Two deep bands under sharp holes, whose difference is measured far better than either."""

import healpy as hp
import numpy as np
import pytest

from datagen import Workspace
from datagen.covariance.probes import gradients
from mflikeplik import InputError
from support.surveys import ARCMIN, cmb_cl, ell_and_m, unit_alm, with_holes

NSIDE, LMAX, NOISE, SKIES = 64, 191, 3, 150
SPECTRA = {"TT": cmb_cl(LMAX)["TT"]}


def workspace_and_residuals(beams, noise=NOISE):
    mask, bins = with_holes(NSIDE, count=80, radius=2), range(40, 121, 20)
    workspace = Workspace(list(beams), ["a", "b"], mask, beams=beams, bins=bins, pixel_window=False)
    rng, ell, found = np.random.default_rng(0), ell_and_m(LMAX)[0], []
    sigma = noise / hp.nside2resol(NSIDE, arcmin=True)
    for alm in unit_alm(rng, LMAX, SKIES) * np.sqrt(SPECTRA["TT"])[ell]:
        maps = {}
        for band, width in beams.items():
            sky = hp.alm2map(alm * hp.gauss_beam(width * ARCMIN, LMAX)[ell], NSIDE)
            maps |= {f"{band}{split}": rng.normal(sky, sigma) for split in "ab"}
        found.append(workspace(maps))
    return workspace, np.array(found) - workspace.binned(SPECTRA)


def chi2_per_bin(residuals, covariance):
    return np.mean(residuals.T * np.linalg.solve(covariance, residuals.T))


@pytest.fixture(scope="module")
def unlike():
    return workspace_and_residuals({90: 80, 150: 60})


def test_unlike_beams_get_a_warning_and_right_errors_for_each_spectrum(unlike, caplog):
    workspace, residuals = unlike
    covariance = workspace.covariance(SPECTRA, NOISE)
    assert "correlations between the bands' TT from ell = 40" in caplog.text
    assert 'Set `probes="every_bin"`' in caplog.text
    assert residuals.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.18)


@pytest.mark.parametrize("folded", [gradients.FOLDED, 5000], ids=["all modes", "folded"])
def test_probing_every_bin_cures_the_joint_chi2(unlike, caplog, monkeypatch, folded):
    monkeypatch.setattr(gradients, "FOLDED", folded)
    workspace, residuals = unlike
    covariance = workspace.covariance(SPECTRA, NOISE, probes="every_bin")
    assert "may be wrong" not in caplog.text
    assert chi2_per_bin(residuals, covariance) == pytest.approx(1, abs=0.1)
    assert chi2_per_bin(residuals, workspace.covariance(SPECTRA, NOISE, probes=False)) > 2


@pytest.mark.parametrize(("lmax", "warns"), [(None, True), (LMAX, False)])
def test_the_sky_beyond_lmax_is_warned_of(caplog, lmax, warns):
    mask, beams = with_holes(NSIDE, count=80, radius=2), {90: 60, 150: 20}
    options = {"bins": [20, 30, 40], "pixel_window": False, "accuracy": {"lmax": lmax}}
    Workspace(list(beams), ["a", "b"], mask, beams=beams, **options).covariance(SPECTRA, NOISE)
    assert (f"Set `lmax` under `accuracy` to {LMAX}" in caplog.text) == warns


def test_a_misspelt_kind_of_probe_is_refused(unlike):
    with pytest.raises(InputError, match='True, False or "every_bin"'):
        unlike[0].covariance(SPECTRA, NOISE, probes="every bin")


@pytest.mark.slow
def test_one_beam_needs_no_more_than_the_usual_probes(caplog):
    workspace, residuals = workspace_and_residuals({90: 80, 150: 80}, noise=15)
    covariance = workspace.covariance(SPECTRA, 15)
    assert "correlations between" not in caplog.text
    assert chi2_per_bin(residuals, covariance) == pytest.approx(1, abs=0.1)
