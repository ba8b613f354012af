import healpy as hp
import numpy as np
import pytest

from datagen.sphere.harmonics import analyze, cross_spectra, gaussian_alm, scale_alm, synthesize

NSIDE, LMAX = 16, 40


@pytest.fixture
def iqu():
    maps = np.random.default_rng(0).normal(size=(3, 12 * NSIDE**2))
    maps[:, 1000:2000] = 0  # whole rings, which are skipped
    maps[1, 1500] = 0.0
    maps[2, 1500] = 1.0  # and one that only U keeps
    return maps


@pytest.mark.parametrize("iterations", [0, 3])
def test_analysis_equals_healpy(iqu, iterations):
    t = analyze(iqu[0], LMAX, iterations=iterations)
    eb = analyze(iqu[1:], LMAX, spin=2, iterations=iterations)
    np.testing.assert_allclose([t, *eb], hp.map2alm(iqu, LMAX, iter=iterations), atol=1e-13)


def test_synthesis_equals_healpy(iqu):
    teb = hp.map2alm(iqu, LMAX)
    maps = np.vstack([synthesize(teb[0], NSIDE), synthesize(teb[1:], NSIDE, spin=2)])
    np.testing.assert_allclose(maps, hp.alm2map(teb, NSIDE), atol=1e-11)


def test_single_precision_is_kept(iqu):
    alm = analyze(iqu[0].astype(np.float32), LMAX)
    assert alm.dtype == scale_alm(alm, np.ones(LMAX + 1)).dtype == np.complex64
    assert synthesize(alm, NSIDE).dtype == np.float32


def test_an_empty_map_has_no_power():
    assert not analyze(np.zeros(12 * NSIDE**2), LMAX).any()


def test_spectra_and_scaling_equal_healpy(iqu):
    teb = hp.map2alm(iqu, LMAX)
    expected = [[hp.alm2cl(a, b) for b in teb] for a in teb]
    np.testing.assert_allclose(cross_spectra(teb), expected, atol=1e-16)
    beam = hp.gauss_beam(0.1, LMAX)
    np.testing.assert_allclose(scale_alm(teb, beam)[1], hp.almxfl(teb[1], beam))


def test_gaussian_fields_have_their_spectra_even_if_singular():
    matrix = np.array([[4, 4, 1], [4, 4, 1], [1, 1, 2.0]])
    rng = np.random.default_rng(0)
    draws = [gaussian_alm(np.dstack([matrix] * 4), rng) for _ in range(4000)]
    mean = np.mean([cross_spectra(alm) for alm in draws], axis=0)
    np.testing.assert_allclose(mean, np.dstack([matrix] * 4), atol=0.25)
    np.testing.assert_allclose(draws[0][0], draws[0][1], atol=1e-6)
