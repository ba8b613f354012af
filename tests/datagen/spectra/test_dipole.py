import healpy as hp
import numpy as np
import pytest

from datagen import Workspace
from datagen.spectra.dipole import DipoleFit, dipole_bias
from datagen.sphere.grids import Healpix
from support.surveys import cmb_cl, ell_and_m, latitude, unit_alm

NSIDE, LMAX = 4, 7


def test_the_bias_is_that_of_healpys_fit_summed_over_every_mode_of_the_sky():
    z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]
    masks = np.clip(3 * z, 0, 1), np.clip(2 * z + 0.8, 0, 1)
    cl = np.r_[0, 0, 1 / np.arange(2, LMAX + 1) ** 2]

    def spectrum(maps):
        return hp.alm2cl(
            *(hp.map2alm(m * w, LMAX, iter=0) for m, w in zip(maps, masks, strict=True))
        )

    def cleaned(sky, mask):
        monopole, dipole = hp.fit_dipole(np.where(mask == 1, sky, hp.UNSEEN))
        return sky - monopole - dipole @ hp.pix2vec(NSIDE, np.arange(len(sky)))

    expected = 0
    for index, (ell, m) in enumerate(zip(*hp.Alm.getlm(LMAX), strict=True)):
        for phase in (0.5**0.5, 0.5**0.5 * 1j) if m else (1,):
            alm = np.zeros(hp.Alm.getsize(LMAX), complex)
            alm[index] = phase * cl[ell] ** 0.5
            sky = hp.alm2map(alm, NSIDE)
            expected += spectrum([cleaned(sky, mask) for mask in masks]) - spectrum([sky, sky])
    fits = [DipoleFit.create(mask, mask == 1, LMAX, Healpix(NSIDE)) for mask in masks]
    np.testing.assert_allclose(dipole_bias(*fits, cl), expected, rtol=1e-8)


@pytest.mark.parametrize(("cut", "first"), [(30, 8), (43, 30)])
def test_no_bin_is_biased_under_a_wide_sharp_cut(cut, first):
    nside, lmax, skies = 32, 95, 1000
    spectra, mask = {"TT": cmb_cl(lmax)["TT"]}, 1.0 * (np.abs(latitude(nside)) > cut)
    options = {"bins": range(first, 65, 14), "pixel_window": False, "spectra": spectra, "noise": 1}
    workspace = Workspace([1], ["a", "b"], mask, beams=200, **options)
    scale = np.sqrt(spectra["TT"]) * hp.gauss_beam(np.radians(200 / 60), lmax)
    alms = unit_alm(np.random.default_rng(0), lmax, skies) * scale[ell_and_m(lmax)[0]]
    found = np.array([workspace(dict.fromkeys(["1a", "1b"], hp.alm2map(a, nside))) for a in alms])
    assert np.abs((found.mean(axis=0) - workspace.binned()) / found.std(axis=0)).max() < 0.1
