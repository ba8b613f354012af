import numpy as np
import pytest

from datagen.noise.fit import NoiseModel, fit_noise
from datagen.noise.settings import NoiseSettings
from mflikeplik import InputError

ELL = np.arange(2501)


@pytest.mark.parametrize(
    "truth",
    [NoiseModel(3e-4, 0.9, 8e-4, 0.07, 1200, 6, -0.02), NoiseModel(7e-4, 1.9, 4e-4, 0, 2e3, 2, 1)],
)
@pytest.mark.parametrize("unit", [1, 1e4])
def test_the_fit_recovers_a_noisy_curve_from_no_starting_values(truth, unit):
    modes = 2 * ELL + 1
    measured = unit * truth.cl(2500) * np.random.default_rng(0).chisquare(modes) / modes
    fit = fit_noise(measured, NoiseSettings())
    np.testing.assert_allclose(fit.cl(2500)[100:], unit * truth.cl(2500)[100:], rtol=0.03)
    assert fit == fit_noise(measured, NoiseSettings())


def test_with_known_variances_white_noise_is_fitted_as_white_and_drifts_are_kept():
    modes = 2 * ELL + 1
    scatter = np.random.default_rng(0).chisquare(modes) / modes
    for truth, tolerance in ((1 + 0 * ELL, 0.003), (1 + 100 / (ELL + 1), 0.05)):
        fit = fit_noise(truth * scatter, NoiseSettings(), 2 * truth**2 / modes)
        np.testing.assert_allclose(fit.cl(2500)[30:], truth[30:], rtol=tolerance)


@pytest.mark.parametrize("slope", [2.25, 3.05])
def test_a_power_law_of_any_slope_is_followed_to_its_low_end(slope):
    truth = 1 + (2000 / (ELL + 0.01)) ** slope
    fit = fit_noise(truth, NoiseSettings(lmax=350), 2 * truth**2 / (2 * ELL + 1))
    np.testing.assert_allclose(fit.cl(350)[30:], truth[30:351], rtol=0.03)


@pytest.mark.parametrize("level", [0, -1, np.nan])
def test_maps_without_noise_are_refused(level):
    with pytest.raises(InputError, match="different maps"):
        fit_noise(np.full(300, level, dtype=float), NoiseSettings())
