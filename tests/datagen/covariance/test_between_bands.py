"""Two deep bands under sharp holes, whose difference is measured far better than either."""

import healpy as hp
import numpy as np
import pytest

from datagen import Workspace
from datagen.covariance.probes import gradients
from mflikeplik import InputError
from support.many_skies import chi2_per_bin
from support.surveys import ARCMIN, cmb_cl, ell_and_m, unit_alm, with_holes

NSIDE, LMAX, NOISE, DEEP_NOISE, SKIES = 64, 191, 15, 3, 200
SPECTRA = {"TT": cmb_cl(LMAX)["TT"]}


def workspace_and_residuals(beams, noise=NOISE, bins=range(30, 121, 10)):
    mask = with_holes(NSIDE, count=80, radius=2)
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


@pytest.fixture(scope="module")
def unlike():
    return workspace_and_residuals({90: 80, 150: 60}, DEEP_NOISE, range(40, 121, 20))


def test_unlike_beams_get_a_warning_and_right_errors_for_each_spectrum(caplog):
    workspace, residuals = workspace_and_residuals({90: 80, 150: 60})
    covariance = workspace.covariance(SPECTRA, NOISE)
    assert "correlations between the bands' TT from ell = 30" in caplog.text
    assert 'Set `probes="every_bin"`' in caplog.text
    assert residuals.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.16)
    # The signal cancels in this sum, but for what leaks in from far higher multipoles.
    weights = np.interp(np.arange(9), [0, 3], [1, 0]) / np.sqrt(np.diag(covariance)[:9])
    lowest = np.kron([1, -2, 1], weights)
    assert np.var(residuals @ lowest) == pytest.approx(lowest @ covariance @ lowest, rel=0.35)


@pytest.mark.parametrize("folded", [gradients.FOLDED, 5000], ids=["all modes", "folded"])
def test_probing_every_bin_cures_the_joint_chi2(unlike, caplog, monkeypatch, folded):
    monkeypatch.setattr(gradients, "FOLDED", folded)
    workspace, residuals = unlike
    covariance = workspace.covariance(SPECTRA, DEEP_NOISE, probes="every_bin")
    assert "may be wrong" not in caplog.text
    assert chi2_per_bin(residuals, covariance) == pytest.approx(1, abs=0.1)
    assert chi2_per_bin(residuals, workspace.covariance(SPECTRA, DEEP_NOISE, probes=False)) > 2


@pytest.mark.parametrize(("lmax", "warns"), [(None, True), (LMAX, False)])
def test_the_sky_beyond_lmax_is_warned_of(caplog, lmax, warns):
    mask, beams = with_holes(NSIDE, count=80, radius=2), {90: 60, 150: 20}
    options = {"bins": [20, 30, 40], "pixel_window": False, "accuracy": {"lmax": lmax}}
    Workspace(list(beams), ["a", "b"], mask, beams=beams, **options).covariance(SPECTRA, DEEP_NOISE)
    assert (f"Set `lmax` under `accuracy` to {LMAX}" in caplog.text) == warns


def test_a_misspelt_kind_of_probe_is_refused(unlike):
    with pytest.raises(InputError, match='True, False or "every_bin"'):
        unlike[0].covariance(SPECTRA, NOISE, probes="every bin")


def test_one_beam_cures_the_joint_chi2(caplog):
    workspace, residuals = workspace_and_residuals({90: 80, 150: 80})
    covariance = workspace.covariance(SPECTRA, NOISE)
    assert "correlations between" not in caplog.text
    assert chi2_per_bin(residuals, covariance) == pytest.approx(1, abs=0.06)
