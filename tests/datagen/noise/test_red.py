import numpy as np
import pytest

from datagen.noise.red import Smoother

ELL = np.arange(301)


def test_a_few_modes_that_show_no_power_do_not_make_the_noise_vanish():
    """What is later divided by that noise would look like a signal that the bands share."""
    smooth = Smoother((2 * ELL + 1) / 2)
    found = smooth.positive(np.where(ELL < 4, -0.1, 1.0))
    assert found[2:4].min() > 0.1
    assert found[10:] == pytest.approx(1)


def test_many_modes_that_show_little_power_are_believed():
    smooth = Smoother((2 * ELL + 1) / 2)
    assert smooth.positive(np.full(len(ELL), 0.01))[100:] == pytest.approx(0.01)
