import numpy as np
import pytest

from datagen.covariance.analytic import MapSpectra, Terms
from datagen.covariance.point_sources import Simulator, fit_correction, simulated_pairs
from datagen.covariance.smoothing import smoothing_matrix
from datagen.spectra.bandpowers import flat_weights, lookup
from datagen.spectra.masks import Masks
from mflikeplik.support.errors import InputError
from support.monte_carlo import ratios_by_thirds, signal_variances
from support.toy_sky import ToySky, covariance


def simulator(toy, layout):
    return Simulator(layout, Masks(toy.masks), toy.decoupler(), toy.signal, toy.transfer)


def test_a_simulation_depends_on_its_seed_and_index_alone():
    toy = ToySky(16, 40)
    layout = toy.layout(8, 31, 4)
    one, other = simulator(toy, layout), simulator(toy, layout)
    first = one.run(3, seed=1)
    assert first.shape == (10 + 10 + 8, 6)
    assert not np.isin(first, [other.run(4, seed=1), other.run(3, seed=2)]).any()
    np.testing.assert_array_equal(other.run(3, seed=1), first)


def test_too_few_simulations_are_refused():
    toy = ToySky(8, 20)
    with pytest.raises(InputError, match="at least 8 simulations, and there are 3"):
        fit_correction(toy.layout(4, 15, 4), toy.model()[0], toy.signal, np.ones((3, 28, 3)))


def test_smoothing_removes_noise_and_keeps_the_curve():
    x = np.linspace(30, 2500, 200)
    curve = 0.3 * (x / 2500) ** 2 + 0.05 * np.sin(x / 200)
    noise = np.random.default_rng(0).normal(scale=0.045, size=200)
    for truth, limit in ((curve, 0.015), (0 * curve, 0.005)):
        matrix = smoothing_matrix(x, [(slice(None), truth + noise)], 0.045**2)
        assert np.std(matrix @ (truth + noise) - truth) < limit


@pytest.fixture(scope="module")
def case():
    toy = ToySky(48, 96, freqs=[143], holes=6)
    layout = toy.layout(10, 81, 2)
    simulations = np.array(list(map(simulator(toy, layout).run, range(300))))
    estimator, fiducial = toy.model()
    correction = fit_correction(layout, estimator, toy.signal, simulations)
    return toy, layout, estimator, fiducial, correction, simulations


def test_the_simulations_are_unbiased(case):
    toy, layout, *_, simulations = case
    for pair, values in zip(simulated_pairs(layout), simulations.swapaxes(0, 1), strict=True):
        if pair[0].map == pair[1].map == toy.maps[0]:
            pulls = values.mean(axis=0) - layout.grid.apply(lookup(toy.sky, pair, toy.lmax))
            assert np.abs(pulls / values.std(axis=0)).max() * np.sqrt(len(values)) < 4.5


def test_the_correction_predicts_independent_simulations(case):
    toy, layout, estimator, _, correction, _ = case
    variances = signal_variances(toy, layout, 300)
    before, after = (
        np.vstack([*ratios_by_thirds(layout, estimator, toy.signal, c, variances).values()])
        for c in (None, correction)
    )
    assert before.max() > 1.3
    np.testing.assert_allclose(after, 1, atol=0.15)


def test_the_correction_reaches_the_covariance_and_spares_the_noise(case):
    toy, layout, estimator, fiducial, correction, _ = case
    plain, corrected = (
        np.diag(covariance(layout, estimator, fiducial, flat_weights(layout), correction=c))
        for c in (None, correction)
    )
    assert (corrected / plain).max() > 1.1
    noise_only = MapSpectra({pair: 0 * cl for pair, cl in toy.signal.items()}, fiducial.noise)
    pair, bins = next(iter(layout.pair_bins.items()))
    np.testing.assert_array_equal(
        Terms(estimator, noise_only, correction=correction).variance(pair, bins),
        Terms(estimator, noise_only).variance(pair, bins),
    )
