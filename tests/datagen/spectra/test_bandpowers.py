from collections import Counter

import numpy as np
import pytest

from datagen.fields import MapId
from datagen.spectra.bandpowers import (
    Layout,
    average,
    bandpowers,
    flat_weights,
    inverse_variance_weights,
)
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES, plik_bins, plik_spectrum
from mflikeplik.support.errors import InputError


def maps(splits=("hm1", "hm2"), freqs=FREQUENCIES):
    return [MapId(freq, split) for freq in freqs for split in splits]


@pytest.fixture
def plik():
    return Layout.create(maps(), plik_bins(), PLIK_RANGES)


def test_plik_has_32_pairs_and_2289_bins(plik):
    assert Counter(a.channel + b.channel for a, b in plik.pair_bins) == {"TT": 5, "EE": 9, "TE": 18}
    assert all(a.map.split != b.map.split for a, b in plik.pair_bins)
    assert list(plik.slices.values())[-1].stop == 2289


def test_three_splits_give_every_cross_split_pair_once():
    ranges = {plik_spectrum(name): (30, 99) for name in ("TT_143x143", "EE_143x217", "TE_143x217")}
    layout = Layout.create(maps("abc", (217, 143)), plik_bins(), ranges)
    assert [len(set(map(frozenset, pairs))) for pairs in layout.pairs.values()] == [3, 6, 12]


def test_bandpowers_and_templates_share_the_weights(plik):
    rng = np.random.default_rng(0)
    sky = {pair: rng.normal(size=3000) for pair in plik.pair_bins}
    transfer = {(b, a): rng.uniform(0.1, 1, 3000) for a, b in sky}
    spectra = {(a, b): cl * transfer[b, a] for (a, b), cl in sky.items()}
    variances = {pair: rng.uniform(1, 9, len(bins)) for pair, bins in plik.pair_bins.items()}
    weights = inverse_variance_weights(plik, variances)
    vector, means = bandpowers(plik, spectra, transfer, weights), average(plik, sky, weights)
    for name, pairs in plik.pairs.items():
        binned = [plik.bins[name].apply(sky[pair]) for pair in pairs]
        expected = np.average(binned, weights=[1 / variances[pair] for pair in pairs], axis=0)
        np.testing.assert_allclose(vector[plik.slices[name]], expected, atol=1e-13)
        np.testing.assert_allclose(plik.bins[name].apply(means[name]), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("available", "ranges", "message"),
    [
        (maps(freqs=[100, 143]), PLIK_RANGES, "TT_143x217 needs maps at 143 and 217"),
        (maps(), {Spectrum("TT", 100, 100): (31, 35)}, "No bin of TT_100x100"),
        (maps(), {}, "No spectrum"),
    ],
)
def test_impossible_layouts(available, ranges, message):
    with pytest.raises(InputError, match=message):
        Layout.create(available, plik_bins(), ranges)


@pytest.mark.parametrize(
    ("beam", "message"),
    [(np.ones(1000), "ends at ell = 999"), (1 - np.arange(3000) / 900, "positive at ell = 900")],
)
def test_bad_beams(plik, beam, message):
    spectra = dict.fromkeys(plik.pair_bins, np.ones(3000))
    with pytest.raises(InputError, match=message):
        bandpowers(plik, spectra, dict.fromkeys(spectra, beam), flat_weights(plik))
