import numpy as np
import pytest

from datagen.noise.fit import fit_noise
from datagen.noise.settings import NoiseSettings
from datagen.noise.two_splits import Splits
from datagen.sphere.harmonics import cross_spectra, gaussian_alm, scale_alm

LMAX = 400
ELL = np.arange(LMAX + 1)
SKY = 3e4 / (ELL + 30.0) ** 2 * np.exp(-((ELL / 250) ** 2))


def splits(noises, gain=1.0, beam=1.0, leak=0.0):
    """Two splits of a whole sky. The second has ``gain`` and ``beam``; the model knows the beam."""
    spectra = np.array([SKY, *(level + 0 * ELL for level in noises)])
    sky, *noise = gaussian_alm(np.eye(3)[:, :, None] * spectra, np.random.default_rng(1))
    beams = np.array([1 + 0 * ELL, beam + 0 * ELL])
    alms = [sky + noise[0], gain * scale_alm(sky, beams[1]) + noise[1]]
    signal = beams[:, None] * beams * SKY + np.diag([0, leak])[:, :, None]
    return Splits(cross_spectra(alms), signal, 1 / beams[1], 2 * ELL + 1.0, slice(30, LMAX + 1))


def fitted(result):
    pairs = zip(result.cl, result.variance, strict=True)
    return np.array([fit_noise(cl, NoiseSettings(), var).cl(LMAX)[30:] for cl, var in pairs])


@pytest.mark.parametrize("level", [1e-7, 3e-4, 1.0])
@pytest.mark.parametrize("gain", [1, 1.01, 0.8])
def test_the_noise_and_the_gain_are_found_at_any_depth(level, gain):
    result = splits([level, level], gain).noise(1.0)
    np.testing.assert_allclose(fitted(result), level, rtol=0.03)
    assert result.gains[1] == pytest.approx(gain, abs=3.5 * result.gain_errors[1])
    assert result.gain_errors[1] < 0.03 * level**0.5 + 1e-6


def test_splits_may_have_different_beams():
    result = splits([1e-5, 1e-5], beam=np.exp(-((ELL / 700) ** 2))).noise(1.0)
    np.testing.assert_allclose(fitted(result), 1e-5, rtol=0.03)


@pytest.mark.parametrize(("level", "told"), [(1e-7, 3.0), (0.02, 1.0)])
def test_unequal_noise_is_shared_out_by_the_variances_or_against_them(level, told):
    result = splits([level, 3 * level]).noise(told)
    np.testing.assert_allclose(fitted(result) / [[level], [3 * level]], 1, atol=0.05)


def test_masks_that_leave_signal_in_the_difference_are_noticed():
    assert splits([3e-4, 3e-4], leak=1e-5).signal_cancels
    assert not splits([3e-4, 3e-4], leak=1e-4).signal_cancels
