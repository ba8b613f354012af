from itertools import combinations_with_replacement, product

import healpy as hp
import numpy as np
import pytest

from datagen.covariance.analytic import MapSpectra, Terms, pair_variances
from datagen.covariance.estimator import Estimator
from datagen.covariance.mask_products import product_spectra
from datagen.fields import Field, MapId
from datagen.spectra.bandpowers import Layout, flat_weights, inverse_variance_weights
from datagen.spectra.masks import Masks
from datagen.sphere.harmonics import cross_spectra
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.errors import InputError
from support.appendix import Appendix
from support.monte_carlo import Agreement, simulate_bandpowers
from support.toy_sky import ToySky, covariance, masked_teb

LMAX = 14
MAPS = A1, A2, B1, B2 = [MapId(freq, split) for freq in (143, 217) for split in ("hm1", "hm2")]
FINE, COARSE = Bins.from_widths(2, [(1, LMAX)]), Bins.from_widths(3, [(3, 11)])
BLOCKS = ["TTTT", "TTTE", "TETE", "TTEE", "TEEE", "EEEE"]


@pytest.fixture(scope="module")
def scrambled():
    """Our model and the appendix's, on inputs of which no two are alike."""
    rng = np.random.default_rng(0)
    z = hp.pix2vec(8, np.arange(768))[2]
    fields = [Field(name, channel) for name in MAPS for channel in "TE"]
    pairs = list(combinations_with_replacement(fields, 2))
    masks = {field: rng.random(768) * (np.abs(z) > rng.uniform(0.1, 0.4)) for field in fields}
    stokes = {key: rng.lognormal(size=768) for key in product(MAPS, ("II", "QQ", "UU"))}
    variances = {Field(name, "T"): stokes[name, "II"] for name in MAPS}
    variances |= {Field(name, "E"): (stokes[name, "QQ"] + stokes[name, "UU"]) / 2 for name in MAPS}
    signal = {(a, b): rng.random(LMAX + 1) - 0.5 * (a.channel != b.channel) for a, b in pairs}
    noise = {field: rng.uniform(5, 10, LMAX + 1) for field in fields}
    transfer = {pair: rng.uniform(0.5, 1, LMAX + 1) for pair in pairs}
    windows = product_spectra(Masks(masks), variances.get, lmax=2 * LMAX, dtype=np.float64)
    return (
        Estimator(windows, transfer, lmax=LMAX, band=None),
        MapSpectra(signal, noise),
        Appendix(masks, stokes, signal, noise, transfer, LMAX),
    )


def assert_close(ours, expected):
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize(
    "maps",
    [(A1, A2, A1, A2), (A1, B2, B2, A1), (A1, A2, B1, A2), (A1, A2, B1, B2), (A1, A1, A1, A1)],
)
def test_blocks_equal_the_appendix(scrambled, block, maps):
    estimator, fiducial, appendix = scrambled
    a, b, c, d = map(Field, maps, block)
    expected = appendix.covariance(block[:2], *maps[:2], block[2:], *maps[2:], FINE, COARSE)
    terms = Terms(estimator, fiducial)
    assert_close(terms.block((a, b), FINE, (c, d), COARSE), expected)
    assert_close(terms.block((c, d), COARSE, (a, b), FINE).T, expected)


def test_the_data_vector_has_the_weighted_sum_of_the_blocks(scrambled):
    estimator, fiducial, appendix = scrambled
    ranges = {Spectrum("TT", 143, 217): (3, 11), Spectrum("TE", 143, 143): (6, 11)}
    layout = Layout.create(MAPS, COARSE, ranges)
    weights = inverse_variance_weights(layout, pair_variances(layout, Terms(estimator, fiducial)))
    matrix = covariance(layout, estimator, fiducial, weights)
    np.testing.assert_array_equal(matrix, matrix.T)
    for one, other in combinations_with_replacement(ranges, 2):
        bins = layout.bins[one], layout.bins[other]
        expected = sum(
            np.outer(weights[a, b], weights[c, d])
            * appendix.covariance(one.kind, a.map, b.map, other.kind, c.map, d.map, *bins)
            for (a, b), (c, d) in product(layout.pairs[one], layout.pairs[other])
        )
        assert_close(matrix[layout.slices[one], layout.slices[other]], expected)


@pytest.mark.parametrize("uniform_noise", [False, True])
def test_the_full_sky_gives_the_knox_formula(uniform_noise):
    fields = [Field(name, "T") for name in (A1, A2)]
    ones = dict.fromkeys(fields, np.ones(12 * 64**2))
    flat = dict.fromkeys(combinations_with_replacement(fields, 2), np.ones(LMAX + 1))
    estimator = Estimator(product_spectra(Masks(ones), ones.get, lmax=8), flat, lmax=LMAX)
    fiducial = MapSpectra(flat, dict.fromkeys(fields, np.full(LMAX + 1, 2.0)))
    layout = Layout.create([A1, A2], FINE, {Spectrum("TT", 143, 143): (2, LMAX)})
    ours = covariance(
        layout, estimator, fiducial, flat_weights(layout), uniform_noise=uniform_noise
    )
    np.testing.assert_allclose(ours, np.diag((3**2 + 1) / (2 * FINE.ell + 1)), atol=1e-5)


@pytest.mark.slow
def test_simulations_match_and_the_uniform_noise_approximation_does_not():
    toy = ToySky(32, 95, freqs=[143])
    layout = toy.layout(20, 80, 6)
    estimator, fiducial = toy.model()
    weights = flat_weights(layout)
    residuals = simulate_bandpowers(toy, layout, weights, 400)
    right, wrong = (
        Agreement.measure(
            layout, residuals, covariance(layout, estimator, fiducial, weights, uniform_noise=flag)
        )
        for flag in (False, True)
    )
    assert right.chi2 == pytest.approx(1, abs=0.06)
    assert right.chi2_of_mean < 1.8
    assert list(right.medians.values()) == pytest.approx([1, 1, 1], abs=0.1)
    assert wrong.chi2 > 1.15


def test_the_improved_formula_has_the_masked_spectra_of_simulations():
    toy = ToySky(32, 64, freqs=[143], holes=10)
    estimator, fiducial = toy.model(improved=True)
    total = 0
    for index in range(150):
        iqu = toy.draw(np.random.default_rng(index), noisy=False)[A1]
        masks = [toy.masks[Field(A1, channel)] for channel in "TE"]
        total += cross_spectra(masked_teb(iqu, *masks, 64)) / 150
    for row, channel in enumerate("TE"):
        pair = (Field(A1, channel),) * 2
        simulated = total[row, row, 45:60] / estimator.windows.overlap(*pair)
        assert np.mean(fiducial.signal[pair][45:60] / simulated) == pytest.approx(1, abs=0.02)
    pair = (Field(A1, "T"),) * 2
    assert np.mean(fiducial.signal[pair][45:60] / toy.signal[pair][45:60]) > 1.1


@pytest.mark.parametrize("depth", [1e-3, 1e-7])
def test_frequencies_under_one_mask_keep_the_error_of_their_difference(depth):
    """Only noise is left in 143x143 - 2 143x217 + 217x217, however deep the maps."""
    toy = ToySky(16, 40)
    toy.masks = dict.fromkeys(toy.fields, toy.masks[Field(A1, "T")])
    like = {(a, b): (Field(A1, a.channel), Field(A2, b.channel)) for a, b in toy.signal}
    toy.signal = {pair: toy.sky[same] for pair, same in like.items()}
    toy.transfer = dict.fromkeys(toy.transfer, np.ones(41))
    layout = Layout.create(
        MAPS,
        Bins.from_widths(8, [(8, 31)]),
        {Spectrum("TT", *pair): (8, 31) for pair in ((143, 143), (143, 217), (217, 217))},
    )
    estimator, fiducial = toy.model(improved=True)
    noise = {field: depth * cl for field, cl in fiducial.noise.items()}
    silence = {pair: 0 * cl for pair, cl in fiducial.signal.items()}
    whole, noise_alone = (
        covariance(layout, estimator, MapSpectra(signal, noise), flat_weights(layout))
        for signal in (fiducial.signal, silence)
    )
    np.linalg.cholesky(whole)
    difference = np.kron([1, -2, 1], np.eye(3))
    ours, expected = (np.diag(difference @ c @ difference.T) for c in (whole, noise_alone))
    np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-11 * np.diag(whole).max())
    assert (expected < 1e-4 * np.diag(whole)[:3]).any()


def test_a_band_and_shorter_windows_barely_move_the_errors():
    toy = ToySky(128, 360, freqs=[143])
    layout = toy.layout(20, 330, 9)
    exact, fast = (
        covariance(layout, *toy.model(**options), flat_weights(layout))
        for options in ({}, {"band": 40, "window_lmax": 120})
    )
    errors = np.sqrt(np.diag(exact))
    assert 0 < np.abs((fast - exact) / np.outer(errors, errors)).max() < 0.005


def test_the_band_keeps_what_source_holes_carry_up_from_the_lowest_multipoles():
    toy = ToySky(128, 380, freqs=[143], holes=150)
    layout = toy.layout(20, 370, 3)
    steep = 1 + (60 / np.maximum(np.arange(381), 2)) ** 2
    errors = []
    for band in (None, 30):
        estimator, fiducial = toy.model(window_lmax=380, band=band)
        signal = {pair: cl * steep for pair, cl in fiducial.signal.items()}
        matrix = covariance(layout, estimator, MapSpectra(signal, {}), flat_weights(layout))
        errors.append(np.sqrt(np.diag(matrix)))
    np.testing.assert_allclose(*errors, rtol=0.005)


def test_windows_need_not_have_the_resolution_of_the_data():
    coarse, fine = (ToySky(nside, 150, freqs=[143]) for nside in (32, 64))
    layout = fine.layout(20, 140, 9)
    errors = [
        np.sqrt(np.diag(covariance(layout, *toy.model(window_lmax=60), flat_weights(layout))))
        for toy in (coarse, fine)
    ]
    np.testing.assert_allclose(*errors, rtol=0.002)


class TestBadInput:
    @pytest.fixture(autouse=True)
    def model(self):
        self.toy = ToySky(8, 20)
        self.layout = self.toy.layout(4, 15, 4)
        self.estimator, self.fiducial = self.toy.model()

    def refuse(self, message):
        with pytest.raises(InputError, match=message):
            covariance(self.layout, self.estimator, self.fiducial, flat_weights(self.layout))

    def test_negative_noise(self):
        self.fiducial.noise[Field(B2, "E")][7] = -1
        self.refuse("noise spectrum of 217hm2_E x 217hm2_E is -1 at ell = 7")

    def test_missing_noise(self):
        del self.fiducial.noise[Field(B2, "E")]
        self.refuse("no noise spectrum for 217hm2_E")

    def test_short_signal(self):
        self.fiducial.signal[Field(A1, "T"), Field(A2, "T")] = np.ones(10)
        self.refuse("ends at ell = 9, but is needed to 20")

    def test_frequencies_that_are_correlated_by_more_than_one(self):
        for (a, b), cl in self.fiducial.signal.items():
            cl *= 3 if a.map.freq != b.map.freq else 1
        self.refuse("not positive definite, first at ell = .* of TT_.*correlated by more than 1")

    def test_bins_beyond_lmax(self):
        self.layout = self.toy.layout(4, 24, 4)
        self.refuse("bins reach ell = 23, beyond")

    def test_variances_that_are_not_finite(self):
        self.toy.variances[Field(A2, "T")][0] = np.nan
        with pytest.raises(InputError, match="pixel variance of 143hm2_T"):
            self.toy.model()
