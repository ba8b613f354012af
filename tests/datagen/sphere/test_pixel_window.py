import healpy as hp
import numpy as np
import pytest
from scipy.special import eval_legendre

from datagen.sphere.pixel_window import masked_factor, pixel_window
from support.surveys import latitude

NSIDE, ELL = 64, 128


def mean_over_pairs(pixels, finer):
    """Of P_ell, for the centres of the sub-pixels of some NESTED pixels."""
    inside = pixels[:, None] * finer**2 + np.arange(finer**2)
    points = np.stack(hp.pix2vec(NSIDE * finer, inside, nest=True), axis=-1)
    return eval_legendre(ELL, points @ points.swapaxes(1, 2)).mean()


@pytest.mark.parametrize("low, high", [(60, 90), (-70, -55), (-8, 2)])
def test_the_window_under_a_mask_is_the_mean_over_its_pixels(low, high):
    mask = (latitude(NSIDE) > low) & (latitude(NSIDE) < high)
    pixels = hp.ring2nest(NSIDE, np.flatnonzero(mask))
    pixels = pixels[pixels // NSIDE**2 % 4 == 0]  # The other base pixels are these, turned.
    coarse, fine = (mean_over_pairs(pixels, finer) for finer in (4, 8))
    continuum = fine + (fine - coarse) / 3  # The error of a grid goes as 1 / finer^2.
    ours = pixel_window(NSIDE, ELL) ** 2 * masked_factor(mask * 1.0, NSIDE, ELL)
    assert ours[ELL] == pytest.approx(continuum, rel=1e-3)
